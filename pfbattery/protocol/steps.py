"""What a protocol is made of."""

from dataclasses import dataclass
from typing import Literal

from pfbattery.constants import HOUR
from pfbattery.protocol.waveforms import Waveform


@dataclass(frozen=True)
class Current:
    """A current's size, in the terms in which it was written."""

    value: float
    unit: Literal["C", "A", "A/kg", "A/m^2"]

    def c_rate(self, capacity: float, mass: float, area: float) -> float:
        """For an electrode of `capacity` coulombs, `mass` kilograms and `area` square metres."""
        if self.unit == "C":
            return self.value
        return self.value * {"A": 1, "A/kg": mass, "A/m^2": area}[self.unit] * HOUR / capacity


@dataclass(frozen=True)
class Limit:
    """`value` is in V for a voltage, in V/s for its drift, and in K for a temperature.

    A current's size is compared with it; but if it is zero or negative, the current itself, positive on discharge.
    """

    kind: Literal["voltage", "current", "drift", "filling", "temperature"]
    value: float | Current
    text: str
    comparison: Literal["<", ">", ""] = ""
    """Whether it is met below or above its value. With neither, that follows from the step."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """With a `waveform`, the step's current or voltage is multiplied by it."""

    text: str
    duration: float | None = None
    limits: tuple[Limit, ...] = ()
    waveform: Waveform | None = None
    period: float | None = None
    """The seconds between the curve's rows."""
    rows: int | None = None
    """Of a measurement: how many of its rows there are up to the end of this step."""
    written: str | None = None
    """For a case file, where `text` names another file or is cut short."""


@dataclass(frozen=True, kw_only=True)
class Galvanostatic(Step):
    """`direction` is 1 on discharge, −1 on charge, and 0 at rest or with a waveform of both signs.

    Before a waveform, `current` has a sign: positive on discharge.
    """

    current: Current
    direction: int


@dataclass(frozen=True, kw_only=True)
class Powered(Galvanostatic):
    """At a given power: `current` is what would flow at 1 V."""


@dataclass(frozen=True, kw_only=True)
class Loaded(Galvanostatic):
    """Through a given resistance: `current` is what would flow at 1 V, and a waveform divides it."""


@dataclass(frozen=True, kw_only=True)
class Hold(Step):
    voltage: float


@dataclass(frozen=True, kw_only=True)
class Sweep(Step):
    """From `start`, or else from the last voltage, to `voltage` at `rate` V/s."""

    voltage: float
    rate: float
    start: float | None = None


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

    def limits(self) -> list[Limit]:
        """Those of every step and group."""
        inner = (item.limits() if isinstance(item, Group) else item.limits for item in self.steps)
        return [*filter(None, [self.until]), *(limit for own in inner for limit in own)]

    def currents(self) -> list[Current]:
        """Every current that is named as a drive or a limit."""
        steps = self.leaves()
        limits = [limit.value for step in steps for limit in step.limits if isinstance(limit.value, Current)]
        return [*(step.current for step in steps if isinstance(step, Galvanostatic)), *limits]

    def voltages(self) -> list[float]:
        """Every voltage that is named as a drive or a limit."""
        steps = [item for item in self.steps if isinstance(item, Step)]
        limits = [self.until, *(limit for step in steps for limit in step.limits)]
        return [
            *(
                step.voltage * factor
                for step in steps
                if isinstance(step, Hold | Sweep)
                for factor in ((step.waveform.low, step.waveform.high) if step.waveform else (1,))
            ),
            *(limit.value for limit in limits if limit and limit.kind == "voltage" and isinstance(limit.value, float)),
            *(voltage for item in self.steps if isinstance(item, Group) for voltage in item.voltages()),
        ]
