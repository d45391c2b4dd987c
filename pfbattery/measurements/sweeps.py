"""The sweeps of a cyclic voltammogram."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices
from pfbattery.measurements.pieces import current_jumps, joined, marks, new_steps, quiet_pieces, split, unchanging
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timeline import Mask, lay_out, noise, nothing_found, offset_note
from pfbattery.measurements.timing import start_times
from pfbattery.measurements.titration import Titration

FEWEST_ROWS = 5


class Line(NamedTuple):
    time: float
    voltage: float
    slope: float

    def at[T: (float, Array)](self, time: T) -> T:
        return self.voltage + self.slope * (time - self.time)


def find_sweeps(series: TimeSeries) -> Titration:
    """A sweep is a straight stretch of voltage against time, along which the current changes."""
    time = series.time
    if len(time) < FEWEST_ROWS or not np.ptp(time) or not np.ptp(series.current):
        raise nothing_found(series, "voltage sweeps", "the current never changes")
    voltage, tolerance = _without_glitches(series.voltage)
    edges = _straight_pieces(series, voltage, tolerance)
    quiet, offset = quiet_pieces(series.current, edges)
    count, first = np.diff(edges), edges[:-1]
    lines = [_line(time[a:b], voltage[a:b]) for a, b in pairwise(edges)]
    span = np.abs([line.slope for line in lines]) * (time[edges[1:] - 1] - time[first])
    constant = unchanging(series.current, edges, 0.01 * np.abs(np.add.reduceat(series.current, first)) / count)[2]
    driven = (count >= FEWEST_ROWS) & ~quiet & ~constant
    swept, held = driven & (span > 8 * tolerance), driven & (span < tolerance)
    if not swept.any():
        raise nothing_found(
            series, "voltage sweeps", "the voltage never runs at a steady rate while the current varies"
        )

    files = marks(len(time), series.starts)
    begins = joined(edges, quiet, ~quiet & ~swept & ~held) | (files[first] & ~quiet)
    edges, quiet, swept, held = np.r_[first[begins], len(time)], quiet[begins], swept[begins], held[begins]
    lines = [lines[j] for j in np.flatnonzero(begins)]
    for j in np.flatnonzero(held):
        lines[j] = lines[j]._replace(slope=0.0)
    edges, switches = _vertices(series, edges, lines, swept, held, quiet, tolerance)
    line = lay_out(series, edges, switches, quiet, offset)

    pulses = []
    for j in np.flatnonzero(swept | held):
        direction = -lines[j].slope or line.passed_at_edges[j + 1] - line.passed_at_edges[j]
        pulses.append(line.pulse(j, direction, lines[j].at(float(line.starts[j])), slope=lines[j].slope))
    notes = offset_note(offset, np.abs(series.current).max())
    if others := int(np.sum(~quiet & ~swept & ~held)):
        notes += (f"Stretches of current that are not sweeps: {others}. Their charge counts towards the filling.",)
    return Titration(series=series, pulses=pulses, current=line.current, passed=line.passed, notes=notes)


def _without_glitches(voltage: Array) -> tuple[Array, float]:
    """The voltage, and how far it may stray from a line: by noise, or by the stairs of a digital sweep."""
    smooth = median_filter(voltage, 3, mode="nearest")
    tolerance = max(7 * noise(voltage), 0.004 * float(np.ptp(smooth)), 1e-3)
    # A vertex stands out from its neighbours too, but by no more than a row's usual change.
    glitch = np.abs(voltage - smooth) > tolerance + 2 * np.quantile(np.abs(np.diff(smooth)), 0.99)
    return np.where(glitch, smooth, voltage), tolerance


def _line(time: Array, voltage: Array) -> Line:
    since, mean = time - time.mean(), float(voltage.mean())
    return Line(float(time.mean()), mean, float(since @ (voltage - mean) / (since @ since or 1)))


def _straight_pieces(series: TimeSeries, voltage: Array, tolerance: float) -> Indices:
    time = series.time

    def cut(first: int, stop: int) -> int | None:
        t, v = time[first:stop], voltage[first:stop]
        away = np.abs(v - v[0] - (v[-1] - v[0]) * (t - t[0]) / (t[-1] - t[0] or 1))
        # Rows along a line parallel to the chord are equally far from it; any of them serves, as pieces are rejoined.
        return first + min(int(np.argmax(away)) + 1, len(t) - 1) if away.max() > tolerance else None

    def straight(first: int, stop: int) -> bool:
        rows = np.unique(np.linspace(first, stop - 1, min(stop - first, 500)).astype(int))
        t, v = time[rows], voltage[rows]
        return bool(np.abs(v - _line(t, v).at(t)).max() <= tolerance)

    files, steps, jumps = marks(len(time), series.starts), new_steps(series), current_jumps(series.current)
    idle = series.current == 0
    switched = files | jumps.on | jumps.off | (steps & np.r_[False, idle[1:] != idle[:-1], False])
    edges = split(np.r_[np.flatnonzero((switched | steps)[:-1]), len(time)], cut)

    def rejoined(edges: list[int], apart: Callable[[int, int, int], bool]) -> list[int]:
        kept = [0]
        for row, stop in pairwise(edges[1:]):
            if files[row] or apart(kept[-1], row, stop):
                kept.append(row)
        return [*kept, len(time)]

    def level(first: int, stop: int) -> bool:
        return bool(abs(voltage[stop - 1] - voltage[first]) < 2 * tolerance)

    def scrap(first: int, row: int, stop: int) -> bool:
        """A row or two at a corner belong to a neighbour."""
        return row - first < 3 <= stop - row and not idle[first:row].all()

    pieces = rejoined(edges.tolist(), lambda a, row, b: switched[row] or not straight(a, b))
    # The current may also leap within a sweep, when a phase appears or is used up.
    pieces = rejoined(pieces, lambda a, row, b: level(a, row) or level(row, b) or not straight(a, b))
    return np.array(rejoined(pieces, lambda a, row, b: not scrap(a, row, b)))


def _vertices(
    series: TimeSeries, edges: Indices, lines: list[Line], swept: Mask, held: Mask, quiet: Mask, tolerance: float
) -> tuple[Indices, Array]:
    """Move each switch to where the lines on its two sides meet, unless the voltage leaps there."""
    time, edges = series.time, edges.copy()
    switches = start_times(series, edges, series.voltage)[0]
    steps = new_steps(series)
    for j in range(1, len(lines)):
        row, old, new = edges[j], lines[j - 1], lines[j]
        if quiet[j - 1] and swept[j]:
            rest = slice(max(edges[j - 1], row - 10), row)
            old = Line(0.0, float(np.median(series.voltage[rest])), 0.0)
        elif not (swept[j - 1 : j + 1] | held[j - 1 : j + 1]).all():
            continue
        clocked = steps[row] and (series.step_time is not None or time[row] == time[row - 1])
        if row in series.starts or clocked or old.slope == new.slope:
            continue
        bend = new.slope - old.slope
        meet = time[row] - (new.at(time[row]) - old.at(time[row])) / bend
        reach = 2 * tolerance / abs(bend) + 2 * (time[row] - time[row - 1])
        moved = int(np.searchsorted(time, meet, "right"))
        if abs(meet - time[row]) <= reach and edges[j - 1] < moved < edges[j + 1] - 1:
            edges[j], switches[j - 1] = moved, meet
    return edges, switches
