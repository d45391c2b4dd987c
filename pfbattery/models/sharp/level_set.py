"""Fronts on any mesh. With θ the share of β in a control volume, which follows from the signed distance ψ:

    ∂(θ x_β + (1 − θ) x_α)/∂t = ∇·(D ∇x)          ψ = ψ at the last step + Δt·v(u)

So a front's move is implicit, and adds no unknown. Each cell conducts as the phase that holds most of it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot

from pfbattery.case import Case
from pfbattery.constants import FARADAY, Array, Expr
from pfbattery.fem.assembly import Vectors
from pfbattery.fem.system import Block
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.fronts.front import Front
from pfbattery.models.base import FILLING, Model
from pfbattery.models.sharp.phases import BETA_FRACTION, Phases
from pfbattery.models.sharp.reaction import Reaction
from pfbattery.models.surface import Surface
from pfbattery.parallel.spread import Rows

# A front that outpaces diffusion across one cell this many times is as good as infinitely fast, and any faster one
# would only be a step in Newton's way.
FASTEST = 30.0
CROSSING = 0.25  # of a control volume in one step, so that the error in time falls with the mesh too


class LevelSet(Model):
    step: fem.Constant
    ripple = 30.0  # Under a voltage, the current jumps as the front enters each control volume.
    max_order = 2  # The front itself moves by backward Euler.

    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> None:
        self.volumes, dV, dx, ds = volumes, volumes.dV, volumes.dx, volumes.ds
        self._u, self._psi, width = u, psi, width = volumes.function(), volumes.function(), volumes.function()
        bodies, phi = volumes.bodies, volumes.bodies.numbers()
        self._phi, self.step = phi.x.array, volumes.constant(0)
        self._beta = beta = fem.Function(fem.functionspace(volumes.mesh, ("DG", 0)))
        self._phases = phases = Phases(case, volumes, u, u.x.array, phi, lambda: self._phi)
        self._front = front = Front(volumes, alpha_is_born=not phases.material.by_supersaturation)
        width.x.array[:] = front.widths
        v = ufl.TestFunction(volumes.space)

        self._areas = bodies.numbers((2,))
        travel = self._travel_in_a_step()
        theta = ufl.max_value(0, ufl.min_value(0.5 + (psi + travel) / width, 1))
        x = phases.alpha.filling + theta * (phases.beta.filling - phases.alpha.filling)
        flux = sum(
            share * phase.diffusivity * (phase.directions * volumes.slope(phase.in_cell))
            for share, phase in ((1 - beta, phases.alpha), (beta, phases.beta))
        )
        self.outputs = {FILLING: x * dV, BETA_FRACTION: theta * dV}

        start, fraction = phases.equilibrium.start(case.particle)
        centre = volumes.function()
        centre.x.array[:] = front.depths == bodies.highest(front.depths)[bodies.of_node]
        centre.x.array[:] *= (bodies.shares / bodies.sums(centre.x.array))[bodies.of_node]
        surface = Surface(case, volumes, voltage, activity)
        self._reaction = reaction = Reaction(phases, surface, theta, x * dV, centre, start)
        equation = Block(
            unknown=u,
            storage=x * v * dV,
            rate=dot(flux, volumes.grad(v)) * dx - reaction.influx * v * ds,
            stride=phases.stride,
            conserved=1.0,
        )
        self.equations = [*surface.equations(reaction.influx), equation, *reaction.equations]
        self.uptake = reaction.uptake
        self._travel = Vectors([travel * v * dV.measure])

        self.potentials, self.warnings = phases.potentials, phases.warnings
        self.events = reaction.events
        u.x.array[:] = start
        self._place(front.shell(fraction))
        if phases.reversals:
            phases.reversals.start(self._phi)
        self.start_voltage = phases.rest_voltage(start, fraction)

    def _travel_in_a_step(self) -> Expr:
        """φ is that of the last step. So that long steps stay stable, f gains what an even advance would add to it."""
        phases, step = self._phases, self.step * self._slowing()
        if phases.material.by_supersaturation:
            return step * phases.speed
        rises = [hardening * area for hardening, area in zip(phases.hardening, self._areas, strict=True)]
        rise = ufl.conditional(ufl.gt(phases.speed, 0), *rises)
        return step * phases.speed / (1 + step * phases.mobility * rise)

    def _slowing(self) -> fem.Function:
        """The factor that keeps each body's mobility within `FASTEST`."""
        phases, bodies, at = self._phases, self.volumes.bodies, np.zeros(1)
        conducts = max(float(p.diffusivity.value) * p.isotherm.tangent(at)[1][0] for p in (phases.alpha, phases.beta))
        gap, force = phases.equilibrium.gap(at)[0], max(phases.equilibrium.g(at + 1e-6)[0] / 1e-6, FARADAY / 100)
        cap = FASTEST * conducts / (bodies.means(self._front.widths) * gap * force)
        factor = bodies.numbers()
        factor.x.array[:] = np.minimum(cap / float(phases.mobility.value), 1)
        return factor

    def refresh(self) -> None:
        self._phases.refresh()
        self._reaction.refresh()

    @contextmanager
    def responding(self, moving: bool | None) -> Iterator[None]:
        """Only a front that is there responds, not the one that the surface is on the verge of giving birth to."""
        psi, usual = self._psi.x.array, self._psi.x.array.copy()
        psi[np.abs(self._theta - 0.5) > 0.5 - 1e-9] *= 2
        try:
            with self._phases.responding(moving):
                yield
        finally:
            psi[:] = usual

    def surface_time(self) -> float:
        phases, outer = self._phases, self.volumes.highest(self._theta[self.volumes.surface])
        return self.volumes.skin() ** 2 / float((phases.beta if outer > 0.5 else phases.alpha).diffusivity.value)

    def save(self) -> dict[str, Rows]:
        psi = Rows(self.volumes.grid_nodes, self._psi.x.array[: self.volumes.owned].copy())
        return {"psi": psi} | self._phases.save()

    def restore(self, saved: Mapping[str, Rows]) -> None:
        self._place(saved["psi"].values)
        self._phases.restore(saved)

    def _place(self, psi: Array) -> None:
        self._psi.x.array[: len(psi)] = psi
        self._psi.x.scatter_forward()
        self._theta = theta = self._front.shares(self._psi.x.array)
        self._phi[:] = self.volumes.bodies.means(theta)
        self._areas.x.array[:] = self._front.areas(self._psi.x.array).ravel()
        corners = theta[self.volumes.space.dofmap.list]
        self._beta.x.array[self._beta.function_space.dofmap.list[:, 0]] = corners.max(axis=1) + corners.min(axis=1) > 1

    def advance(self) -> float:
        volumes, u, travel = self.volumes, self._u.x.array, self._travel()
        before = self._theta
        if volumes.highest(np.abs(travel)):
            self._place(self._front.moved(self._psi.x.array, volumes.with_ghosts(travel)))
        if self._phases.reversals:
            self._phases.reversals.follow(self._phi)
        for phase, present in ((self._phases.alpha, self._theta < 1), (self._phases.beta, self._theta > 0)):
            self._phases.watch(phase, volumes.lowest(u[present]), volumes.highest(u[present]))
        self.refresh()
        crossed = volumes.highest(np.abs(self._theta - before))
        return float(self.step.value) * CROSSING / crossed if crossed else np.inf

    def distances(self) -> Array:
        return self._reaction.distances()

    def fields(self) -> dict[str, Array]:
        u, phases = self._u.x.array, self._phases
        filling = phases.alpha.isotherm(u) + self._theta * phases.equilibrium.gap(u)
        return {"filling": filling, "beta_fraction": self._theta, "potential": phases.potential(u, filling)}
