"""What the three finders share: stretches of rows placed in time, and the charge that they pass."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt
from scipy.interpolate import PchipInterpolator

from pfbattery.constants import Array, Indices, Mask
from pfbattery.errors import InputError
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timing import first_start, interval_after, interval_before
from pfbattery.measurements.titration import Pulse


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Stretch j has the rows `edges[j]:edges[j + 1]`, and lasts from `starts[j]` to `ends[j]`."""

    edges: Indices
    resting: Mask
    starts: Array
    ends: Array
    known: Mask
    current: Array
    passed: Array
    passed_at_edges: Array

    def rows(self, j: int) -> slice:
        return slice(int(self.edges[j]), int(self.edges[j + 1]))

    def rest(self, j: int, otherwise: int) -> slice:
        return self.rows(j) if 0 <= j < len(self.resting) and self.resting[j] else slice(otherwise, otherwise)

    def pulse(self, j: int, direction: float, level: float, *, slope: float = 0.0, flags: Iterable[str] = ()) -> Pulse:
        rows = self.rows(j)
        return Pulse(
            start=float(self.starts[j]),
            end=float(self.ends[j]),
            rows=rows,
            before=self.rest(j - 1, rows.start),
            after=self.rest(j + 1, rows.stop),
            direction=1 if direction > 0 else -1,
            level=float(level),
            slope=float(slope),
            passed=(float(self.passed_at_edges[j]), float(self.passed_at_edges[j + 1])),
            start_known=bool(self.known[j]),
            flags=(*(() if self.known[j] else ("file begins within it",)), *flags),
        )


def lay_out(
    series: TimeSeries, edges: Indices, switches: Array, resting: Mask, offset: float, steep: Iterable[int] = ()
) -> Timeline:
    """`switches` are the times between the stretches. Those in `steep` begin with the spike of a voltage step."""
    time, first, last = series.time, edges[:-1], edges[1:] - 1
    current = np.where(np.repeat(resting, np.diff(edges)), 0.0, series.current - offset)
    starts, ends, known = np.r_[time[0], switches], np.r_[switches, time[-1]], np.ones(len(first), bool)
    for j in np.flatnonzero(np.isin(first, [0, *pauses(series)])).tolist():
        start = first_start(series, first[j])
        starts[j], known[j] = (time[first[j]], False) if start is None else (start, True)
        if j:
            ends[j - 1] = time[last[j - 1]]
            starts[j] = max(starts[j], ends[j - 1])

    gains = np.r_[0, np.diff(time) * (current[1:] + current[:-1]) / 2]
    gains[first] = current[first] * (time[first] - starts)
    for j in steep:
        rows = slice(edges[j], edges[j + 1])
        gains[rows] = _transient_gains(time[rows] - starts[j], current[rows])
    tails = current[last] * (ends - time[last])
    gains[first[1:]] += tails[:-1]
    passed = -np.cumsum(gains)
    return Timeline(
        edges=edges,
        resting=resting,
        starts=starts,
        ends=ends,
        known=known,
        current=current,
        passed=passed,
        passed_at_edges=np.r_[0, passed[last] - tails],
    )


def _transient_gains(since: Array, current: Array) -> Array:
    """The charge up to each row from the one before. It is integrated over s = √t, where 2sI has no spike."""
    s, first, index = np.unique(np.sqrt(since), return_index=True, return_inverse=True)
    current = np.add.reduceat(current, first) / np.bincount(index)
    head = 0.0
    if (k := int(s[0] == 0)) < len(s):
        head = current[k] * s[k] ** 2
    if len(s) < k + 2:
        return np.diff(np.where(index >= k, head, 0.0), prepend=0)
    if current[0] * current[1] > 0 and abs(current[0]) > abs(current[1]):
        # 1/I is linear in s both under Cottrell's law and where a resistance limits the first current.
        rise = (current[k] / current[1] - current[k] / current[0]) * s[k] / (s[1] - s[0])
        x, weights = np.polynomial.legendre.leggauss(24)
        head *= np.sum(weights * (1 + x) / 2 / (1 - min(rise, 1) * (1 - x) / 2))
    total = head + PchipInterpolator(s[k:], 2 * s[k:] * current[k:]).antiderivative()(s[k:])
    return np.diff(np.r_[np.zeros(k), total][index], prepend=0)


def pauses(series: TimeSeries) -> Indices:
    """The first rows of files that do not carry straight on from the file before."""
    time, rows = series.time, np.array([row for row in series.starts if 0 < row < len(series.time)], int)
    usual = np.maximum(interval_after(time, rows), interval_before(time, rows - 1))
    return rows[time[rows] - time[rows - 1] > 3 * usual]


def noise(values: Array) -> float:
    """The scatter from row to row, blind to trends and to the few rows at which something happens."""
    bends = np.abs(np.diff(values, 2))
    if not len(bends):
        return 0.0
    # Not the median, which is zero for a reading that only flickers in its last digit.
    return float(np.sqrt(np.mean(bends[bends <= np.quantile(bends, 0.8)] ** 2) / 6) / 0.66)


def runs(labels: npt.NDArray[np.generic]) -> Indices:
    """The edges of the runs of equal labels."""
    return np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels)]


def offset_note(offset: float, scale: float) -> tuple[str, ...]:
    if abs(offset) <= 1e-4 * scale:
        return ()
    return (f"The current at rest reads {offset:.3g} A. This offset is taken off every row.",)


def nothing_found(series: TimeSeries, what: str, reason: str) -> InputError:
    names = [Path(name).name for name in series.files] or ["the time series"]
    files = ", ".join(names) if len(names) <= 3 else f"{names[0]} to {names[-1]} ({len(names)} files)"
    return InputError(
        f"{files}: no {what} found: {reason}. Use `fit gitt` for current pulses between rests, `fit pitt` for voltage "
        "steps and `fit cv` for sweeps; `pfbattery read` shows what was read from the file."
    )
