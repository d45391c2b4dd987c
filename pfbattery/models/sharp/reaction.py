"""The surface reaction of a two-phase particle, with the reference states that two of its laws need."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.constants import HOUR, Array, Expr
from pfbattery.fem.nodal import NodalCurves
from pfbattery.fem.numbers import body_mean, by_body, determined, integrals
from pfbattery.fem.system import Block
from pfbattery.materials.laws import ideal_potential
from pfbattery.materials.two_phase import PLAIN_LAWS
from pfbattery.models.sharp.phases import Phases, PhaseTerms
from pfbattery.models.surface import Surface, inside

DISCHARGE_ONLY = "the supersaturation driving force is a discharge model, and this step charges the particle"


class Reaction:
    """`influx` where β has `share` of the surface.

    `lithium` is the particle's filling as a form, and the state starts at `u`. `centre` marks each body's innermost
    nodes, with weights that add up to its share of the volume.
    """

    def __init__(
        self, phases: Phases, surface: Surface, share: Expr, lithium: ufl.Form, centre: fem.Function, u: float
    ) -> None:
        self._phases, self._volumes, kinetics = phases, phases.volumes, phases.material.kinetics
        self.equations: list[Block] = []
        self.refresh: Callable[[], None] = lambda: None
        law = kinetics.law.source if kinetics and kinetics.law else PLAIN_LAWS[0]
        potentials = {phase.name: self._potential(phase) for phase in (phases.alpha, phases.beta)}
        references: dict[str, Expr] = {}
        if law == "kasavajjula" or (law not in PLAIN_LAWS and phases.material.by_supersaturation):
            references = self._kasavajjula(centre, u)
        elif law not in PLAIN_LAWS:
            rest, references = self._rest_state(lithium, u)
            if law == "rest-state":
                potentials = dict.fromkeys(potentials, phases.level - rest)

        def of(phase: PhaseTerms) -> Expr:
            c, keys = inside(phase.filling), (f"{phase.name}_discharge", f"{phase.name}_charge")
            second = inside(references[phase.name]) if references else ideal_potential(c)
            return surface.influx(c, second, surface.eta(potentials[phase.name]), by_direction=keys)

        self.influx = phases.mix(share, of)
        self.uptake = self.influx * self._volumes.ds
        self.events = {DISCHARGE_ONLY: 1e-4} if phases.material.by_supersaturation else {}
        self._uptake = integrals(self._volumes, [self.uptake]) if self.events else None

    def distances(self) -> Array:
        return self._uptake() * HOUR + 1e-3 if self._uptake else np.empty(0)

    def _potential(self, phase: PhaseTerms) -> Expr:
        phases = self._phases
        if (curve := phases.material.potential) is None:
            return phases.level - phases.u

        def tangent(u: Array) -> tuple[Array, Array]:
            filling, inner = phase.isotherm.tangent(u)
            potential, outer = curve.tangent(filling)
            return potential, outer * inner

        return phases.curves.add(tangent, self._volumes.surface)[0]

    def _number(self, start: float) -> fem.Function:
        number = self._volumes.bodies.numbers()
        number.x.array[:] = start
        return number

    def _kasavajjula(self, centre: fem.Function, u: float) -> dict[str, Expr]:
        """β refers to its solubility limit, and α to the mean of the surface and the centre."""
        phases, volumes = self._phases, self._volumes
        inner = self._number(phases.alpha.isotherm(np.array([u]))[0])
        self.equations.append(body_mean(inner, volumes, centre * phases.alpha.filling * volumes.dV.measure))
        limit = phases.beta.line[0] if phases.beta.line else volumes.constant(phases.beta.isotherm(np.zeros(1))[0])
        return {"alpha": (phases.alpha.filling + inner) / 2, "beta": limit}

    def _rest_state(self, lithium: ufl.Form, u: float) -> tuple[Expr, dict[str, Expr]]:
        """The u at which each body would come to rest, and each phase's filling there.

        That is where its lithium, spread evenly, puts it; but no further than where a front would move,
        unless that uses up one phase.
        """
        phases, volumes, phi = self._phases, self._volumes, self._phases.fraction
        rest, filling = self._number(u), self._number(0.5)
        tangents = NodalCurves(rest, rest.x.array, volumes)
        (alpha, alpha_slope), (beta, beta_slope) = (
            (phase.line[0] + phase.line[1] * rest, phase.line[1])
            if phase.line
            else tangents.add_number(phase.isotherm.tangent)
            for phase in (phases.alpha, phases.beta)
        )

        # Each term is about how far `rest` is above that term's own root, so the larger of two has the lower root.
        # With unequal slopes, Newton's method would cycle between them.
        slope = volumes.constant(phases.equilibrium.g(np.array([1e-6]))[0] / 1e-6)
        forward, backward = (excess / slope for excess in phases.excesses(rest, beta - alpha))
        pinned = (alpha + phi * (beta - alpha) - filling) / (alpha_slope + phi * (beta_slope - alpha_slope))
        in_band = ufl.min_value(ufl.max_value(pinned, forward), -backward)
        zero = ufl.min_value(ufl.max_value(in_band, (alpha - filling) / alpha_slope), (beta - filling) / beta_slope)
        self.equations += [
            body_mean(filling, volumes, lithium),
            determined(rest, volumes, by_body(volumes, zero)),
        ]
        self.refresh = tangents.refresh
        return rest, {"alpha": alpha, "beta": beta}
