"""Fronts in a slab, a cylinder or a sphere, each on a node of a grid that moves with them.

The mesh's coordinate ξ only counts nodes. Each has a potential u, a position s (the share of the volume inside it)
and a speed w. With x the filling of the cell's phase, and a the area for each volume:

    ∂(x ∂s/∂ξ)/∂t = ∂(a D ∂x/∂r + x w)/∂ξ          ∂s/∂t = w          w = ±a·v at a front, and linear between

The node at a front stores half a cell of each phase, so the jump condition is just its own lithium balance.
"""

from collections.abc import Sequence
from operator import mul

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.constants import Array
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.laws import Expr
from pfbattery.models.base import FILLING, Model
from pfbattery.models.numbers import determined, numbers, once
from pfbattery.models.sharp.layers import FEWEST_CELLS, Layers, born, died, remap
from pfbattery.models.sharp.phases import BETA_FRACTION, Phases
from pfbattery.models.sharp.reaction import Reaction
from pfbattery.solver.assembly import Functionals
from pfbattery.solver.system import Equation

BIRTH, DEATH = "a layer is born", "a layer dies"
EXCESS = 0.02  # J/mol, under a microvolt: how far past its threshold a phase is born, so that it does not flicker
WEIGHTS = np.array([5.0, 1.0, 0.0])  # A titration is read to tens of microvolts.
THINNEST = 1e-10  # of the volume
# A new shell takes over the surface's reaction as it grows to this share of the volume. If the phases react at
# different rates, a sudden change could kill it at once, and again at every rebirth.
COVERING = 1e-5
SHORTEST = 1e-7  # of the radius, added to each cell's length so that a new layer conducts finitely


