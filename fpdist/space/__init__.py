"""Grids, distributed convolution, kernels, formulas and symmetry. NumPy and MPI, no PETSc."""
