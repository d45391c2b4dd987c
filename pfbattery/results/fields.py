"""Fields over time, as HDF5 with an XDMF index for ParaView.

DOLFINx's writer gives each field a time series of its own, which ParaView shows as separate, partial blocks.
Here every time is one grid that holds all fields, on the nodes in the input mesh's own order.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import suggest
from pfbattery.geometry.grid import oriented

FORMAT = 1
OVERHEAD = 65_536  # bytes that HDF5 may add to a frame for its own records
TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
OPENING = """<?xml version="1.0"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="particle" GridType="Collection" CollectionType="Temporal">
"""
CLOSING = b"</Grid>\n</Domain></Xdmf>\n"

type Store = Path | dict[str, np.ndarray]
"""An HDF5 file, or the same datasets in memory."""


class FieldWriter:
    """For a file, keeps an .xdmf beside it that is whole after every frame."""

    def __init__(self, store: Store, points: Array, cells: Indices) -> None:
        self._store, self._frames = store, 0
        self._mesh = {"points": np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), "cells": oriented(points, cells)}
        self._end = len(OPENING)

    def write(self, time: float, fields: Mapping[str, Array]) -> None:
        arrays: dict[str, np.ndarray] = {f"fields/{name}/{self._frames}": values for name, values in fields.items()}
        if not self._frames:
            arrays |= {f"mesh/{name}": values for name, values in self._mesh.items()}
        if isinstance(self._store, dict):
            self._store |= arrays | {"time": np.append(self._store.get("time", []), time)}
        else:
            _reserve(self._store, sum(values.nbytes for values in arrays.values()) + OVERHEAD)
            self._append(self._store, time, arrays)
            self._index(self._store, time, fields)
        self._frames += 1

    def _append(self, path: Path, time: float, arrays: Mapping[str, np.ndarray]) -> None:
        # Unlocked, so that ParaView can look at a run in progress.
        with h5py.File(path, "r+" if self._frames else "w", locking=False) as file:
            if not self._frames:
                file.attrs["format"] = FORMAT
                file.create_dataset("time", (0,), float, maxshape=(None,), chunks=(256,))
            for name, values in arrays.items():
                file[name] = values
            times = file["time"]
            times.resize((self._frames + 1,))
            times[-1] = time

    def _index(self, path: Path, time: float, fields: Mapping[str, Array]) -> None:
        def item(name: str, values: np.ndarray) -> str:
            kind = "Float" if values.dtype.kind == "f" else "Int"
            return (
                f'<DataItem Dimensions="{" ".join(map(str, values.shape))}" NumberType="{kind}" '
                f'Precision="{values.itemsize}" Format="HDF">{path.name}:/{name}</DataItem>'
            )

        count, corners = self._mesh["cells"].shape
        lines = [
            f'<Grid Name="particle" GridType="Uniform"><Time Value="{time!r}"/>',
            f'<Topology TopologyType="{TOPOLOGIES[corners]}" NumberOfElements="{count}" NodesPerElement="{corners}">'
            f"{item('mesh/cells', self._mesh['cells'])}</Topology>",
            f'<Geometry GeometryType="XYZ">{item("mesh/points", self._mesh["points"])}</Geometry>',
            *(
                f'<Attribute Name="{name}" AttributeType="Scalar" Center="Node">'
                f"{item(f'fields/{name}/{self._frames}', values)}</Attribute>"
                for name, values in fields.items()
            ),
            "</Grid>\n",
        ]
        grid = "\n  ".join(lines).encode()
        with path.with_suffix(".xdmf").open("r+b" if self._frames else "wb") as file:
            file.seek(self._end if self._frames else 0)
            file.write((b"" if self._frames else OPENING.encode()) + grid + CLOSING)
        self._end += len(grid)


def _reserve(path: Path, size: int) -> None:
    """Meet a full disk here, as an OSError: inside HDF5 it would damage the file, or crash."""
    end = path.stat().st_size if path.exists() else 0
    try:
        with path.open("ab") as file:
            file.write(bytes(size))
    finally:
        if path.is_file():
            os.truncate(path, end)


class Fields(Mapping[str, Array]):
    """Each field as an array with a row for each of `times` and a column for each of `points`.

    `points` are in metres, three coordinates for each node. Values in a file are read on demand.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        with self._open() as file:
            self.times: Array = file["time"][()]
            self.points: Array = file["mesh/points"][()]
            self.cells: Indices = file["mesh/cells"][()]
            names = [key.split("/")[1] for key in file if key.endswith("/0")] or file["fields"]
            self._names = sorted(names)

    def at(self, name: str, frame: int) -> Array:
        """One row of a field, without reading the others."""
        with self._open() as file:
            return file[f"fields/{name}/{range(len(self.times))[frame]}"][()]

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"no field is called {name!r}. {suggest(name, self._names)}")
        with self._open() as file:
            return np.array([file[f"fields/{name}/{frame}"] for frame in range(len(self.times))])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _open(self) -> AbstractContextManager[Any]:
        return nullcontext(self._store) if isinstance(self._store, dict) else h5py.File(self._store, "r", locking=False)
