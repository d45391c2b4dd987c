"""Where a protocol stands, and what the cycler tells its recorder."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pfbattery.constants import Array, Complex
from pfbattery.solver.events import Distance
from pfbattery.solver.stepper import MOST_STEPS, Stepper


class Moment(NamedTuple):
    """Where a run stands. `done` is a rough share of the protocol. The last three are the step's."""

    time: float
    step: int
    done: float
    stepper: Stepper
    start: float = 0.0
    period: float | None = None
    rows: int | None = None


class Stretch(NamedTuple):
    """How far the solver may go before the recorder hears of it: see `Stepper.advance`. `until` is a run's time."""

    most: int = MOST_STEPS
    until: float = math.inf
    pauses: tuple[Distance, ...] = ()


@dataclass
class Place:
    """Where the protocol stands in one group or step. Its limits and its drive follow from the outputs at `opening`."""

    opening: list[float]
    before: list[float]  # the outputs when this pass began,
    count: int  # and the steps run by then
    repeat: int = 0
    item: int = 0


class Recorder(Protocol):
    @property
    def next_frame(self) -> float:
        """A time on which a time step should end."""

    @property
    def stretch(self) -> Stretch: ...

    def begin(self, moment: Moment, duration: float) -> None:
        """A step has begun, and will last no longer than `duration`."""

    def add(self, moment: Moment) -> None:
        """The solver has taken the time steps in its journal, or has restarted after the model changed its form."""

    def end(self, moment: Moment) -> None:
        """A step has ended."""

    def spectrum(self, moment: Moment, frequency: Array, impedance: Complex) -> None:
        """An Impedance step has been taken."""
