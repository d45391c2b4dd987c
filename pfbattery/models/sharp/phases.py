"""The two phases and their interface, however the fronts are represented.

The unknown u = E_eq − E is continuous. Each phase has a filling x(u), and with the β fraction φ, β advances at

    v = M·[max(g − f_discharge(1 − φ), 0) − max(−g − f_charge(φ), 0)]

or, in the 2008 model, at v = M·g·(1 − f(1 − φ)).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from ufl import conditional, gt, lt, max_value, min_value
from ufl.core.expr import Expr

from pfbattery.fronts.pinning import SHUT, Pinning
from pfbattery.materials.isotherms import Integrated, Isotherm, Line
from pfbattery.materials.two_phase import TwoPhaseMaterial
from pfbattery.modelling import Particle

ACCOMMODATION = [f"accommodation.{k}" for k in range(4)]  # what a fit adds to f


class Phase(NamedTuple):
    name: str
    isotherm: Isotherm
    D: Expr
    x: Callable[[Expr], Expr]
    slope: Callable[[Expr], Expr]


def cubic(coefficients: Sequence[Expr], l: Expr) -> Expr:
    """In Bernstein's form, in which it is positive if its coefficients are."""
    powers = [(1 - l) ** 3, l * (1 - l) ** 2, l**2 * (1 - l), l**3]
    return sum(math.comb(3, k) * coefficients[k] * power for k, power in enumerate(powers))


def stride(material: TwoPhaseMaterial, particle: Particle) -> float:
    """Of u: a curved isotherm grows exponentially with it."""
    equilibrium = material.equilibrium(particle.start_temperature)
    return math.inf if isinstance(equilibrium.alpha, Line) and isinstance(equilibrium.beta, Line) else 0.05


class Phases:
    def __init__(self, material: TwoPhaseMaterial, particle: Particle, u: Expr, phi: Expr) -> None:
        self.material, self.particle, self.u, self.phi = material, particle, u, phi
        self.equilibrium = equilibrium = material.equilibrium(particle.start_temperature)
        self.alpha, self.beta = self._phase("alpha", equilibrium.alpha), self._phase("beta", equilibrium.beta)
        self.M = particle.parameter("interface.mobility") * particle.activation("interface.activation_energy")
        self.level = particle.parameter("interface.equilibrium_potential", 0.0)
        self._gap = particle.constant(equilibrium.gap(np.zeros(1))[0])
        self.pinning = pinning = Pinning(material, particle, phi)

        # Where f follows the newly formed phase, it counts from the last reversal.
        shifted = [phi, phi] if pinning.shifts is None else [phi + shift for shift in pinning.shifts]
        within = [own if own is phi else max_value(0, min_value(own, 1)) for own in shifted]
        tables = [(table.tangent, own) for table, own in zip(equilibrium.barrier_tables(), within, strict=True)]
        self.f = [particle.curve(*table) for table in tables]
        """On discharge and on charge."""
        slopes = [particle.curve(*table, slope=True) for table in tables]
        self.hardening = [max_value(slopes[0], 0), max_value(-slopes[1], 0)]
        """How fast each rises with the share that transforms."""
        if ACCOMMODATION[0] in particle.volumes.parameters.varied:
            added = [particle.volumes.parameters(name, 0.0) for name in ACCOMMODATION]
            self.f = [f + cubic(added, l) for f, l in zip(self.f, (1 - phi, phi), strict=True)]
        pinning.band = sum(self.f)

    def _phase(self, name: str, isotherm: Isotherm) -> Phase:
        particle = self.particle
        D = particle.parameter(f"{name}.diffusivity") * particle.activation(f"{name}.activation_energy")
        if isinstance(isotherm, Line):
            x, slope = (
                particle.volumes.parameters(f"{name}.{key}", getattr(isotherm, key)) for key in ("filling", "slope")
            )
            return Phase(name, isotherm, D, lambda u: x + slope * u, lambda _: slope)
        x, slope = (lambda u, slope=own: particle.curve(isotherm.tangent, u, slope=slope) for own in (False, True))
        return Phase(name, isotherm, D, x, slope)

    def mix(self, share: Expr, of: Callable[[Phase], Expr]) -> Expr:
        """A quantity where β has this share. The absent phase's term may have no value."""
        alpha = conditional(lt(share, 1), (1 - share) * of(self.alpha), 0)
        return alpha + conditional(gt(share, 0), share * of(self.beta), 0)

    def excesses(self, u: Expr) -> tuple[Expr, Expr]:
        """By how much, in J/mol, the driving force g exceeds what β needs to grow, and what α needs."""
        g = self.equilibrium.driving_force(u, self.beta.x(u) - self.alpha.x(u), self.level, self._gap)
        if not self.material.by_supersaturation:
            return g - self.f[0], -g - self.f[1]
        g *= self.particle.T / self.particle.constant(self.particle.start_temperature)  # at which u is scaled
        return g, -g

    def released(self, u: Expr) -> Expr:
        """The free energy, in volts, that each site gives off as it turns from α to β at u:  ∫₀ᵘ (x_β − x_α) du."""
        alpha, beta = (
            u * (own.x(u) - own.slope(u) * u / 2)
            if isinstance(own.isotherm, Line)
            else self.particle.curve(Integrated(own.isotherm).tangent, u)
            for own in (self.alpha, self.beta)
        )
        return beta - alpha

    @property
    def speed(self) -> Expr:
        """v, in m/s. The gates are zero but in a spectrum."""
        (forward, backward), (free, start, end) = self.excesses(self.u), self.pinning.gates
        if self.material.by_supersaturation:
            return self.M * conditional(lt(start, SHUT), forward, 0) * (1 - self.f[0])
        grows, shrinks = gt(forward, free * backward + start), gt(backward, free * forward + end)
        return self.M * (conditional(grows, forward, 0) - conditional(shrinks, backward, 0))
