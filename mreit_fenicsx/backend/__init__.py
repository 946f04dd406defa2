"""DOLFINx, PETSc and MPI, wrapped thinly. Nothing here knows about MREIT."""
