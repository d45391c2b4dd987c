"""The reaction on a surface that has a filling and a potential U, under a film of resistance R:

j = k·factor(c)·law(c, μ, η)          η = V + R·Σj − U
"""

from collections.abc import Callable, Sequence

import ufl

from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Expr
from pfbattery.errors import InputError
from pfbattery.fem.faces import Faces
from pfbattery.fem.system import Block
from pfbattery.inputs.live import Live, pinned
from pfbattery.materials.base import Material
from pfbattery.modelling.keys import KeyedDomain

# Without kinetics the surface is at the particle's voltage. A linear law this fast, in V for each C of current,
# says so with no further unknown on any mesh.
CONTACT = 1e-7


class Surface:
    """Fluxes are in filling times m/s."""

    def __init__(self, particle: KeyedDomain, material: Material, voltage: Expr, activity: Expr) -> None:
        self._particle, self._material, self._volumes = particle, material, (volumes := particle.volumes)
        self._charge = volumes.constant(lambda: CHARGE * material.sites)
        filmed = pinned(lambda: bool(material.kinetics and material.kinetics.film_resistance))
        self._drop = volumes.function() if filmed else None
        self._voltage = voltage if self._drop is None else voltage + self._drop
        self._activity, self.faces = activity, Faces(particle.section, volumes)

    def influx(self, c: Expr, mu: Expr, potential: Expr, prefactors: Sequence[str]) -> Expr:
        particle, kinetics = self._particle, self._material.kinetics
        if kinetics is None:
            return particle.constant(1 / (CONTACT * HOUR * self._volumes.area)) * (potential - self._voltage)
        assert kinetics.law
        eta, alpha = (
            (self._voltage - potential) / particle.thermal_voltage,
            particle.parameter("kinetics.transfer_coefficient"),
        )
        reorganization = particle.parameter("kinetics.reorganization_energy", 0.0) / particle.kT
        rate = kinetics.law(c, mu, eta, alpha, a_e=self._activity, lam=reorganization)
        if pinned(lambda: bool(kinetics.factor)):
            rate *= particle.parameter("kinetics.factor")(c)
        ks = [self._prefactor(key) for key in prefactors or [""]]
        k = ufl.conditional(ufl.gt(rate, 0), *ks) if prefactors else ks[0]
        return k * particle.activation("kinetics.activation_energy") / self._charge * rate

    def _prefactor(self, key: str) -> Expr:
        """In A/m²."""
        kinetics = self._material.kinetics
        assert kinetics
        volumes, given = self._volumes, Live(lambda: getattr(kinetics, key, None))
        value = Live(lambda: kinetics.prefactor(self._material.density / volumes.area, given()))
        # A larger particle, or a larger body, has more mass behind each m².
        by_mass, bodies = pinned(lambda: kinetics.by_mass(given())), volumes.bodies
        if any(face.rate_constant is not None for face in self.faces.given.values()):
            usual = value() * volumes.body_sizes[bodies.of_node] if by_mass else value()
            rates = self.faces.blend(usual, lambda face: face.rate_constant)
            if not volumes.highest(rates.x.array[volumes.surface]):
                raise InputError(
                    "particle.faces: with every rate_constant at zero, nothing is left to react. Raise one."
                )
            return rates
        prefactor = volumes.parameters(f"kinetics.{key if pinned(lambda: bool(given())) else 'rate_constant'}", value)
        if by_mass and bodies.separate:
            sizes = bodies.numbers()
            sizes.x.array[:] = volumes.body_sizes
            return prefactor * sizes
        by_size = by_mass and "size" in volumes.parameters.varied
        return prefactor * volumes.constant(volumes.area) * volumes.depth if by_size else prefactor

    def film(self, uptake: Callable[[Expr], ufl.Form]) -> list[Block]:
        """For the voltage across a film, through which all that is taken up passes. `uptake` takes a test function.

        It goes before the model's own blocks, where eliminating it fills nothing in.
        """
        volumes, drop = self._volumes, self._drop
        if drop is None:
            return []
        R, t = self._particle.parameter("kinetics.film_resistance"), ufl.TestFunction(volumes.space)
        interior = volumes.function()
        interior.x.array[:], interior.x.array[volumes.surface] = 1, 0
        rate = drop * t * volumes.ds - uptake(R * self._charge * t) + interior * drop * t * volumes.dV
        stride = 2 * BOLTZMANN * self._particle.start_temperature / CHARGE
        return [Block(unknown=drop, storage=volumes.constant(0) * t * volumes.dV, rate=rate, stride=stride)]
