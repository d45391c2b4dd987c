"""A material of the Cahn-Hilliard reaction model."""

import math
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from pfbattery.constants import BOLTZMANN
from pfbattery.inputs import units
from pfbattery.inputs.schema import Section, default, measured
from pfbattery.inputs.units import Quantity
from pfbattery.materials.base import Kinetics, Material, SiteDensity, Voltage
from pfbattery.materials.functions import Law, law
from pfbattery.materials.laws import MOBILITIES


class Lattice(Section):
    alternatives: ClassVar = [("mixing_enthalpy", "free_energy")]

    potential: Voltage
    site_density: SiteDensity
    diffusivity: Annotated[Quantity, measured(units.DIFFUSIVITY, 1e-35, 1e-3)]
    mobility: Annotated[Law, law(["c"], MOBILITIES)] = default("lattice")
    mixing_enthalpy: Annotated[Quantity, measured(units.SITE_ENERGY, -1e-18, 1e-18)] | None = None
    free_energy: Annotated[Law, law(["c"], {})] | None = None
    gradient_penalty: Annotated[Quantity, measured(units.GRADIENT_PENALTY, 0, 1)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("mixing_enthalpy", "free_energy")

    def interface_width(self, temperature: float) -> float:
        """The length over which a regular solution's phase boundary changes; infinite if it has none."""
        barrier = (self.mixing_enthalpy or 0) - 2 * BOLTZMANN * temperature
        return math.sqrt(self.gradient_penalty / (self.site_density * barrier)) if barrier > 0 else math.inf


class LatticeMaterial(Material):
    lattices: Annotated[list[Lattice], Field(min_length=1, max_length=32)]
    kinetics: Kinetics

    usual_law: ClassVar = "activity"

    @property
    def sites(self) -> float:
        return sum(lattice.site_density for lattice in self.lattices)

    @property
    def unknowns_per_node(self) -> int:
        return 2 * len(self.lattices)

    def interface_width(self, temperature: float) -> float:
        return min(lattice.interface_width(temperature) for lattice in self.lattices)

    def resolution(self, radius: float, temperature: float) -> int:
        # The widest cells, at the centre, are about twice the mean, and a boundary has to pass through them.
        needed = 5 * radius / max(self.interface_width(temperature), radius / 400)
        return max(60, math.ceil(needed))
