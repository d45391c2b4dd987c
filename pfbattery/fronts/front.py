"""A front on a fixed mesh, as the signed distance ψ of each control volume's middle from it, positive in β.

A control volume is as deep as `widths`, so its share of β is ½ + ψ/width, within 0 to 1. Where that share is
between them, ψ is the state, and only the front's motion changes it. Elsewhere ψ is rebuilt after each step, which
therefore never moves the front or any lithium. The reacting surface counts as a front too: that is how a phase is
born there, on every reversal. No body of the mesh sees the surface or the fronts of another, however near it lies.
"""

from itertools import product

import numpy as np
from dolfinx import la
from scipy.spatial import KDTree

from pfbattery.constants import Array, Indices
from pfbattery.fem.volumes import ControlVolumes

NEIGHBOURS = 6
REACH = 3.0  # edges from the front, within which ψ is held to the distance
FAR = 1e30  # metres, from a front that does not exist


class Front:
    """Unless `alpha_is_born`, the surface is a front for β alone."""

    def __init__(self, volumes: ControlVolumes, *, alpha_is_born: bool) -> None:
        self._volumes, self._cells = volumes, volumes.space.dofmap.list
        self._scratch, dimension = volumes.function().x, volumes.dimension
        x = volumes.points[:, :dimension]
        # A further coordinate sets the bodies so far apart that a search for the nearest point stays within each.
        self._body, apart = volumes.bodies.of_node, 10 * (volumes.highest(x) - volumes.lowest(x))
        depth = _depths(volumes, x, apart)

        corners = x[self._cells]
        edges = corners[:, 1:] - corners[:, :1]
        sizes, inverse = np.abs(np.linalg.det(edges)), np.linalg.inv(edges).mT
        hats = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)  # the gradient of each
        inward = np.einsum("cv,cvx->cx", depth[self._cells], hats)
        inward /= np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-3)

        # Each control volume, as a front from the surface meets it: its volume over its cross-section.
        around = self._sum(sizes[:, None])
        longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1).max(axis=2)
        self._edges = self._sum(sizes[:, None] * longest) / around
        rises = sizes[:, None] * np.einsum("cvx,cx->cv", hats, inward)
        section = np.maximum(self._sum(rises.clip(min=0)), -self._sum(rises.clip(max=0)))
        self.widths = np.minimum(around / (dimension + 1) / (section + 1e-300), self._edges)
        offset = (
            self._sum(sizes[:, None] * (depth[self._cells].mean(axis=1)[:, None] - depth[self._cells])) / around / 2
        )
        self.depths = np.maximum(depth + offset, self.widths / 2)
        self.depths[volumes.surface] = self.widths[volumes.surface] / 2
        normals = np.stack([self._sum((sizes * inward[:, k])[:, None]) / around for k in range(dimension)], axis=1)
        self._middles = np.c_[x + (self.depths - depth)[:, None] * normals, apart * self._body]
        self._reach = REACH * volumes.bodies.highest(self._edges)
        self._farthest = {-1: self.depths, 1: self.depths if alpha_is_born else np.full_like(depth, FAR)}

    def _sum(self, at_vertices: Array) -> Array:
        """For each node, the sum over the cells around it, on all ranks."""
        values = np.broadcast_to(at_vertices, self._cells.shape)
        self._scratch.array[:] = np.bincount(self._cells.ravel(), values.ravel(), len(self._scratch.array))
        self._scratch.scatter_reverse(la.InsertMode.add)
        self._scratch.scatter_forward()
        return self._scratch.array.copy()

    def _beside(self, marked: np.ndarray) -> np.ndarray:
        """Whether each node is in a cell with a marked one."""
        return self._sum(1.0 * marked[self._cells].any(axis=1)[:, None]) > 0

    def shares(self, psi: Array) -> Array:
        return np.clip(0.5 + psi / self.widths, 0, 1)

    def areas(self, psi: Array) -> Array:
        """For each m³ of each body, the area of the fronts that can move as β grows, and as it shrinks. Collective."""
        places, means = psi / self.widths, self._volumes.bodies.means
        return np.transpose([means((np.abs(places - nudge) < 0.5) / self.widths) for nudge in (-1e-9, 1e-9)])

    def shell(self, fraction: float) -> Array:
        """ψ for a β shell of even thickness that holds this share of each body's volume."""
        bodies = self._volumes.bodies
        low, high = np.zeros(bodies.count), bodies.highest(self.depths + self.widths)
        for _ in range(60):
            thickness = (low + high) / 2
            below = bodies.means(self.shares(thickness[self._body] - self.depths)) < fraction
            low, high = np.where(below, thickness, low), np.where(below, high, thickness)
        return np.minimum((low if fraction == 0 else high)[self._body] - self.depths, self._farthest[1])

    def moved(self, psi: Array, travel: Array) -> Array:
        """ψ after each node's own `travel`, with the nodes off the front rebuilt from those on it. Collective."""
        volumes, half, new = self._volumes, self.widths / 2, psi + travel
        cut, mixed = np.where(new > 0, self._beside(new <= 0), self._beside(new > 0)), np.abs(new) < half
        on = np.flatnonzero((cut | mixed)[: volumes.owned])
        mine = np.c_[
            volumes.grid_nodes[on], np.c_[new / half, half, travel, self._edges, self._body, self._middles][on]
        ]
        sources = np.concatenate(volumes.comm.allgather(mine))
        sources = sources[np.argsort(sources[:, 0]), 1:]  # the same on any number of ranks

        for sign in (1, -1):
            nodes = np.flatnonzero(sign * new >= half)
            distance = self._distance(nodes, sign * psi[nodes], cut[nodes], sign, sources[sign * sources[:, 0] < 1])
            new[nodes] = sign * np.clip(distance, half[nodes], self._farthest[sign][nodes])
        return new

    def _distance(self, nodes: np.ndarray, before: Array, cut: np.ndarray, sign: int, sources: Array) -> Array:
        """How far these nodes of one phase are from the other phase, which `sources` hold some of.

        Each keeps its old distance, less the travel of the nearest source: that is exact for an even advance, where
        measuring anew would add an error for each cell passed. Measurement only bounds it. A node of a `cut` cell
        has no lower bound: on an uneven mesh that bound could hold it off the front for ever.
        """
        if not len(sources) or not len(nodes):
            return np.full(len(nodes), np.inf)
        (ratio, half, travel, edge, home), body = sources[:, :5].T, self._body[nodes]
        reach, tree = self._reach[body], KDTree(sources[:, 5:])
        gaps, nearest = tree.query(self._middles[nodes], NEIGHBOURS, distance_upper_bound=reach.max())
        gaps[gaps > reach[:, None]] = np.inf
        nearest = np.minimum(nearest, len(sources) - 1)
        beyond = (sign * np.clip(ratio, -1, 1) * half)[nearest]
        upper, best = (gaps + beyond).min(axis=1), (gaps + beyond).argmin(axis=1)
        across = np.sqrt(np.maximum(np.minimum(gaps, reach[:, None]) ** 2 - (0.7 * edge[nearest]) ** 2, 0))
        lower = np.where(np.isfinite(gaps), across + beyond, np.inf).min(axis=1)
        lower[cut] = 0
        usual = np.full(len(self._reach), sign * np.inf)  # A body with no front has none to be near.
        for own in np.unique(home):
            usual[int(own)] = np.median(travel[home == own])
        near = np.isfinite(upper)
        carried = before + sign * np.where(near, travel[nearest[np.arange(len(nodes)), best]], usual[body])
        return np.where(near, np.clip(carried, lower, upper), np.maximum(carried, 0.7 * reach))


