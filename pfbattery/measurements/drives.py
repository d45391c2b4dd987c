"""What an instrument did to a cell: any time series as stretches of a given current or a given voltage."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError
from pfbattery.measurements.holds import find_holds
from pfbattery.measurements.pieces import current_jumps, marks, new_steps, split
from pfbattery.measurements.pulses import find_pulses
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.sweeps import find_sweeps
from pfbattery.measurements.timeline import lay_out, noise, offset_note, pauses
from pfbattery.measurements.timing import start_times
from pfbattery.measurements.titration import Pulse, Titration

SIGMAS = 5.0  # of the noise. White noise passes that in one row of a million or two.
STEADY = 3e-3  # of a stretch's largest current: cyclers hold theirs better than this
FAINT = 1e-4  # of the file's largest current, which is about an instrument's resolution
LARGEST_OFFSET = 0.02  # of that current. A steady reading beyond it is a current, not an instrument's offset.
LEVEL = 1e-3  # V: one digit of a coarse reading
FEWEST_HELD, DECAY = 4, 0.8  # A hold has so many rows, over which the current falls to this share or below.
FOLLOWS = 0.5  # the correlation with the voltage's wiggles from which the current's own are no noise
REGULATED = 0.2  # of the voltage's relative change: a power or a load that changes less than this is being held


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Straight lines through `values` at `times`: volts, or amperes that are positive on charge.

    It holds the measured rows before `stop` that no earlier stretch does.
    """

    times: Array
    values: Array
    by_voltage: bool = False
    stop: int


def find_drives(series: TimeSeries) -> tuple[list[Stretch], tuple[str, ...]]:
    """Stretches that follow each other with no gap, and notes for the user. Each current passes its measured charge."""
    controlled, current = _techniques(series)
    flowing = current != 0
    offset = float(np.median((series.current - current)[flowing])) if flowing.any() else 0.0
    series = replace(series, current=current)
    edges, levels = _pieces(series, controlled)
    switches, notes = start_times(series, edges, series.voltage)
    for j, (first, stop) in enumerate(pairwise(edges.tolist())):
        if pulse := controlled.get(first):  # Its finder knows better.
            switches[max(j - 1, 0) : j] = np.clip(pulse.start, series.time[first - 1], series.time[first])
            switches[j : j + 1] = np.clip(pulse.end, series.time[stop - 1], series.time[min(stop, len(current) - 1)])
    line = lay_out(series, edges, switches, np.zeros(len(edges) - 1, bool), 0.0)

    stretches: list[Stretch] = []
    for j, (first, stop) in enumerate(pairwise(edges.tolist())):
        ends = np.array([line.starts[j], line.ends[j]])
        if stretches and (last := stretches[-1].times[-1]) < ends[0]:  # between two files
            stretches.append(Stretch(times=np.array([last, ends[0]]), values=np.zeros(2), stop=first))
        if ends[1] <= ends[0]:  # Its rows go to the next stretch.
            continue
        if pulse := controlled.get(first):
            own = Stretch(times=ends, values=pulse.level + pulse.slope * (ends - pulse.start), by_voltage=True, stop=0)
        elif first in levels:
            own = Stretch(times=ends, values=np.full(2, levels[first]), by_voltage=True, stop=0)
        else:
            own = _current(series, slice(first, stop), ends, line.passed_at_edges[j] - line.passed_at_edges[j + 1])
        stretches.append(replace(own, stop=stop))
    stretches[-1] = replace(stretches[-1], stop=len(current))
    return stretches, offset_note(offset, np.abs(current).max()) + notes


def _techniques(series: TimeSeries) -> tuple[dict[int, Pulse], Array]:
    """The holds and sweeps of a PITT or a CV by their first rows; and the current, without its offset at rest."""

    def found(finder: Callable[[TimeSeries], Titration]) -> Titration | None:
        with suppress(InputError):
            titration = finder(series)
            removed = np.abs(median_filter(series.current - titration.current, 5, mode="nearest"))
            if np.median(removed) <= LARGEST_OFFSET * np.abs(series.current).max():
                return titration
        return None

    for titration in map(found, (find_sweeps, find_holds)):
        if titration and (pulses := [own for own in titration.pulses if _is_by_voltage(series, own)]):
            return {pulse.rows.start: pulse for pulse in pulses}, titration.current
    return {}, (found(find_pulses) or series).current


def _is_by_voltage(series: TimeSeries, pulse: Pulse) -> bool:
    """Under a given current, power or load the voltage may well run straight for a while, too."""
    voltage, current = series.voltage[pulse.rows], series.current[pulse.rows]
    if not pulse.slope:
        return _is_held(voltage, current)
    thirds = [np.array([np.median(part) for part in np.array_split(values, 3)]) for values in (voltage, current)]
    V, I = thirds
    change = np.ptp(V) / np.abs(V).max()
    return all(np.ptp(own) > REGULATED * change * np.abs(own).max() for own in (I, I * V, I * V.prod() / V))


