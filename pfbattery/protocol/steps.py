"""What a protocol is made of."""

from dataclasses import dataclass
from typing import Literal

from pfbattery.constants import HOUR


@dataclass(frozen=True)
class Current:
    """A current's size, in the terms in which it was written."""

    value: float
    unit: Literal["C", "A", "A/kg"]

    def c_rate(self, capacity: float, mass: float) -> float:
        """For an electrode of `capacity` coulombs and `mass` kilograms."""
        return self.value * {"C": 1, "A": HOUR / capacity, "A/kg": mass * HOUR / capacity}[self.unit]


@dataclass(frozen=True)
class Limit:
    """`value` is in V for a voltage, and in V/s for its drift."""

    kind: Literal["voltage", "current", "drift", "filling"]
    value: float | Current
    text: str


@dataclass(frozen=True, kw_only=True)
class Step:
    text: str
    duration: float | None = None
    limits: tuple[Limit, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Galvanostatic(Step):
    """`direction` is 1 on discharge, −1 on charge and 0 at rest."""

    current: Current
    direction: int


@dataclass(frozen=True, kw_only=True)
class Hold(Step):
    voltage: float


@dataclass(frozen=True, kw_only=True)
class Sweep(Step):
    """From the last voltage to `voltage`, at `rate` V/s."""

    voltage: float
    rate: float


@dataclass(frozen=True, kw_only=True)
class Group:
    """Steps that run `repeat` times, or until `until` is met in any of them, whichever comes first."""

    steps: tuple["Step | Group", ...]
    repeat: int | None = 1
    until: Limit | None = None

    def leaves(self) -> list[Step]:
        """Each step once, as written."""
        return [leaf for item in self.steps for leaf in (item.leaves() if isinstance(item, Group) else [item])]

    def count(self) -> int:
        """How many steps run, if every open-ended group makes one pass."""
        return (self.repeat or 1) * sum(item.count() if isinstance(item, Group) else 1 for item in self.steps)

    def voltages(self) -> list[float]:
        """Every voltage that is named as a drive or a limit."""
        steps = [item for item in self.steps if isinstance(item, Step)]
        limits = [self.until, *(limit for step in steps for limit in step.limits)]
        return [
            *(step.voltage for step in steps if isinstance(step, Hold | Sweep)),
            *(limit.value for limit in limits if limit and limit.kind == "voltage" and isinstance(limit.value, float)),
            *(voltage for item in self.steps if isinstance(item, Group) for voltage in item.voltages()),
        ]
