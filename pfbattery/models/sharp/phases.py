"""The two phases and their interface as UFL expressions, however the fronts are represented.

The unknown u = E_eq − E is continuous. Each phase has a filling x(u), and β advances at

    v = M·[max(g − f_discharge(1 − φ), 0) − max(−g − f_charge(φ), 0)]

or, in the 2008 model, at v = M·g·(1 − f(1 − φ)). Where f follows the newly formed phase, `Reversals` shifts φ.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import ufl

from pfbattery.case import Case
from pfbattery.constants import HOUR, Array, Expr
from pfbattery.fem.nodal import NodalCurves
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.materials.curves import root
from pfbattery.materials.isotherms import Isotherm, Line
from pfbattery.materials.two_phase import SYMBOLS, Phase, TwoPhaseMaterial
from pfbattery.models.anisotropy import directions
from pfbattery.models.sharp.reversals import Reversals
from pfbattery.parallel.spread import Rows

log = logging.getLogger("pfbattery")

BETA_FRACTION = "Beta Fraction / 1"
SAMPLES = 2000  # of the accommodation energy
CREEP = 1e-4  # radii in an hour: a small signal finds a slower front pinned
NOTHING, SHUT = 1e-3, 1e30  # J/mol
ACCOMMODATION = [f"accommodation.{k}" for k in range(4)]


@dataclass(frozen=True)
class PhaseTerms:
    name: str
    isotherm: Isotherm
    empty: float  # the u below which its filling is under 0,
    full: float  # and above which it is over 1
    diffusivity: Expr
    directions: Expr  # the factor that makes it a tensor
    filling: Expr  # at a node
    in_cell: list[Expr]  # the same at each vertex of a cell
    line: tuple[Expr, Expr] | None  # the filling at u = 0 and its slope, if the isotherm is straight


def cubic(coefficients: Sequence[Expr], l: Expr) -> Expr:
    """In Bernstein's form, in which it is positive if its coefficients are."""
    powers = [(1 - l) ** 3, l * (1 - l) ** 2, l**2 * (1 - l), l**3]
    return sum(math.comb(3, k) * coefficients[k] * power for k, power in enumerate(powers))


