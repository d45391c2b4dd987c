"""dQ/dV and dV/dQ of every half cycle, and their peaks.

Nothing is divided by a difference of two rows. dQ/dV is the histogram of the charge over the voltage, and dV/dQ that
of the voltage's change over the capacity, each smoothed by a Gaussian. A flat plateau is then a narrow peak with the
right area, and noise that turns the voltage back does no harm.
"""

from dataclasses import dataclass

import numpy as np

from pfbattery.analysis.cycling.peaks import find_peaks
from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.halves import Halves
from pfbattery.measurements.trace import sample, weighted_quantile

BINS = 2  # in a standard deviation of the Gaussian
REACH = 4 * BINS  # of the Gaussian, in bins
KERNEL = np.exp(-0.5 * (np.arange(-REACH, REACH + 1) / BINS) ** 2) / (BINS * np.sqrt(2 * np.pi))
SLOPE_NOISE = 0.38  # √(1 / 4√π): the scatter of a slope through this Gaussian, for unit width, spacing and noise

# These three resolve graphite's stages, which lie 20 mV apart, and leave no ripple on a full cell's slope.
VOLTAGE_SHARE = 0.015  # of the range of voltage in which the middle 80 % of the charge passes
NARROWEST = 0.001  # V
CAPACITY_SHARE = 0.01
RIPPLE = 0.03  # of dQ/dV: what the voltage's noise may leave
MOST_BINS = 4000  # for a half cycle. Only a wild reading, or a very narrow --smooth, asks for more.

FEWEST_ROWS = 10
PULSED = 8  # interruptions, from which on a half cycle is a titration
JUMP = 0.1  # of the current, from one steady value to the next
RECOVERY = 0.06  # of a half cycle, on either side of a jump: the Gaussian's reach, and the time to polarise again
PLATEAU = 0.15  # of a half cycle. If this much passes within the Gaussian's reach of its end, it ended on a plateau.

# A peak stands out by a share of its height and by a multiple of the noise, and has an area: in Ah or in V.
PROMINENCE, SIGNIFICANCE, LEAST_CHARGE, LEAST_STEP = 0.05, 6.0, 0.003, 0.001


@dataclass(frozen=True)
class Density:
    """Curves end to end: number k has the bins `edges[k]:edges[k + 1]`, each `width[k]` wide, from `origin[k]`."""

    values: Array
    inside: Array
    """The share of the Gaussian about each bin that lies within the curve's own range."""

    edges: Indices
    origin: Array
    width: Array

    def curve(self, k: int) -> tuple[Array, Array]:
        """Its area is the whole weight, so it falls to zero beyond both ends."""
        values = self.values[self.edges[k] : self.edges[k + 1]]
        return self.origin[k] + self.width[k] * (np.arange(len(values)) + 0.5), values

    def within(self, k: int) -> tuple[Array, Array]:
        """Over its own range only, and without that fall."""
        (x, values), inside = self.curve(k), self.inside[self.edges[k] : self.edges[k + 1]]
        return x[inside > 0.5], values[inside > 0.5] / inside[inside > 0.5]


@dataclass(frozen=True)
class Peaks:
    half: Indices
    voltage: Array
    capacity: Array
    height: Array
    width: Array
    """At half the prominence."""

    disturbed: Mask
    """Near an interruption or a change of the current, whose own effect on the voltage may be the peak."""


@dataclass(frozen=True)
class Derivatives:
    """Both are positive where the voltage moves the way that the current drives it."""

    halves: Indices
    """Those that have curves, in the order of the curves."""

    dqdv: Density
    dvdq: Density
    dqdv_peaks: Peaks
    dvdq_peaks: Peaks
    smooth: float
    pulsed: int


