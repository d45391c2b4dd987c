"""A quantity that follows a table in time."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import quoted, suggest
from pfbattery.inputs.schema import Parsed, resolve, within
from pfbattery.inputs.table import read_pairs
from pfbattery.inputs.units import Dimension, Quantity

MAX_ROWS = 100_000


class Schedule(Quantity):
    """As a number, its value at time 0. It is linear between its rows, and keeps the first and the last beyond them."""

    times: Array
    values: Array
    source: dict[str, Any]

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values))

    @cached_property
    def kinks(self) -> Array:
        """The times at which its slope changes."""
        slopes = np.r_[0, np.diff(self.values) / np.diff(self.times), 0]
        return self.times[np.abs(np.diff(slopes)) > 1e-9 * np.abs(slopes[1:])]


def scheduled(dimension: Dimension, low: float, high: float) -> Parsed:
    """An annotation for a dimensional value, or a table of it against the seconds since the run began."""

    def read(raw: Any, folder: Path) -> Quantity:
        if not isinstance(raw, Mapping):
            return within(dimension(raw), low, high)
        for key in raw.keys() - (keys := ("table", "unit")):
            raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), keys)}")
        if "table" not in raw or not isinstance(unit := raw.get("unit"), str):
            example = dimension.example.partition(" ")[2]
            raise ValueError(f'give a table of seconds and values, and a unit: {{ table = ..., unit = "{example}" }}.')
        times, given = (rows := _rows(raw["table"], folder, unit)).T
        zero, one = (dimension.convert(number, unit)[0] for number in (0.0, 1.0))  # as from degC
        for extreme in (given.min(), given.max()):
            within(dimension(f"{extreme} {unit}"), low, high)
        values = zero + (one - zero) * given
        start, si = float(np.interp(0, times, values)), next(iter(dimension.units))
        schedule = Schedule(start, f"{start:.6g} {si}", si)
        schedule.times, schedule.values, schedule.source = times, values, {"table": rows.tolist(), "unit": unit}
        return schedule

    takes = f"{dimension.span(low, high)}, or a [table in time](case-file.md#temperature)"
    return Parsed(read, lambda value: value.source if isinstance(value, Schedule) else value.text, takes)


def _rows(table: Any, folder: Path, unit: str) -> Array:
    listed = read_pairs(resolve(table, folder), "the time", unit) if isinstance(table, str | Path) else table
    try:
        rows = np.array(listed, dtype=float)
    except (TypeError, ValueError, OverflowError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or not 2 <= len(rows) <= MAX_ROWS or not np.isfinite(rows).all():
        raise ValueError(f"a table is a file, or a list, of 2 to {MAX_ROWS:,} [seconds, value] rows of finite numbers.")
    if (back := np.diff(rows[:, 0]) <= 0).any():
        raise ValueError(f"the table's time does not rise after {rows[:-1, 0][back][0]:g} s. Make a jump a short ramp.")
    return rows
