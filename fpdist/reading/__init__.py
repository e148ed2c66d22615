"""Users' text: formulas, tables and encodings. No PETSc and no MPI."""
