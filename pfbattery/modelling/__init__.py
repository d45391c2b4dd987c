"""The language in which every model is written, the built-in ones too. docs/language.md explains each name."""

from pfbattery.materials.curves import Curve
from pfbattery.materials.model import Model, Unit
from pfbattery.materials.tensors import Tensor
from pfbattery.modelling.particle import Particle
from pfbattery.modelling.parts import Dirichlet, Equation, Event, Heat, Output, Part, Relaxation, State

__all__ = [
    "Curve",
    "Dirichlet",
    "Equation",
    "Event",
    "Heat",
    "Model",
    "Output",
    "Part",
    "Particle",
    "Relaxation",
    "State",
    "Tensor",
    "Unit",
]
