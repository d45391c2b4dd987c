"""What a model of your own is written with. docs/own-model.md explains each name."""

from pfbattery.materials.own import Model, Unit
from pfbattery.models.own import Equation, Particle

__all__ = ["Equation", "Model", "Particle", "Unit"]
