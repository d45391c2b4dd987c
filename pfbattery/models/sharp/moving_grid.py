"""A radial grid whose nodes move. The mesh's own coordinate ξ only counts them."""

from collections.abc import Sequence
from operator import mul

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.constants import Array, Expr
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.models.sharp.layers import Layers

SHORTEST = 1e-7  # of the radius, added to each cell's length so that a new layer conducts finitely


class MovingGrid:
    """The unknowns (u, s, w), and the coefficients that say which cells and nodes belong to which layer."""

    def __init__(self, volumes: ControlVolumes, cells: int) -> None:
        self.volumes, self.cells, self.unknown = volumes, cells, volumes.function(3)
        self.values = self.unknown.x.array.reshape(-1, 3)
        cellwise = fem.functionspace(volumes.mesh, ("DG", 0))
        self.beta, self.share = fem.Function(cellwise), fem.Function(cellwise)
        self.front, self.free = volumes.function(), volumes.function()
        # Each local node's and cell's place along the radius.
        self.nodes = np.rint(volumes.points[:, 0] / volumes.length * cells).astype(int)
        self._places = (cellwise.tabulate_dof_coordinates()[:, 0] * cells).astype(int)

    def assign(self, layers: Layers) -> None:
        self.layers, beta = layers, layers.beta
        self.beta.x.array[:], self.share.x.array[:] = beta[self._places], layers.shares[self._places]
        self.front.x.array[:] = np.r_[0, -np.diff(beta), 0][self.nodes]  # +1 where β is inside
        self.free.x.array[:] = ~np.isin(self.nodes, layers.bounds)

    def whole(self) -> Array:
        """u and s along the whole radius, on every rank."""
        owned, comm, whole = self.volumes.owned, self.volumes.comm, np.zeros((self.cells + 1, 2))
        whole[self.nodes[:owned]] = self.values[:owned, :2]
        return (comm.allreduce(whole) if comm.size > 1 else whole).T

    def radius(self, s: Expr) -> Expr:
        """As a share of the particle's."""
        n = self.volumes.radial_power
        return ufl.max_value(s, 1e-30) ** (1 / (n + 1)) if n else s

    def area(self, s: Expr) -> Expr:
        """For each m³ of the particle."""
        n = self.volumes.radial_power
        return (n + 1) * self.radius(s) ** n / self.volumes.constant(self.volumes.length)

    def cell_length(self, s: Expr) -> Expr:
        """In metres. Where the particle is round it is taken in r², which is exact for the parabola at the centre."""
        r0, r1 = map(self.radius, self.volumes.at_vertices(s))
        length = (r1**2 - r0**2) / (2 * self.radius(s)) if self.volumes.radial_power else r1 - r0
        return (abs(length) + SHORTEST) * self.volumes.constant(self.volumes.length)

    def rise(self, at_vertices: Sequence[Expr]) -> Expr:
        """Across a cell, outward."""
        return self.volumes.slope(at_vertices)[0] * self.volumes.constant(self.volumes.length / self.cells)

    def products(self, first: Sequence[Expr], test: Expr) -> list[Expr]:
        """At a cell's vertices. A vertex rule will not do: beside a midpoint rule, FFCx 0.11 mixes up the two."""
        return list(map(mul, first, self.volumes.at_vertices(test)))
