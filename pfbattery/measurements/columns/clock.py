"""One time that never falls, from a test's clock, a step's clock or dates."""

import numpy as np
import pyarrow.compute as pc

from pfbattery.constants import HOUR, Array, Indices
from pfbattery.errors import InputError, quoted
from pfbattery.measurements.columns import numbers, times
from pfbattery.measurements.columns.names import CLOCK_UNIT
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.times import DAY
from pfbattery.measurements.columns.units import UNITS, factor


def seconds(table: Table, role: str, assumed: str = "") -> Array:
    """A clock's column as it stands."""
    cells = table.column(role)
    style = times.style(cells)
    if style == "number":
        if role == "date":
            return _counted_dates(table)
        return table.values(role, assumed or ("" if table.unit(role) else _unit_by_dates(table, role)))
    if style == "pair":
        values = times.pairs(cells) * _leading_unit(table, role)
    else:
        values = times.dates(cells) if style == "date" else times.durations(cells)
    if len(gaps := np.flatnonzero(np.isnan(values))) and cells.type == "string":
        bad = numbers.first(pc.invert(pc.match_substring_regex(cells.take(gaps), numbers.NO_VALUE)))
        if bad is not None:
            text = quoted(cells[gaps[bad]].as_py())
            raise table.error(f"{text} in column {table.name(role)} is not a time. Mend or remove the row.", gaps[bad])
    if style == "date" and not _resolves_seconds(values) and np.mean(np.diff(values) == 0) > 0.3:
        raise table.error(
            f"the dates in column {table.name(role)} have lost their seconds, as they do when a spreadsheet saves "
            "them. Use the instrument's own file, or name another column with --columns time=NAME."
        )
    return values


def running(table: Table, role: str, clock: Array, step: Indices | None) -> tuple[Array, Array | None]:
    """The time, and also the step clock if `clock` turns out to be one."""
    usual = _usual_interval(clock)
    clock = _unwrapped(table, role, clock, usual)
    change = np.diff(clock)
    falls = change < -min(1.0, usual / 100)
    new_step = np.diff(step) != 0 if step is not None else np.zeros_like(falls)
    # A short step can end before the next one's first row is due, and then the clock restarts without falling.
    of_steps = role == "step_time" or (falls & new_step).sum() > new_step.sum() / 2
    restarts = np.flatnonzero(falls | new_step if of_steps else falls) + 1
    for row in restarts[~new_step[restarts - 1]] if of_steps else restarts:
        _check_restart(table, clock, row, usual, expected=role == "step_time")
    time = clock
    if len(restarts):
        lengths = np.zeros_like(clock)
        lengths[restarts] = clock[restarts - 1] + _pauses(table, clock, restarts)
        time = clock + np.cumsum(lengths)
        table.notes.append(f"The clock in {table.name(role)} restarts {len(restarts)} times, and was made to run on.")
    return np.maximum.accumulate(time), clock if of_steps or (step is None and len(restarts) > 1) else None


def step_clock(table: Table, time: Array, step: Indices | None) -> Array | None:
    """The step clock beside the test's, if the two agree: EC-Lab writes one that does not."""
    if "step_time" not in table or "step_time" in table.layout.problems or len(time) < 2:
        return None
    cells, unit = table.cells["step_time"], table.layout.columns["step_time"].unit
    style = times.style(cells)
    if style == "number":
        try:
            clock = table.numbers("step_time")
        except InputError:  # The column is a help, not a need.
            clock = np.full_like(time, np.nan)
        clock = clock * (factor("time", unit) or _nearest_unit(np.diff(time), np.diff(clock))[1])
    else:
        clock = times.durations(cells) if style == "duration" else np.full_like(time, np.nan)
    usual, began = _usual_interval(time), np.diff(time - clock)
    restarts = step is None or (np.diff(step) == 0).all() or (began[np.diff(step) != 0] > 0).any()
    if restarts and (began > -max(2.0, usual)).all() and np.median(np.abs(began)) <= usual / 4:
        return clock
    table.notes.append(f"Passed over column {table.name('step_time')}, which does not agree with the time.")
    return None


