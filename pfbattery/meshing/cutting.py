"""Simplices that fill the region where a function is positive: a lattice, cut along the function's zeros.

This is isosurface stuffing (Labelle and Shewchuk) on a cubic lattice. Filling a marching-cubes surface with a mesher
would keep that surface's slivers, and fails where two sheets of it touch; a cut lattice is valid for any shape.
"""

from collections.abc import Callable
from itertools import permutations, product

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pfbattery.constants import Array, Indices
from pfbattery.geometry.grid import boundary, oriented
from pfbattery.meshing.simplices import edges_of, neighbours, quality

SNAP = 0.28  # Under half of a cell's least width, so that no cell can turn inside out.
FAIR = 0.5  # the quality below which relaxing may make no cell worse
SWEEPS = 10
# The outer layers of nodes are drawn toward the surface, where lithium's gradients are steepest.
LAYERS, PULL = 4, 1.5

type Level = Callable[[Array], Array]


def cut_lattice(level: Level, counts: Indices) -> tuple[Array, Indices]:
    """Points and cells, within a box of this many unit cubes along each axis."""
    points, cells, inside = _lattice(level, counts)
    if not len(cells):
        return points, cells
    ends = np.unique(np.sort(edges_of(cells[~inside[cells].all(axis=1)]).reshape(-1, 2)), axis=0)
    ends = ends[inside[ends].sum(axis=1) == 1]
    ends = np.where(inside[ends[:, :1]], ends, ends[:, ::-1])  # from inside to outside
    ends = ends[np.argsort(-np.abs(np.diff(points[ends], axis=1)).sum(axis=(1, 2)), kind="stable")]  # longest first
    shares = _roots(level, *points[ends.T])
    sign, walls = np.where(inside, 1, -1), (points == 0) | (points == counts)

    # A node close to the surface moves onto it. One in a wall of the box stays in that wall.
    node, other = np.r_[ends, ends[:, ::-1]].T
    moves = np.r_[shares, 1 - shares][:, None] * (points[other] - points[node])
    lengths = np.linalg.norm(moves, axis=1)
    allowed = np.flatnonzero((lengths < SNAP) & ~(walls[node] & (moves != 0)).any(axis=1))
    allowed = allowed[np.argsort(lengths[allowed], kind="stable")]
    snapped, first = np.unique(node[allowed], return_index=True)
    points[snapped] += moves[allowed[first]]
    sign[snapped] = 0

    # A cell with all its corners on the surface may lie on either side, and is often flat.
    skin = cells[(sign[cells] == 0).all(axis=1)]
    skin = skin[(level(points[skin].mean(axis=1)) > 0) & (np.abs(quality(points[skin])) > FAIR)]
    uncut = (sign[ends] != 0).all(axis=1)
    ends, shares = ends[uncut], shares[uncut, None].clip(0.15, 0.85)
    cells = np.r_[_split(cells, sign, ends), skin]
    points = np.r_[points, points[ends[:, 0]] + shares * np.diff(points[ends], axis=1)[:, 0]]
    return _relaxed(level, points, oriented(points, cells), counts), cells


def _lattice(level: Level, counts: Indices) -> tuple[Array, Indices, np.ndarray]:
    """The points and cells of the cubes that have a corner inside, and which points are inside."""
    shape, n = tuple(counts + 1), len(counts)
    rest = np.indices(shape[1:]).reshape(n - 1, -1).T
    inside = np.array([level(np.c_[np.full(len(rest), x), rest]) > 0 for x in range(shape[0])]).reshape(shape)
    touched = np.zeros(counts, bool)
    for corner in product((slice(-1), slice(1, None)), repeat=n):
        touched |= inside[corner]
    # Each cube is the mirror image of its neighbours, so that the cells favour no diagonal.
    cubes = np.argwhere(touched)[:, None]
    paths = [np.cumsum([np.zeros(n, int), *path], axis=0) for path in permutations(np.eye(n, dtype=int))]
    cells = np.concatenate([np.ravel_multi_index(tuple((cubes + (path ^ cubes % 2)).T), shape).T for path in paths])
    used, cells = np.unique(cells, return_inverse=True)
    return np.stack(np.unravel_index(used, shape), axis=1).astype(float), cells, inside.ravel()[used]


def _roots(level: Level, inner: Array, outer: Array) -> Array:
    """How far along each line the surface lies, by bisection."""
    shares = np.full(len(inner), 0.5)
    for step in 0.5 ** np.arange(2, 14):
        shares += np.where(level(inner + shares[:, None] * (outer - inner)) > 0, step, -step)
    return shares


def _split(cells: Indices, sign: Indices, ends: Indices) -> Indices:
    """The inner parts of the cells, where edge k of `ends` has the new node `len(sign) + k`.

    Every cell halves its edges in the same order, so neighbours divide the facet between them alike.
    """
    count, done = len(sign), []
    keys = ends[:, 0] * count + ends[:, 1]
    order, sign = np.argsort(keys), np.r_[sign, np.zeros(len(ends), int)]
    pairs = np.array(list(permutations(range(cells.shape[1]), 2)))
    while len(cells := cells[sign[cells].max(axis=1) > 0]):
        whole = sign[cells].min(axis=1) >= 0
        done.append(cells[whole])
        cells = cells[~whole]
        inner, outer = cells[:, pairs[:, 0]], cells[:, pairs[:, 1]]
        crossing = (sign[inner] > 0) & (sign[outer] < 0)
        edge = np.full(inner.shape, len(ends))
        edge[crossing] = order[np.searchsorted(keys, (inner * count + outer)[crossing], sorter=order)]
        first = edge.min(axis=1, keepdims=True)
        cells = np.concatenate([np.where(cells == ends[first, k], count + first, cells) for k in (0, 1)])
    return np.concatenate([cells, *done])


def _relaxed(level: Level, points: Array, cells: Indices, counts: Indices) -> Array:
    """Move the nodes near the surface toward the middle of their neighbours, and those on it along it."""
    free = (points != 0) & (points != counts)
    facets = boundary(cells)
    facets = facets[~(~free[facets]).all(axis=1).any(axis=1)]
    on = np.unique(facets)
    free[on] &= free[on].all(axis=1, keepdims=True)
    along, around = (1.0 * (neighbours(own, len(points)) > 0) for own in (facets, cells))
    layer = np.minimum(dijkstra(around, indices=on, min_only=True, limit=LAYERS), LAYERS)
    free &= (layer < LAYERS)[:, None]
    cells = cells[(layer < LAYERS)[cells].any(axis=1)]
    around = around * PULL**-layer
    steps = 0.05 * np.eye(len(counts))

    for _ in range(SWEEPS):
        middles = around @ points / np.maximum(around.sum(axis=1), 1e-9)[:, None]
        x = (points[on] + (along @ points)[on] / along.sum(axis=1)[on, None]) / 2
        for _ in range(2):  # Newton's method, back onto the surface
            slope = np.stack([level(x + step) - level(x - step) for step in steps], axis=1) / 0.1
            x -= (level(x)[:, None] * slope / ((slope**2).sum(axis=1, keepdims=True) + 1e-12)).clip(-0.2, 0.2)
        middles[on] = x
        moved = np.where(free, middles.clip(0, counts), points)
        least, unsure = np.minimum(quality(points[cells]), FAIR) - 1e-9, np.arange(len(cells))
        while len(spoilt := cells[unsure[quality(moved[cells[unsure]]) < least[unsure]]]):
            moved[spoilt] = points[spoilt]
            unsure = np.flatnonzero(np.isin(cells, spoilt).any(axis=1))
        points = moved
    return points