class FrontTracking(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr) -> None:
        self.volumes, mesh, constant = volumes, volumes.mesh, volumes.constant
        unknown, phi = volumes.function(3), numbers(volumes)
        (u, s, w), (v, q, z) = unknown, ufl.TestFunction(unknown.function_space)
        self._values, self._phi = unknown.x.array.reshape(-1, 3), phi.x.array
        self._phases = phases = Phases(case, volumes, u, self._values[:, 0], phi, lambda: self._phi[0])
        cellwise = fem.functionspace(mesh, ("DG", 0))
        self._beta, self._share = beta, share = fem.Function(cellwise), fem.Function(cellwise)
        self._front, self._free = front, free = volumes.function(), volumes.function()
        self._index_the_mesh(case, cellwise)
        dxi = volumes.dx.measure
        dP, n, R, cells = volumes.dV.measure, volumes.radial_power, constant(volumes.length), constant(self._cells)

        def radius(s: Expr) -> Expr:
            return ufl.max_value(s, 1e-30) ** (1 / (n + 1)) if n else s

        def area(r: Expr) -> Expr:
            return (n + 1) * r**n / R

        # Differences are taken in r², which is exact for the parabola at the centre. A slab has no such centre.
        r, (r0, r1) = radius(s), map(radius, volumes.at_vertices(s))
        length = abs((r1**2 - r0**2) / (2 * r) if n else r1 - r0) + SHORTEST
        conductance = area(r) * phases.mix(beta, lambda phase: phase.diffusivity) / (R * length)
        conductance = ufl.sqrt(conductance**2 + w**2 / 4)  # upwinds where the grid outruns diffusion
        rise = phases.mix(beta, lambda phase: volumes.slope(phase.in_cell)[0]) * R / cells
        x = phases.mix(beta, lambda phase: volumes.mean(phase.in_cell))
        flux = conductance * rise + x * w
        # Not by a vertex rule: in a form that has a midpoint rule too, FFCx 0.11 takes u at the midpoint for both.
        stored = phases.mix(beta, lambda phase: volumes.mean(list(map(mul, phase.in_cell, volumes.at_vertices(v)))))
        self.outputs = {FILLING: x * s.dx(0) * dxi, BETA_FRACTION: beta * s.dx(0) * dxi}

        outer = ufl.max_value(0, ufl.min_value(s.dx(0) / (cells * share * COVERING), 1))
        covered = beta * outer + (1 - beta) * (1 - outer)
        start, fraction = phases.equilibrium.start(case.particle)
        centre = volumes.function()
        centre.x.array[:] = self._nodes == 0
        self._reaction = reaction = Reaction(case, phases, voltage, covered, self.outputs[FILLING], centre, start)
        lithium = flux * v.dx(0) * dxi - reaction.influx * v * volumes.ds
        motion = -w * q * dP + (1 - free) * (w - front * area(r) * phases.speed) * z * dP
        stretching = w.dx(0) / share * volumes.slope(list(map(mul, *map(volumes.at_vertices, (free, z)))))[0]
        weights = np.tile(WEIGHTS, (volumes.owned, 1))
        equation = Equation(
            unknown=unknown,
            storage=stored * s.dx(0) * dxi + s * q * dP,
            rate=lithium + motion + stretching * R / cells**2 * dxi,
            weight=lambda _: weights,
            stride=(phases.stride, np.inf, np.inf),
            conserved=(1.0, 0.0, 0.0),
            branch=front * ufl.sign(phases.speed) * z * dP,
        )
        self.equations = [
            equation,
            determined(phi, volumes, once(volumes, phi) - self.outputs[BETA_FRACTION]),
            *reaction.equations,
        ]
        self.uptake = reaction.uptake

        forward, backward = phases.nodal_excesses
        self._urge = Functionals([once(volumes, (1 - beta) * forward + beta * backward)])
        self.events = {BIRTH: EXCESS / 2, DEATH: THINNEST} | reaction.events
        self.potentials, self.warnings = phases.potentials, phases.warnings
        edges = [0.0, 1 - fraction, 1.0] if 0 < fraction < 1 else [0.0, 1.0]
        layers = Layers.spread(int(fraction == 1), len(edges) - 1, self._cells, volumes.radial_power)
        self._lay(layers, layers.positions(edges), np.full(self._cells + 1, start))
        self.start_voltage = float(
            phases.potential(np.array([start]), self._isotherms[layers.outer](np.array([start])))[0]
        )

    def _index_the_mesh(self, case: Case, cellwise: fem.FunctionSpace) -> None:
        """Each local node's and cell's place along the radius."""
        self._cells = cells = case.particle.resolution or 0
        self._nodes = np.rint(self.volumes.points[:, 0] / self.volumes.length * cells).astype(int)
        self._places = (cellwise.tabulate_dof_coordinates()[:, 0] * cells).astype(int)
        self._isotherms = self._phases.alpha.isotherm, self._phases.beta.isotherm

    def _whole(self) -> Array:
        """u and s along the whole radius, on every rank."""
        owned, whole = self.volumes.owned, np.zeros((self._cells + 1, 2))
        whole[self._nodes[:owned]] = self._values[:owned, :2]
        return (self.volumes.comm.allreduce(whole) if self.volumes.comm.size > 1 else whole).T

    def _lay(self, layers: Layers, s: Array, u: Array) -> None:
        self.restore(layers)
        self._values[:] = np.c_[u, s, np.zeros_like(s)][self._nodes]
        self._phi[:] = layers.beta @ np.diff(s)

    def save(self) -> Layers:
        return self._layers

    def restore(self, saved: Layers) -> None:
        self._layers, beta = saved, saved.beta
        self._beta.x.array[:], self._share.x.array[:] = beta[self._places], saved.shares[self._places]
        self._front.x.array[:] = np.r_[0, -np.diff(beta), 0][self._nodes]  # +1 where β is inside
        self._free.x.array[:] = ~np.isin(self._nodes, saved.bounds)

    def refresh(self) -> None:
        self._phases.refresh()
        self._reaction.refresh()

    def _thicknesses(self, s: Array) -> Array:
        """Less what is left at death. A new shell starts at zero, and a round core only tends to it."""
        edges = s[self._layers.bounds]
        thicknesses = edges[1:] - edges[:-1] + 2 * THINNEST
        thicknesses[0] -= 20 * THINNEST
        return thicknesses

    def distances(self) -> Sequence[float]:
        self._u, s = self._whole()
        thicknesses = self._thicknesses(s)
        birth = max(EXCESS - self._urge()[0], 1 - thicknesses[-1] / COVERING)
        if self._phases.material.by_supersaturation and self._layers.outer:  # The 2008 model has no α shell.
            birth = 1.0
        return birth, thicknesses.min(), *self._reaction.distances()

    def handle(self, event: str) -> str | None:
        if event not in (BIRTH, DEATH):
            return event
        old, (u, s) = self._layers, self._whole()
        core, edges = born(old, s) if event == BIRTH else died(old, s, int(self._thicknesses(s).argmin()))
        if FEWEST_CELLS * (len(edges) - 1) > self._cells:
            return f"{self._cells} cells cannot hold {len(edges) - 1} nested layers. Raise particle.resolution"
        new = Layers.spread(core, len(edges) - 1, self._cells, self.volumes.radial_power)
        self._lay(new, *remap(old, s, u, new, edges, self._isotherms))
        return None

    def advance(self) -> None:
        # A phase's extremes lie on its bounds, where lithium enters or leaves it.
        u = self._u[self._layers.bounds].tolist()
        for k in range(len(self._layers)):
            phase = self._phases.beta if (self._layers.core + k) % 2 else self._phases.alpha
            self._phases.watch(phase, min(u[k : k + 2]), max(u[k : k + 2]))

    def fields(self) -> dict[str, Array]:
        """Means over the control volumes of a fixed, even grid."""
        layers, (u, s), power = self._layers, self._whole(), self.volumes.radial_power + 1
        r = np.linspace(0, 1, self._cells + 1)
        faces, rising = np.r_[0, (r[1:] + r[:-1]) / 2, 1] ** power, np.maximum.accumulate(s)

        def means(in_cells: Array) -> Array:
            return np.diff(np.interp(faces, rising, np.r_[0, np.cumsum(in_cells)])) / np.diff(faces)

        filling, beta = means(layers.lithium(s, u, self._isotherms)), means(layers.beta * np.diff(s)).clip(0, 1)
        potential = self._phases.potential(np.interp(r**power, rising, u), filling)
        return {
            "filling": filling[self._nodes],
            "beta_fraction": beta[self._nodes],
            "potential": potential[self._nodes],
        }
