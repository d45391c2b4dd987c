"""A radial grid whose nodes move. The mesh's own coordinate ξ only counts them."""

from collections.abc import Sequence
from operator import mul

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.constants import Array, Expr
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.fronts.layers import Layers
from pfbattery.geometry.shapes import graded

SHORTEST = 1e-7  # of the radius, added to each cell's length so that a new layer conducts finitely


class MovingGrid:
    """The unknowns (u, s, w), and the coefficients that say which cells and nodes belong to which layer."""

    def __init__(self, volumes: ControlVolumes, cells: int, grading: float) -> None:
        self.radii = graded(cells, grading)
        """The mesh's own nodes, on which the fields are shown."""
        self.volumes, self.cells, self.unknown = volumes, cells, volumes.function(3)
        self._length = volumes.constant(volumes.length) * volumes.size
        self.values = self.unknown.x.array.reshape(-1, 3)
        cellwise = fem.functionspace(volumes.mesh, ("DG", 0))
        self.beta, self.share = fem.Function(cellwise), fem.Function(cellwise)
        self.front, self.free = volumes.function(), volumes.function()
        # Each local node's and cell's particle, and its place along the radius.
        middles = (self.radii[1:] + self.radii[:-1]) / 2
        self.nodes = volumes.particle, np.searchsorted(middles, volumes.points[:, 0] / volumes.length)
        corners = volumes.space.dofmap.list[np.argsort(cellwise.dofmap.list[:, 0])]
        self._places = volumes.particle[corners[:, 0]], self.nodes[1][corners].min(axis=1)
        self._owned = tuple(index[: volumes.owned] for index in self.nodes)

    def assign(self, layers: Sequence[Layers]) -> None:
        self.layers, beta = tuple(layers), np.array([own.beta for own in layers])
        self.beta.x.array[:] = beta[self._places]
        self.share.x.array[:] = np.array([own.shares for own in layers])[self._places]
        front = -np.diff(beta, prepend=beta[:, :1], append=beta[:, -1:])  # +1 where β is inside
        free = front == 0
        free[:, [0, -1]] = False
        self.front.x.array[:], self.free.x.array[:] = front[self.nodes], free[self.nodes]
        self._bounds = ~free
        beside = np.pad(beta, ((0, 0), (1, 1)), mode="edge")
        self.phase_bounds = [np.nonzero(~free & ((beside[:, 1:] == k) | (beside[:, :-1] == k))) for k in (0, 1)]
        """For α and for β, the places in `whole` at which a layer of it ends."""
        self.cores = np.cumsum([0, *map(len, layers)])  # Each particle's first place among all layers.
        self._within = np.delete(np.arange(self.cores[-1] + len(layers)), self.cores[1:] + np.arange(len(layers)))

    def whole(self) -> Array:
        """u and s, each with a row for each particle along its whole radius, on every rank."""
        comm, whole = self.volumes.comm, np.zeros((self.volumes.count, self.cells + 1, 2))
        whole[self._owned] = self.values[: self.volumes.owned, :2]
        return (comm.allreduce(whole) if comm.size > 1 else whole).transpose(2, 0, 1)

    def thicknesses(self, s: Array) -> Array:
        """Of all layers, particle by particle."""
        edges = s[self._bounds]
        return (edges[1:] - edges[:-1])[self._within]

    def radius(self, s: Expr) -> Expr:
        """As a share of the particle's."""
        n = self.volumes.radial_power
        return ufl.max_value(s, 1e-30) ** (1 / (n + 1)) if n else s

    def area(self, s: Expr) -> Expr:
        """For each m³ of the particle."""
        n = self.volumes.radial_power
        return (n + 1) * self.radius(s) ** n / self._length

    def cell_length(self, s: Expr) -> Expr:
        """In metres. Where the particle is round it is taken in r², which is exact for the parabola at the centre."""
        r0, r1 = map(self.radius, self.volumes.at_vertices(s))
        length = (r1**2 - r0**2) / (2 * self.radius(s)) if self.volumes.radial_power else r1 - r0
        return (abs(length) + SHORTEST) * self._length

    def rise(self, at_vertices: Sequence[Expr]) -> Expr:
        """Across a cell, outward."""
        return (at_vertices[1] - at_vertices[0]) * ufl.sign(ufl.Jacobian(self.volumes.mesh)[0, 0])

    def products(self, first: Sequence[Expr], test: Expr) -> list[Expr]:
        """At a cell's vertices. A vertex rule will not do: beside a midpoint rule, FFCx 0.11 mixes up the two."""
        return list(map(mul, first, self.volumes.at_vertices(test)))
