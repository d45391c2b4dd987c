"""One time that never falls, from a test's clock, a step's clock or dates."""

import numpy as np
import pyarrow.compute as pc

from pfbattery.constants import HOUR, Array, Indices, Mask
from pfbattery.errors import InputError, quoted
from pfbattery.measurements.columns import dates, numbers, strays, times
from pfbattery.measurements.columns.names import CLOCK_UNIT
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.times import DAY
from pfbattery.measurements.columns.units import UNITS, factor

MOST_STRAYS = 0.4  # Of the rows. Half of them are out of order where two channels were logged into one file.


def seconds(table: Table, role: str, assumed: str = "") -> Array:
    """A clock's column as it stands."""
    cells = table.column(role)
    style = times.style(cells)
    if style == "number":
        return dates.counted(table) if role == "date" else _counted(table, role, assumed)
    if style == "pair":
        values = times.pairs(cells) * _leading_unit(table, role)
    else:
        values = times.dates(cells) if style == "date" else times.durations(cells)
    if len(gaps := np.flatnonzero(np.isnan(values))) and cells.type == "string":
        bad = numbers.first(pc.invert(pc.match_substring_regex(cells.take(gaps), numbers.NO_VALUE)))
        if bad is not None:
            text = quoted(cells[gaps[bad]].as_py())
            raise table.error(f"{text} in column {table.name(role)} is not a time. Mend or remove the row.", gaps[bad])
    if style == "date" and not dates.resolves_seconds(values) and np.mean(np.diff(values) == 0) > 0.3:
        raise table.error(
            f"the dates in column {table.name(role)} have lost their seconds, as they do when a spreadsheet saves "
            "them. Use the instrument's own file, or name another column with --columns time=NAME."
        )
    return values


def stray_rows(table: Table, role: str, clock: Array, step: Indices | None, current: Array) -> Mask:
    """The rows whose time is wrong, and would move the rest if it were taken for a restart."""
    stray = strays.stray_times(clock, step, of_steps=role == "step_time", periods=_periods(table, role))
    lows = np.r_[False, np.diff(clock) < 0]
    if lows.mean() > MOST_STRAYS and lows.sum() > strays.FEW and (np.diff(clock[lows]) > 0).all():
        stray = lows  # They are a second clock, which runs on too.
    if stray.mean() > MOST_STRAYS:
        raise table.error(
            f"the time falls here and in {stray.sum() - 1} more rows. Sort the rows by time, or name another column "
            "with --columns time=NAME.",
            stray.argmax(),
        )
    stray[~stray] = strays.stray_ends(clock[~stray], np.nan_to_num(current[~stray]))
    if role != "date":
        stray |= dates.belied(table, clock)
    return stray


def running(table: Table, role: str, clock: Array, step: Indices | None) -> tuple[Array, Array | None, Indices]:
    """The time, the step clock if `clock` turns out to be one, and the rows at which it restarts."""
    usual = strays.usual_interval(clock)
    clock = _unwrapped(table, role, clock, usual)
    if dates.are_local(table, role) and "time" not in table.options.units:
        clock = dates.without_summer_time(table, role, clock)
    falls = strays.falls(clock, usual)
    new_step = np.diff(step) != 0 if step is not None else np.zeros_like(falls)
    # A short step can end before the next one's first row is due, and then the clock restarts without falling.
    of_steps = role == "step_time" or (falls & new_step).sum() > new_step.sum() / 2
    restarts = np.flatnonzero(falls | new_step if of_steps else falls) + 1
    for row in restarts[~new_step[restarts - 1]] if of_steps else restarts:
        _check_restart(table, clock, row, usual, expected=role == "step_time")
    time = clock
    if len(restarts):
        lengths = np.zeros_like(clock)
        lengths[restarts] = clock[restarts - 1]
        time = clock + np.cumsum(lengths)
        table.notes.append(f"The clock in {table.name(role)} restarts {len(restarts)} times, and was made to run on.")
    of_steps = of_steps or (step is None and len(restarts) > 1)
    return np.maximum.accumulate(time), clock if of_steps else None, restarts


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
        clock = clock * (factor("time", dates.nearest_unit(np.diff(time), np.diff(clock))[0] or unit) or np.nan)
    else:
        clock = times.durations(cells) if style == "duration" else np.full_like(time, np.nan)
    usual, began = strays.usual_interval(time), np.diff(time - clock)
    restarts = step is None or (np.diff(step) == 0).all() or (began[np.diff(step) != 0] > 0).any()
    if restarts and (began > -max(2.0, usual)).all() and np.median(np.abs(began)) <= usual / 4:
        return clock
    table.notes.append(f"Passed over column {table.name('step_time')}, which does not agree with the time.")
    return None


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
    style, change = times.style(table.cells[role]), np.diff(clock, prepend=clock[0])
    for period in _periods(table, role):
        wraps = (change < 0) & (np.abs(change + period) <= 2 * usual)
        if wraps.any() and (style in ("date", "number") or clock.max() < period):
            table.notes.append(f"The clock in {table.name(role)} goes back by {period / HOUR:g} h, and was run on.")
            return clock + period * np.cumsum(wraps)
    return clock


def _periods(table: Table, role: str) -> list[float]:
    """A time of day starts again at midnight, mm:ss on the hour, and a local date when summer time ends."""
    style = "date" if dates.are_local(table, role) else times.style(table.cells[role])
    return {"date": [HOUR], "duration": [DAY], "pair": [HOUR, DAY]}.get(style, [])


def _counted(table: Table, role: str, assumed: str) -> Array:
    """A clock in plain numbers. Maccor names no unit, and uses several; and some exports name the wrong one."""
    by_dates = "" if "time" in table.options.units else dates.unit_by_dates(table, role)
    stated = factor("time", table.unit(role))
    if by_dates and stated and stated != UNITS["time"][by_dates]:
        table.notes.append(
            f"Column {table.name(role)} was read in {by_dates}, as the dates in column {table.name('date')} show; "
            "see --units."
        )
        return table.numbers(role) * UNITS["time"][by_dates]
    return table.values(role, by_dates or assumed)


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
