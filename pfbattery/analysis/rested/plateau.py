"""Find the plateau among a titration's rested points."""

import numpy as np

from pfbattery.constants import Array, Mask

FLAT = 0.1  # V for a whole filling
SHORTEST = 0.2  # of the range that was measured
SAME = 0.01  # V between two pieces of one plateau
WIDEST = 0.04  # V, for a plateau that has no steep end in the measurement
HYSTERESIS = 0.08  # V at most between its two branches


def find_plateau(filling: Array, voltage: Array, pending: Array, *, surely: bool) -> Mask:
    """Which points bound the flat steps of the longest plateau. None do if it is short, unless there `surely` is one.

    The points are in the order of their measurement. `pending` is the filling that the step to each had yet to add.
    """
    on = np.zeros(len(filling), bool)
    if len(filling) < 2 or not (span := np.ptp(filling)):
        return on
    slopes = np.abs(np.diff(voltage)) / (np.abs(np.diff(filling)) + pending[1:] + 1e-12)
    # With little of the material active, everything is steeper.
    limit = FLAT * max(min(1, 1 / span), min(np.ptp(voltage), 1) / span)
    flat = slopes <= max(limit, 2 * slopes.min() * surely)
    edges = np.flatnonzero(np.diff(np.r_[0, flat, 0])).reshape(-1, 2)
    runs = [slice(first, last + 1) for first, last in edges]
    if not runs:
        return on
    main = max(runs, key=lambda run: np.ptp(filling[run]))
    low, high = filling[main].min(), filling[main].max()
    for run in runs:
        apart = np.abs(voltage[run, None] - voltage[main]).min()
        shared = min(high, filling[run].max()) - max(low, filling[run].min())
        on[run] |= apart < SAME or (apart < HYSTERESIS and shared > np.ptp(filling[run]) / 2)
    inside = (voltage >= voltage[on].min()) & (voltage <= voltage[on].max())
    on |= inside & (filling > filling[on].min()) & (filling < filling[on].max())
    # With too small a mass, a slope looks flat from end to end.
    sloping = on.all() and np.ptp(voltage) > WIDEST
    return on & (surely or (np.ptp(filling[on]) >= SHORTEST * span and not sloping))
