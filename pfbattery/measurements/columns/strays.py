"""Rows whose time or voltage the rows around them belie."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.columns.times import DAY

FEW = 10  # The most rows in a row that count as a glitch of the logger. A longer stretch is part of the test.
LEAP = 1.5  # Times the interval. After one stray row a clock leaps by at least two, and after a restart by one.
CLEAR_LEAP = 4.0  # More than a change in the rate of logging commonly gives.
FAR = 100.0  # Times the interval, for a first or last row, which has neighbours on one side only.
YEAR = 365 * DAY  # A longer gap is a date that was never set.
LOWEST_LEVEL = 0.02  # V. Closer to zero, noise and rounding can give exactly 0 V.
CHARGED_CELL = 0.5  # V. A symmetric cell rests at 0 V, but is not driven this far from it.


class _Suspect(NamedTuple):
    rows: slice
    doubtful: bool
    """Whether it may as well be a restart, if the clock is one that restarts."""


def usual_interval(clock: Array) -> float:
    """A long one among the intervals, since cyclers log densely at some times and sparsely at others."""
    intervals = np.diff(clock)
    intervals = intervals[intervals > 0]
    return float(np.quantile(intervals, 0.9, method="lower")) if len(intervals) else 0.0


def falls(clock: Array, usual: float) -> Mask:
    """The intervals over which a clock goes back by more than its rounding."""
    return np.diff(clock) < -min(1.0, usual / 100)


def stray_times(clock: Array, step: Indices | None, *, of_steps: bool = False, periods: Sequence[float] = ()) -> Mask:
    """The rows whose time is out of order, while the clock itself runs on past them.

    `of_steps` says that the clock is known to restart with each step. It may also go back by any of the `periods`.
    """
    stray, usual = np.zeros(len(clock), bool), usual_interval(clock)
    fallen = np.flatnonzero(falls(clock, usual)) + 1
    firsts = np.flatnonzero(np.diff(step)) + 1 if step is not None else np.zeros(0, int)
    if not (of_steps and len(firsts)):
        stray = _out_of_order(clock, fallen, usual, periods, of_steps=of_steps)
        at_steps = np.intersect1d(firsts, fallen)
        restarts = int(np.sum(~stray[at_steps] & ~stray[at_steps - 1]))
        if 4 * len(at_steps) <= len(firsts) or not _mostly_restarts(restarts, len(at_steps) - restarts):
            return stray
    # A step's clock is judged within each step.
    edges, fallen = np.r_[0, firsts, len(clock)], np.setdiff1d(fallen, firsts)
    for index in np.unique(np.searchsorted(firsts, fallen)):
        first, stop = edges[index : index + 2]
        within = fallen[slice(*np.searchsorted(fallen, [first, stop]))] - first
        stray[first:stop] |= _out_of_order(clock[first:stop], within, usual, periods, of_steps=False)
    return stray


def _out_of_order(clock: Array, fallen: Indices, usual: float, periods: Sequence[float], *, of_steps: bool) -> Mask:
    mended, suspects, restarts = clock.copy(), list[_Suspect](), 0
    for row in fallen.tolist():
        if suspects and row <= suspects[-1].rows.stop:
            continue
        wraps = any(abs(clock[row] - clock[row - 1] + period) <= 2 * usual for period in periods)
        found = _explanations(mended, row, usual, may_restart=of_steps or wraps)
        if suspect := min(found, key=lambda suspect: _cost(mended, suspect.rows), default=None):
            suspects.append(suspect)
            start, stop = suspect.rows.start, suspect.rows.stop
            if start > 0 and stop < len(clock):  # Or its leap would pass for an interval when the next is judged.
                mended[start - 1 : stop + 1] = np.linspace(mended[start - 1], mended[stop], stop - start + 2)
        else:
            restarts += not wraps
    restarting = of_steps or _mostly_restarts(restarts, sum(suspect.doubtful for suspect in suspects))
    stray = np.zeros(len(clock), bool)
    for suspect in suspects:
        stray[suspect.rows] = not (suspect.doubtful and restarting)
    return stray


def _mostly_restarts(certain: int, doubtful: int) -> bool:
    """Restarts seldom look like strays, and strays never like restarts, so a few certain ones settle the rest."""
    return bool(3 * certain >= doubtful)


def _cost(clock: Array, rows: slice) -> tuple[bool, int]:
    """The best explanation leaves the clock running on, and then takes the fewest rows."""
    return bool((np.diff(clock[rows.stop : rows.stop + 2]) < 0).any()), rows.stop - rows.start


def _explanations(clock: Array, row: int, usual: float, *, may_restart: bool) -> Iterator[_Suspect]:
    """The stretches without which the clock would not fall at this row."""
    now, size = clock[row], len(clock)
    repeats = row + 1
    while repeats < size and clock[repeats] == now:
        repeats += 1
    stop = next((k for k in range(repeats, min(repeats + FEW, size)) if clock[k] >= clock[row - 1]), None)
    start = next((k for k in range(row - 1, max(row - 1 - FEW, 0), -1) if clock[k - 1] <= now), None)
    # A clock that restarts comes back to within an interval or two of zero.
    near_zero = now <= 2 * usual or now / 2 <= clock[min(row + 1, size - 1)] - now <= 2 * now
    if stop is not None:
        yield from _too_early(clock, row, stop, may_restart=may_restart or near_zero)
    if start is not None:
        yield from _too_late(clock, start, row, usual, may_restart=may_restart or near_zero)
    if may_restart:
        return
    # At either end of the file only one side bears witness.
    if row <= FEW and clock[:row].min() > now and (not near_zero or np.ptp(clock[:row]) == 0):
        yield _Suspect(slice(0, row), doubtful=near_zero)
    if size - row <= FEW and stop is None and (not near_zero or repeats == size):
        yield _Suspect(slice(row, size), doubtful=True)


def _too_early(clock: Array, start: int, stop: int, *, may_restart: bool) -> Iterator[_Suspect]:
    """Rows after which the clock leaps back to where it was."""
    within, pace = np.diff(clock[start:stop]), _pace(clock, start, stop)
    if not _bridges(clock, start, stop, pace):
        return
    leap, interval = clock[stop] - clock[stop - 1], max(pace, within.max(initial=0))
    clear = leap > CLEAR_LEAP * interval
    goes_on = stop + 1 == len(clock) or clock[stop + 1] >= clock[stop]
    # A step's last interval is cut short, so it takes two to show the pace after the leap.
    runs_on = stop + 2 < len(clock) and (np.diff(clock[start : stop + 3]) >= 0).all()
    if (clear and runs_on) or (not may_restart and clock[start] > 2 * pace):
        yield _Suspect(slice(start, stop), doubtful=False)
    elif (clear and clock[stop] > clock[start - 1]) or (goes_on and leap > LEAP * interval):
        yield _Suspect(slice(start, stop), doubtful=True)


def _too_late(clock: Array, start: int, stop: int, usual: float, *, may_restart: bool) -> Iterator[_Suspect]:
    """Rows to which the clock leaps ahead, and from which it comes back."""
    pace = _pace(clock, start, stop) if may_restart else min(_pace(clock, start, stop), usual)
    clear = clock[start] - clock[start - 1] > CLEAR_LEAP * np.diff(clock[start:stop]).max(initial=pace)
    takes_its_time = clock[stop] - clock[start - 1] > (stop - start + 0.5) * pace > 0
    if clear and _bridges(clock, start, stop, pace) and (takes_its_time or not may_restart):
        yield _Suspect(slice(start, stop), doubtful=may_restart)


def _pace(clock: Array, start: int, stop: int) -> float:
    """The longest of the two intervals on either side of a stretch."""
    sides = clock[max(start - 3, 0) : start].tolist(), clock[stop : stop + 3].tolist()
    pace = 0.0
    for intervals in (np.diff(sides[0])[::-1], np.diff(sides[1])):
        # Beyond another fall they tell nothing.
        pace = max(pace, intervals[np.minimum.accumulate(intervals) >= 0].max(initial=0))
    return pace


def _bridges(clock: Array, start: int, stop: int, pace: float) -> bool:
    """Whether the time across a stretch is what its rows would take, or is small beside the time that has run."""
    return bool(clock[stop] - clock[start - 1] <= max(2 * (stop - start + 1) * pace, clock[start - 1] / 2))


def stray_ends(clock: Array, current: Array) -> Mask:
    """Rows far from all others at either end of a clock's run, where they do not make it fall."""
    stray, intervals = np.zeros(len(clock), bool), np.diff(clock)
    if len(clock) <= FEW + 2:
        return stray
    # A rest may be logged only at its two ends, but then the current changes next to it.
    level = 0.02 * np.abs(current).max()
    zeros = int(np.argmax(clock != 0))
    rest_ends = not current[: zeros + 1].any() and current[zeros + 1 : zeros + 2].any()  # A sweep begins gently.
    if 0 < zeros <= FEW and np.ptp(current[: zeros + FEW]) <= level and not rest_ends:
        stray[:zeros] = clock[zeros] > FAR * intervals[zeros : zeros + FEW].max() > 0
    row = int(intervals.argmax()) + 1
    if intervals[row - 1] > YEAR and min(row, len(clock) - row) <= FEW:
        stray[slice(row) if row <= FEW else slice(row, None)] = True
    elif row > 1 and (row == len(clock) - 1 or intervals[row] < 0):
        steady = abs(current[row]) > level and np.ptp(current[row - 2 : row + 1]) <= level
        others = max(FAR * np.delete(intervals, row - 1).max(), np.ptp(np.delete(clock, row)))
        stray[row] = steady and intervals[row - 1] > others > 0
    return stray