def _is_held(voltage: Array, current: Array) -> bool:
    """Whether a level voltage is the instrument's doing, and not just a cell that hardly feels a wavering current."""
    size = np.abs(current)
    return bool((size - np.minimum.accumulate(size)).max() < (1 - DECAY) * np.ptp(size)) or not _follows(
        voltage, current
    )


def _follows(voltage: Array, current: Array) -> bool:
    """Whether the voltage responds to the current's changes from row to row, which it does not to noise."""
    a, b = np.diff(voltage, 2), np.diff(current, 2)
    if len(a) < 2:
        return False
    # A few large changes must not decide. Chance alone gives a correlation of about 1/√n.
    return bool(np.mean(np.sign(a) * np.sign(b)) > max(FOLLOWS, 3 / np.sqrt(len(a))))


def _pieces(series: TimeSeries, controlled: dict[int, Pulse]) -> tuple[Indices, dict[int, float]]:
    """The edges of all stretches; and by their first rows, the voltages at which a cycler has ended a current."""
    current, size = series.current, len(series.time)
    marked = new_steps(series) | marks(size, [0, size, *pauses(series)])
    cuts, floor = marked.copy(), FAINT * np.abs(current).max()
    for row in np.flatnonzero(current_jumps(current).leap).tolist():
        before, after = current[max(row - 3, 0) : row], current[row : row + 3]
        scatter = min(noise(current[max(row - 20, 0) : row]), noise(current[row : row + 20]))
        old, new = np.median(before), np.median(after)
        cuts[row] |= abs(new - old) > max(3 * STEADY * max(abs(old), abs(new)), SIGMAS * scatter, floor)
    for rows in (pulse.rows for pulse in controlled.values()):
        cuts[rows], cuts[[rows.start, rows.stop]] = False, True

    levels, level = {}, np.nan
    for first, stop in pairwise(np.flatnonzero(cuts).tolist()):
        voltage, own = series.voltage[first:stop], current[first:stop]
        if first in controlled:
            level = np.nan
        elif np.abs(voltage - level).max() < 1.5 * LEVEL and own.all() and not marked[first]:
            cuts[first] = False  # The hold goes on, after a flicker of its current.
        elif (row := _hold_begins(voltage, own)) >= 0:
            cuts[first + row] = True
            levels[first + row] = level = float(np.median(voltage[row:]))
        else:
            level = np.nan
    return np.flatnonzero(cuts), levels


def _hold_begins(voltage: Array, current: Array) -> int:
    """The row from which the voltage stays level while the current decays, as after a cut-off; or −1."""
    if len(voltage) < FEWEST_HELD:
        return -1
    smooth, size = (median_filter(values, 3, mode="nearest") for values in (voltage, np.abs(current)))
    away = np.abs(smooth - np.median(smooth[-FEWEST_HELD:])) > 1.5 * LEVEL + SIGMAS * noise(voltage)
    row = int(np.flatnonzero(away).max(initial=-1)) + 1
    if len(voltage) - row < FEWEST_HELD or size[-2] >= DECAY * size[row] - SIGMAS * noise(current[row:]):
        return -1
    if not _is_held(voltage[row:], current[row:]):
        return -1
    # The voltage comes that near to its limit a little before the current gives way.
    steady = np.abs(size[row:] - size[row]) <= STEADY * size[row] + SIGMAS * noise(current[: row + 1])
    count = int(np.argmin(steady))
    return row + count if row or count > 2 else 0


def _current(series: TimeSeries, rows: slice, ends: Array, charge: float) -> Stretch:
    """A constant current if the rows allow it, or else as few straight lines as follow them."""
    time, current = series.time[rows], series.current[rows]
    scatter = 0.0 if _follows(series.voltage[rows], current) else noise(current)
    tolerance = max(SIGMAS * scatter, STEADY * np.abs(current).max())
    mean = charge / (ends[1] - ends[0])
    if np.abs(current - mean).max() <= tolerance:
        return Stretch(times=ends, values=np.full(2, mean if current.any() else 0.0), stop=0)

    def cut(first: int, stop: int) -> int | None:
        t, I = time[first : stop + 1], current[first : stop + 1]
        away = np.abs(I - I[0] - (I[-1] - I[0]) * (t - t[0]) / (t[-1] - t[0] or 1))[1:-1]
        return first + 1 + int(away.argmax()) if away.max() > tolerance else None

    kept = split(np.array([0, len(time) - 1]), cut, shortest=1)
    times, values = np.r_[ends[0], time[kept], ends[1]], current[np.r_[0, kept, -1]]
    times, chosen = np.unique(times, return_index=True)
    values = values[chosen]
    missing = charge - np.trapezoid(values, times)
    return Stretch(times=times, values=values + missing / (ends[1] - ends[0]), stop=0)
