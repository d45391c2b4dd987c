"""Fronts in a slab, a cylinder or a sphere, each on a node of a grid that moves with them.

Nodes are counted by ξ. Each has a potential u, a position s (the share of the volume inside it)
and a speed w. With x the filling of the cell's phase, and a the area for each volume:

    ∂(x ∂s/∂ξ)/∂t = ∂(a D ∂x/∂r + x w)/∂ξ          ∂s/∂t = w          w = ±a·v at a front, and linear between

The node at a front stores half a cell of each phase, so the jump condition is just its own lithium balance.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
import ufl

from pfbattery.case import Case
from pfbattery.constants import Array, Expr
from pfbattery.fem.numbers import body_mean, integrals, once
from pfbattery.fem.system import Block, Weight
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.fronts.layers import FEWEST_CELLS, Layers, born, died, remap
from pfbattery.fronts.moving_grid import MovingGrid
from pfbattery.models.base import FILLING, Model, Rest
from pfbattery.models.sharp.phases import BETA_FRACTION, Phases
from pfbattery.models.sharp.reaction import Reaction
from pfbattery.models.sharp.reversals import CLOSED
from pfbattery.models.surface import Surface
from pfbattery.parallel.spread import Rows

BIRTH, DEATH, LOOP = "a layer is born", "a layer dies", "a minor loop closes"
EXCESS = 0.02  # J/mol, under a microvolt: how far past its threshold a phase is born, so that it does not flicker
WEIGHTS = 5.0, 1.0, 0.0  # A titration is read to tens of microvolts.
THINNEST = 1e-10  # of the volume
# A new shell takes over the surface's reaction as it grows to this share of the volume. If the phases react at
# different rates, a sudden change could kill it at once, and again at every rebirth.
COVERING = 1e-5


class FrontTracking(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> None:
        self.volumes, dxi, dP, ds = volumes, volumes.dx.measure, volumes.dV.measure, volumes.ds
        cells, grading = case.particle.resolution or 0, case.particle.grading or 1.0
        self._grid = grid = MovingGrid(volumes, cells, grading)
        self._spread = partial(Layers.spread, cells=cells, power=volumes.radial_power, grading=grading)
        (u, s, w), (v, q, z) = grid.unknown, ufl.TestFunction(grid.unknown.function_space)
        phi, beta = volumes.numbers(), grid.beta
        self._phi = phi.x.array
        self._phases = phases = Phases(case, volumes, u, grid.values[:, 0], phi, lambda: self._phi)
        start, fraction = phases.equilibrium.start(case.particle)

        x = [phases.mix(beta, lambda phase: phase.in_cell[0]), phases.mix(beta, lambda phase: phase.in_cell[1])]
        D = phases.mix(beta, lambda phase: phase.diffusivity * phase.directions)
        self.outputs = {FILLING: volumes.mean(x) * s.dx(0) * dxi, BETA_FRACTION: beta * s.dx(0) * dxi}
        grown = ufl.max_value(0, ufl.min_value(grid.rise(volumes.at_vertices(s)) / (grid.share * COVERING), 1))
        # The old phase's share ends with no slope. It may react a million times faster, which would turn the rounding
        # of the shell's thickness into a current that no step could follow.
        outer = 1 - (1 - grown) ** 3
        covered, centre = beta * outer + (1 - beta) * (1 - outer), volumes.function()
        centre.x.array[:] = grid.nodes[1] == 0
        surface = Surface(case, volumes, voltage, activity)
        self._reaction = reaction = Reaction(phases, surface, covered, self.outputs[FILLING], centre, start)

        # The second term upwinds, where the grid outruns diffusion.
        conductance = ufl.sqrt((grid.area(s) * D / grid.cell_length(s)) ** 2 + w**2 / 4)
        lithium = (conductance * grid.rise(x) + volumes.mean(x) * w) * v.dx(0) * dxi - reaction.influx * v * ds
        fronts = (1 - grid.free) * (w - grid.front * grid.area(s) * phases.speed) * z * dP
        between = w.dx(0) / grid.share * grid.rise(grid.products(volumes.at_vertices(grid.free), z)) * dxi
        equation = Block(
            unknown=grid.unknown,
            storage=volumes.mean(grid.products(x, v)) * s.dx(0) * dxi + s * q * dP,
            rate=lithium - w * q * dP + fronts + between,
            weight=Weight(WEIGHTS),
            stride=(phases.stride, np.inf, np.inf),
            conserved=(1.0, 0.0, 0.0),
            branch=grid.front * ufl.sign(phases.speed) * z * dP,
        )
        beta_fraction = body_mean(phi, volumes, self.outputs[BETA_FRACTION])
        self.equations = [*surface.equations(reaction.influx), equation, beta_fraction, *reaction.equations]
        self.uptake = reaction.uptake

        forward, backward = phases.nodal_excesses
        self._urge = integrals(volumes, [once(volumes, (1 - beta) * forward + beta * backward)])
        self.events = (
            {BIRTH: EXCESS / 2, DEATH: THINNEST} | ({LOOP: CLOSED} if phases.reversals else {}) | reaction.events
        )
        self.net_events = reaction.events
        self.potentials, self.warnings = phases.potentials, phases.warnings
        self.start_voltage = phases.rest_voltage(start, fraction)
        edges = (0.0, 1 - fraction, 1.0) if 0 < fraction < 1 else (0.0, 1.0)
        self.settle([Rest(phases.equilibrium.level - start, int(fraction == 1), edges)] * volumes.count)

    def settle(self, rests: Sequence[Rest]) -> None:
        layers = [self._spread(rest.core, len(rest.edges) - 1) for rest in rests]
        s = np.array([own.positions(rest.edges) for own, rest in zip(layers, rests, strict=True)])
        u = self.volumes.parameters["level"] - [rest.voltage for rest in rests]
        self._lay(layers, s, u[:, None] + np.zeros_like(s))
        if self._phases.reversals:
            self._phases.reversals.start(self._phi)

    def _lay(self, layers: Sequence[Layers], s: Array, u: Array) -> None:
        self._grid.assign(layers)
        self._grid.values[:] = np.stack([u, s, np.zeros_like(s)], axis=-1)[self._grid.nodes]
        self._phi[:] = np.sum([own.beta for own in layers] * np.diff(s), axis=1)

    def save(self) -> dict[str, Rows]:
        layers = np.array([(own.core, len(own)) for own in self._grid.layers])
        return {"layers": Rows(np.arange(len(layers)), layers)} | self._phases.save()

    def restore(self, saved: Mapping[str, Rows]) -> None:
        self._grid.assign([self._spread(core, count) for core, count in saved["layers"].values.tolist()])
        self._phases.restore(saved)

    def refresh(self) -> None:
        self._phases.refresh()
        self._reaction.refresh()

    def responding(self, moving: bool | None) -> AbstractContextManager[None]:
        return self._phases.responding(moving)

    def surface_time(self) -> float:
        volumes, s = self.volumes, self._grid.whole()[1]
        depths = (s[:, -1] - s[:, -2]) * volumes.length / (volumes.radial_power + 1)
        D = [volumes.parameters[f"{name}.diffusivity"] for name in ("alpha", "beta")]
        return float((depths**2 / np.choose([own.outer for own in self._grid.layers], D)).max())

    def distances(self) -> Array:
        grid = self._grid
        self._u, s = grid.whole()
        # Less what is left at death. A new shell starts at zero, and a round core only tends to it.
        self._thicknesses = thicknesses = grid.thicknesses(s) + 2 * THINNEST
        thicknesses[grid.cores[:-1]] -= 20 * THINNEST
        birth = np.maximum(EXCESS - self._urge(), 1 - thicknesses[grid.cores[1:] - 1] / COVERING)
        if self._phases.material.by_supersaturation:  # The 2008 model has no α shell.
            birth[[bool(own.outer) for own in grid.layers]] = 1.0
        self._distances = {BIRTH: birth, DEATH: np.minimum.reduceat(thicknesses, grid.cores[:-1])}
        if self._phases.reversals:
            self._distances[LOOP] = self._phases.reversals.distances(self._phi)
        return np.concatenate([*self._distances.values(), self._reaction.distances()])

    def handle(self, event: str) -> str | None:
        """Changes the particles that were at the event when `distances` was last called."""
        if event == LOOP:  # f jumps there, so the steps begin anew.
            self._follow()
            return None
        if event not in (BIRTH, DEATH):
            return event
        grid, distances = self._grid, self._distances[event]
        layers, (u, s) = list(grid.layers), grid.whole()
        for k in np.flatnonzero(distances <= max(self.events[event], distances.min())).tolist():
            thinnest = int(self._thicknesses[grid.cores[k] : grid.cores[k + 1]].argmin())
            core, edges = born(layers[k], s[k]) if event == BIRTH else died(layers[k], s[k], thinnest)
            if FEWEST_CELLS * (len(edges) - 1) > grid.cells:
                return f"{grid.cells} cells cannot hold {len(edges) - 1} nested layers. Raise particle.resolution"
            old, layers[k] = layers[k], self._spread(core, len(edges) - 1)
            s[k], u[k] = remap(old, s[k], u[k], layers[k], edges, self._phases.isotherms(k))
        self._lay(layers, s, u)
        return None

    def _follow(self) -> None:
        if self._phases.reversals:
            self._phases.reversals.follow(self._phi)

    def advance(self) -> float:
        self._follow()
        # A phase's extremes lie on its bounds, where lithium enters or leaves it.
        for phase, bounds in zip((self._phases.alpha, self._phases.beta), self._grid.phase_bounds, strict=True):
            if self.warns and (u := self._u[bounds].tolist()):
                self._phases.watch(phase, min(u), max(u))
        return np.inf

    def fields(self) -> dict[str, Array]:
        """Means over the control volumes of a fixed grid."""
        grid, power = self._grid, self.volumes.radial_power + 1
        r = grid.radii
        faces = np.r_[0, (r[1:] + r[:-1]) / 2, 1] ** power

        def of(k: int, u: Array, s: Array) -> list[Array]:
            layers, rising = grid.layers[k], np.maximum.accumulate(s)
            in_cells = layers.lithium(s, u, self._phases.isotherms(k)), layers.beta * np.diff(s)
            filling, beta = (
                np.diff(np.interp(faces, rising, np.r_[0, np.cumsum(own)])) / np.diff(faces) for own in in_cells
            )
            return [filling, beta.clip(0, 1), self._phases.potential(np.interp(r**power, rising, u), filling)]

        fields = np.swapaxes(list(map(of, range(self.volumes.count), *grid.whole())), 0, 1)
        return {
            name: own[grid.nodes] for name, own in zip(("filling", "beta_fraction", "potential"), fields, strict=True)
        }
