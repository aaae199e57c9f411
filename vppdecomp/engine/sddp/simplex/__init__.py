"""A compiled dual simplex method for programs that take less time to solve than to hand to a solver."""
