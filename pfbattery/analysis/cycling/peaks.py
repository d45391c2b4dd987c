"""Peaks with their prominences and widths, as `scipy.signal.find_peaks` defines them.

Importing scipy.signal takes longer than reading a million rows, and would be most of what `cycles` costs.
"""

import numpy as np

from pfbattery.constants import Array, Indices


def find_peaks(values: Array, lowest: float, share: float) -> tuple[Indices, Array, Array]:
    """The place, prominence and width of each peak above `lowest` whose prominence is over this share of its height.

    Infinite values are walls, beyond which no peak looks. The first and the last value must be walls.
    """
    padded = np.r_[-np.inf, values, -np.inf]
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]) & (values > lowest))
    heights, valleys = values[tops], np.minimum.reduceat(values, tops)[:-1]
    bases = np.maximum(_bases(heights, valleys), _bases(heights[::-1], valleys[::-1])[::-1])
    real = np.isfinite(heights) & (bases < (1 - share) * heights)
    tops, prominences = tops[real], heights[real] - bases[real]
    levels = values[tops] - prominences / 2
    return tops, prominences, _reach(values, tops, levels, 1) + _reach(values, tops, levels, -1)


def _bases(heights: Array, valleys: Array) -> Array:
    """The lowest valley between each top and the nearest higher one on its left."""
    left, lowest = np.arange(len(heights)) - 1, np.r_[np.inf, valleys]
    going = np.flatnonzero(np.isfinite(heights))
    while len(going := going[heights[left[going]] <= heights[going]]):
        # What a lower top has already looked over need not be looked at again.
        lowest[going], left[going] = np.minimum(lowest[going], lowest[left[going]]), left[left[going]]
    return lowest


def _reach(values: Array, tops: Indices, levels: Array, way: int) -> Array:
    """How far from each top the values fall to its level."""
    at, going = tops.copy(), np.arange(len(tops))
    while len(going := going[values[at[going]] > levels[going]]):
        at[going] += way
    return np.abs(at - tops) - (levels - values[at]) / (values[at - way] - values[at])
