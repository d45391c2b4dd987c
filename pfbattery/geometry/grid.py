"""A simplex mesh as plain arrays, before it is partitioned."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pfbattery.constants import Array, Indices


@dataclass(frozen=True)
class Grid:
    """`points` are in units of `length` metres. `reacting` holds the vertices of the facets that react.

    A rank may hold a part: then the ranks' rows follow each other, and vertices are counted through them all.
    """

    points: Array
    cells: Indices
    reacting: Indices
    length: float
    radial_power: int = 0  # In 1D: 0 for a slab, 1 for a cylinder, 2 for a sphere.
    count: int = 1  # of the particles, which follow each other in `points`
    thickness: float | None = None  # In metres, of a platelet. Its large faces react, and `reacting` is its rim.
    notes: tuple[str, ...] = ()  # What the user should know of how its file was understood.

    def emptied(self) -> "Grid":
        """The part of a rank that holds nothing."""
        return replace(self, points=self.points[:0], cells=self.cells[:0], reacting=self.reacting[:0])

    def copies(self, count: int) -> "Grid":
        """That many separate particles, all in the same place."""
        shifts = len(self.points) * np.arange(count)[:, None, None]
        cells, reacting = (np.concatenate(vertices + shifts) for vertices in (self.cells, self.reacting))
        return replace(self, points=np.tile(self.points, (count, 1)), cells=cells, reacting=reacting, count=count)


def count_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct rows, whatever the order within each, and how often each occurs."""
    rows = np.sort(rows, axis=1)
    rows = rows[np.lexsort(rows.T)]  # Many times faster than np.unique along an axis.
    first = np.flatnonzero(np.r_[len(rows) > 0, (rows[1:] != rows[:-1]).any(axis=1)])
    return rows[first], np.diff(np.r_[first, len(rows)])


def shared_rows(first: Indices, second: Indices) -> Indices:
    """The rows that are in both, whatever the order within each. Neither may repeat a row."""
    rows, times = count_rows(np.concatenate([first, second]))
    return rows[times == 2]


def sides(cells: Indices) -> Indices:
    """Each cell's facets."""
    corners = cells.shape[1]
    return np.concatenate([cells[:, face] for face in combinations(range(corners), corners - 1)])


def facets(cells: Indices) -> tuple[Indices, Indices]:
    """Every facet, and the number of cells that meet there."""
    return count_rows(sides(cells))


def boundary(cells: Indices) -> Indices:
    faces, sharing = facets(cells)
    return faces[sharing == 1]


def oriented(points: Array, cells: Indices) -> Indices:
    """The cells with positive volumes, without which ParaView's integrals partly cancel."""
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    return np.where(inverted[:, None], cells[:, [1, 0, *range(2, cells.shape[1])]], cells)
