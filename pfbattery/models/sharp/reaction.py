"""The surface reaction of a two-phase particle, with the reference states that two of its laws need."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.constants import HOUR, Array, Expr
from pfbattery.models.numbers import determined, once
from pfbattery.models.sharp.phases import Phases, PhaseTerms
from pfbattery.models.surface import influx, inside
from pfbattery.solver.assembly import Functionals
from pfbattery.solver.system import Equation

DISCHARGE_ONLY = "the supersaturation driving force is a discharge model, and this step charges the particle"
PLAIN_LAWS = ("butler-volmer", "concentration")


class Reaction:
    """`influx` where β has `share` of the surface.

    `lithium` is the particle's filling as a form, `centre` marks the innermost node, and the state starts at `u`.
    """

    def __init__(
        self, case: Case, phases: Phases, voltage: Expr, share: Expr, lithium: ufl.Form, centre: fem.Function, u: float
    ) -> None:
        self._phases, self._volumes, kinetics = phases, phases.volumes, phases.material.kinetics
        self.equations: list[Equation] = []
        self.refresh: Callable[[], None] = lambda: None
        law = kinetics.law.source if kinetics and kinetics.law else PLAIN_LAWS[0]
        potentials = {phase.name: self._potential(phase) for phase in (phases.alpha, phases.beta)}
        references = {phase.name: phase.filling for phase in (phases.alpha, phases.beta)}
        if law == "kasavajjula" or (law not in PLAIN_LAWS and phases.material.by_supersaturation):
            references = self._kasavajjula(centre, u)
        elif law not in PLAIN_LAWS:
            rest, references = self._rest_state(lithium, u)
            if law == "rest-state":
                potentials = dict.fromkeys(potentials, phases.level - rest)

        def of(phase: PhaseTerms) -> Expr:
            given = getattr(kinetics, f"{phase.name}_discharge", None), getattr(kinetics, f"{phase.name}_charge", None)
            state = inside(phase.filling), inside(references[phase.name])
            return influx(case, self._volumes, voltage - potentials[phase.name], *state, by_direction=given)

        self.influx = phases.mix(share, of)
        self.uptake = self.influx * self._volumes.ds
        self.events = {DISCHARGE_ONLY: 1e-4} if phases.material.by_supersaturation else {}
        self._uptake = Functionals([self.uptake]) if self.events else None

    def distances(self) -> list[float]:
        return [self._uptake()[0] * HOUR + 1e-3] if self._uptake else []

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
        number = self._volumes.numbers()
        number.x.array[:] = start
        return number

    def _kasavajjula(self, centre: fem.Function, u: float) -> dict[str, Expr]:
        """β refers to its solubility limit, and α to the mean of the surface and the centre."""
        phases, volumes = self._phases, self._volumes
        inner = self._number(phases.alpha.isotherm(np.array([u]))[0])
        self.equations.append(
            determined(inner, volumes, once(volumes, inner) - centre * phases.alpha.filling * volumes.dV.measure)
        )
        limit = volumes.constant(phases.beta.isotherm(np.zeros(1))[0])
        return {"alpha": (phases.alpha.filling + inner) / 2, "beta": limit}

    def _rest_state(self, lithium: ufl.Form, u: float) -> tuple[Expr, dict[str, Expr]]:
        """The u at which the particle would come to rest, and each phase's filling there.

        That is where its lithium, spread evenly, puts it; but no further than where a front would move,
        unless that uses up one phase.
        """
        phases, volumes, phi = self._phases, self._volumes, self._phases.fraction
        rest, filling = self._number(u), self._number(0.5)
        lines = fem.Constant(volumes.mesh, np.ones(5))
        alpha, beta = (lines[k] + lines[k + 1] * (rest - lines[4]) for k in (0, 2))

        def refresh() -> None:
            at = rest.x.array
            lines.value[:] = np.concatenate([*phases.alpha.isotherm.tangent(at), *phases.beta.isotherm.tangent(at), at])

        # Each term is about how far `rest` is above that term's own root, so the larger of two has the lower root.
        # With unequal slopes, Newton's method would cycle between them.
        slope = volumes.constant(phases.equilibrium.g(np.array([1e-6]))[0] / 1e-6)
        forward, backward = (excess / slope for excess in phases.excesses(rest, beta - alpha))
        pinned = (alpha + phi * (beta - alpha) - filling) / (lines[1] + phi * (lines[3] - lines[1]))
        in_band = ufl.min_value(ufl.max_value(pinned, forward), -backward)
        zero = ufl.min_value(ufl.max_value(in_band, (alpha - filling) / lines[1]), (beta - filling) / lines[3])
        self.equations += [
            determined(filling, volumes, once(volumes, filling) - lithium),
            determined(rest, volumes, once(volumes, zero)),
        ]
        self.refresh = refresh
        return rest, {"alpha": alpha, "beta": beta}
