"""Newton, arclength, spectra and time steps on PETSc and SLEPc, for any model."""
