"""A material of the Fickian diffusion model: one phase at every filling."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from pfbattery.constants import Array
from pfbattery.errors import InputError
from pfbattery.geometry.particle import Particle
from pfbattery.inputs import units
from pfbattery.inputs.schema import Number, Parsed, Section
from pfbattery.materials.base import Activation, Material, SiteDensity
from pfbattery.materials.curves import CURVE, EDGE, Curve, curve, falling_unless_marked, invert, positive, read_curve
from pfbattery.materials.tensors import read_tensor
from pfbattery.protocol.steps import Group

ENTROPIC = units.Dimension("an entropic coefficient", "0.1 mV/K", {"V/K": 1})
SLACK = 1e-4  # how far past the end of its curve the surface may stray


def _diffusivity(raw: Any, folder: Path) -> Curve:
    if not isinstance(raw, list):
        given = positive(read_curve(raw, folder, units.DIFFUSIVITY))
        # Straight on beyond its ends, a table of some fillings may fall below zero. It then keeps its end values.
        return replace(given, held=bool(given(np.array([EDGE, 1 - EDGE])).min() <= 0))
    tensor = read_tensor(raw, units.DIFFUSIVITY)
    return Curve(lambda _: float(tensor), raw, constant=True, tensor=tensor)


Potential = Annotated[Curve, curve(units.VOLTAGE, falling_unless_marked, unit="V")]


class Hysteresis(Section):
    lithiation: Potential
    """The potential after much lithium has entered."""
    delithiation: Potential
    """The potential after much lithium has left."""
    decay: Annotated[Number, Field(ge=0, le=1e6)] = 2000.0
    """The decay constant γ. The distance to a branch falls by a factor of e as the filling moves by 2/γ."""
    initial_state: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """The initial h, from −1 on the lithiation branch to 1 on the delithiation branch."""

    def at_start(self) -> Curve:
        first, second, share = self.lithiation, self.delithiation, (1 + self.initial_state) / 2
        if (low := max(first.low, second.low)) >= (high := min(first.high, second.high)):
            raise ValueError("hysteresis: the two branches have no fillings in common. Check their ranges.")
        return Curve(lambda x: (1 - share) * first(x) + share * second(x), None, low, high)


class SolidSolution(Material):
    alternatives: ClassVar = [("potential", "hysteresis")]

    site_density: SiteDensity
    """ρ, the number of lithium sites per unit volume (the maximum concentration)."""
    diffusivity: Annotated[Curve, Parsed(_diffusivity, lambda own: own.source, f"{CURVE}, in m^2/s")] | None = None
    """The diffusivity D(c), or a constant [tensor](crystals.md#tensors). A uniform particle needs none."""
    activation_energy: Activation | None = None
    """The Arrhenius activation energy of the diffusivity."""
    potential: Potential = Field(default=None)  # type: ignore[assignment]
    """The open-circuit voltage U(c), at `reference_temperature`."""
    hysteresis: Hysteresis | None = None
    """[Two branches](models.md#hysteresis) in place of `potential`."""
    entropic_coefficient: Annotated[Curve, curve(ENTROPIC, lambda own: own)] | None = None
    """∂U/∂T, which shifts U at other temperatures and gives the [entropic heat](heat.md)."""

    @model_validator(mode="after")
    def _has_a_potential(self) -> Self:
        if self.hysteresis:
            self.__dict__["potential"] = self.hysteresis.at_start()
        return self._require("potential")

    @model_serializer(mode="wrap")
    def _as_given(self, write: Any) -> Any:
        return {key: own for key, own in write(self).items() if key != "potential" or not self.hysteresis}

    @property
    def sites(self) -> float:
        return self.site_density

    @property
    def potentials(self) -> tuple[float, float]:
        _, values = self.potential.samples()
        return values.min(), values.max()

    @property
    def stable(self) -> bool:
        """A subclass may have any equations."""
        falls = bool((np.diff(self.potential.samples()[1]) <= 0).all())
        return falls and self.model == "diffusion" and not self.hysteresis

    def potential_at(self, temperature: float) -> Curve:
        curve, slope, rise = self.potential, self.entropic_coefficient, temperature - self.reference_temperature
        return replace(curve, function=lambda x: curve(x) + rise * slope(x)) if slope else curve

    def start(self, particle: Any) -> Array:
        """The filling at a model's nodes. Collective."""
        volumes, curve, voltage = (
            particle.volumes,
            self.potential_at(particle.start_temperature),
            particle.initial_voltage,
        )
        given = particle.initial_fillings(1)[0] if voltage is None else invert(curve, voltage)
        filling = np.full(len(volumes.points), given)
        surface = filling[volumes.surface]
        if min(volumes.lowest(surface) - curve.low, curve.high - volumes.highest(surface)) < -SLACK / 2:
            raise InputError(
                f"particle.initial_{'filling' if voltage is None else 'voltage'}: outside material.potential, which "
                f"runs from {self.potentials[1]:.4g} V at a filling of {round(curve.low, 6):g} to "
                f"{self.potentials[0]:.4g} V at {curve.high:.4g}. Start within it."
            )
        return filling

    def mesh_for(self, frequency: float, radius: float, temperature: float) -> tuple[int, float] | None:
        slowest = (
            self.diffusivity.samples()[1].min() * self.speedup(self, temperature) if self.diffusivity else math.inf
        )
        if (ratio := radius * math.sqrt(2 * math.pi * frequency / slowest)) < 10:  # to the depth that it reaches
            return None
        grading = min(max(round(ratio), 200.0), 1e6)
        return round(20 * math.log(grading)), grading

    def check(self, temperature: float, particle: Particle, protocol: Group) -> None:
        super().check(temperature, particle, protocol)
        if self.diffusivity is None and not particle.uniform:
            raise ValueError("material.diffusivity is missing. Add it, or make the particle uniform: dimension = 0.")
