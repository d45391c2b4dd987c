"""The built-in models, written in the public language, by the name that a material gives."""

from pfbattery.modelling import Model
from pfbattery.models.cahn_hilliard import CahnHilliard
from pfbattery.models.diffusion import Diffusion
from pfbattery.models.sharp import SharpInterface

__all__ = ["CahnHilliard", "Diffusion", "SharpInterface"]

BUILT_IN: dict[str, type[Model]] = {
    "cahn-hilliard": CahnHilliard,
    "diffusion": Diffusion,
    "sharp-interface": SharpInterface,
}
