"""Conditions that end the stepping, and where within a step they are met."""

from collections.abc import Callable
from dataclasses import dataclass

from pfbattery.constants import Array
from pfbattery.solver.bdf import Past


@dataclass(frozen=True)
class Event:
    """Met where `distance`, a function of the outputs or of their rates, has fallen to zero within `tolerance`."""

    name: str
    distance: Callable[[Array], float]
    tolerance: float
    of_rates: bool = False

    def remaining(self, past: Past, age: float = 0.0) -> float:
        """The distance `age` seconds ago, in tolerances."""
        return self.distance(past.rates_at(age) if self.of_rates else past.outputs_at(age)) / self.tolerance

    def met(self, past: Past) -> bool:
        return self.remaining(past) <= 1

    def share_before(self, past: Past) -> float:
        """The share of the newest step that comes before the event, by bisection of the interpolant."""
        before, after = 0.0, 1.0
        for _ in range(30):
            share = (before + after) / 2
            remaining = self.remaining(past, (1 - share) * past.ages[1])
            if abs(remaining) < 0.01:
                break
            before, after = (share, after) if remaining > 0 else (before, share)
        return share
