"""Half cycles: where the charge turns, and what each one passed.

Rests and holds do not end a half cycle, and nor does a small reversal, such as a pulse that measures the resistance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.trace import Trace, trapezoids, usual_current, weighted_quantile

SMALL = 0.03  # of the largest half cycle. A 10 s pulse at 5C passes 1.4 %, and a minor loop seldom less than 5 %.
DRIFT = 1e-5  # of the range of the charge. The filling of a run at rest wavers by less.
BRIEF = 60.0  # s: longer than the braking in a drive cycle
NOISE = 0.2  # of the usual current: the most that the noise of a rest reaches
NEAR_CUT_OFF = 0.02  # of the voltage window
HELD = 0.003  # V: how closely a cycler holds a voltage
FADES = 0.95  # A current that falls to this share at one voltage is a hold's. A constant one wavers by less.


@dataclass(frozen=True)
class Halves:
    """Half cycle k has the rows `first[k]` to `last[k]` of the trace, both included."""

    trace: Trace
    first: Indices
    last: Indices
    reversals: int
    """How many small ones lie within the half cycles."""

    def __len__(self) -> int:
        return len(self.first)

    def gain(self, total: Array) -> Array:
        return total[self.last] - total[self.first]

    @cached_property
    def direction(self) -> Indices:
        """1 on charge and −1 on discharge."""
        return np.sign(self.gain(self.trace.charge)).astype(int)

    @cached_property
    def capacity(self) -> Array:
        return np.abs(self.gain(self.trace.charge))

    @cached_property
    def energy(self) -> Array:
        """In Wh. Over the charge and not the time, so that a spike of current counts as the solver counted it."""
        return self.direction * self.gain(trapezoids(self.trace.charge, self.trace.voltage))

    @cached_property
    def gains(self) -> Array:
        """The Ah from the row before to each row."""
        return np.diff(self.trace.charge, prepend=self.trace.charge[0])

    def sums(self, values: Array) -> Array:
        """Over each half cycle, of what belongs to the interval before each row."""
        return self.gain(np.cumsum(values))

    @cached_property
    def held(self) -> Mask:
        """The rows at a constant voltage. A hold ends a stretch, if it is not the whole of one."""
        trace, held = self.trace, np.zeros(len(self.trace.time), bool)
        size, first, last = np.abs(trace.current), trace.edges[:-1], trace.edges[1:] - 1
        if not trace.measured:  # A run holds its voltage to the last digit.
            held[1:] = (np.abs(np.diff(trace.voltage)) < 1e-9) & (np.abs(np.diff(size)) > 1e-6 * size[1:])
            return held
        matters = np.abs(trace.charge[last] - trace.charge[first]) > 1e-4 * self.capacity.max()
        for j in np.flatnonzero(matters & (size[last] < FADES * np.maximum.reduceat(size, first))).tolist():
            rows = slice(first[j], last[j] + 1)
            voltage, own = trace.voltage[rows], size[rows]
            near = np.abs(voltage - voltage[-3:].mean()) < HELD
            arrival = near.argmax()
            level = own[arrival : arrival + 3].max()
            if own[-1] < FADES * level and near[arrival:].mean() > 0.5:
                held[rows][arrival:] = own[arrival:] < 0.995 * level if arrival else True
        return held

    @cached_property
    def held_capacity(self) -> Array:
        return np.abs(self.sums(self.gains * self.held))

    @cached_property
    def current(self) -> Array:
        """Its size, as a mean over the charge that passed outside the holds. NaN if next to none did."""
        weights = np.abs(self.gains) * ~self.held
        total = self.sums(weights)
        return self.sums(weights * np.abs(self.trace.current)) / np.where(total > 1e-3 * self.capacity, total, np.nan)

    def curve(self, k: int) -> tuple[Array, Array]:
        """The capacity and the voltage of one half cycle, while current flows."""
        trace, rows = self.trace, slice(self.first[k], self.last[k] + 1)
        capacity = self.direction[k] * (trace.charge[rows] - trace.charge[rows.start])
        flows = trace.current[rows] != 0
        return capacity[flows], trace.voltage[rows][flows]


def find_halves(trace: Trace) -> Halves:
    first, last = _legs(trace)
    if not len(first):
        return Halves(trace, first, last, 0)
    begin, end = _merged(trace, first, last, np.zeros(len(first), bool))
    if len(begin) < len(first):
        begin, end = _merged(trace, first, last, _between_cut_offs(trace, first, last, end))
    # Noise before the first step or after the last has no half cycle to lie within.
    size = np.abs(trace.charge[last[end]] - trace.charge[first[begin]])
    peak = np.maximum.reduceat(np.abs(trace.current), first[begin])
    real = np.flatnonzero((size > SMALL * size.max()) | (peak > NOISE * usual_current(trace.time, trace.current)))
    begin, end = begin[real[0] : real[-1] + 1], end[real[0] : real[-1] + 1]
    return _trimmed(trace, first, last, begin, end)


def _legs(trace: Trace) -> tuple[Indices, Indices]:
    """The first and the last row of each run of stretches in one direction."""
    first, last = trace.edges[:-1], trace.edges[1:] - 1
    # A run's current can turn, or die away, between two rows, and the charge between them must not be lost.
    before = np.maximum(first - 1, 0)
    gain = trace.charge[last] - trace.charge[before]
    moving = np.abs(gain) > np.where(trace.current[last] == 0, DRIFT * np.ptp(trace.charge), 0)
    first = np.where(trace.charge[first] != trace.charge[before], before, first)
    first, last, sign = first[moving], last[moving], np.sign(gain[moving])
    turns = np.diff(sign, prepend=0, append=0) != 0
    return first[turns[:-1]], last[turns[1:]]


def _merged(trace: Trace, first: Indices, last: Indices, kept: Mask) -> tuple[Indices, Indices]:
    """The first and the last leg of each half cycle. As in rainflow counting, a reversal joins two larger legs."""
    start, stop = trace.charge[first].tolist(), trace.charge[last].tolist()
    since, until, keep = trace.time[first].tolist(), trace.time[last].tolist(), kept.tolist()
    whole, spans = float(np.ptp(trace.charge)), [(k, k) for k in range(len(first))]

    def size(span: tuple[int, int]) -> float:
        return abs(stop[span[1]] - start[span[0]])

    while True:  # The largest half cycle grows as reversals are taken in.
        largest, stack = max(map(size, spans)), list[tuple[int, int]]()
        for span in spans:
            stack.append(span)
            while len(stack) > 2:
                before, (a, b), after = stack[-3:]
                limit = SMALL * (whole if until[b] - since[a] < BRIEF else largest)
                if keep[b] or (own := size((a, b))) > limit or own > min(size(before), size(after)):
                    break
                stack[-3:] = [(before[0], after[1])]
        if len(stack) == len(spans):
            return np.array(stack)[:, 0], np.array(stack)[:, 1]
        spans = stack


def _between_cut_offs(trace: Trace, first: Indices, last: Indices, end: Indices) -> Mask:
    """The legs that go from one cut-off to the other, and so count however little a high rate or a dead cell gives."""
    ends, rising = last[end], trace.charge[last] > trace.charge[first]
    size, up = np.abs(np.diff(trace.charge[ends], prepend=0)), rising[end]
    if up.all() or not up.any():
        return np.zeros(len(last), bool)
    high, low = (weighted_quantile(trace.voltage[ends][own], size[own]) for own in (up, ~up))
    reach, voltage = NEAR_CUT_OFF * (high - low), trace.voltage[last]
    arrives = np.where(rising, voltage > high - reach, voltage < low + reach)
    return arrives & np.r_[False, arrives[:-1]] & (high - low > 0.25 * np.ptp(voltage))


def _trimmed(trace: Trace, first: Indices, last: Indices, begin: Indices, end: Indices) -> Halves:
    """Without the noise of the rests at either end, which would put a half cycle's limits at a rested voltage."""
    reversals = 0
    rows = np.c_[first[begin], last[end]]
    for k in np.flatnonzero(end > begin).tolist():
        own = slice(rows[k, 0], rows[k, 1] + 1)
        size = np.abs(trace.current[own])
        level = NOISE * usual_current(trace.time[own], size)
        peaks = np.maximum.reduceat(size, first[begin[k] : end[k] + 1] - own.start)
        strong = begin[k] + np.flatnonzero(peaks >= level)
        reversals += int(((strong - begin[k]) % 2).sum())
        along = strong[(strong - begin[k]) % 2 == 0]
        if len(along):
            rows[k] = first[along[0]], last[along[-1]]
    return Halves(trace, rows[:, 0], rows[:, 1], reversals)
