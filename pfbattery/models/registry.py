"""The particle models, by the name that a material gives."""

from collections.abc import Callable

from pfbattery.models.base import Model
from pfbattery.models.diffusion import Diffusion
from pfbattery.models.lattice import Crystal
from pfbattery.models.sharp import sharp_interface

MODELS: dict[str, Callable[..., Model]] = {
    "cahn-hilliard": Crystal,
    "sharp-interface": sharp_interface,
    "diffusion": Diffusion,
}
