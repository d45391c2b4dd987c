"""Durations and dates in text, as seconds."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.constants import HOUR, Array
from pfbattery.measurements.columns.numbers import floats

DAY = 24 * HOUR
_HALF = r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
# Days come as "1d 02:03:04", "1 day, 2:03:04", "1-02:03:04", "1.02:03:04" or "1:02:03:04".
_DURATION = (
    r"^(?:(?P<d>\d+)\s*(?:[dD](?:ays?)?,?|天|[-. ])\s*)?(?P<h>\d+):(?P<m>[0-5]?\d):(?P<s>[0-6]?\d(?:[.,]\d*)?)"
    rf"(?::(?P<ms>\d{{3}}))?{_HALF}$"
)
_DATE = (
    r"^(?:[A-Za-z]{3,9},? )??(?P<a>\d{1,4}|[A-Za-z]{3,9})[-/. 年]+(?P<b>\d{1,2}|[A-Za-z]{3,9})[-/., 月]+(?P<c>\d{1,4})"
    rf"日?(?:[ T_,]+(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?{_HALF}"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?)?$"
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def style(cells: pa.ChunkedArray) -> str:
    """How most of a column is written: as a "date", a "duration", a "pair" such as 12:30, or a "number"."""
    if pa.types.is_timestamp(cells.type):
        return "date"
    if pa.types.is_duration(cells.type):
        return "duration"
    if pa.types.is_string(cells.type):
        sample = cells.take(np.linspace(0, len(cells) - 1, 50).astype(int))
        for name, pattern in (("duration", r"^[^/:]{0,16}:\d+:\d"), ("pair", r"^\d+:\d\d([.,]\d+)?$")):
            if _mostly(sample, pattern) and not _mostly(sample, _DATE):
                return name
        if _mostly(sample, _DATE) and _mostly(sample, "[-/:]"):
            return "date"
    return "number"


def durations(cells: pa.ChunkedArray) -> Array:
    """NaN where a cell is none."""
    if not pa.types.is_string(cells.type):
        return cells.to_numpy() / np.timedelta64(1, "s")
    if _mostly(cells[:50], r"^\d+:\d+:\d+:"):
        cells = pc.replace_substring_regex(cells, r"^(\d+):(\d\d:\d\d:\d\d([.,]\d*)?)$", r"\1d \2")
    parts = pc.extract_regex(cells, _DURATION)
    return _part(parts, "d") * DAY + _time_of_day(parts) + _part(parts, "ms") / 1000


def pairs(cells: pa.ChunkedArray) -> Array:
    """In the unit of the part before the colon."""
    parts = pc.extract_regex(cells, r"^(?P<whole>\d+):(?P<sixtieths>[0-5]\d(?:[.,]\d+)?)$")
    return _part(parts, "whole") + _part(parts, "sixtieths") / 60


def dates(cells: pa.ChunkedArray) -> Array:
    """Seconds since 1970, and NaN where a cell is no date."""
    if not pa.types.is_string(cells.type):
        return (cells.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    parts = pc.extract_regex(cells, _DATE)
    a, b, c = (_calendar_part(parts, name) for name in "abc")
    zone = _part(parts, "zone")
    clock = _time_of_day(parts) - zone * HOUR - np.sign(zone) * _part(parts, "zone_m") * 60
    orders = [(a, b, c)] if (a > 31).any() else [(c, a, b), (c, b, a), (a, b, c)][: 2 if (c > 31).any() else 3]
    # Only differences matter, and the wrong order of day and month turns a midnight into a month.
    return min((_days(*order) * DAY + clock for order in orders), key=_roughness)


def _roughness(seconds: Array) -> tuple[int, float]:
    return int(np.isnan(seconds).sum()), float(np.nansum(np.abs(np.diff(seconds))))


def _days(year: Array, month: Array, day: Array) -> Array:
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year >= 0)
    months = np.where(valid, (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1, 0).astype(np.int64)
    return np.where(valid, months.astype("datetime64[M]").astype("datetime64[D]").astype(float) + day - 1, np.nan)


def _time_of_day(parts: pa.ChunkedArray) -> Array:
    hours, half = _part(parts, "h"), pc.struct_field(parts, "half")
    if pc.any(pc.not_equal(half, "")).as_py():
        hours = hours % 12 + 12 * floats(pc.starts_with(half, "p", ignore_case=True))
    return hours * HOUR + _part(parts, "m") * 60 + _part(parts, "s")


def _calendar_part(parts: pa.ChunkedArray, name: str) -> Array:
    cells = pc.struct_field(parts, name)
    digits = pc.ascii_is_decimal(cells)
    if pc.all(digits).as_py():
        return floats(cells)
    month = pc.index_in(pc.ascii_lower(pc.utf8_slice_codeunits(cells, 0, 3)), pa.array(_MONTHS))
    return np.fmax(floats(pc.if_else(digits, cells, None)), floats(month) + 1)


def _part(parts: pa.ChunkedArray, name: str) -> Array:
    cells = pc.struct_field(parts, name)
    return floats(pc.if_else(pc.equal(cells, ""), "0", pc.replace_substring(cells, ",", ".")))


def _mostly(cells: pa.ChunkedArray, pattern: str) -> bool:
    return (pc.sum(pc.match_substring_regex(cells, pattern)).as_py() or 0) > len(cells) / 2
