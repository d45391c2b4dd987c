"""The current pulses of a GITT."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timeline import Timeline, lay_out, noise, nothing_found, offset_note, pauses, runs
from pfbattery.measurements.timing import start_times
from pfbattery.measurements.titration import Pulse, Titration

FEWEST_ROWS = 3


def find_pulses(series: TimeSeries) -> Titration:
    """A pulse is a stretch of constant current next to a rest, and far from a whole charge or discharge."""
    if len(series.time) < FEWEST_ROWS or not np.ptp(series.time) or not np.ptp(series.current):
        raise nothing_found(series, "current pulses", "the current never changes")
    # Half the time to either neighbour, since rows crowd where the voltage moves.
    weights = np.gradient(series.time)
    top = float(np.abs(median_filter(series.current, 3, mode="mirror")).max())
    if top < 4 * noise(series.current):
        raise nothing_found(series, "current pulses", "the current is only noise")
    offset, scatter = _rest_level(series.current, weights, top)
    signs = _signs(series.current - offset, weights, scatter, top)
    edges = np.union1d(runs(signs), [row for row in pauses(series) if signs[row]]).astype(int)
    edges, steady = _steady_stretches(series.current - offset, weights, edges, signs)
    switches, notes = start_times(series, edges, series.voltage)
    line = lay_out(series, edges, switches, signs[edges[:-1]] == 0, offset)

    chosen = _pulses_among(series, line, np.flatnonzero(np.isin(edges[:-1], steady)))
    if not len(chosen):
        raise nothing_found(series, "current pulses", _why_none(line, len(steady)))
    if others := int(np.sum(~line.resting)) - len(chosen):
        notes += (f"Stretches of current that are not pulses: {others}. Their charge counts towards the filling.",)
    return Titration(
        series=series,
        pulses=_described(line, chosen),
        current=line.current,
        passed=line.passed,
        notes=offset_note(offset, top) + notes,
    )


def _quantile(values: Array, weights: Array, share: float) -> float:
    """From at most some 10⁵ rows, which is plenty and keeps the sort short."""
    stride = len(values) // 100_000 + 1
    values, weights = values[::stride], weights[::stride] + 1e-12
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _rest_level(current: Array, weights: Array, top: float) -> tuple[float, float]:
    """The level nearest to zero at which the current dwells, and the scatter about it."""
    lowest = np.abs(current) <= _quantile(np.abs(current), weights, 0.01)
    level = float(np.median(current[lowest]))
    if abs(level) > 0.3 * top:
        return 0.0, 0.0
    near = np.abs(current - level) <= 0.3 * top
    scatter = noise(current[near])
    for _ in range(4):
        near = np.abs(current - level) <= max(min(4 * scatter, 0.5 * top), 1e-3 * top)
        level = _quantile(current[near], weights[near], 0.5)
    # The mean, unless the rests read one value: rounded readings have a median that is off by up to half a digit.
    if np.mean(current[near] == level) < 0.9:
        level = float(np.average(current[near], weights=weights[near] + 1e-12))
    return level, float(np.std(current[near]))


def _signs(current: Array, weights: Array, scatter: float, top: float) -> Indices:
    """Each row's sign, or 0 at rest. Spikes in a rest and dropped readings in a pulse are passed over."""
    threshold = max(min(5 * scatter, 0.4 * top), 2e-3 * top)
    if scatter > 0.05 * top:
        current = median_filter(current, 5, mode="mirror")
    signs = (np.sign(current) * (np.abs(current) > threshold)).astype(np.int8)
    edges = runs(signs)
    first, count = edges[:-1], np.diff(edges)
    sign, lasts, size = signs[first], np.add.reduceat(weights, first), np.abs(np.add.reduceat(current, first)) / count
    solid = (sign != 0) & (count >= FEWEST_ROWS)
    if not solid.any():
        return np.zeros_like(signs)
    charge = size * lasts
    usual = _quantile(size[solid], charge[solid], 0.1)
    faint = ((size < 0.2 * usual) & (count < FEWEST_ROWS)) | (size < min(1.5 * threshold, 0.3 * top))
    spike = (count < FEWEST_ROWS) & (charge < 0.02 * np.median(charge[solid]))
    spike |= (size < min(3 * threshold, 0.3 * top)) & (charge < 0.002 * charge.max(initial=0, where=solid))
    dropped, rests = np.zeros(len(sign), bool), lasts[sign == 0]
    sign = np.where(faint | spike, 0, sign)
    if len(rests):
        brief = (count < FEWEST_ROWS) & (lasts < 0.1 * _quantile(rests, rests, 0.5))
        dropped[1:-1] = brief[1:-1] & (sign[:-2] == sign[2:]) & (sign[2:] != 0) & (solid[:-2] | solid[2:])
    return np.repeat(np.where(dropped, np.roll(sign, 1), sign), count)


