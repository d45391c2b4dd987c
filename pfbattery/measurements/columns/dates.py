"""What the dates show of a test's clock: its unit, the pauses in which it stood still, and summer time."""

import re
from calendar import FRIDAY
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pfbattery.constants import HOUR, Array, Indices, Mask
from pfbattery.errors import InputError
from pfbattery.measurements.columns import times
from pfbattery.measurements.columns.strays import CLEAR_LEAP, FEW, YEAR, stray_times, usual_interval
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.times import DAY
from pfbattery.measurements.columns.units import UNITS, factor
from pfbattery.measurements.records import TimeSeries

ROUNDING = 1.5  # s, by which dates in whole seconds may differ from a clock
SHORTEST_PAUSE = 30.0  # s. Less may be the computer's clock being set right, or a late write.
# Summer time begins in these months, north and south, between 0:00 and 3:00 on a Sunday, or in a few countries up to
# two days sooner.
SPRING = (3, 4, 9, 10)
SPREADSHEET_1970 = 25_569  # The day that a spreadsheet counts 1 January 1970 as


def counted(table: Table) -> Array:
    """Seconds since 1970, from those or from a spreadsheet's days since 1900."""
    values = table.numbers("date")
    known = values[np.isfinite(values) & (values != 0)]
    if size := factor("time", table.options.units.get("time", table.layout.columns["date"].unit)):
        return values * size
    if len(known) and known.min() > 1e9 and known.max() < 3e9:
        return values
    if len(known) and known.min() > 36_000 and known.max() < 70_000 and np.ptp(known) < 0.1 * len(known):
        table.notes.append(f"Column {table.name('date')} was read as a spreadsheet's dates, in days.")
        return ((values - SPREADSHEET_1970) * DAY).round(4)
    raise table.error(f"column {table.name('date')} names no unit. Give it, as in --units time=s.")


def resolves_seconds(dates: Array) -> bool:
    return len(dates) < 2 or bool((dates % 60 > 0).any())


def _beside_clock(table: Table, rows: Indices | slice = slice(None)) -> Array | None:
    """The dates, if there are any. They are a help and not a need, so what cannot be read is no error."""
    if "date" not in table:
        return None
    cells = table.cells["date"]
    if (style := times.style(cells)) == "date":
        return times.dates(cells[rows] if isinstance(rows, slice) else cells.take(rows))
    if style == "number":
        with suppress(InputError):  # --units is meant for the clock.
            return counted(replace(table, notes=[], options=replace(table.options, units={})))[rows]
    return None


def unit_by_dates(table: Table, role: str) -> str:
    """The unit in which a clock keeps pace with the dates, if there is one."""
    if "date" not in table:
        return ""
    clock = table.numbers(role)
    known = np.flatnonzero(np.isfinite(clock))
    if len(known) < 2:
        return ""
    known = known[~stray_times(clock[known], None)]
    # Several stretches, since a test's clock stands still in a pause while the dates go on.
    ends = np.unique(np.linspace(0, len(known) - 1, 12).astype(int))
    if (dates := _beside_clock(table, known[ends])) is None:
        return ""
    run = np.cumsum(np.r_[0, np.diff(clock[known]).clip(0)])
    seconds, counts = np.diff(dates), np.diff(run[ends])
    if (
        len(seconds) and seconds.max() <= 2 * ROUNDING
    ):  # Dates in whole seconds can time only the whole of so short a file.
        seconds, counts = seconds.sum(keepdims=True), counts.sum(keepdims=True)
    if table.unit(role) and np.sum(seconds > ROUNDING) <= len(seconds) / 2:  # Too coarse to overrule a header.
        return ""
    return nearest_unit(seconds, counts)[0]


def belied(table: Table, clock: Array) -> Mask:
    """The last rows of a clock's runs to which it leaps, while the dates go on as usual."""
    intervals, usual = np.diff(clock, prepend=clock[0]), usual_interval(clock)
    found = (intervals > CLEAR_LEAP * usual + 2 * SHORTEST_PAUSE) & (np.diff(clock, append=-np.inf) < 0)
    rows = np.flatnonzero(found)
    if not len(rows) or (dates := _beside_clock(table, np.r_[rows - 1, rows])) is None:
        return np.zeros_like(found)
    passed = dates[len(rows) :] - dates[: len(rows)]
    found[rows] = (passed > 0) & (passed <= 2 * usual + ROUNDING)
    return found


def nearest_unit(seconds: Array, counts: Array) -> tuple[str, float]:
    """The unit that turns most of the `counts` into the `seconds`, and its size."""
    both = (seconds > 0) & (counts > 0)
    ratios = seconds[both] / counts[both]
    fits = {unit: np.sum((ratios > 0.7 * size) & (ratios < 1.4 * size)) for unit, size in UNITS["time"].items()}
    return next(((unit, UNITS["time"][unit]) for unit in fits if fits[unit] > len(ratios) / 2), ("", np.nan))