def differentiate(halves: Halves, smooth: float | None) -> Derivatives | None:
    """`smooth` is the Gaussian's standard deviation in volts. None if no half cycle has the rows for it."""
    rows, count, pulsed = _rows(halves)
    if not len(chosen := np.flatnonzero(count)):
        return None
    count, direction = count[chosen], halves.direction[chosen]
    first, sign = np.cumsum(count) - count, np.repeat(direction.astype(np.int8), count)
    voltage, charge = halves.trace.voltage[rows], halves.trace.charge[rows]
    capacity = (charge - np.repeat(halves.trace.charge[halves.first[chosen]], count)) * sign
    gains = np.diff(np.cumsum(halves.gains * ~halves.held)[rows], prepend=0) * sign
    rises = np.diff(voltage, prepend=0) * sign
    gains[first] = rises[first] = 0

    noise, total = _noise(voltage, gains), np.add.reduceat(gains, first)
    smooth = smooth or _smoothing(voltage, gains, sign, noise, float(np.median(count)))
    jumps = _jumps(halves.trace.current[rows], rows, rises, max(smooth, 5 * noise))
    jumps = jumps[~np.isin(jumps, first) & ~np.repeat(pulsed[chosen], count)[jumps]]
    jumped, skipped = np.searchsorted(first, jumps, "right") - 1, rises[jumps]
    rises[jumps] = 0
    dqdv = _density(voltage, gains, first, np.full(len(first), smooth))
    dvdq = _density(capacity, rises, first, total * np.maximum(CAPACITY_SHARE, 0.7 / count))

    own, at, below, height, prominence, width = _peaks(dqdv, PLATEAU * total)
    sigma, spacing = BINS * dqdv.width[own], (total / count)[own] / height
    scatter = height * SLOPE_NOISE * noise * np.sqrt(spacing / sigma**3)
    real = (prominence > SIGNIFICANCE * scatter) & (prominence * width > LEAST_CHARGE * total[own])
    passed = np.where(direction[own] > 0, below, total[own] - below)
    # After a jump back, the voltage passes through one range twice.
    between = (voltage[jumps] + voltage[jumps - 1]) / 2
    near = _near(own, at, jumped, between, np.abs(skipped) / 2 + 3 * smooth)
    plateaus = Peaks(chosen[own][real], at[real], passed[real], height[real], width[real], near[real])

    own, at, _, height, prominence, width = _peaks(dvdq, np.full(len(first), np.inf))
    scatter = SLOPE_NOISE * noise * np.sqrt((total / count)[own] / (BINS * dvdq.width[own]) ** 3)
    real = (prominence > SIGNIFICANCE * scatter) & (np.minimum(prominence, height) * width > max(LEAST_STEP, 5 * noise))
    apart = 2 * halves.capacity.max()  # This sets the half cycles end to end.
    reached = np.interp(
        at + apart * own, np.maximum.accumulate(capacity + apart * np.repeat(np.arange(len(first)), count)), voltage
    )
    near = _near(own, at, jumped, capacity[jumps], RECOVERY * total[jumped])
    steps = Peaks(chosen[own][real], reached[real], at[real], height[real], width[real], near[real])
    return Derivatives(chosen, dqdv, dvdq, plateaus, steps, smooth, int(pulsed[chosen].sum()))


def _rows(halves: Halves) -> tuple[Indices, Indices, Mask]:
    """The rows to differentiate, how many of them each half cycle has, and which half cycles are titrations."""
    trace = halves.trace
    bounds = np.c_[halves.first, np.minimum(halves.last + 1, np.r_[halves.first[1:], len(trace.time)])].ravel()
    lengths = np.diff(bounds, prepend=0, append=len(trace.time))

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.repeat(np.r_[np.c_[np.zeros_like(values), values].ravel(), values.dtype.type(0)], lengths)

    def count(rows: Indices) -> Indices:
        return np.diff(np.searchsorted(rows, bounds))[::2]

    along = trace.current * by_row(halves.direction.astype(np.int8)) > 0
    used, ends = along & ~halves.held, along & ~np.r_[along[1:], False]
    if trace.measured:
        used[trace.edges[:-1]] = used[trace.edges[1:] - 1] = False
        ends = np.roll(ends, -1)
    # The voltage relaxes between the pulses of a titration, so only their ends lie on one curve.
    if (pulsed := count(np.flatnonzero(ends)) > PULSED).any():
        steady = np.abs(np.abs(trace.current) - by_row(halves.current)) < 0.1 * np.abs(trace.current)
        regular = halves.sums(np.abs(halves.gains) * (steady & used)) > 0.7 * halves.capacity
        used &= ~by_row(pulsed) | (steady & by_row(regular))
        pulsed &= count(np.flatnonzero(ends & used)) >= FEWEST_ROWS
        used &= ~by_row(pulsed) | ends
    enough = (count(np.flatnonzero(used)) >= FEWEST_ROWS) & (halves.held_capacity < 0.95 * halves.capacity)
    rows = np.flatnonzero(used if enough.all() else used & by_row(enough))
    return rows, count(rows), pulsed


def _jumps(current: Array, rows: Indices, rises: Array, least: float) -> Indices:
    """Where the voltage has relaxed by more than `least` in an interruption, or the current takes another level."""
    change = np.abs(np.diff(current, prepend=current[0], append=current[-1]))
    leaps = np.flatnonzero(change[1:-1] > JUMP * np.abs(current[1:])) + 1
    leaps = leaps[change[leaps] > 5 * np.maximum(change[leaps - 1], change[leaps + 1])]
    return np.union1d(leaps, np.flatnonzero((np.diff(rows) > 1) & (rises[1:] < -least)) + 1)


def _near(curves: Indices, places: Array, jumped: Indices, middles: Array, reaches: Array) -> Mask:
    """Which peaks lie within reach of a jump in their own curve."""
    near = np.zeros(len(places), bool)
    bounds = (np.searchsorted(curves, jumped, side) for side in ("left", "right"))
    for a, b, middle, reach in zip(*bounds, middles, reaches, strict=True):
        near[a:b] |= np.abs(places[a:b] - middle) < reach
    return near


