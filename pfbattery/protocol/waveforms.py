"""A drive that varies: a formula in the step's time t, or a table of times and values."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import InputError, quoted
from pfbattery.inputs.formula import Formula
from pfbattery.inputs.schema import resolve
from pfbattery.inputs.table import read_columns, read_pairs

MAX_ROWS = 100_000
SAMPLES = 1_000_001  # of a formula, in the search for its turning points
JUMP = 1e-4  # Two rows at one time are drawn this many seconds apart.


@dataclass(frozen=True, eq=False)
class Waveform:
    """`function` takes seconds, up to `duration`, and stays from `low` to `high`. Time steps must end at `stops`."""

    function: Callable[[Any], Any]
    duration: float
    low: float
    high: float
    stops: Array
    kinked: bool
    """Whether the slope jumps at the stops."""
    source: str
    """How a case file writes it, with no need of another file."""


def read_formula(text: str, duration: float | None) -> Waveform:
    formula = Formula(text.lower(), ["t"])
    if duration is None:
        raise ValueError("a formula needs a duration")

    def function(t: Any) -> Any:
        with np.errstate(all="ignore"):
            return formula({"t": np.clip(t, 0, duration)})

    times = np.linspace(0, duration, SAMPLES)
    values = function(times) + np.zeros(SAMPLES)
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"the formula has no finite value at t = {times[~finite][0]:g} s")
    # A time step that ends on each peak cannot miss it, and between peaks the error control sees every change.
    rises = np.diff(values)
    moving = np.flatnonzero(np.abs(rises) > 1e-13 * np.abs(values).max())
    turns = moving[1:][np.diff(np.sign(rises[moving])) != 0]
    if len(turns) > MAX_ROWS / 2:
        raise ValueError(f"the formula turns more than {MAX_ROWS // 2:,} times. Shorten the step, and repeat it")
    return Waveform(function, duration, values.min(), values.max(), times[turns], False, text)


def read_table(text: str, duration: float | None, folder: Path, column: str, unit: str) -> Waveform:
    """`text` is a list of rows, or a file's name in brackets. A file with pfbattery's own header gives its `column`."""
    rows = _rows(text, folder, column, unit)
    times, values = rows[:, 0] - rows[0, 0], rows[:, 1]
    if (back := np.diff(times) < 0).any():
        raise ValueError(f"the table's time runs backward after {rows[:-1, 0][back][0]:g} s")
    if times[-1] == 0:
        raise ValueError("the table's rows are all at one time")
    if duration is not None and duration > times[-1] * (1 + 1e-9):
        raise ValueError(f"the table ends after {times[-1]:g} s, before the step does")
    end = float(times[-1]) if duration is None else duration
    return through(*_without_jumps(times, values), end, json.dumps(rows.tolist()))


def through(times: Array, values: Array, end: float, source: str = "") -> Waveform:
    """Straight lines through these points, up to the time `end`."""
    slopes = np.diff(values) / np.diff(times)
    kinks = np.abs(np.diff(slopes)) > 1e-9 * np.abs(slopes[1:])
    reached = np.interp(np.minimum(times, end), times, values)
    return Waveform(
        lambda t: np.interp(t, times, values), end, reached.min(), reached.max(), times[1:-1][kinks], True, source
    )


def _rows(text: str, folder: Path, column: str, unit: str) -> Array:
    inner = text[1:-1].strip()
    try:
        if inner.startswith("[") or not inner:
            rows = np.array(json.loads(text.replace("−", "-")), dtype=float)
        else:
            path = resolve(inner, folder)
            rows = np.array(
                read_columns(path, "Test Time / s", column, unit=unit) or read_pairs(path, "the time", unit)
            )
    except InputError as error:
        raise ValueError(str(error).rstrip(".")) from None
    except (TypeError, ValueError, OverflowError, RecursionError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2 or not np.isfinite(rows).all():
        raise ValueError(f"{quoted(text)} is not two or more rows of a time and a value, such as [[0, 0], [60, 1.5]]")
    if len(rows) > MAX_ROWS:
        raise ValueError(f"the table has {len(rows):,} rows, past the limit of {MAX_ROWS:,}. Split it among steps")
    return rows


def _without_jumps(times: Array, values: Array) -> tuple[Array, Array]:
    """Steep ramps in place of jumps, each about its own time, so that the integral stays as it is."""
    distinct, first, counts = np.unique(times, return_index=True, return_counts=True)
    gaps = np.diff(distinct)
    half = np.minimum(JUMP / 2, np.minimum(np.r_[0, gaps], np.r_[gaps, 0]) / 4) * (counts > 1)
    before, after = values[first], values[first + counts - 1]
    times, values = np.c_[distinct - half, distinct + half].ravel()[1:-1], np.c_[before, after].ravel()[1:-1]
    rising = np.r_[True, np.diff(times) > 0]
    return times[rising], values[rising]
