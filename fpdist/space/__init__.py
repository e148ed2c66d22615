"""Domains, grids, transforms and symmetry. NumPy and MPI, no PETSc."""
