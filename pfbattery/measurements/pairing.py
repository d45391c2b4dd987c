"""Half cycles paired into cycles."""

from dataclasses import dataclass

import numpy as np

from pfbattery.constants import Indices
from pfbattery.measurements.halves import NEAR_CUT_OFF, SMALL, Halves

WAYS = {"charge": 1, "discharge": -1}
CUT_OFF, UNSURE, GAP = "cut off", "may be cut off", "gap in the record"
SAME_CAPACITY = 0.99  # of the half cycle before. One that is limited by time or charge reaches no cut-off voltage.
LONG_GAP = 20  # times the intervals beside it


@dataclass(frozen=True)
class Pairing:
    halves: Halves
    cycle: Indices
    """The number of each half cycle's cycle. Those before the first cycle have 0."""

    flags: list[list[str]]

    @property
    def first(self) -> str:
        """The direction with which a cycle begins."""
        return str(direction_names(self.halves.direction[self.cycle > 0][:1])[0])

    @property
    def whole(self) -> np.ndarray:
        return np.array([CUT_OFF not in flags for flags in self.flags]) & (self.cycle > 0)


def pair(halves: Halves, first: str | None) -> Pairing:
    """A cycle begins with the direction `first`; by default, with that of the first half cycle that is not small."""
    start = int(np.argmax(halves.capacity > SMALL * halves.capacity.max()))
    if first and halves.direction[start] != WAYS[first]:
        start += 1 if start + 1 < len(halves) or not start else -1
    flags: list[list[str]] = [[GAP] * gap for gap in _gaps(halves).tolist()]
    flags[-1] += _ending(halves)
    return Pairing(halves, np.maximum((np.arange(len(halves)) - start) // 2 + 1, 0), flags)


def _ending(halves: Halves) -> list[str]:
    """Whether the record stops within its last half cycle, judged by the one before it in the same direction."""
    trace, capacity, end = halves.trace, halves.capacity, halves.last[-1]
    flowing = trace.current[-1] != 0 and end == len(trace.time) - 1
    if trace.completed is not None:
        return [CUT_OFF] * bool(flowing and not trace.completed)
    if len(halves) < 3 or capacity[-3] < SMALL * capacity.max():
        return [CUT_OFF if len(halves) > 1 and capacity[-1] < capacity[-2] / 2 else UNSURE] * bool(flowing)
    earlier, voltage = halves.last[-3], trace.voltage
    # The row at the cut-off itself is not always logged.
    last_step = np.ptp(voltage[max(earlier - 3, halves.first[-3]) : earlier + 1])
    reach = NEAR_CUT_OFF * abs(voltage[earlier] - voltage[halves.last[-2]]) + last_step
    short = halves.direction[-1] * (voltage[earlier] - voltage[end]) > reach
    in_hold = flowing and halves.held[earlier] and abs(trace.current[end]) > 1.5 * abs(trace.current[earlier])
    return [CUT_OFF] * bool(in_hold or (short and capacity[-1] < SAME_CAPACITY * capacity[-3]))


def _gaps(halves: Halves) -> np.ndarray:
    """The half cycles in which over 1 % of the charge passes in one interval, far longer than those around it."""
    time, found = halves.trace.time, np.zeros(len(halves), bool)
    if halves.trace.measured:
        rows = np.flatnonzero(np.abs(halves.gains) > 0.01 * np.median(halves.capacity))
        rows = rows[(rows > 3) & (rows < len(time) - 3)]
        beside = np.maximum(time[rows - 1] - time[rows - 4], time[rows + 3] - time[rows]) / 3
        rows = rows[time[rows] - time[rows - 1] > LONG_GAP * beside]
        found[np.searchsorted(halves.last, rows).clip(max=len(halves) - 1)] = True
    return found


def direction_names(direction: Indices) -> np.ndarray:
    return np.where(direction > 0, "charge", "discharge")