def dropouts(voltage: Array, current: Array | None = None) -> Mask:
    """A few rows of exactly 0 V, to which neither the voltage around them nor the current leads."""
    zero, found = voltage == 0, np.zeros(len(voltage), bool)
    for start, stop in np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).tolist():
        beside = [row for row in (start - 1, stop) if 0 <= row < len(voltage)]
        if stop - start > FEW or not beside:
            continue
        level = np.abs(voltage[beside]).min()
        sides = voltage[max(start - 4, 0) : start], voltage[stop : stop + 4]
        steps = np.concatenate([np.abs(np.diff(side[side != 0])) for side in sides])
        if not (level >= LOWEST_LEVEL and len(steps) and np.median(steps) < level / 10):
            continue
        if np.ptp(voltage[beside]) > level:
            continue
        if current is None:
            found[start:stop] = True
            continue
        # A cell that is really taken to 0 V answers with its current.
        around, within = current[beside], current[start:stop]
        slack = 0.2 * np.abs(around).max() + 0.01 * np.abs(current[max(start - 50, 0) : stop + 50]).max()
        unmoved = (within >= around.min() - slack) & (within <= around.max() + slack)
        found[start:stop] = (unmoved | ((within == 0) & (level > CHARGED_CELL))).all()
    # So many are no accident.
    return found if found.mean() <= 0.25 else np.zeros_like(found)
