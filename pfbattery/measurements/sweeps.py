"""The sweeps of a cyclic voltammogram."""

from bisect import bisect
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.pieces import (
    Jumps,
    current_jumps,
    joined,
    marks,
    new_steps,
    quiet_pieces,
    split,
    unchanging,
)
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timeline import lay_out, noise, nothing_found, offset_note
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
    jumps = current_jumps(series.current)
    edges = _straight_pieces(series, voltage, tolerance, jumps)
    lines = [_line(time[a:b], voltage[a:b]) for a, b in pairwise(edges)]
    long = np.diff(edges) >= FEWEST_ROWS
    span = np.abs([line.slope for line in lines]) * (time[edges[1:] - 1] - time[edges[:-1]])
    steep, flat = long & (span > 8 * tolerance), long & (span < tolerance)
    edges, switches = _vertices(series, edges, lines, steep, flat, tolerance, jumps)

    first = edges[:-1]
    quiet, offset = quiet_pieces(_without_strays(series, edges, lines, flat, tolerance), edges)
    size = np.abs(np.add.reduceat(series.current, first)) / np.diff(edges)
    driven = ~quiet & ~unchanging(series.current, edges, 0.01 * size)[2]
    swept, held = driven & steep, driven & flat
    # A brief, straight bit of some other transient is no voltammetry.
    lasts = time[edges[1:] - 1] - time[first]
    if not (span[swept] > 0.2 * np.ptp(voltage)).any() and lasts[swept].sum() <= 0.2 * lasts[~quiet & ~held].sum():
        raise nothing_found(series, "voltage sweeps", "the voltage is never swept while the current varies")
    begins = joined(edges, quiet, ~quiet & ~swept & ~held) | (np.isin(first, series.starts) & ~quiet)
    quiet, swept, held = quiet[begins], swept[begins], held[begins]
    lines = [lines[j] for j in np.flatnonzero(begins)]
    line = lay_out(series, np.r_[first[begins], len(time)], switches[begins[1:]], quiet, offset)

    pulses = []
    for j in np.flatnonzero(swept | held).tolist():
        drive = lines[j] if swept[j] else lines[j]._replace(slope=0.0)
        direction = -drive.slope or line.passed_at_edges[j + 1] - line.passed_at_edges[j]
        pulses.append(line.pulse(j, direction, drive.at(float(line.starts[j])), slope=drive.slope))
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


def _without_strays(series: TimeSeries, edges: Indices, lines: list[Line], flat: Mask, tolerance: float) -> Array:
    """The current. Rows of a sweep that are within noise of a rest may fall to it, and it is still a rest."""
    current = series.current.copy()
    for j in np.flatnonzero(flat).tolist():
        time, piece = series.time[edges[j] : edges[j + 1]], current[edges[j] : edges[j + 1]]
        fastest = max(abs(line.slope) for line in lines[max(j - 1, 0) : j + 2])
        unsure = min(tolerance / 2 / (fastest or 1), np.ptp(time) / 4)
        piece[(time < time[0] + unsure) | (time > time[-1] - unsure)] = np.median(piece)
    return current


def _line(time: Array, voltage: Array) -> Line:
    since, mean = time - time.mean(), float(voltage.mean())
    return Line(float(time.mean()), mean, float(since @ (voltage - mean) / (since @ since or 1)))


def _straight_pieces(series: TimeSeries, voltage: Array, tolerance: float, jumps: Jumps) -> Indices:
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

    files, steps = marks(len(time), series.starts), new_steps(series)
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
    sloping = [stop for first, stop in pairwise(pieces) if not level(first, stop)]

    def sweeps_on(first: int, row: int) -> bool:
        """The current may also leap within a sweep, for a few rows together, when a phase appears or is used up."""
        if level(first, row) or (k := bisect(sloping, row)) == len(sloping):
            return False
        return not files[row : sloping[k]].any() and straight(first, sloping[k])

    pieces = rejoined(pieces, lambda a, row, _: not sweeps_on(a, row))
    return np.array(rejoined(pieces, lambda a, row, b: not scrap(a, row, b)))


def _vertices(
    series: TimeSeries, edges: Indices, lines: list[Line], steep: Mask, flat: Mask, tolerance: float, jumps: Jumps
) -> tuple[Indices, Array]:
    """Move each end of a sweep to where the lines on its two sides meet, unless the voltage leaps there."""
    time, edges, steps, straight = series.time, edges.copy(), new_steps(series), steep | flat
    switches = start_times(series, edges, series.voltage)[0]
    for j in np.flatnonzero((steep[1:] | steep[:-1]) & straight[1:] & straight[:-1]) + 1:
        row, old, new = edges[j], lines[j - 1], lines[j]
        clocked = steps[row] and (series.step_time is not None or time[row] == time[row - 1])
        if row in series.starts or clocked or old.slope == new.slope or (flat[j] and jumps.off[row]):
            continue
        bend, gap = new.slope - old.slope, time[row] - time[row - 1]
        meet = time[row] - (new.at(time[row]) - old.at(time[row])) / bend
        moved = int(np.searchsorted(time, meet, "right"))
        if abs(meet - time[row]) > 2 * tolerance / abs(bend) + 2 * gap:
            continue
        if flat[j - 1] and jumps.on[row]:
            switches[j - 1] = np.clip(meet, time[row - 1], time[row])
        elif edges[j - 1] < moved < edges[j + 1] - 1:
            edges[j], switches[j - 1] = moved, meet
    return edges, switches
