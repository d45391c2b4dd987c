"""A material of the Fickian diffusion model: one phase at every filling."""

from typing import Annotated

from pfbattery.geometry.particle import Particle
from pfbattery.inputs import units
from pfbattery.materials.base import Material, SiteDensity
from pfbattery.materials.curves import Curve, curve, falling, positive
from pfbattery.protocol.steps import Group


class SolidSolution(Material):
    site_density: SiteDensity
    diffusivity: Annotated[Curve, curve(units.DIFFUSIVITY, positive)] | None = None
    potential: Annotated[Curve, curve(units.VOLTAGE, falling, unit="V")]

    @property
    def sites(self) -> float:
        return self.site_density

    def check(self, temperature: float, particle: Particle, protocol: Group) -> None:
        super().check(temperature, particle, protocol)
        if self.diffusivity is None and not particle.uniform:
            raise ValueError("material.diffusivity is missing. Add it, or make the particle uniform: dimension = 0.")
