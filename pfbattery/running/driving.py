"""From a step of the protocol to the cell's drive."""

import math
from dataclasses import dataclass

from pfbattery.case import Case
from pfbattery.cells.cell import RATE
from pfbattery.cells.drive import Drive
from pfbattery.constants import Array
from pfbattery.protocol.steps import Galvanostatic, Hold, Loaded, Powered, Step, Sweep
from pfbattery.protocol.waveforms import Waveform
from pfbattery.solver.stepper import StepFailure, Stepper

SAME_VOLTAGE = 1e-6  # V, the tolerance of a voltage limit


@dataclass(frozen=True)
class Course:
    """A step's longest duration, and its direction: 1 if it fills the particle, −1 if it empties it, else 0."""

    duration: float = math.inf
    direction: int = 0
    waveform: Waveform | None = None
    cutoff: float | None = None
    """The first voltage limit on the way of a current, a power or a load."""
    continuous: bool = False
    """The drive goes on from the present state, with no jump."""

    def begin(self, stepper: Stepper, drive: Drive) -> None:
        """Jump to the drive. If no voltage gives so much, stop at the cut-off, as a cycler would."""
        try:
            stepper.restart(kink=self.continuous)
        except StepFailure:
            if self.cutoff is None:
                raise
            asked = drive.rate_at(self.cutoff)
            drive.set_voltage(self.cutoff)
            stepper.restart()
            if self.direction * (stepper.past.outputs[0, RATE] - asked) >= 0:
                raise

    def is_spike(self, before: float, after: float) -> bool:
        """With no kinetics, a given voltage turns the rounding in a change of the model into an instant's current.

        After a jump, a fall to almost nothing is no spike, but the end of the first rush.
        """
        return abs(after - before) > 0.01 * abs(before) and (self.continuous or abs(after) > 0.1 * abs(before))

    def next_stop(self, stepper: Stepper, end: float) -> float:
        """`end`, or the waveform's next stop if that is sooner."""
        return stop_at(stepper, end, self.waveform.stops, kinked=self.waveform.kinked) if self.waveform else end


def stop_at(stepper: Stepper, end: float, stops: Array, *, kinked: bool) -> float:
    """`end`, or the next of these times if that is sooner. At a kink the stepper is restarted."""
    passed = stops.searchsorted(stepper.time, side="right")
    if kinked and passed and stops[passed - 1] == stepper.time and len(stepper.past.ages) > 1:
        stepper.restart(stepper.time)  # No polynomial fits both sides of a kink.
    return min([end, *stops[passed : passed + 1].tolist()])


def apply(step: Step, case: Case, drive: Drive, voltage: float) -> Course:
    """Set the drive for a step that begins at `voltage`."""
    duration = math.inf if step.duration is None else step.duration
    if isinstance(step, Sweep):
        start = voltage if step.start is None else step.start
        span = step.voltage - start if abs(step.voltage - start) > SAME_VOLTAGE else 0.0
        drive.set_voltage(start, math.copysign(step.rate, span))
        continuous = abs(start - voltage) < SAME_VOLTAGE
        return Course(min(duration, abs(span) / step.rate), -1 if span > 0 else 1, continuous=continuous)
    if isinstance(step, Galvanostatic):
        size, direction = case.c_rate(step.current), step.direction
        setters = {Galvanostatic: drive.set_current, Powered: drive.set_power, Loaded: drive.set_load}
        setters[type(step)](direction * size)
    else:
        assert isinstance(step, Hold)
        size, direction = step.voltage, 0
        drive.set_voltage(size)
    if waveform := step.waveform:
        exponent = -1 if isinstance(step, Loaded) else 1
        drive.follow(lambda time: size * waveform.function(time) ** exponent)
    ahead = [limit for limit in step.limits if limit.comparison != (">" if direction > 0 else "<")]
    voltages = [limit.value for limit in ahead if limit.kind == "voltage" and isinstance(limit.value, float)]
    cutoff = (max if direction > 0 else min)(voltages) if voltages and direction else None
    return Course(duration, direction, waveform, cutoff)