class Phases:
    """`u` is the unknown, with nodal `values`; `fraction` is φ, and `read_fraction` gives each body's."""

    def __init__(
        self,
        case: Case,
        volumes: ControlVolumes,
        u: Expr,
        values: Array,
        fraction: Expr,
        read_fraction: Callable[[], Array],
    ) -> None:
        material = case.material
        assert isinstance(material, TwoPhaseMaterial)
        self.material, self.volumes, self.u, self.values, self.fraction = material, volumes, u, values, fraction
        self.equilibrium = equilibrium = material.equilibrium(case.temperature)
        self.curves = NodalCurves(u, values, volumes)
        self.alpha = self._phase(case, "alpha", equilibrium.alpha, material.alpha)
        self.beta = self._phase(case, "beta", equilibrium.beta, material.beta)
        self.mobility = volumes.parameters("mobility", material.at(case.temperature, material.interface))
        self.level = volumes.parameters("level", equilibrium.level)
        self._gap = volumes.constant(equilibrium.gap(np.zeros(1))[0])
        self.stride = np.inf if isinstance(equilibrium.alpha, Line) and isinstance(equilibrium.beta, Line) else 0.05
        self.warnings: list[str] = []
        follows_new = material.interface.accommodation_follows == "new-phase"
        self.reversals = Reversals(volumes.bodies.count) if follows_new else None
        self._gates = [volumes.constant(0) for _ in range(3)]  # See `responding`.

        # Both accommodation energies as their tangents at the present φ, looked up in a fine table.
        phi = np.linspace(0, 1, SAMPLES + 1)
        f = np.array([equilibrium.accommodation(0, 1 - phi), equilibrium.accommodation(1, phi)])
        slopes = np.diff(f) * SAMPLES
        self._table = np.concatenate([f[:, :-1] - slopes * phi[:-1], slopes]).T.copy()
        tangents = volumes.bodies.numbers((4,))
        self._tangents, self._read_fraction = tangents.x.array.reshape(-1, 4), read_fraction
        self._barriers = [tangents[k] + tangents[k + 2] * fraction for k in (0, 1)]
        self.hardening = [ufl.max_value(slope, 0) for slope in (tangents[2], -tangents[3])]
        """How fast f rises with the share that transforms, on discharge and on charge."""
        if ACCOMMODATION[0] in volumes.parameters.varied:  # What a fit adds to them.
            added = [volumes.parameters(name, 0.0) for name in ACCOMMODATION]
            self._barriers = [
                f + cubic(added, l) for f, l in zip(self._barriers, (1 - fraction, fraction), strict=True)
            ]

    def _phase(self, case: Case, name: str, isotherm: Isotherm, phase: Phase) -> PhaseTerms:
        parameter = self.volumes.parameters
        if isinstance(isotherm, Line):
            x, slope = parameter(f"{name}.filling", isotherm.filling), parameter(f"{name}.slope", isotherm.slope)
            terms = x + slope * self.u, [x + slope * u for u in self.volumes.at_vertices(self.u)]
            line = x, slope
        else:
            terms, line = self.curves.add(isotherm.tangent), None
        empty, full = root(lambda u: isotherm(u) - [-1e-6, 1 + 1e-6], np.full(2, -50.0), np.full(2, 50.0))
        diffusivity = parameter(key := f"{name}.diffusivity", self.material.at(case.temperature, phase))
        factor = directions(phase.diffusivity, key, case.particle, self.volumes)
        return PhaseTerms(name, isotherm, empty, full, diffusivity, factor, *terms, line)

    def isotherms(self, particle: int) -> list[Isotherm]:
        """With that particle's own parameters."""
        own = self.volumes.parameters
        return [
            Line(own[f"{phase.name}.filling"][particle], own[f"{phase.name}.slope"][particle])
            if isinstance(phase.isotherm, Line)
            else phase.isotherm
            for phase in (self.alpha, self.beta)
        ]

    def refresh(self) -> None:
        self.curves.refresh()
        phi = self._read_fraction()
        if not self.reversals:
            self._table.take((phi * SAMPLES).astype(int), axis=0, out=self._tangents, mode="clip")
            return
        shifted = phi[:, None] + self.reversals.shifts()
        within = shifted.clip(0, 1)
        rows = (within * SAMPLES).astype(int).clip(0, SAMPLES - 1)
        intercepts, slopes = self._table[rows, [0, 1]], self._table[rows, [2, 3]]
        self._tangents[:, 2:] = slopes * (shifted == within)
        self._tangents[:, :2] = intercepts + slopes * within - self._tangents[:, 2:] * phi[:, None]

    def save(self) -> dict[str, Rows]:
        if not self.reversals:
            return {}
        return {"reversals": Rows(np.arange(self.volumes.bodies.count), self.reversals.points.copy())}

    def restore(self, saved: Mapping[str, Rows]) -> None:
        if self.reversals:
            self.reversals.points[:] = saved["reversals"].values

    def excesses(self, u: Expr, gap: Expr) -> tuple[Expr, Expr]:
        """By how much, in J/mol, the driving force exceeds what β needs to grow, and what α needs."""
        g = self.equilibrium.driving_force(u, gap, self.level, self._gap)
        return (g, -g) if self.material.by_supersaturation else (g - self._barriers[0], -g - self._barriers[1])

    @property
    def nodal_excesses(self) -> tuple[Expr, Expr]:
        return self.excesses(self.u, self.beta.filling - self.alpha.filling)

    @property
    def speed(self) -> Expr:
        """v, in m/s."""
        forward, backward = self.nodal_excesses
        free, start, end = self._gates
        if self.material.by_supersaturation:
            return self.mobility * ufl.conditional(ufl.lt(start, SHUT), forward, 0) * (1 - self._barriers[0])
        grows, shrinks = ufl.gt(forward, free * backward + start), ufl.gt(backward, free * forward + end)
        return self.mobility * (ufl.conditional(grows, forward, 0) - ufl.conditional(shrinks, backward, 0))

    @contextmanager
    def responding(self, moving: bool | None) -> Iterator[None]:
        """A front at rest is on a kink of v. If it moves, it does so on the nearer branch, of discharge or charge."""
        phi = self._read_fraction()[:, None]
        band = (self._tangents[:, :2] + self._tangents[:, 2:] * phi).sum(axis=1).max()
        if moving or (moving is None and (band < NOTHING or self.material.by_supersaturation)):
            gates = 1.0, -NOTHING, NOTHING
        else:
            least = CREEP * self.volumes.length / HOUR / self.volumes.parameters["mobility"].min()
            gates = (0.0, least, least) if moving is None else (0.0, SHUT, SHUT)
        for gate, value in zip(self._gates, gates, strict=True):
            gate.value = value
        try:
            yield
        finally:
            for gate in self._gates:
                gate.value = 0.0

    def mix(self, share: Expr, of: Callable[[PhaseTerms], Expr]) -> Expr:
        """A quantity where β has this share. The absent phase's term may have no value."""
        alpha = ufl.conditional(ufl.lt(share, 1), (1 - share) * of(self.alpha), 0)
        return alpha + ufl.conditional(ufl.gt(share, 0), share * of(self.beta), 0)

    @property
    def potentials(self) -> tuple[float, float]:
        """The voltages between which the filling runs from 1 to 0."""
        curve, material = self.material.potential, self.material
        full, empty = (curve, curve) if curve else (material.beta.potential, material.alpha.potential)
        assert full and empty
        return float(full(np.array([full.high]))[0]), float(empty(np.array([empty.low]))[0])

    def potential(self, u: Array, filling: Array) -> Array:
        return self.material.potential(filling) if self.material.potential else self.equilibrium.level - u

    def rest_voltage(self, u: float, fraction: float) -> float:
        """Of a uniform particle with this share of β as its shell."""
        at = np.array([u])
        return float(self.potential(at, (self.beta if fraction else self.alpha).isotherm(at))[0])

    def watch(self, phase: PhaseTerms, lowest: float, highest: float) -> None:
        """Warn, once, if the phase's filling is outside 0 to 1 somewhere between these u."""
        if not self.warnings and (lowest < phase.empty or highest > phase.full):
            side, u = ("below 0", lowest) if lowest < phase.empty else ("above 1", highest)
            where = "" if self.material.potential else f" at {self.equilibrium.level - u:.4f} V"
            self.warnings.append(
                f"The filling of {SYMBOLS[phase.name]} is {side}{where}: its curve does not hold there, and neither "
                "do the fillings reported while it lasts. Narrow the voltage window, or give a curve that stays in "
                "0 to 1."
            )
            log.warning(self.warnings[-1])
