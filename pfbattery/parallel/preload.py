"""Load MPI just before PETSc or DOLFINx is imported: their wheels do not know where the library is, and mpi4py does.

`import pfbattery` runs this file, and so does pfbattery.pth as Python starts, for a script that imports DOLFINx
first. So it must import nothing that takes time, and nothing of pfbattery.
"""

import sys


class MpiFirst:
    """An import hook that finds no module itself."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in ("petsc4py.PETSc", "dolfinx.cpp"):
            __import__("mpi4py.MPI")


if not any(getattr(finder, "__name__", "") == MpiFirst.__name__ for finder in sys.meta_path):
    sys.meta_path.insert(0, MpiFirst)
