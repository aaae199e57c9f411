"""Problems that others wrote: SMPS files, and Pyomo modules in mpi-sppy's convention."""
