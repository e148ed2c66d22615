"""The fixed-point maps: NumPy on each rank's share of a grid, no PETSc."""