def without_summer_time(table: Table, role: str, dates: Array) -> Array:
    """Local dates that are the only clock, without the hour that they skip on a night in spring."""
    intervals = np.diff(dates)
    gaps = []
    for row in (np.flatnonzero(intervals >= HOUR) + 1).tolist():
        around = np.r_[intervals[max(row - 4, 0) : row - 1], intervals[row : row + 3]]
        left = intervals[row - 1] - HOUR
        # Without that hour the logging must be as regular as it is around, and with it not.
        if left <= 2 * around.max(initial=0) < HOUR or (len(around) and np.abs(around - left).max() <= ROUNDING):
            gaps.append(row)
    skips = np.zeros(len(dates))
    for row in gaps:
        # Gaps that recur are the test's own, such as rests of an hour that are logged only at their ends.
        if np.sum(np.abs(dates[gaps] - dates[row]) < 7 * DAY) == 1 and _skips_an_hour(table.cells[role], dates, row):
            skips[row] = HOUR
            table.notes.append(
                f"The dates skip an hour at {table.line_word} {table.lines[row]}, as they do when summer time begins. "
                "That hour was taken out."
            )
    return dates - np.cumsum(skips)


def are_local(table: Table, role: str) -> bool:
    """Whether a column has dates that follow summer time: with no time zone, and not in seconds since 1970."""
    cells = table.cells[role]
    if times.style(cells) == "number":
        return role == "date" and not table.layout.columns[role].unit and bool((table.numbers(role) < 1e5).any())
    if pa.types.is_timestamp(cells.type):
        return not cells.type.tz
    return times.style(cells) == "date" and not re.search(r":\d\d.*(Z|UTC|GMT|[-+]\d\d)", cells[0].as_py())


