"""The layers of a moving grid: their births and deaths, and their fields on the fixed mesh."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl

from pfbattery.constants import Array, Expr
from pfbattery.fronts.layers import FEWEST_CELLS, Layers, born, died, remap
from pfbattery.fronts.moving_grid import MovingGrid
from pfbattery.fronts.pinning import PHASES, Pinning
from pfbattery.fronts.reversals import CLOSED
from pfbattery.materials.equilibrium import Rest
from pfbattery.modelling import Event, Output, Part, State

EXCESS = 0.02  # J/mol, under a microvolt: how far past its threshold a phase is born, so that it does not flicker
THINNEST = 1e-10  # of the volume
# Added to a layer's thickness for its distance from death. A new shell starts at zero; a round core only tends to it.
SHELL_MARGIN, CORE_MARGIN = 2 * THINNEST, -18 * THINNEST
UNLIMITED = 1e30
# A new shell takes over the surface's reaction as it grows to this share of the volume. If the phases react at
# different rates, a sudden change could kill it at once, and again at every rebirth.
COVERING = 1e-5


class Tracker(State):
    """`unknowns` are u, s and w. `urge` is by how much the driving force exceeds what a new shell needs."""

    def __init__(self, grid: MovingGrid, pinning: Pinning, unknowns: Sequence[Expr], urge: Expr) -> None:
        self._grid, self._pinning, self._unknowns = grid, pinning, unknowns
        self._particle, self._volumes = grid.particle, grid.particle.volumes
        self._spread = partial(Layers.spread, cells=grid.cells, power=self._volumes.radial_power, grading=grid.grading)
        r = grid.radii  # The fixed mesh's nodes and its control volumes' faces, as values of s.
        self._fixed = [own ** (self._volumes.radial_power + 1) for own in (r, np.r_[0, (r[1:] + r[:-1]) / 2, 1])]
        particle, (u, s, _) = grid.particle, unknowns
        self._margin, self._low, self._high = (particle.coefficient(0.0) for _ in range(3))
        thickness, test = grid.rise(s) / grid.share, ufl.TestFunction(self._volumes.space)  # of each cell's layer
        birth = ufl.max_value(EXCESS - urge, 1 - thickness / COVERING)
        if pinning.material.by_supersaturation:  # The 2008 model has no α shell.
            birth = ufl.conditional(ufl.gt(grid.beta, 0.5), 1.0, birth)
        self._birth = birth * particle.once
        self._death = thickness * test * grid.dxi + self._margin * test * particle.dP
        if not pinning.reversals:
            self.idle = ufl.min_value(u - self._low, self._high - u)

    def start(self, u: float, fraction: float) -> None:
        edges = (0.0, 1 - fraction, 1.0) if 0 < fraction < 1 else (0.0, 1.0)
        self.settle([Rest(self._pinning.equilibrium.level - u, int(fraction == 1), edges)] * self._volumes.count)

    def parts(self) -> list[Part]:
        pinning = self._pinning
        events = [
            Event("a layer is born", self._birth, EXCESS / 2, then=partial(self._change, birth=True)),
            Event("a layer dies", self._death, THINNEST, then=partial(self._change, birth=False)),
        ]
        if reversals := pinning.reversals:  # f jumps there, so the steps begin anew.
            events.append(
                Event("a minor loop closes", lambda: reversals.distances(pinning.phi), CLOSED, then=pinning.follow)
            )
        shown: list[Any] = [
            Output("filling", self._filling),
            Output("beta_fraction", lambda: self._fields[1]),
            Output("potential", lambda: self._fields[2]),
        ]
        return [*events, *shown, self, pinning]

    def _whole(self) -> Array:
        return self._grid.whole(*map(self._particle.values, self._unknowns[:2]))

    def settle(self, rests: Sequence[Rest]) -> None:
        layers = [self._spread(rest.core, len(rest.edges) - 1) for rest in rests]
        s = np.array([own.positions(rest.edges) for own, rest in zip(layers, rests, strict=True)])
        u = self._volumes.parameters["interface.equilibrium_potential"] - [rest.voltage for rest in rests]
        self._lay(layers, s, u[:, None] + np.zeros_like(s))
        self._pinning.begin()

    def _lay(self, layers: Sequence[Layers], s: Array, u: Array) -> None:
        self._assign(layers)
        for unknown, values in zip(self._unknowns, (u, s, np.zeros_like(s)), strict=True):
            self._particle.values(unknown)[:] = values[self._grid.nodes]
        self._pinning.phi[:] = np.sum([own.beta for own in layers] * np.diff(s), axis=1)

    def _assign(self, layers: Sequence[Layers]) -> None:
        grid = self._grid
        grid.assign(layers)
        # One node tells of each layer's death: that between its widest cells, where rounding matters least.
        margins = np.ones((len(layers), grid.cells + 1))
        for row, own in zip(margins, layers, strict=True):
            row[own.widest] = CORE_MARGIN, *[SHELL_MARGIN] * (len(own) - 1)
        self._margin.x.array[:] = margins[grid.nodes]
        self._fence()

    def _fence(self) -> None:
        """Set the limits on u within which there is nothing to warn of."""
        grid, pinning = self._grid, self._pinning
        low, high = np.multiply.outer([-UNLIMITED, UNLIMITED], np.ones((self._volumes.count, grid.cells + 1)))
        for (empty, full), bounds in zip(pinning.limits, grid.phase_bounds, strict=True) if pinning.watching else ():
            low[bounds], high[bounds] = np.maximum(low[bounds], empty), np.minimum(high[bounds], full)
        self._low.x.array[:], self._high.x.array[:] = low[grid.nodes], high[grid.nodes]

    def save(self) -> dict[str, Any]:
        return {"layers": np.array([(own.core, len(own)) for own in self._grid.layers])}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._assign([self._spread(core, count) for core, count in saved["layers"].tolist()])

    def surface_time(self) -> float:
        volumes, s = self._volumes, self._whole()[1]
        depths = (s[:, -1] - s[:, -2]) * volumes.length / (volumes.radial_power + 1)
        D = np.choose([own.outer for own in self._grid.layers], list(map(self._pinning.rates, PHASES)))
        return float((depths**2 / D).max())

    def _change(self, *, birth: bool) -> str | None:
        """Of the particles that are at the event."""
        grid = self._grid
        layers, (u, s) = list(grid.layers), self._whole()
        thicknesses = grid.thicknesses(s) + SHELL_MARGIN
        thicknesses[grid.cores[:-1]] += CORE_MARGIN - SHELL_MARGIN
        distances = self._particle.values(self._birth) if birth else np.minimum.reduceat(thicknesses, grid.cores[:-1])
        tolerance = EXCESS / 2 if birth else THINNEST
        for k in np.flatnonzero(distances <= max(tolerance, distances.min())).tolist():
            thinnest = int(thicknesses[grid.cores[k] : grid.cores[k + 1]].argmin())
            core, edges = born(layers[k], s[k]) if birth else died(layers[k], s[k], thinnest)
            if FEWEST_CELLS * (len(edges) - 1) > grid.cells:
                return f"{grid.cells} cells cannot hold {len(edges) - 1} nested layers. Raise particle.resolution"
            old, layers[k] = layers[k], self._spread(core, len(edges) - 1)
            s[k], u[k] = remap(old, s[k], u[k], layers[k], edges, self._pinning.isotherms(k))
        self._lay(layers, s, u)
        return None

    def advance(self) -> float:
        pinning, whole = self._pinning, self._whole()[0]
        pinning.follow()
        # A phase's extremes lie on its bounds, where lithium enters or leaves it.
        for phase, bounds in enumerate(self._grid.phase_bounds):
            if pinning.watching and (u := whole[bounds].tolist()):
                pinning.watch(phase, min(u), max(u))
        if not pinning.watching and self.idle is not None:
            self._fence()
        return np.inf

    def _filling(self) -> Array:
        """The mean over each control volume of the fixed mesh. This finds the other fields too."""
        grid, (positions, faces) = self._grid, self._fixed
        fields, sums = np.empty((3, self._volumes.count, grid.cells + 1)), np.zeros((2, grid.cells + 1))
        for k, (layers, u, s) in enumerate(zip(grid.layers, *self._whole(), strict=True)):
            rising, own = np.maximum.accumulate(s), fields[:, k]
            np.cumsum([layers.lithium(s, u, self._pinning.isotherms(k)), layers.beta * np.diff(s)], 1, out=sums[:, 1:])
            own[:2] = np.diff([np.interp(faces, rising, inside) for inside in sums]) / (faces[1:] - faces[:-1])
            own[2] = self._pinning.potential(np.interp(positions, rising, u), own[0])
        fields[1] = fields[1].clip(0, 1)
        self._fields = [own[grid.nodes] for own in fields]
        return self._fields[0]
