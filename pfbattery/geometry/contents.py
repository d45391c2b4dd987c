"""What a mesh file holds, whatever its format, and how its cells become simplices."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError

SIMPLICES = ["vertex", "line", "triangle", "tetra"]
DIMENSIONS = {shape: n for n, shape in enumerate(SIMPLICES)} | {"quad": 2, "hexahedron": 3, "wedge": 3, "pyramid": 3}
CORNERS = {shape: n + 1 for n, shape in enumerate(SIMPLICES)} | {"quad": 4, "hexahedron": 8, "wedge": 6, "pyramid": 5}
SIDES = {
    "quad": "01 12 23 30",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
    "wedge": "012 345 0143 1254 2035",
    "pyramid": "0123 014 124 234 304",
}


class Block(NamedTuple):
    """Cells of one shape, each a row of nodes with the corners first. A cell in several groups comes once for each."""

    shape: str
    cells: Indices
    tags: Indices | None = None
    """The group of each cell. Zero is none."""

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.shape]

    def split(self) -> "Block":
        """The simplices between the corners."""
        parts = _simplices(self.shape, self.cells.astype(np.int64, copy=False))
        tags = None if self.tags is None else np.repeat(self.tags, parts.shape[1])
        return Block(SIMPLICES[self.dimension], parts.reshape(-1, self.dimension + 1), tags)


@dataclass(frozen=True)
class Contents:
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    """Of the groups, by their dimension and tag."""
    notes: list[str] = field(default_factory=list)
    """What the user should know of how the file was understood."""

    def split(self) -> "Contents":
        """The same in first-order simplices."""
        blocks = [block for block in self.blocks if len(block.cells)]
        notes = list(self.notes)
        if any(block.cells.shape[1] > CORNERS[block.shape] for block in blocks):
            notes.append(
                "Its cells of a higher order count as first-order simplices between their corners, so a curved "
                "surface has the area of flat facets."
            )
        return Contents(self.points, [block.split() for block in blocks], self.names, notes)


def _simplices(shape: str, cells: Indices) -> Indices:
    """For each cell, the simplices that fill it: cones from its lowest node, so that neighbours agree."""
    if shape in SIMPLICES:
        return cells[:, None, : CORNERS[shape]]
    if (np.diff(np.sort(cells[:, : CORNERS[shape]], axis=1), axis=1) == 0).any():
        raise InputError("has cells that repeat a vertex. Mesh it again.")
    sides = [cells[:, list(map(int, side))] for side in SIDES[shape].split()]
    facets = np.concatenate([_simplices("quad", s) if s.shape[1] == 4 else s[:, None] for s in sides], axis=1)
    apex = facets.min(axis=(1, 2), keepdims=True)
    cones = np.concatenate([np.broadcast_to(apex, (*facets.shape[:2], 1)), facets], axis=2)
    # The base of a pyramid leaves two cones like its tip, a cube's six and a wedge's three: the count never varies.
    return cones[(facets != apex).all(axis=2)].reshape(len(cells), -1, cones.shape[2])
