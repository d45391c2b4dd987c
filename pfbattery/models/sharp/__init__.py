"""The sharp-interface model: two phases, each with Fick's law, and fronts that move under mixed control."""

from pfbattery.case import Case
from pfbattery.constants import Expr
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.models.base import Model
from pfbattery.models.sharp.tracking import FrontTracking


def sharp_interface(case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> Model:
    """Fronts are tracked along a radius, and captured by a level set on any other mesh."""
    if volumes.dimension == 1 and case.particle.mesh is None:
        return FrontTracking(case, volumes, voltage, activity)
    from pfbattery.models.sharp.level_set import LevelSet  # SciPy's k-d tree is slow to import.

    return LevelSet(case, volumes, voltage, activity)
