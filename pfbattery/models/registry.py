"""The particle models, by the name that a material gives. Any other name is that of a user's model."""

from collections import defaultdict
from collections.abc import Callable

from pfbattery.models.base import Model
from pfbattery.models.diffusion import Diffusion
from pfbattery.models.lattice import Crystal
from pfbattery.models.own import Own
from pfbattery.models.sharp import sharp_interface

MODELS: dict[str, Callable[..., Model]] = defaultdict(
    lambda: Own, {"cahn-hilliard": Crystal, "sharp-interface": sharp_interface, "diffusion": Diffusion}
)
