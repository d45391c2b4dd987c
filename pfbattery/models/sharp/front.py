"""A front on a fixed mesh, as the signed distance ψ of each control volume's middle from it, positive in β.

A control volume is as deep as `widths`, so its share of β is ½ + ψ/width, within 0 to 1. Where that share is
between them, ψ is the state, and only the front's motion changes it. Elsewhere ψ is rebuilt after each step, which
therefore never moves the front or any lithium. The reacting surface counts as a front too: that is how a phase is
born there, on every reversal.
"""

from itertools import product

import numpy as np
from dolfinx import la
from scipy.spatial import KDTree

from pfbattery.constants import Array
from pfbattery.geometry.volumes import ControlVolumes

NEIGHBOURS = 6
REACH = 3.0  # edges from the front, within which ψ is held to the distance


class Front:
    def __init__(self, volumes: ControlVolumes) -> None:
        self._volumes, self._cells = volumes, volumes.space.dofmap.list
        self._scratch, dimension = volumes.function().x, volumes.dimension
        x = volumes.points[:, :dimension]
        depth = _depths(volumes, x)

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
        self._middles = x + (self.depths - depth)[:, None] * normals
        self._reach = REACH * volumes.highest(self._edges)

    def _sum(self, at_vertices: Array) -> Array:
        """For each node, the sum over the cells around it, on all ranks."""
        values = np.broadcast_to(at_vertices, self._cells.shape)
        self._scratch.array[:] = np.bincount(self._cells.ravel(), values.ravel(), len(self._scratch.array))
        self._scratch.scatter_reverse(la.InsertMode.add)
        self._scratch.scatter_forward()
        return self._scratch.array.copy()

    def shares(self, psi: Array) -> Array:
        return np.clip(0.5 + psi / self.widths, 0, 1)

    def shell(self, fraction: float) -> Array:
        """ψ for a β shell of even thickness that holds this share of the volume."""
        volumes = self._volumes
        low, high = 0.0, volumes.highest(self.depths + self.widths)
        for _ in range(60):
            thickness = (low + high) / 2
            below = volumes.mean_of(self.shares(thickness - self.depths)) < fraction
            low, high = (thickness, high) if below else (low, thickness)
        return np.minimum((low if fraction == 0 else high) - self.depths, self.depths)

    def moved(self, psi: Array, travel: Array) -> Array:
        """ψ after each node's own `travel`, with the nodes off the front rebuilt from those on it. Collective."""
        volumes, half, new = self._volumes, self.widths / 2, psi + travel
        sides = new[self._cells] > 0
        cut = self._sum(1.0 * (sides.any(axis=1) != sides.all(axis=1))[:, None]) > 0
        on = np.flatnonzero((cut | (np.abs(new) < half))[: volumes.owned])
        mine = np.c_[volumes.grid_nodes[on], np.c_[new / half, half, travel, self._edges, self._middles][on]]
        sources = np.concatenate(volumes.comm.allgather(mine))
        sources = sources[np.argsort(sources[:, 0]), 1:]  # the same on any number of ranks

        for sign in (1, -1):
            nodes = np.flatnonzero(sign * new >= half)
            distance = self._distance(nodes, sign * psi[nodes], sign, sources[sign * sources[:, 0] < 1])
            new[nodes] = sign * np.clip(distance, half[nodes], self.depths[nodes])
        return new

    def _distance(self, nodes: np.ndarray, before: Array, sign: int, sources: Array) -> Array:
        """How far these nodes of one phase are from the other phase, which `sources` hold some of.

        Each keeps its old distance, less the travel of the nearest source: that is exact for an even advance, where
        measuring anew would add an error for each cell passed. Measurement only bounds it, from both sides.
        """
        if not len(sources) or not len(nodes):
            return np.full(len(nodes), np.inf)
        ratio, half, travel, edge = sources[:, :4].T
        gaps, nearest = KDTree(sources[:, 4:]).query(self._middles[nodes], NEIGHBOURS, distance_upper_bound=self._reach)
        nearest = np.minimum(nearest, len(sources) - 1)
        beyond = (sign * np.clip(ratio, -1, 1) * half)[nearest]
        upper, best = (gaps + beyond).min(axis=1), (gaps + beyond).argmin(axis=1)
        lower = (np.sqrt(np.maximum(np.minimum(gaps, self._reach) ** 2 - (0.7 * edge[nearest]) ** 2, 0)) + beyond).min(
            axis=1
        )
        near = np.isfinite(upper)
        carried = before + sign * np.where(near, travel[nearest[np.arange(len(nodes)), best]], np.median(travel))
        return np.where(near, np.clip(carried, lower, upper), np.maximum(carried, 0.7 * self._reach))


def _surface(volumes: ControlVolumes) -> Array:
    """The corners of all ranks' reacting facets, in an order that is the same on any number of ranks."""
    geometry = volumes.mesh.geometry
    own = np.take_along_axis(volumes.facets, np.argsort(geometry.input_global_indices[volumes.facets]), axis=1)
    numbers = np.concatenate(volumes.comm.allgather(geometry.input_global_indices[own]))
    corners = np.concatenate(volumes.comm.allgather(geometry.x[own, : volumes.dimension]))
    return corners[np.lexsort(numbers.T)] * volumes.length


def _depths(volumes: ControlVolumes, x: Array) -> Array:
    """Each node's distance from the reacting surface."""
    facets = _surface(volumes)
    corners = facets.shape[1]
    weights = np.array([w for w in product(range(3), repeat=corners) if sum(w) == 2]) + 1 / corners
    samples = np.einsum("sv,fvx->fsx", weights / 3, facets)
    gaps, nearest = KDTree(samples.reshape(-1, x.shape[1])).query(x, range(1, 7), eps=0.02)
    facet = facets[nearest // len(weights)]
    spans = facet[:, :, 1:] - facet[:, :, :1]
    normals = np.linalg.svd(facets[:, 1:] - facets[:, :1])[2][:, -1] if corners > 1 else np.ones((len(facets), 1))
    # To the facet's plane, unless the facet lies too far to one side for that.
    plane = np.abs(np.vecdot(x[:, None] - facet[:, :, 0], normals[nearest // len(weights)]))
    aside = np.linalg.norm(spans, axis=-1).max(axis=-1, initial=0) / 2
    depths = np.maximum(plane, np.sqrt(np.maximum(gaps**2 - aside**2, 0))).min(axis=1)
    depths[volumes.surface] = 0
    return depths
