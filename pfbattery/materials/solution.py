"""A material of the Fickian diffusion model: one phase at every filling."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import InputError
from pfbattery.geometry.particle import Particle
from pfbattery.inputs import units
from pfbattery.inputs.schema import Parsed
from pfbattery.materials.base import Activation, Material, SiteDensity
from pfbattery.materials.curves import CURVE, Curve, curve, falling, invert, positive, read_curve
from pfbattery.materials.tensors import read_tensor
from pfbattery.protocol.steps import Group

ENTROPIC = units.Dimension("an entropic coefficient", "0.1 mV/K", {"V/K": 1})
SLACK = 1e-4  # how far past the end of its curve the surface may stray


def _diffusivity(raw: Any, folder: Path) -> Curve:
    if not isinstance(raw, list):
        return positive(read_curve(raw, folder, units.DIFFUSIVITY))
    tensor = read_tensor(raw, units.DIFFUSIVITY)
    return Curve(lambda _: float(tensor), raw, constant=True, tensor=tensor)


class SolidSolution(Material):
    site_density: SiteDensity
    """ρ."""
    diffusivity: Annotated[Curve, Parsed(_diffusivity, lambda own: own.source, f"{CURVE}, in m^2/s")] | None = None
    """D(c), or a constant [tensor](crystals.md#tensors). A uniform particle needs none."""
    activation_energy: Activation | None = None
    """Of D, by Arrhenius's law about `reference_temperature`."""
    potential: Annotated[Curve, curve(units.VOLTAGE, falling, unit="V")]
    """U(c), at `reference_temperature`."""
    entropic_coefficient: Annotated[Curve, curve(ENTROPIC, lambda own: own)] | None = None
    """∂U/∂T, which shifts U at other temperatures and gives the [entropic heat](heat.md)."""

    @property
    def sites(self) -> float:
        return self.site_density

    @property
    def potentials(self) -> tuple[float, float]:
        _, values = self.potential.samples()
        return values[-1], values[0]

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
        filling = particle.initial_filling if voltage is None else np.full(len(volumes.points), invert(curve, voltage))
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
