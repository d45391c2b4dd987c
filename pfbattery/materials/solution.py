"""A material of the Fickian diffusion model: one phase at every filling."""

from typing import Annotated

from pfbattery.inputs import units
from pfbattery.materials.base import Material, SiteDensity
from pfbattery.materials.curves import Curve, curve, falling, positive


class SolidSolution(Material):
    site_density: SiteDensity
    diffusivity: Annotated[Curve, curve(units.DIFFUSIVITY, positive)]
    potential: Annotated[Curve, curve(units.VOLTAGE, falling, unit="V")]

    @property
    def sites(self) -> float:
        return self.site_density
