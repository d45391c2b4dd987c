"""Read the fields over time. Their nodes are in the input mesh's own order."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import suggest

if TYPE_CHECKING:  # DOLFINx is slow to import.
    from mpi4py import MPI

    from dolfinx import fem, mesh

    from pfbattery.results.functions import Functions

FORMAT = 1

type Store = Path | dict[str, np.ndarray]
"""An HDF5 file, or the same datasets in memory."""


class Fields(Mapping[str, Array]):
    """Each field as an array with a row for each of `times` and a column for each of `points`.

    `points` are in metres, three coordinates for each node. What is in a file is read on demand.
    """

    def __init__(self, store: Store, root: str = "", comm: "MPI.Comm | None" = None) -> None:
        self._store, self._root, self._comm = store, root, comm
        self._domain: mesh.Mesh | None = None
        with self._open() as file:
            self.times: Array = file["time"][()]
            self.nodes: int = len(file[f"{root}mesh/points"])
        self._names = self._within(f"{root}fields")

    @cached_property
    def points(self) -> Array:
        return self._read("mesh/points")

    @cached_property
    def cells(self) -> Indices:
        return self._read("mesh/cells")

    @cached_property
    def parts(self) -> dict[str, "Fields"]:
        """The fields on the cell's further meshes, by name."""
        return {name: Fields(self._store, f"parts/{name}/", self._comm) for name in self._within(f"{self._root}parts")}

    def at(self, name: str, frame: int) -> Array:
        """One row of a field, without reading the others."""
        return self._read(f"fields/{name}/{range(len(self.times))[frame]}")

    def function(self, name: str, frame: int = -1) -> "fem.Function":
        """One frame of a field, on the mesh that the run was given, or else on one in metres. Collective.

        A vector has a component for each of the mesh's coordinates, and a tensor is 3 by 3.
        """
        self._check(name)
        values, dimension = self.at(name, frame), self._functions.domain.geometry.dim
        if values.shape[1:] == (9,):
            values = values.reshape(-1, 3, 3)
        elif values.shape[1:] == (3,) and not any(own[:, dimension:].any() for own in (values, self.at(name, -1))):
            values = values[:, :dimension]  # The others are padding for ParaView.
        return self._functions(name, values)

    def attach(self, comm: "MPI.Comm", domain: "mesh.Mesh | None") -> None:
        """Have `function` use the ranks of the run, and the mesh that it was given."""
        self._comm, self._domain = comm, domain

    @cached_property
    def _functions(self) -> "Functions":
        from mpi4py import MPI

        from pfbattery.results.functions import Functions, build_mesh

        comm = MPI.COMM_WORLD if self._comm is None else self._comm
        return Functions(self._domain or build_mesh(comm, self.points, self.cells))

    def __reduce__(self) -> tuple[type, tuple[Store, str]]:
        """Neither ranks nor a DOLFINx mesh can be pickled."""
        return Fields, (self._store, self._root)

    def particles(self) -> dict[str, Array]:
        """Of a population or an electrode: each particle's `radius`, `share` and any `depth`; and its `filling`, with
        a row for each of `times`."""
        _, nodes = np.unique(self.at("particle", 0), return_index=True)
        known = {name: self.at(name, 0)[nodes] for name in ("radius", "share", "depth") if name in self}
        return known | {"filling": np.array([self.at("mean_filling", k)[nodes] for k in range(len(self.times))])}

    def __getitem__(self, name: str) -> Array:
        self._check(name)
        with self._open() as file:
            return np.array([file[f"{self._root}fields/{name}/{frame}"] for frame in range(len(self.times))])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _check(self, name: str) -> None:
        if name not in self._names:
            raise KeyError(f"no field is called {name!r}. {suggest(name, self._names)}")

    def _read(self, name: str) -> Any:
        with self._open() as file:
            return file[self._root + name][()]

    def _within(self, group: str) -> list[str]:
        with self._open() as file:
            if not isinstance(file, dict):
                return sorted(file.get(group, ()))
            below = (key.removeprefix(f"{group}/") for key in file if key.startswith(f"{group}/"))
            return sorted({key.partition("/")[0] for key in below})

    def _open(self) -> AbstractContextManager[Any]:
        return nullcontext(self._store) if isinstance(self._store, dict) else h5py.File(self._store, "r", locking=False)
