"""The current's sign: from a column of modes, and against the voltage."""

import re
import unicodedata
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.constants import Array, Indices
from pfbattery.errors import quoted
from pfbattery.measurements.columns.table import Table

_REST = re.compile(r"^r$|rest|pause|ocv|relax|idle|静置|搁置|休止")
_DISCHARGE = re.compile(r"^d$|^d[_ -]|[_ -]dc?$|^(cc|cv|cccv|cp|cr|rate)d$|dis|dch|dsch|d[eé]charg|entlad|放电|放電")
_CHARGE = re.compile(r"^c$|^c[_ -]|[_ -]c$|^(cc|cv|cccv|cp|rate)c$|^ch$|cha|chg|chrg|laden|充电|充電")

LAG = 5  # rows. At 100 rows a second, a Neware cycler's voltage trails its current by two or three.

type Verdict = Literal["agrees", "reversed", "unsigned", "unknown"]


def direction(mode: str) -> float:
    """1 for charge, −1 for discharge, 0 for rest, and NaN if the word does not tell."""
    mode = unicodedata.normalize("NFKC", mode).lower()
    return next((sign for words, sign in ((_REST, 0), (_DISCHARGE, -1), (_CHARGE, 1)) if words.search(mode)), np.nan)


def modes(table: Table) -> tuple[Indices, list[str]]:
    """The distinct modes, and which of them each row has."""
    cells = pc.fill_null(pc.cast(table.cells["mode"], pa.string()), "")
    words = pc.unique(cells)
    return pc.index_in(cells, words).to_numpy(), words.to_pylist()


def directed(table: Table, current: Array) -> Array | None:
    """The current with the signs that the modes state, if it has one sign for both charge and discharge."""
    stated = _stated(table)
    if current[stated == 1].sum() * current[stated == -1].sum() <= 0:
        return None
    # A mode such as "CV" goes on in the direction of the step before it.
    open_ = np.isnan(stated)
    stated = stated[np.maximum.accumulate(np.where(open_, 0, np.arange(len(stated))))]
    if (unknown := open_ & (np.abs(stated) != 1) & (np.abs(current) > 0.05 * np.abs(current).max())).any():
        raise table.error(
            f"the current has no sign, and the mode {quoted(table.cells['mode'][unknown.argmax()].as_py())} is "
            "neither charge nor discharge. Name a column that tells with --columns mode=NAME.",
            unknown.argmax(),
        )
    table.notes.append(f"The current's sign was taken from column {table.name('mode')}.")
    return np.where(np.abs(stated) == 1, stated * np.abs(current), current)


def opposes_modes(table: Table, current: Array) -> bool:
    return bool(np.nansum(_stated(table) * current) < 0)


def _stated(table: Table) -> Array:
    if "mode" not in table:
        return np.full(len(table), np.nan)
    codes, words = modes(table)
    return np.array([direction(word) for word in words], dtype=float)[codes]


def verdict(voltage: Array, current: Array) -> Verdict:
    """Whether charge is positive. A cell's voltage jumps, and drifts, the way its current drives it."""
    if len(current) < 3 or (peak := np.abs(current).max()) == 0:
        return "unknown"
    one_sided = min(current.max(), -current.min()) < 0.05 * peak
    smooth = _without_spikes(voltage)
    if one_sided and _goes_both_ways(smooth, np.abs(current)):
        return "unsigned"
    votes = _jumps(voltage, current)
    if not len(votes):
        return _drift(smooth, current)
    against = votes < 0
    share = np.abs(votes[against]).sum() / np.abs(votes).sum()
    if against.mean() > 0.8 and share > 0.8:
        return "unknown" if _follows_late(voltage, current) else "reversed"
    return "unsigned" if one_sided and against.sum() >= 2 and against.mean() > 0.15 and share > 0.05 else "agrees"


def _without_spikes(values: Array) -> Array:
    """The median of each value and its neighbours."""
    left, right = np.r_[values[0], values[:-1]], np.r_[values[1:], values[-1]]
    return values.clip(np.minimum(left, right), np.maximum(left, right))


def _goes_both_ways(voltage: Array, size: Array) -> bool:
    """Whether the voltage goes far up and also far down under one and the same current."""
    level = np.median(size[size > 0.05 * size.max()])
    steady = np.abs(size - level) < 0.02 * level
    if steady.sum() < 0.25 * (size > 0.05 * size.max()).sum():
        return False
    path = np.cumsum(np.where(steady[1:] & steady[:-1], np.diff(voltage).clip(-0.1, 0.1), 0))
    rise, fall = (path - np.minimum.accumulate(path)).max(), (np.maximum.accumulate(path) - path).max()
    return min(rise, fall) > max(0.2, 0.25 * max(rise, fall))


def _current_jumps(current: Array) -> Indices:
    """The rows after which the current jumps."""
    size = np.abs(np.diff(current))
    return np.flatnonzero(size > max(0.2 * np.quantile(np.abs(current), 0.99), 8 * np.median(size)))


def _follows_late(voltage: Array, current: Array) -> bool:
    """Whether the voltage does follow the current's jumps, but some rows after them."""
    rows = _current_jumps(current)
    later = np.minimum(rows + LAG, len(current) - 1)
    follows = (voltage[later] - voltage[rows]) * (current[later] - current[rows]) > 0
    return bool(follows.mean() > 0.8)


def _jumps(voltage: Array, current: Array) -> Array:
    """ΔV ΔI where both change suddenly, which leaves out a hold's decay and the far side of a sweep's peak."""
    dv, di = np.diff(voltage), np.diff(current)
    size, rows = np.abs(di), _current_jumps(current)
    first = rows == 0
    sudden = np.where(first, abs(current[1]) > 3 * abs(current[0]), size[rows] > 3 * size[rows - 1])
    kink = np.abs(dv[rows] - np.where(first, dv[1], dv[rows - 1])) > np.abs(dv[rows]) / 2
    clear = np.abs(dv[rows]) > max(3e-4, 4 * np.median(np.abs(dv)))
    rows = rows[sudden & kink & clear]
    return dv[rows] * di[rows]


def _drift(voltage: Array, current: Array) -> Verdict:
    """∫ I dV is positive along a charge, along a discharge and around a voltammogram."""
    starts = np.unique(np.linspace(0, len(voltage), 200, endpoint=False).astype(int))
    counts = np.diff(starts, append=len(voltage))
    v, i = (np.add.reduceat(values, starts) / counts for values in (voltage, current))  # Means, against noise.
    work = np.diff(v) * (i[1:] + i[:-1]) / 2
    # Less than this is a hold, or a rest with an offset.
    if np.ptp(v) < 0.03 or np.abs(i).max() < 1e-7 or abs(work.sum()) <= 0.3 * np.abs(work).sum():
        return "unknown"
    if work.sum() > 0:
        return "agrees"
    # Where a new phase nucleates, the current goes on growing after a sweep's turn, and the loop runs backwards.
    returns = abs(v[-1] - v[0]) < 0.25 * np.ptp(v)
    return "unknown" if returns and np.ptp(i) > 0 and np.corrcoef(v, i)[0, 1] > 0.5 else "reversed"
