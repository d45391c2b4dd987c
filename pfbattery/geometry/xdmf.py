"""The cells and facet tags of an XDMF file.

meshio refuses a file with several grids, which is how DOLFINx writes tags, and DOLFINx can neither read
meshio's mixed topologies nor fail safely on one rank.
"""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, parse

from mpi4py import MPI

import h5py
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError
from pfbattery.parallel.spread import share

KINDS = {
    "polyvertex": ("vertex", 1),
    "polyline": ("line", 2),
    "triangle": ("triangle", 3),
    "tetrahedron": ("tetra", 4),
}
MIXED = {1: "polyvertex", 2: "polyline", 4: "triangle", 6: "tetrahedron"}


def read(path: Path, comm: MPI.Comm, max_values: int) -> tuple[Array, list[tuple[str, Indices, Indices | None]]]:
    """This rank's part of the first geometry, and of each block of cells as (type, vertices, tags)."""

    def size(parent: Element) -> int:
        return math.prod(int(n) for n in parent.findall("DataItem")[0].attrib["Dimensions"].split())

    def data(parent: Element, width: int, among: MPI.Comm = comm) -> np.ndarray:
        item, count = parent.findall("DataItem")[0], size(parent)
        if count > max_values:
            raise InputError("too large for the limit on unknowns. Use a coarser mesh, or more ranks.")
        own = share(among, count // width)
        if item.get("Format", "XML") == "XML":
            return np.array((item.text or "").split(), float).reshape(count // width, width)[own]
        name, _, dataset = (item.text or "").strip().rpartition(":")
        with (path.parent / name).open("rb") as file, h5py.File(file) as store:
            if (stored := store[dataset]).size != count:
                raise ValueError(f"{dataset} is not of the stated size")
            if stored.shape == (count,) and count % width == 0:
                return stored[own.start * width : own.stop * width].reshape(-1, width)
            return stored[own] if stored.shape == (count // width, width) else stored[()].reshape(-1, width)[own]

    root = parse(path).getroot()
    geometry = root.findall(".//Geometry")[0]
    points = data(geometry, len(geometry.get("GeometryType", geometry.get("Type", "XYZ"))))
    blocks: list[tuple[str, Indices, Indices | None]] = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        marks = {a.get("Name", ""): a for a in grid.findall("Attribute") if a.get("Center") == "Cell"}
        if len(marks) > 1 and "gmsh:physical" not in marks:
            raise InputError(f"has several cell attributes ({', '.join(marks)}). Keep only the one with the tags.")
        mark = marks.get("gmsh:physical", next(iter(marks.values()), None))
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        among = MPI.COMM_SELF if kind == "mixed" else comm  # Where a mixed list's cells begin is not known unread.
        name, corners = KINDS.get(kind, (kind, 1))
        if mark is not None and kind in KINDS and size(mark) * corners != size(topology):
            raise ValueError("there is not one tag for each cell")
        if kind != "mixed" or comm.rank == 0:
            cells = data(topology, corners, among).astype(np.int64)
            tags = None if mark is None else data(mark, 1, among).ravel().astype(np.int64)
            blocks += _unmix(cells.ravel().tolist(), tags) if kind == "mixed" else [(name, cells, tags)]
    return points, blocks


def names(path: Path) -> dict[str, tuple[int, int]]:
    """The tag and the dimension of each group that `pfbattery mesh` has named."""
    entries = {entry.get("Name", ""): entry.get("Value", "").split() for entry in parse(path).iter("Information")}
    return {name: (int(v[0]), int(v[1])) for name, v in entries.items() if len(v) == 2 and "".join(v).isdecimal()}


def _unmix(stream: list[int], tags: Indices | None) -> list[tuple[str, Indices, Indices | None]]:
    """Split a stream of (type, [count,] vertices...) by type."""
    found: dict[str, tuple[list[list[int]], list[int]]] = {}
    at = index = 0
    while at < len(stream):
        if stream[at] not in MIXED:
            raise InputError("has cells that are not simplices. Mesh it with first-order triangles or tetrahedra.")
        name, corners = KINDS[MIXED[stream[at]]]
        at += 2 if corners < 3 else 1
        cells, indices = found.setdefault(name, ([], []))
        cells.append(stream[at : at + corners])
        indices.append(index)
        at, index = at + corners, index + 1
    return [(name, np.array(cells), None if tags is None else tags[at]) for name, (cells, at) in found.items()]
