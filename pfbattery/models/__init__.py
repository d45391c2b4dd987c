"""The particle models: one weak form to a file."""

from mpi4py import MPI  # noqa: F401 - DOLFINx and PETSc find their MPI only once this has loaded it
