"""Conditions that end the stepping. `c/events.c` finds where within a step they are met."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pfbattery.constants import Array
from pfbattery.solver.bdf import Past


class Distance(NamedTuple):
    """sign·(v − level), or sign·(|v| − level) if `absolute`, where v = y[place] + factor·y[other] − centre.

    With a `count` it is the least for that many places in a row. As data, it needs no Python within a step.
    """

    place: int
    sign: float = 1.0
    level: float = 0.0
    absolute: bool = False
    centre: float = 0.0
    count: int = 1  # type: ignore[assignment]
    other: int = 0
    factor: float = 0.0

    def __call__(self, y: Array) -> float:
        offset = self.factor * y[self.other] if self.factor else 0.0
        values = (value + offset - self.centre for value in y[self.place : self.place + self.count].tolist())
        return min(self.sign * ((abs(value) if self.absolute else value) - self.level) for value in values)


@dataclass(frozen=True)
class Event:
    """Met where `distance`, a function of the outputs or of their rates, has fallen to zero within `tolerance`."""

    name: str
    distance: Distance | Callable[[Array], float]
    tolerance: float
    of_rates: bool = False

    def met(self, past: Past) -> bool:
        return self.distance(past.rates_at(0.0) if self.of_rates else past.outputs[0]) / self.tolerance <= 1
