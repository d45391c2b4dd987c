"""Halve every edge of a grid that is spread over the ranks.

DOLFINx's own refinement breaks ties, and numbers the new nodes, by the partition. This one gives the same mesh on
any number of ranks, which a checkpoint needs.
"""

from dataclasses import replace
from itertools import combinations

from mpi4py import MPI

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.geometry.grid import Grid
from pfbattery.parallel.spread import Order, Route, evened, starts, take

# By the number of corners. "02" is the middle of the edge from corner 0 to corner 2. In this order of Bey's, the
# cells of a cube's Kuhn division become those of the finer cubes, and no cell ever has more than three shapes.
CHILDREN = {
    1: ["0"],
    2: ["0 01", "01 1"],
    3: ["0 01 02", "01 1 12", "02 12 2", "01 02 12"],
    4: [
        *["0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"],
        *["01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
    ],
}


def refined(comm: MPI.Comm, grid: Grid, *, shells: bool) -> Grid:
    """With `shells`, new nodes follow the circles or spheres about the origin. Collective."""
    points, cells, reacting = (evened(comm, block) for block in (grid.points, grid.cells, grid.reacting))
    bounds = starts(comm, len(points))
    count = bounds[-1]

    # The rank that holds an edge's lower end numbers its middle, so the numbers follow the edges' own order.
    edges = np.unique(np.concatenate([_edges(own, count).ravel() for own in (cells, reacting, grid.faces.members)]))
    route = Route(comm, edges // count, bounds)
    own, places = np.unique(route.send(edges), return_inverse=True)
    numbers = count + starts(comm, len(own))[comm.rank] + np.arange(len(own))
    middles = route.reply(numbers[places])

    def split(simplices: Indices) -> Indices:
        corners = simplices.shape[1]
        names = ["".join(map(str, ends)) for size in (1, 2) for ends in combinations(range(corners), size)]
        nodes = np.c_[simplices, middles[np.searchsorted(edges, _edges(simplices, count))]]
        return nodes[:, [names.index(name) for child in CHILDREN[corners] for name in child.split()]].reshape(
            -1, corners
        )

    ends = take(comm, points, np.c_[own // count, own % count])
    order = Order(comm, np.r_[bounds[comm.rank] + np.arange(len(points)), numbers])
    points = order.block(np.concatenate([points, _on_shells(ends) if shells else ends.mean(axis=1)]))
    children, corners = 2 ** points.shape[1], grid.faces.members.shape[1]
    regions = grid.regions.multiplied(children * grid.regions.members[:, None] + np.arange(children)[:, None])
    faces = grid.faces.multiplied(split(grid.faces.members).reshape(-1, len(CHILDREN[corners]), corners))
    return replace(grid, points=points, cells=split(cells), reacting=split(reacting), regions=regions, faces=faces)


def aligned(comm: MPI.Comm, grid: Grid) -> Grid:
    """The same tetrahedra, each turned so that it is cut along its shortest inner diagonal. Collective."""
    if grid.cells.shape[1] < 4:
        return grid
    turns = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    cells = evened(comm, grid.cells)
    corners = take(comm, grid.points, cells)
    diagonals = [((corners[:, a] + corners[:, c] - corners[:, b] - corners[:, d]) ** 2).sum(1) for a, b, c, d in turns]
    return replace(grid, cells=np.take_along_axis(cells, turns[np.argmin(diagonals, axis=0)], axis=1))


def _edges(simplices: Indices, count: int) -> Indices:
    """Each simplex's edges, each as one number."""
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)
    first, second = simplices[:, pairs[:, 0]], simplices[:, pairs[:, 1]]
    return np.minimum(first, second) * count + np.maximum(first, second)


def _on_shells(ends: Array) -> Array:
    radii = np.linalg.norm(ends, axis=2, keepdims=True)
    direction = (ends / np.maximum(radii, 1e-300)).sum(axis=1)
    return radii.mean(axis=1) * direction / np.linalg.norm(direction, axis=1, keepdims=True)
