"""A battery in energy and regulation markets, with price intervals and a lifetime throughput cap."""
