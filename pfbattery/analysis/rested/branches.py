"""One falling curve through rested points that come from both directions, and from several cycles."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from pfbattery.constants import Array, Indices

FLATTEST = 2e-3  # V for a whole filling


def mean_curve(filling: Array, voltage: Array, branch: Indices) -> tuple[Array, Array]:
    """Rising fillings and falling voltages. `branch` numbers the passes, and a turning point belongs to both.

    Side reactions shift each pass's fillings, so what is averaged is the capacity dx/dV at each voltage.
    """
    passes = []
    for number in np.unique(branch):
        own = np.flatnonzero(branch == number)
        own = np.r_[own[0] - 1, own] if own[0] and branch[own[0] - 1] == number - 1 else own
        if len(np.unique(filling[own])) > 1:
            passes.append(_falling(filling[own], voltage[own]))
    passes = passes or [_falling(filling, voltage)]
    knots = np.unique(np.concatenate([v for _, v in passes]))[::-1]
    middles, steps = (knots[1:] + knots[:-1]) / 2, -np.diff(knots)
    gains = np.array([np.diff(np.interp(-knots, -v, x)) for x, v in passes])
    covering = np.sum([(v[-1] < middles) & (middles < v[0]) for _, v in passes], axis=0)
    # Between passes that do not overlap, the points themselves have to do.
    order = np.argsort(-voltage)
    bridges = np.maximum(np.diff(np.interp(-knots, -voltage[order], filling[order])), 1e-4 * steps)
    x = np.r_[0, np.cumsum(np.where(covering, gains.sum(axis=0) / np.maximum(covering, 1), bridges))]
    x += np.median(np.concatenate([own - np.interp(-v, -knots, x) for own, v in passes]))
    # The mean has a corner at each pass's knots. A spline is smoother through one pass's worth of them.
    fullest = max(passes, key=lambda own: len(own[0]))[1]
    beyond = (knots > fullest[0]) | (knots < fullest[-1])
    keep = np.isin(knots, fullest) | beyond
    keep[1:-1] &= ~beyond[1:-1] | (steps[:-1] > 0.3 * steps[1:]) & (steps[1:] > 0.3 * steps[:-1])
    for end, inner in ((0, 1), (-1, -2)):
        if len(knots) > 3 and abs(knots[end] - knots[inner]) < 0.3 * abs(knots[inner] - knots[2 * inner - end]):
            keep[end], keep[inner] = False, True
    return x[keep], knots[keep]


def _falling(filling: Array, voltage: Array) -> tuple[Array, Array]:
    """The nearest curve that falls. Points that rise against each other become one."""
    x, inverse, counts = np.unique(filling, return_inverse=True, return_counts=True)
    tilted = np.bincount(inverse, voltage) / counts + FLATTEST * x
    fitted = isotonic_regression(tilted, weights=counts, increasing=False)
    starts = fitted.blocks[:-1]
    if len(starts) < 2:
        ends = np.array([x[0], x[-1]])
        return ends, fitted.x[0] - FLATTEST * ends
    middles = np.add.reduceat(x, starts) / np.diff(fitted.blocks)
    return middles, fitted.x[starts] - FLATTEST * middles


def extended(x: Array, voltage: Array, reach: float) -> tuple[Array, Array]:
    """Straight on to the fillings 0 and 1, but by no more than `reach` volts; and cut off at those fillings."""
    slopes = np.diff(x)[[0, -1]] / np.diff(voltage)[[0, -1]]
    x = np.r_[x[0] + reach * slopes[0], x, x[-1] - reach * slopes[1]]
    voltage = np.r_[voltage[0] + reach, voltage, voltage[-1] - reach]
    low, high = max(x[0], 0), min(x[-1], 1)
    kept = np.r_[low, x[(x > low + 1e-7) & (x < high - 1e-7)], high]
    return kept, np.asarray(np.interp(kept, x, voltage))


def table(x: Array, values: Array, unit: str) -> dict[str, Any]:
    """As a case file writes it."""
    rows = {float(f"{a:.8g}"): float(f"{b:.8g}") for a, b in zip(x, values, strict=True)}
    return {"table": [list(row) for row in rows.items()], "unit": unit}


def line(filling: float, voltage: float, capacity: float) -> str:
    """The formula of the line through a point, on which the filling rises by `capacity` for each volt."""
    return f"{voltage + filling / capacity:.10g} - {1 / capacity:.10g}*x"
