"""What the user says about the electrode that was measured, in SI units."""

from dataclasses import dataclass

from pfbattery.constants import FARADAY, GAS_CONSTANT

POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}


@dataclass(frozen=True, kw_only=True)
class Electrode:
    name: str
    density: float
    sites: float  # mol/m³
    mass: float  # of what is active
    radius: float
    shape: str
    temperature: float

    @property
    def capacity(self) -> float:
        """The charge, in coulombs, that fills every site."""
        return FARADAY * self.sites * self.mass / self.density

    @property
    def depth(self) -> float:
        """The volume behind each m² of surface."""
        return self.radius / (POWERS[self.shape] + 1)

    @property
    def area(self) -> float:
        return self.mass / self.density / self.depth

    @property
    def thermal_voltage(self) -> float:
        return GAS_CONSTANT * self.temperature / FARADAY
