"""Decomposition beside monolithic solves and mpi-sppy, each timed as a process of its own."""
