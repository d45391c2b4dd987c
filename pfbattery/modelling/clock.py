"""A run's time, and the constants that follow it on any of the cell's meshes."""

from collections.abc import Callable

from dolfinx import fem

from pfbattery.constants import Expr
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.inputs.schedule import Schedule
from pfbattery.inputs.units import Quantity


class Clock:
    """The solver sets `time`, which counts from `start`, and the length of its `step`."""

    def __init__(self, volumes: ControlVolumes, temperature: Quantity) -> None:
        self.time, self.step, self.start = volumes.constant(0), volumes.constant(0), 0.0
        self.followers: list[tuple[fem.Constant, Callable[[float], float]]] = []
        self.schedule = temperature if isinstance(temperature, Schedule) else None
        self.temperature = float(temperature)
        """At the run's start."""
        self.solved: Callable[[ControlVolumes], Expr] | None = None
        """Gives the temperature on a mesh, where a heat balance makes it an unknown."""

    def following(self, volumes: ControlVolumes, function: Callable[[float], float]) -> fem.Constant:
        """A constant that `refresh` keeps at this function of the run's time."""
        self.followers.append((constant := volumes.constant(function(0.0)), function))
        return constant

    def temperature_on(self, volumes: ControlVolumes, factor: float = 1.0) -> Expr:
        if self.solved:
            return factor * self.solved(volumes)
        if schedule := self.schedule:
            return self.following(volumes, lambda time: factor * schedule.at(time))
        return volumes.constant(factor * self.temperature)

    @property
    def now(self) -> float:
        return self.start + float(self.time.value)

    def refresh(self) -> None:
        for constant, function in self.followers:
            constant.value = function(self.now)
