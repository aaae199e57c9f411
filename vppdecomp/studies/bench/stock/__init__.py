"""mpi-sppy as shipped, on our models. Only the process that is being timed imports `wheel`."""
