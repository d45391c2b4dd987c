"""Implicit time stepping of d/dt S(u) + R(u) = 0. Nothing here knows of batteries."""

from mpi4py import MPI  # noqa: F401 - DOLFINx and PETSc find their MPI only once this has loaded it