def _steady_stretches(current: Array, weights: Array, edges: Indices, signs: Indices) -> tuple[Indices, list[int]]:
    """The first rows of constant currents, and the edges with one more where such a current runs into a hold."""
    steady, levels, unsteady = [], [], []
    for j in np.flatnonzero(signs[edges[:-1]]):
        rows = slice(edges[j], edges[j + 1])
        level = _quantile(current[rows], weights[rows], 0.5)
        near = np.abs(current[rows] - level) <= np.clip(4 * noise(current[rows]) / abs(level), 0.03, 0.5) * abs(level)
        if np.average(near, weights=weights[rows] + 1e-12) > 0.9:
            steady.append(rows.start)
            levels.append(abs(level))
        else:
            unsteady.append(rows)
    cuts = []
    for rows in unsteady if levels else ():
        level = np.median(np.abs(current[rows][:5]))
        near = np.abs(np.abs(current[rows]) - level) <= 0.03 * level
        count = len(near) - int(np.argmax(near[::-1]))
        if np.isclose(levels, level, rtol=0.03, atol=0).any() and count >= 5 and near[:count].mean() > 0.7:
            steady.append(rows.start)
            cuts.append(rows.start + count)
    return np.union1d(edges, cuts).astype(int), steady


def _pulses_among(series: TimeSeries, line: Timeline, steady: Indices) -> Indices:
    lasts, charge = line.ends - line.starts, np.abs(np.diff(line.passed_at_edges))
    rests = np.r_[0, lasts * line.resting, 0]
    rest = np.maximum(rests[:-2], rests[2:])
    first = line.edges[:-1]
    swing = np.maximum.reduceat(series.voltage, first) - np.minimum.reduceat(series.voltage, first)
    most = charge > 0.5 * np.ptp(line.passed_at_edges)
    cycling = (most & (lasts > 10 * rest)) | ((charge > 0.25 * charge.max()) & (swing > 0.5) & (lasts > 2 * rest))
    cycling |= most & (swing > 0.5) & (lasts > 0.5 * rest)
    found = steady[((rest > 0) & (lasts > 0) & ~cycling)[steady]]
    if not len(found):
        return found
    # Not the median: a test that repeats at its voltage limit ends in many tiny pulses.
    usual = np.quantile(charge[found], 0.75, method="lower")
    found = found[~((charge > 5 * usual) & (most | (lasts > rest)))[found]]
    # Amid cycling, a short stretch here and there is not yet a titration.
    follows = (np.diff(found) == 2) & line.resting[found[:-1] + 1]
    levels = charge[found] / lasts[found]
    repeats = (follows & np.isclose(levels[1:], levels[:-1], rtol=0.1, atol=0)).any()
    return found if repeats or follows.sum() >= 3 or charge[found].sum() > 0.5 * charge.sum() else found[:0]


def _why_none(line: Timeline, steady: int) -> str:
    if line.resting.all():
        return f"no current flows for {FEWEST_ROWS} rows on end"
    if not steady:
        return "the current is never constant from one rest to the next"
    return "the current flows in whole charges or discharges, not in short pulses between rests"


def _described(line: Timeline, chosen: Indices) -> list[Pulse]:
    lasts = (line.ends - line.starts)[chosen]
    levels = -np.diff(line.passed_at_edges)[chosen] / lasts
    pulses = []
    for i, j in enumerate(chosen):
        around = slice(max(i - 5, 0), i + 6)
        alike = np.isclose(np.abs(levels[around]), abs(levels[i]), rtol=0.1, atol=0)
        short = lasts[i] < 0.95 * np.median(lasts[around][alike])
        flags = []
        if j == len(line.resting) - 1:
            flags.append("file ends within it" if short or len(chosen) == 1 else "no rest after it")
        elif not line.resting[j + 1]:
            flags.append("no rest after it")
        elif short and j:
            flags.append("cut short")
        pulse = line.pulse(j, -levels[i], levels[i], flags=flags)
        if j == 0 and short and pulse.start_known:  # a trimmed file whose time was set back to zero
            pulse = replace(pulse, start_known=False, flags=("file begins within it", *flags))
        pulses.append(pulse)
    return pulses
