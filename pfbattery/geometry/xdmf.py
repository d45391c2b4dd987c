"""The cells and facet tags of an XDMF file.

meshio refuses a file with several grids, which is how DOLFINx writes tags, and DOLFINx can neither read
meshio's mixed topologies nor fail safely on one rank.
"""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, parse

import h5py
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError

KINDS = {
    "polyvertex": ("vertex", 1),
    "polyline": ("line", 2),
    "triangle": ("triangle", 3),
    "tetrahedron": ("tetra", 4),
}
MIXED = {1: "polyvertex", 2: "polyline", 4: "triangle", 6: "tetrahedron"}


def read(path: Path, max_values: int) -> tuple[Array, list[tuple[str, Indices, Indices | None]]]:
    """The first geometry, and each block of cells as (type, vertices, tags)."""

    def data(parent: Element) -> np.ndarray:
        item = parent.findall("DataItem")[0]
        shape = [int(n) for n in item.attrib["Dimensions"].split()]
        if math.prod(shape) > max_values:
            raise InputError("too large for the limit on unknowns. Use a coarser mesh, or more ranks.")
        if item.get("Format", "XML") == "XML":
            return np.array((item.text or "").split(), float).reshape(shape)
        name, _, dataset = (item.text or "").strip().rpartition(":")
        with (path.parent / name).open("rb") as file, h5py.File(file) as store:
            if store[dataset].size != math.prod(shape):
                raise ValueError(f"{dataset} is not of the stated size")
            return store[dataset][()].reshape(shape)

    root = parse(path).getroot()
    geometry = root.findall(".//Geometry")[0]
    points = data(geometry).reshape(-1, len(geometry.get("GeometryType", geometry.get("Type", "XYZ"))))
    blocks = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        cells = data(topology).astype(np.int64)
        marks = {a.get("Name", ""): a for a in grid.findall("Attribute") if a.get("Center") == "Cell"}
        if len(marks) > 1 and "gmsh:physical" not in marks:
            raise InputError(f"has several cell attributes ({', '.join(marks)}). Keep only the one with the tags.")
        mark = marks.get("gmsh:physical", next(iter(marks.values()), None))
        tags = None if mark is None else data(mark).ravel().astype(np.int64)
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        if kind == "mixed":
            blocks += _unmix(cells.ravel().tolist(), tags)
        else:
            name, corners = KINDS.get(kind, (kind, 1))
            blocks.append((name, cells.reshape(-1, corners), tags))
            if tags is not None and kind in KINDS and len(tags) != len(blocks[-1][1]):
                raise ValueError("there is not one tag for each cell")
    return points, blocks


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
