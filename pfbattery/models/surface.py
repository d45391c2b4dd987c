"""The reaction on a surface that has a filling and a potential, under a film of resistance R:

j = k·law(c, μ, η)          η = V + R·Σj − U
"""

from collections.abc import Sequence

import ufl

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Expr
from pfbattery.errors import InputError
from pfbattery.fem.faces import Faces
from pfbattery.fem.system import Block
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.materials.curves import EDGE

# Without kinetics the surface is at the particle's voltage. A linear law this fast, in V for each C of current,
# says so with no further unknown on any mesh.
CONTACT = 1e-7


def inside(filling: Expr) -> Expr:
    """A filling of which a rate law can take powers and logarithms."""
    return ufl.max_value(EDGE, ufl.min_value(filling, 1 - EDGE))


class Surface:
    """`voltage` and the electrolyte's `activity` are UFL expressions. Fluxes are in filling times m/s."""

    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr) -> None:
        self._material, self._volumes, kinetics = case.material, volumes, case.material.kinetics
        self._kT = BOLTZMANN * case.temperature
        self._thermal, self._charge = (
            volumes.constant(self._kT / CHARGE),
            volumes.constant(CHARGE * case.material.sites),
        )
        self._drop = volumes.function() if kinetics and kinetics.film_resistance else None
        self._voltage = voltage if self._drop is None else voltage + self._drop
        self._activity, self.faces = activity, Faces(case.particle, volumes)

    def eta(self, potential: Expr) -> Expr:
        """The overpotential, in kT/e."""
        return (self._voltage - potential) / self._thermal

    def influx(self, c: Expr, second: Expr, eta: Expr, by_direction: Sequence[str] = ()) -> Expr:
        """`second` is what the rate law takes after c. `by_direction` may name prefactors for discharge and charge."""
        volumes, kinetics = self._volumes, self._material.kinetics
        if kinetics is None:
            return -volumes.constant(self._kT / CHARGE / (CONTACT * HOUR * volumes.area)) * eta
        assert kinetics.law
        reorganization = volumes.constant((kinetics.reorganization_energy or 0) / self._kT)
        alpha = volumes.constant(kinetics.transfer_coefficient)
        rate = kinetics.law(c, second, eta, alpha, a_e=self._activity, lam=reorganization)
        prefactors = [self._prefactor(key) for key in by_direction or [""]]
        k = ufl.conditional(ufl.gt(rate, 0), *prefactors) if by_direction else prefactors[0]
        return k / self._charge * rate

    def _prefactor(self, key: str) -> Expr:
        kinetics = self._material.kinetics
        assert kinetics
        given = getattr(kinetics, key, None)
        volumes, value = self._volumes, kinetics.prefactor(self._material.density / self._volumes.area, given)
        # A larger particle, or a larger body, has more mass behind each m².
        by_mass, bodies = kinetics.by_mass(given), volumes.bodies
        if any(face.rate_constant is not None for face in self.faces.given.values()):
            usual = value * volumes.body_sizes[bodies.of_node] if by_mass else value
            rates = self.faces.blend(usual, lambda face: face.rate_constant)
            if not volumes.highest(rates.x.array[volumes.surface]):
                raise InputError(
                    "particle.faces: with every rate_constant at zero, nothing is left to react. Raise one."
                )
            return rates
        prefactor = volumes.parameters(key if given else "exchange_current", value)
        if by_mass and bodies.separate:
            sizes = bodies.numbers()
            sizes.x.array[:] = volumes.body_sizes
            return prefactor * sizes
        by_size = by_mass and "size" in volumes.parameters.varied
        return prefactor * volumes.constant(volumes.area) * volumes.depth if by_size else prefactor

    def equations(self, influx: Expr) -> list[Block]:
        """For the voltage across a film, through which all of `influx` passes.

        They go before the model's own, where eliminating them fills nothing in.
        """
        volumes, drop, kinetics = self._volumes, self._drop, self._material.kinetics
        if drop is None:
            return []
        assert kinetics and kinetics.film_resistance
        R, t = volumes.parameters("film_resistance", kinetics.film_resistance), ufl.TestFunction(volumes.space)
        interior = volumes.function()
        interior.x.array[:], interior.x.array[volumes.surface] = 1, 0
        rate = (drop - R * self._charge * influx) * t * volumes.ds + interior * drop * t * volumes.dV
        storage = volumes.constant(0) * t * volumes.dV
        return [Block(unknown=drop, storage=storage, rate=rate, stride=2 * self._kT / CHARGE)]