def _skips_an_hour(cells: pa.ChunkedArray, dates: Array, row: int) -> bool:
    """Whether the hour that local time leaves out can lie between this row and the one before."""
    hours = np.arange(np.ceil(dates[row - 1] / HOUR), dates[row] // HOUR)[:48]
    day = np.datetime64(int(dates[row]), "s").item()
    days = [day]
    if pa.types.is_string(cells.type) and day.day <= 12 and not cells[row].as_py()[:4].isdecimal():
        days.append(day.replace(month=day.day, day=day.month))  # Within one day, nothing tells 5/10 from 10/5.
    return bool((hours % 24 <= 3).any()) and any(day.month in SPRING and day.weekday() >= FRIDAY for day in days)


def with_pauses(table: Table, series: TimeSeries, restarts: Indices) -> TimeSeries:
    """Add the time in which the dates went on and the clock did not. `restarts` are the rows at which it began anew."""
    if (dates := _beside_clock(table)) is None or not _keep_time(dates, series.time):
        return series
    shortest = SHORTEST_PAUSE + 120 * (not resolves_seconds(dates))
    series = _timed_where_still(table, series, dates, shortest)
    time, intervals = series.time, np.diff(series.time, prepend=series.time[0])
    lost = _lost_time(dates - time)
    if _disagree(dates, time):
        table.notes.append(f"The dates in column {table.name('date')} do not agree with the time, which was kept.")
        return series

    # A step ends up to an interval after its last row, and a clock that restarts does not show that time.
    ends = restarts[lost[restarts] <= np.maximum(intervals[restarts - 1], usual_interval(time)) + shortest]
    added = np.zeros_like(time)
    added[ends] = lost[ends] * (lost[ends] > ROUNDING) * resolves_seconds(dates)
    lost[ends] = 0
    series = replace(series, time=time + np.cumsum(added))

    resting, pauses = _resting(series.current), {}
    for row in np.flatnonzero((lost > shortest + 0.01 * intervals) & (lost < YEAR)).tolist():
        leap = f"The dates leap by {lost[row]:.0f} s at {table.line_word} {table.lines[row]}"
        an_hour = abs(lost[row] - HOUR) <= (2 * ROUNDING if resolves_seconds(dates) else 60)
        in_spring = an_hour and are_local(table, "date") and _skips_an_hour(table.cells["date"], dates, row)
        if in_spring or (an_hour and not resting[row - 1 : row + 1].any()):
            table.notes.append(f"{leap}, as they do when summer time begins. The test's clock was kept.")
        elif row in (1, len(time) - 1):
            table.notes.append(f"{leap}, which only one row shows. The test's clock was kept.")
        else:
            pauses[row] = lost[row]
    if pauses:
        table.notes.append(
            f"The dates in column {table.name('date')} show that the test was paused, first at {table.line_word} "
            f"{table.lines[min(pauses)]}. The {sum(pauses.values()):.0f} s that its clock missed were added, as rest."
        )
        series, interrupted = _paused(series, pauses, resting)
        if interrupted:
            table.notes.append(
                f"Pauses interrupt the current, so {2 * interrupted} rows of zero current were added. They repeat the "
                "voltages beside them."
            )
    return series


def _timed_where_still(table: Table, series: TimeSeries, dates: Array, shortest: float) -> TimeSeries:
    """Time the rows of a rest that were logged while the clock stood still, as Maccor's does during a spectrum."""
    passed, resting = np.diff(dates, prepend=dates[0]), _resting(series.current)
    still = (np.diff(series.time, prepend=np.nan) == 0) & (passed >= 0) & resting
    run, passed = np.cumsum(~still), np.where(still, passed, 0)
    # A clock with few digits stands still too, but only for one of its own intervals.
    long = np.bincount(run, passed) > shortest + 2 * usual_interval(series.time)
    added = passed * (long & (np.bincount(run, passed > 0) > FEW))[run]
    if not added.any():
        return series
    first = np.flatnonzero(added)[0]
    table.notes.append(
        f"The clock stands still while rows are logged, first at {table.line_word} {table.lines[first]}. "
        f"They were timed by the dates in column {table.name('date')}, which adds {added.sum():.0f} s."
    )
    return replace(series, time=series.time + np.cumsum(added))


def _keep_time(dates: Array, time: Array) -> bool:
    """Not so dates with no time of day, or those that give only the start of each step."""
    if np.isfinite(dates).sum() < 3:
        return False
    firsts = np.r_[0, np.flatnonzero(np.diff(dates) != 0) + 1]
    stood = time[np.r_[firsts[1:], len(time)] - 1] - time[firsts]
    return bool(stood[stood > 60 + ROUNDING].sum() <= 0.1 * np.ptp(time))


def _disagree(dates: Array, time: Array) -> bool:
    """Whether the two run at different rates through most of the file, and not only in a few pauses."""
    rows = np.unique(np.linspace(0, len(time) - 1, 12).astype(int))
    rounding = ROUNDING if resolves_seconds(dates) else 60

    def differ(seconds: Array, counts: Array, slack: float) -> bool:
        return bool(np.mean(np.abs(seconds - counts) > 0.3 * counts + slack) > 0.5)

    # Rounding alone makes the rows differ, and many pauses alone the stretches.
    return differ(np.diff(dates), np.diff(time), 0) and differ(np.diff(dates[rows]), np.diff(time[rows]), rounding)


def _lost_time(lead: Array) -> Array:
    """By how much the dates' lead over the clock rises at each row for good, which it does not at a stray date."""
    known = np.flatnonzero(np.isfinite(lead))
    lead, lost = lead[known], np.zeros(len(lead))
    for k in (np.flatnonzero(np.diff(lead) > ROUNDING) + 1).tolist():
        if lead[k : k + FEW + 1].min() - lead[max(k - FEW - 1, 0) : k].max() > (lead[k] - lead[k - 1]) / 2:
            lost[known[k]] = lead[k] - lead[k - 1]
    return lost


def _resting(current: Array) -> Mask:
    """Where the current is zero, but for the instrument's offset, which is at most a few percent of its range."""
    size = np.abs(current)
    return size <= np.clip(3 * np.quantile(size, 0.1), 1e-3 * size.max(), 0.03 * size.max())


def _paused(series: TimeSeries, pauses: dict[int, float], resting: Mask) -> tuple[TimeSeries, int]:
    """With the pauses in it, so placed that no charge passes in them, and how many of them interrupt a current."""
    added, cuts = np.zeros_like(series.time), []
    for row, pause in pauses.items():
        # A pause between a current and a rest goes into the rest.
        at_rest = [k for k in (row, row - 1, row + 1) if resting[k - 1] and resting[k]]
        added[at_rest[0] if at_rest else row] += pause
        cuts += [] if at_rest else [row]
    shift = np.cumsum(added)
    time, step, step_time = series.time + shift, series.step, series.step_time
    if step_time is not None:
        begins = np.r_[True, (np.diff(step_time) < 0) | (False if step is None else np.diff(step) != 0)]
        step_time = step_time + shift - np.maximum.accumulate(np.where(begins, shift, 0))

    # The two rows lie an interval inside the pause, so that the trapezoids give that interval's charge.
    after = np.array(cuts, int)
    ramp = np.minimum(series.time[after] - series.time[after - 1], (time[after] - time[after - 1]) / 2)
    places, before = np.repeat(after, 2), np.repeat(after - 1, 2)
    moments = np.c_[time[after - 1] + ramp, time[after] - ramp].ravel()
    if step_time is not None:
        step_time = np.insert(step_time, places, step_time[before] + moments - time[before])
    return replace(
        series,
        time=np.insert(time, places, moments),
        voltage=np.insert(series.voltage, places, series.voltage[np.c_[after - 1, after].ravel()]),
        current=np.insert(series.current, places, 0.0),
        step=None if step is None else np.insert(step, places, step[before]),
        step_time=step_time,
    ), len(cuts)
