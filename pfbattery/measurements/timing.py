"""When each step began, which is seldom the time of its first row."""

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.measurements.records import TimeSeries

SHAPE_ROWS = 8
NOTES = {
    1.0: "The file has no step clock there, so a step is taken to begin one sampling interval before its first row.",
    0.5: "The file has no step clock there; the transients show that steps begin about midway between two rows.",
    0.0: "The file has no step clock there; its rows show that a step's first row is logged as the step begins.",
}


def start_times(series: TimeSeries, edges: Indices, signal: Array) -> tuple[Array, tuple[str, ...]]:
    """The start of each stretch `edges[j]:edges[j + 1]` but the first, and what had to be assumed.

    `signal` begins each stretch as a + b√t + ct.
    """
    time, rows = series.time, edges[1:-1]
    gap, own = time[rows] - time[rows - 1], interval_after(time, rows)
    delay = np.minimum(gap, np.where(own > 0, own, gap))
    # A first row that follows the last one at once leaves nothing to decide.
    sampled = np.isclose(gap, interval_before(time, rows - 1), rtol=0.03, atol=0)
    unsure = (delay > 0.1) & ((delay > 0.1 * own) | sampled)
    if series.step_time is not None:
        clock = series.step_time[rows]
        # A clock that ran on through the switch belongs to a step that holds both stretches.
        timed = (clock >= 0) & (clock <= gap + np.maximum(0.5 * own, 1e-3))
        delay, unsure = np.where(timed, np.minimum(clock, gap), delay), unsure & ~timed
    if not unsure.any():
        return time[rows] - delay, ()
    share = _share(time, signal, rows[unsure], edges[2:][unsure], delay[unsure])
    return time[rows] - np.where(unsure, share, 1) * delay, (NOTES[share],)


def first_start(series: TimeSeries, row: int) -> float | None:
    """The start of a stretch with nothing before it, if a clock shows that no row of it is missing."""
    clock = series.time if series.step_time is None else series.step_time
    if 0 <= clock[row] <= 1.5 * interval_after(series.time, np.array([row]))[0]:
        return float(series.time[row] - clock[row])
    return None


def interval_after(time: Array, rows: Indices) -> Array:
    """To the next time stamp that differs."""
    return time[np.minimum(np.searchsorted(time, time[rows], "right"), len(time) - 1)] - time[rows]


def interval_before(time: Array, rows: Indices) -> Array:
    return time[rows] - time[np.maximum(np.searchsorted(time, time[rows], "left") - 1, 0)]


def _share(time: Array, signal: Array, rows: Indices, stops: Indices, delay: Array) -> float:
    """How much of `delay` passes before a step's first row. An instrument logs all steps alike, so they all vote."""
    gap = time[rows] - time[rows - 1]
    like_new = np.isclose(gap, interval_after(time, rows), rtol=0.03, atol=0)
    like_old = np.isclose(gap, interval_before(time, rows - 1), rtol=0.03, atol=0)
    if np.mean(like_new & ~like_old) > 1 / 3:
        return 1.0
    usual = 0.0 if np.mean(like_old & ~like_new) > 1 / 3 else 1.0
    long = stops - rows >= SHAPE_ROWS
    window = rows[long, None] + np.arange(SHAPE_ROWS)
    since = time[window] - time[window[:, :1]]
    misfit = {share: _misfit(since + share * delay[long, None], signal[window]) for share in NOTES}
    # Real transients are not quite √t, so the shape overrules the usual reading only when it is clear.
    misfit[usual] -= 2 + 0.25 * long.sum()
    misfit[0.5] += 0.25 * long.sum()
    return min(misfit, key=lambda share: misfit[share])


def _misfit(since: Array, signal: Array) -> float:
    """Summed as logarithms, so that no transient outvotes the others. A residual under 0.3 % counts as none."""
    basis = np.linalg.qr(np.sqrt(since)[..., None] ** np.arange(3)).Q
    change = signal - signal[:, :1]
    residual = change - np.einsum("nij,nkj,nk->ni", basis, basis, change)
    return float(np.log(np.sum(residual**2 + 1e-5 * change**2, axis=1) + 1e-300).sum())
