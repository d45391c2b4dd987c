"""Cutting a series under voltage control into pieces, and telling the rests among them."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timeline import noise

BLOCK = 20_000


def split(edges: Indices, cut: Callable[[int, int], int | None], shortest: int = 2) -> Indices:
    """Halve each stretch at the row that `cut` names, until it names none. The `shortest` are left whole.

    Long stretches are first cut into blocks, which keeps the work proportional to the number of rows.
    """
    found = set(np.union1d(edges, np.arange(0, edges[-1], BLOCK)).tolist())
    waiting = list(pairwise(sorted(found)))
    while waiting:
        first, stop = waiting.pop()
        if stop - first > shortest and (row := cut(first, stop)) is not None:
            found.add(row)
            waiting += [(first, row), (row, stop)]
    return np.array(sorted(found))


def marks(size: int, rows: Iterable[int] | Indices) -> Mask:
    marked = np.zeros(size + 1, bool)
    marked[np.fromiter(rows, int)] = True
    return marked


def new_steps(series: TimeSeries) -> Mask:
    """The rows at which the instrument says that a step begins."""
    new = np.zeros(len(series.time) + 1, bool)
    if series.step is not None:
        new[1:-1] |= np.diff(series.step) != 0
    if series.step_time is not None:
        new[1:-1] |= np.diff(series.step_time) < 0
    return new


class Jumps(NamedTuple):
    """The rows at which the current leaps, and those of them at which it grows, is switched on, or is switched off."""

    leap: Mask
    grows: Mask
    on: Mask
    off: Mask


def current_jumps(current: Array) -> Jumps:
    smooth = median_filter(current, 3, mode="nearest")
    change, rough = np.abs(np.diff(smooth)), np.abs(np.diff(current))
    lately = np.r_[0, np.maximum(median_filter(rough, 5, origin=2, mode="constant"), rough / 4)[:-1]]
    leap = change > np.maximum(8 * lately, max(6 * noise(current), 1e-6 * np.ptp(smooth)))
    old, new = np.abs(smooth[:-1]), np.abs(smooth[1:])
    grows = (new > old) | (smooth[1:] * smooth[:-1] < 0)
    return Jumps(*(np.r_[False, leap & kind, False] for kind in (leap, grows, old < 0.3 * new, new < 0.3 * old)))


def unchanging(current: Array, edges: Indices, floor: Array | float) -> tuple[Array, Array, Mask]:
    """Each piece's mean current, its scatter from row to row, and whether it stays at that mean from the start."""
    first, count = edges[:-1], np.diff(edges)
    mean = np.add.reduceat(current, first) / count
    away = current - np.repeat(mean, count)
    change = np.diff(current, prepend=current[0])
    change[first] = 0
    scatter = np.sqrt(np.add.reduceat(change**2, first) / (2 * np.maximum(count - 1, 1)))
    spread = np.sqrt(np.add.reduceat(away**2, first) / count)
    # A lone spike at the start raises the scatter too, so it is judged against the later rows.
    later = np.sqrt(np.maximum(np.add.reduceat(change**2, first) - np.r_[change, 0][first + 1] ** 2, 0) / (2 * count))
    flat = (spread <= (1.1 + 1.5 / np.sqrt(count)) * scatter + floor) & (np.abs(away[first]) <= 5 * later + floor)
    return mean, scatter, flat


def quiet_pieces(current: Array, edges: Indices) -> tuple[Mask, float]:
    """The pieces without current, and what the instrument reads there."""
    peaks = np.maximum.reduceat(np.abs(current), edges[:-1])
    peak = float(np.quantile(peaks, 0.5, weights=peaks + 1e-300, method="inverted_cdf"))
    mean, scatter, flat = unchanging(current, edges, 1e-6 * peak)
    count = np.diff(edges)
    calm = np.flatnonzero(flat & (count >= 5) & (np.abs(mean) < 0.05 * peak))
    if not len(calm):
        return peaks <= 1e-9 * peak, 0.0
    least = calm[np.argmin(np.abs(mean[calm]))]
    reach = 4 * scatter[least] + 1e-6 * peak
    quiet = (flat | (count < 5)) & (np.abs(mean - mean[least]) <= reach)
    return quiet, float(np.average(mean[quiet], weights=count[quiet]))


def joined(edges: Indices, *kinds: Mask) -> Mask:
    """Which pieces begin a stretch, once neighbours of one of these kinds are joined."""
    begins = np.ones(len(edges) - 1, bool)
    for kind in kinds:
        begins[1:] &= ~(kind[1:] & kind[:-1])
    return begins