def _surface(volumes: ControlVolumes) -> tuple[Array, Indices]:
    """The corners and the bodies of all ranks' reacting facets, in an order that is the same on any number of ranks."""
    geometry = volumes.mesh.geometry
    own = np.take_along_axis(volumes.facets, np.argsort(geometry.input_global_indices[volumes.facets]), axis=1)
    numbers = np.concatenate(volumes.comm.allgather(geometry.input_global_indices[own]))
    corners = np.concatenate(volumes.comm.allgather(geometry.x[own, : volumes.dimension]))
    order = np.lexsort(numbers.T)
    return corners[order] * volumes.length, np.concatenate(volumes.comm.allgather(volumes.body_of_facets()))[order]


def _depths(volumes: ControlVolumes, x: Array, apart: float) -> Array:
    """Each node's distance from its body's reacting surface. In a body that has none, it is more than `apart`."""
    facets, bodies = _surface(volumes)
    corners = facets.shape[1]
    weights = np.array([w for w in product(range(3), repeat=corners) if sum(w) == 2]) + 1 / corners
    samples = np.einsum("sv,fvx->fsx", weights / 3, facets).reshape(-1, x.shape[1])
    tree = KDTree(np.c_[samples, apart * bodies.repeat(len(weights))])
    gaps, nearest = tree.query(np.c_[x, apart * volumes.bodies.of_node], range(1, min(6, tree.n) + 1), eps=0.02)
    facet = facets[nearest // len(weights)]
    spans = facet[:, :, 1:] - facet[:, :, :1]
    normals = np.linalg.svd(facets[:, 1:] - facets[:, :1])[2][:, -1] if corners > 1 else np.ones((len(facets), 1))
    # To the facet's plane, unless the facet lies too far to one side for that.
    plane = np.abs(np.vecdot(x[:, None] - facet[:, :, 0], normals[nearest // len(weights)]))
    aside = np.linalg.norm(spans, axis=-1).max(axis=-1, initial=0) / 2
    depths = np.maximum(plane, np.sqrt(np.maximum(gaps**2 - aside**2, 0))).min(axis=1)
    depths[volumes.surface] = 0
    return depths
