"""Read the fields over time. Their nodes are in the input mesh's own order."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import suggest

FORMAT = 1

type Store = Path | dict[str, np.ndarray]
"""An HDF5 file, or the same datasets in memory."""


class Fields(Mapping[str, Array]):
    """Each field as an array with a row for each of `times` and a column for each of `points`.

    `points` are in metres, three coordinates for each node. What is in a file is read on demand.
    """

    def __init__(self, store: Store, root: str = "") -> None:
        self._store, self._root = store, root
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
        return {name: Fields(self._store, f"parts/{name}/") for name in self._within(f"{self._root}parts")}

    def at(self, name: str, frame: int) -> Array:
        """One row of a field, without reading the others."""
        return self._read(f"fields/{name}/{range(len(self.times))[frame]}")

    def particles(self) -> dict[str, Array]:
        """Of a population or an electrode: each particle's `radius`, `share` and any `depth`; and its `filling`, with
        a row for each of `times`."""
        _, nodes = np.unique(self.at("particle", 0), return_index=True)
        known = {name: self.at(name, 0)[nodes] for name in ("radius", "share", "depth") if name in self}
        return known | {"filling": np.array([self.at("mean_filling", k)[nodes] for k in range(len(self.times))])}

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"no field is called {name!r}. {suggest(name, self._names)}")
        with self._open() as file:
            return np.array([file[f"{self._root}fields/{name}/{frame}"] for frame in range(len(self.times))])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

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