def _counted_dates(table: Table) -> Array:
    """Seconds since 1970, or a spreadsheet's days since 1900."""
    values = table.numbers("date")
    known = values[np.isfinite(values)]
    if size := factor("time", table.options.units.get("time", table.layout.columns["date"].unit)):
        return values * size
    if len(known) and known.min() > 1e9 and known.max() < 3e9:
        return values
    if len(known) and known.min() > 36_000 and known.max() < 70_000 and np.ptp(known) < 0.1 * len(known):
        table.notes.append(f"Column {table.name('date')} was read as a spreadsheet's dates, in days.")
        return (values * DAY).round(4)
    raise table.error(f"column {table.name('date')} names no unit. Give it, as in --units time=s.")


def _check_restart(table: Table, clock: Array, row: int, usual: float, *, expected: bool) -> None:
    """A clock that restarts comes back to within an interval of zero, and does not leap back to where it was."""
    before, now, after, later = clock.take([row - 1, row, row + 1, row + 2], mode="clip")
    near_zero = now <= 2 * max(usual, min(after - now, later - after))
    leaps_back = after > before and after - now > 4 * max(usual, later - after)
    if leaps_back or not (near_zero or expected):
        raise table.error(
            f"the time falls from {before:.10g} s to {now:.10g} s. Mend the row, sort the rows by time, or name "
            "another column with --columns time=NAME.",
            row,
        )


def _unwrapped(table: Table, role: str, clock: Array, usual: float) -> Array:
    """A time of day starts again at midnight, mm:ss on the hour, and a local date when summer time ends."""
    style, change = times.style(table.cells[role]), np.diff(clock, prepend=clock[0])
    for period in {"date": [HOUR], "duration": [DAY], "pair": [HOUR, DAY]}.get(style, []):
        wraps = (change < 0) & (np.abs(change + period) <= 2 * usual)
        if wraps.any() and (style == "date" or clock.max() < period):
            table.notes.append(f"The clock in {table.name(role)} goes back by {period / HOUR:g} h, and was run on.")
            return clock + period * np.cumsum(wraps)
    return clock


def _pauses(table: Table, clock: Array, restarts: Indices) -> Array | float:
    """The time between a step's last row and its end, where the dates show some."""
    dates = _dates(table)
    if dates is None or not _resolves_seconds(dates):
        return 0.0
    pauses = dates[restarts] - dates[restarts - 1] - clock[restarts]
    return np.where(pauses > 1.5, pauses, 0.0)


def _unit_by_dates(table: Table, role: str) -> str:
    """Maccor names no unit of time, and uses several."""
    if (dates := _dates(table)) is None:
        return ""
    clock = table.numbers(role)
    # Several stretches, since a test's clock stands still in a pause while the dates go on.
    rows = np.unique(np.linspace(0, len(clock) - 1, 8).astype(int))
    run = np.nancumsum(np.r_[0, np.diff(clock).clip(0)])
    return _nearest_unit(np.diff(dates[rows]), np.diff(run[rows]))[0]


def _nearest_unit(seconds: Array, counts: Array) -> tuple[str, float]:
    both = (seconds > 0) & (counts > 0)
    ratio = np.median(seconds[both] / counts[both]) if both.any() else np.nan
    return next(((unit, size) for unit, size in UNITS["time"].items() if 0.7 < ratio / size < 1.4), ("", np.nan))


def _leading_unit(table: Table, role: str) -> float:
    unit = table.unit(role)
    if CLOCK_UNIT.fullmatch(unit):
        return HOUR if unit[0] in "hH" else 60.0
    if (size := factor("time", unit)) in (60.0, HOUR):
        return size
    if pc.any(pc.match_substring_regex(table.cells[role], "[.,]")).as_py():
        return 60.0
    raise table.error(
        f"{quoted(table.cells[role][-1].as_py())} in column {table.name(role)} may be h:mm or mm:ss. "
        "Say which with --units time=h or --units time=min.",
        -1,
    )


def _dates(table: Table) -> Array | None:
    return times.dates(table.cells["date"]) if "date" in table and times.style(table.cells["date"]) == "date" else None


def _resolves_seconds(dates: Array) -> bool:
    return len(dates) < 2 or bool((dates % 60 > 0).any())


def _usual_interval(clock: Array) -> float:
    """A long one among the intervals, since cyclers log densely at some times and sparsely at others."""
    intervals = np.diff(clock)
    intervals = intervals[intervals > 0]
    return float(np.quantile(intervals, 0.9, method="lower")) if len(intervals) else 0.0