def _noise(voltage: Array, gains: Array) -> float:
    """The scatter of a row about the line through its neighbours, or else that of rounding."""
    rows = np.arange(1, len(voltage) - 1)[sample(len(voltage) - 2)]
    rows = rows[(gains[rows] > 0) & (gains[rows + 1] > 0)]
    if not len(rows):
        return 0.0
    share = gains[rows] / (gains[rows] + gains[rows + 1])
    off = voltage[rows] - (1 - share) * voltage[rows - 1] - share * voltage[rows + 1]
    scatter = np.median(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2)) / 0.6745
    steps = np.abs(voltage[rows] - voltage[rows - 1])
    # Only a reading that both stands and moves shows its last digit.
    digit = np.quantile(steps[steps > 0], 0.05) if 0.05 < np.mean(steps == 0) < 1 else 0.0
    return float(max(scatter, min(digit, 0.01) / np.sqrt(12)))


def _smoothing(voltage: Array, gains: Array, sign: np.ndarray, noise: float, count: float) -> float:
    rows = sample(len(voltage))
    voltage, gains, sign = voltage[rows], gains[rows].clip(0), sign[rows]
    # Each direction by itself, or the gap between them would count.
    spread = min(np.ptp(weighted_quantile(voltage[sign == way], gains[sign == way], [0.1, 0.9])) for way in set(sign))
    quiet = ((SLOPE_NOISE * noise / RIPPLE) ** 2 * spread / count) ** (1 / 3)
    return float(f"{max(VOLTAGE_SHARE * spread, NARROWEST, quiet, 2.5 * noise):.2g}")


def _density(x: Array, weights: Array, first: Indices, sigma: Array) -> Density:
    """Each row's weight is spread evenly from the x of the row before to its own. A curve begins at each `first`."""
    low, high = np.minimum.reduceat(x, first), np.maximum.reduceat(x, first)
    width = np.maximum(np.maximum(sigma / BINS, (high - low) / MOST_BINS), 1e-300)
    margin, count = REACH + 2, np.diff(first, append=len(x))
    edges = np.r_[0, np.cumsum(np.ceil((high - low) / width).astype(int) + 2 * margin)]
    place = (x - np.repeat(low, count)) / np.repeat(width, count) + np.repeat(edges[:-1] + margin, count)
    values = _spread(place[:-1], place[1:], weights[1:], edges[-1])
    span = np.maximum((high - low) / width, 1)
    inside = _spread(edges[:-1] + margin + 0.0, edges[:-1] + margin + span, span, edges[-1])
    return Density(values / np.repeat(width, np.diff(edges)), inside, edges, low - margin * width, width)


def _spread(a: Array, b: Array, weights: Array, bins: int) -> Array:
    """The smoothed sum of boxes from a to b, as the running sum of their edges. A box is at least one bin wide."""
    middle, half = (a + b) / 2, np.maximum(np.abs(b - a), 1) / 2
    height, jumps = weights / (2 * half), np.zeros(bins + 1)
    for edge, sign in ((middle - half, 1), (middle + half, -1)):
        whole = edge.astype(np.intp)
        late = np.bincount(whole, height * (edge - whole), bins)
        jumps[:-1] += sign * (np.bincount(whole, height, bins) - late)
        jumps[1:] += sign * late
    return np.convolve(np.cumsum(jumps[:-1]), KERNEL, "same")


def _peaks(density: Density, plateau: Array) -> tuple[Indices, Array, Array, Array, Array, Array]:
    """Each peak's curve, place, area before it, height, prominence and width.

    A curve that is cut off while it rises has no peak there, unless the area at that end is over `plateau`.
    """
    values, edges, inside = density.values, density.edges, density.inside
    area = np.cumsum(values)
    end = 2 * REACH
    opened = np.zeros(len(values), bool)
    for bins in (edges[:-1, None] + np.arange(end), edges[1:, None] - end + np.arange(end)):
        opened[bins[values[bins].sum(axis=1) * density.width > plateau]] = True
    # Walls between the curves keep each prominence within its own.
    walled = np.where(opened, values, np.where(inside > 0.99, values, np.inf))
    walled[edges[:-1]] = walled[-1] = np.inf
    found, prominences, widths = find_peaks(walled, 1e-9 * np.abs(values).max(), PROMINENCE)
    own = np.searchsorted(edges, found, "right") - 1
    left, top, right = walled[found - 1], walled[found], walled[found + 1]
    shift = (left - right) / (2 * np.minimum(left - 2 * top + right, -1e-300))  # to the top of a parabola
    width = density.width[own]
    at = density.origin[own] + width * (found - edges[own] + 0.5 + shift)
    below = width * (area[found] - area[edges[own]] + (shift - 0.5) * values[found])
    return own, at, below, top, prominences, width * widths
