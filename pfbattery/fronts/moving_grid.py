"""A radial grid whose nodes move. The mesh only counts them, by ξ."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.constants import Array, Expr
from pfbattery.fem.volumes import Measure
from pfbattery.fronts.layers import Layers
from pfbattery.geometry.shapes import graded
from pfbattery.modelling import Particle

SHORTEST = 1e-7  # of the radius, added to each cell's length so that a new layer conducts finitely


class MovingGrid:
    """The measure `dxi`, and the coefficients that say which cells and nodes belong to which layer.

    In each cell `beta`, and its `share` of its layer; at each node `front`, `free` and `centre`.
    """

    def __init__(self, particle: Particle) -> None:
        self.particle, self.volumes = particle, (volumes := particle.volumes)
        self.cells, self.grading = particle.section.resolution or 0, particle.section.grading or 1.0
        self.radii = graded(self.cells, self.grading)
        """The mesh's own nodes, on which the fields are shown."""
        self._length = volumes.constant(volumes.length) * volumes.size
        cellwise = fem.functionspace(volumes.mesh, ("DG", 0))
        self.beta, self.share = fem.Function(cellwise), fem.Function(cellwise)
        self.front, self.free = volumes.function(), volumes.function()
        # Each local node's and cell's particle, and its place along the radius.
        middles = (self.radii[1:] + self.radii[:-1]) / 2
        self.nodes = volumes.particle, np.searchsorted(middles, volumes.points[:, 0] / volumes.length)
        corners = volumes.space.dofmap.list[np.argsort(cellwise.dofmap.list[:, 0])]
        self._places = volumes.particle[corners[:, 0]], self.nodes[1][corners].min(axis=1)
        self.centre, self._width = particle.coefficient(1.0 * (self.nodes[1] == 0)), fem.Function(cellwise)
        self._width.x.array[:] = np.diff(self.radii)[self._places[1]]
        self.dxi = particle.measure(Measure(1 / self._width, volumes.dx.measure))
        """ξ grows by 1 in each cell."""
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

    def whole(self, u: Array, s: Array) -> Array:
        """u and s, each with a row for each particle along its whole radius, on every rank."""
        comm, whole = self.volumes.comm, np.zeros((2, self.volumes.count, self.cells + 1))
        whole[0][self._owned], whole[1][self._owned] = u[: self.volumes.owned], s[: self.volumes.owned]
        return comm.allreduce(whole) if comm.size > 1 else whole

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
        r = self.radius(s)
        length = self.rise(r**2) / (2 * r) if self.volumes.radial_power else self.rise(r)
        return (abs(length) + SHORTEST) * self._length

    def rise(self, expression: Expr) -> Expr:
        """∂/∂ξ: the change across a cell, outward."""
        return self.particle.interpolant(expression).dx(0) * (self._width * self._length)
