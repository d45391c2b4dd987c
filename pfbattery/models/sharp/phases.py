"""The two phases and their interface as UFL expressions, however the fronts are represented.

The unknown u = E_eq − E is continuous. Each phase has a filling x(u), and β advances at

    v = M·[max(g − f_discharge(1 − φ), 0) − max(−g − f_charge(φ), 0)]

or, in the 2008 model, at v = M·g·(1 − f(1 − φ)).
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.constants import Array, Expr
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.equilibrium import root
from pfbattery.materials.isotherms import Isotherm, Line
from pfbattery.materials.two_phase import TwoPhaseMaterial
from pfbattery.models.nodal import NodalCurves

log = logging.getLogger("pfbattery")

BETA_FRACTION = "Beta Fraction / 1"
SAMPLES = 2000  # of the accommodation energy


@dataclass(frozen=True)
class PhaseTerms:
    name: str
    isotherm: Isotherm
    empty: float  # the u below which its filling is under 0,
    full: float  # and above which it is over 1
    diffusivity: fem.Constant
    filling: Expr  # at a node
    in_cell: list[Expr]  # the same at each vertex of a cell


class Phases:
    """`u` is the unknown, with nodal `values`; `fraction` is φ, and `read_fraction` gives its present value."""

    def __init__(
        self,
        case: Case,
        volumes: ControlVolumes,
        u: Expr,
        values: Array,
        fraction: Expr,
        read_fraction: Callable[[], float],
    ) -> None:
        material = case.material
        assert isinstance(material, TwoPhaseMaterial)
        self.material, self.volumes, self.u, self.values, self.fraction = material, volumes, u, values, fraction
        self.equilibrium = equilibrium = material.equilibrium(case.temperature)
        self.curves = NodalCurves(u, values, volumes)
        self.alpha = self._phase("α", equilibrium.alpha, material.at(case.temperature, material.alpha))
        self.beta = self._phase("β", equilibrium.beta, material.at(case.temperature, material.beta))
        self.mobility = volumes.constant(material.at(case.temperature, material.interface))
        self.level, self._gap = volumes.constant(equilibrium.level), volumes.constant(equilibrium.gap(np.zeros(1))[0])
        self.stride = np.inf if isinstance(equilibrium.alpha, Line) and isinstance(equilibrium.beta, Line) else 0.05
        self.warnings: list[str] = []

        # Both accommodation energies as their tangents at the present φ, looked up in a fine table.
        phi = np.linspace(0, 1, SAMPLES + 1)
        f = np.array([equilibrium.accommodation(0, 1 - phi), equilibrium.accommodation(1, phi)])
        slopes = np.diff(f) * SAMPLES
        self._table = np.concatenate([f[:, :-1] - slopes * phi[:-1], slopes]).T
        tangents = fem.Constant(volumes.mesh, np.zeros(4))
        self._tangents, self._read_fraction = tangents.value, read_fraction
        self._barriers = [tangents[k] + tangents[k + 2] * fraction for k in (0, 1)]

    def _phase(self, name: str, isotherm: Isotherm, diffusivity: float) -> PhaseTerms:
        constant = self.volumes.constant
        if isinstance(isotherm, Line):
            x, slope = constant(isotherm.filling), constant(isotherm.slope)
            terms = x + slope * self.u, [x + slope * u for u in self.volumes.at_vertices(self.u)]
        else:
            terms = self.curves.add(isotherm.tangent)
        empty, full = root(lambda u: isotherm(u) + 1e-6, -50, 50), root(lambda u: isotherm(u) - 1 - 1e-6, -50, 50)
        return PhaseTerms(name, isotherm, empty, full, constant(diffusivity), *terms)

    def refresh(self) -> None:
        self.curves.refresh()
        place = self._read_fraction() * SAMPLES
        self._tangents[:] = self._table[min(int(place), SAMPLES - 1) if 0 < place < np.inf else 0]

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
        if self.material.by_supersaturation:
            return self.mobility * forward * (1 - self._barriers[0])
        return self.mobility * (ufl.max_value(forward, 0) - ufl.max_value(backward, 0))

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
                f"The filling of {phase.name} is {side}{where}: its curve does not hold there, and neither do the "
                "fillings reported while it lasts. Narrow the voltage window, or give a curve that stays in 0 to 1."
            )
            log.warning(self.warnings[-1])
