"""The lattice model: Cahn-Hilliard reaction, and its uniform and Allen-Cahn limits."""

from pfbattery.models.lattice.crystal import Crystal

__all__ = ["Crystal"]
