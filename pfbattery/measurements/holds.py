"""The held voltages of a PITT."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.pieces import current_jumps, joined, new_steps, quiet_pieces, split, unchanging
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timeline import lay_out, noise, nothing_found, offset_note, pauses
from pfbattery.measurements.timing import start_times
from pfbattery.measurements.titration import Titration

FEWEST_ROWS = 4
SMALLEST_STEP = 1.2e-3  # V: more than a reading that drifts by one digit of 1 mV
SMALLEST_MARKED_STEP = 0.3e-3  # V: where the current or the instrument marks it too


def find_holds(series: TimeSeries) -> Titration:
    """A hold begins with a leap, and keeps its voltage while the current changes."""
    if len(series.time) < FEWEST_ROWS or not np.ptp(series.time) or not np.ptp(series.current):
        raise nothing_found(series, "voltage steps", "the current never changes")
    scatter = noise(series.voltage)
    voltage = median_filter(series.voltage, 3, mode="nearest")
    edges, sudden = _levels(series, voltage, scatter)
    quiet, offset = quiet_pieces(series.current, edges)
    held = _held(series, voltage, scatter, edges, sudden, quiet, offset)
    if not held.any():
        raise nothing_found(series, "voltage steps", "the voltage is never stepped and held while the current decays")

    quiet &= ~held
    begins = joined(edges, quiet, ~quiet & ~held)
    edges, quiet, held = _with_settling(series.time, np.r_[edges[:-1][begins], edges[-1]], quiet[begins], held[begins])
    net = series.current - offset
    inverse = np.divide(1, net, out=np.zeros_like(net), where=np.abs(net) > 1e-100)
    switches, notes = start_times(series, edges, np.where(np.repeat(held, np.diff(edges)), inverse, series.voltage))
    line = lay_out(series, edges, switches, quiet, offset, steep=np.flatnonzero(held))

    pulses, level = [], np.nan
    for j in np.flatnonzero(held).tolist():
        rows = line.rows(j)
        before = level if j and held[j - 1] else np.median(series.voltage[max(rows.start - 5, 0) : rows.start or 1])
        level = _level(series.voltage[rows])
        charge = line.passed_at_edges[j + 1] - line.passed_at_edges[j]
        silent = np.abs(net[rows]).max() <= 5 * noise(net[rows])
        direction = before - level if silent and j else charge
        pulses.append(line.pulse(j, direction, level, flags=["no current above the noise"] if silent else []))
    if others := int(np.sum(~quiet & ~held)):
        notes += (f"Stretches of current that are not holds: {others}. Their charge counts towards the filling.",)
    notes = offset_note(offset, np.abs(net).max()) + notes
    return Titration(series=series, pulses=pulses, current=line.current, passed=line.passed, notes=notes)


def _level(voltage: Array) -> float:
    """The mean without outliers, which unlike the median resolves less than the last digit."""
    away = np.abs(voltage - np.median(voltage))
    return float(voltage[away <= 3 * np.quantile(away, 0.8)].mean())


def _levels(series: TimeSeries, voltage: Array, scatter: float) -> tuple[Indices, Mask]:
    """The edges of the pieces of one voltage, and the rows at which something happens at once."""
    sums = np.r_[0, np.cumsum(voltage - voltage[0])]

    def contrast(first: int, row: Indices | int, stop: int) -> tuple[Array, Array]:
        """The step in the mean at `row`, and its standard error."""
        step = (sums[stop] - sums[row]) / (stop - row) - (sums[row] - sums[first]) / (row - first)
        return np.abs(step), np.sqrt(1 / (stop - row) + 1 / (row - first)) * (scatter + 1e-9)

    def cut(first: int, stop: int) -> int | None:
        step, error = contrast(first, np.arange(first + 1, stop), stop)
        best = int(np.argmax(step / error))
        return first + 1 + best if step[best] > max(SMALLEST_STEP, 5 * error[best]) else None

    steps, jumps, change = new_steps(series), current_jumps(series.current), np.abs(np.diff(voltage))
    stepped = np.r_[False, change > max(SMALLEST_STEP, 6 * scatter), False]
    sudden = jumps.grows | (stepped & np.r_[False, True, change[1:] > 3 * change[:-1], False])
    sudden[[0, *pauses(series)]] = True
    edges = split(np.r_[np.flatnonzero((sudden | stepped | jumps.leap | steps)[:-1]), len(voltage)], cut)

    kept = [0]
    for row, stop in pairwise(edges[1:].tolist()):
        step, error = contrast(kept[-1], row, stop)
        marked = jumps.leap[row] or steps[row]
        smallest, sigmas = (SMALLEST_MARKED_STEP, 3) if marked else (SMALLEST_STEP, 4)
        differs = step > smallest and step > sigmas * error
        if differs or jumps.on[row] or jumps.off[row] or (steps[row] and not series.current[row:stop].any()):
            kept.append(row)
    return np.array([*kept, len(voltage)]), sudden


def _held(
    series: TimeSeries, voltage: Array, scatter: float, edges: Indices, sudden: Mask, quiet: Mask, offset: float
) -> Mask:
    time, count = series.time, np.diff(edges)
    mean, ripple, constant = unchanging(series.current, edges, 0.0)
    first = edges[:-1]
    constant |= np.maximum.reduceat(series.current, first) - np.minimum.reduceat(series.current, first) < 0.01 * abs(
        mean
    )
    levels = np.add.reduceat(voltage, first) / count
    held = np.zeros(len(count), bool)
    for j in np.flatnonzero(count >= FEWEST_ROWS):
        start, stop, third = edges[j], edges[j + 1], count[j] // 3
        drift = abs(voltage[stop - third : stop].mean() - voltage[start : start + third].mean())
        error = scatter * np.sqrt(2 / third)
        steps = np.abs(np.diff(levels[max(j - 1, 0) : j + 2]))
        # A piece of a ramp drifts by two thirds of the way to the next piece.
        step = steps.max() if len(steps) else SMALLEST_STEP
        if drift > 0.25 * step + 3 * error:
            continue
        if quiet[j]:
            # A voltage that leaps when no current was flowing is driven, though the current is too small to see.
            idle = j > 0 and held[j - 1] and abs(series.current[start - 1] - offset) <= 4 * ripple[j]
            held[j] = idle and steps[0] > SMALLEST_STEP and drift < 0.1 * steps[0] + 2 * error
        elif not constant[j]:
            # Noise can hide a small step from single rows, but not from the rows around it.
            near = min(third, 10)
            jump = abs(voltage[start : start + near].mean() - voltage[max(start - near, 0) : start or 1].mean())
            after_hold = j > 0 and held[j - 1] and jump > 0.6 * steps[0]
            settling = np.searchsorted(time, time[start] - 0.02 * (time[stop - 1] - time[start]))
            begins = sudden[max(min(settling, start - FEWEST_ROWS), 0) : start + 1].any()
            ends = stop == edges[-1] or sudden[stop] or quiet[j + 1] or drift < 0.25 * steps[-1] + 2 * error
            held[j] = after_hold or (begins and ends)
    return held


def _with_settling(time: Array, edges: Indices, quiet: Mask, held: Mask) -> tuple[Indices, Mask, Mask]:
    """Give each hold the brief stretch before it, in which the potentiostat reached the voltage."""
    lasts = time[edges[1:] - 1] - time[edges[:-1]]
    brief = (np.diff(edges)[:-1] < FEWEST_ROWS) | (lasts[:-1] < 0.02 * lasts[1:])
    settling = np.r_[(~quiet & ~held)[:-1] & held[1:] & brief, False]
    begins = ~np.roll(settling, 1)
    return np.r_[edges[:-1][begins], edges[-1]], quiet[begins], (held | settling)[begins]
