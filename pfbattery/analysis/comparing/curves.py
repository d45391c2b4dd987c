"""Each source as curves over the abscissa that all of them share."""

from dataclasses import dataclass, replace

import numpy as np

from pfbattery.analysis.cycling.sources import Source
from pfbattery.constants import Array
from pfbattery.errors import InputError
from pfbattery.measurements.halves import find_halves
from pfbattery.measurements.pairing import WAYS, pair
from pfbattery.measurements.records import PotentialCurve, Spectra
from pfbattery.measurements.trace import Trace

UNITS = {"Ah": "Ah", "1": "a fraction", "mAh/g": "mAh/g"}


@dataclass(frozen=True)
class Curve:
    """x never falls. `y` is the voltage or the impedance."""

    x: Array
    y: np.ndarray
    current: Array | None = None


type Key = tuple[str, int]
type Curves = dict[Key, Curve]
"""Those with the same key are compared, such as ("discharge", 2) for the second discharge."""


def onset(trace: Trace) -> float:
    """The time at which a current first flows, or that of the first row if none does."""
    halves = find_halves(trace)
    return float(trace.time[halves.first[0] if len(halves) else 0])


def over_time(source: Source, align: str, cycle: int | None) -> Curves:
    trace = source.content
    if not isinstance(trace, Trace):
        raise InputError(f"{source.name}: this is {source.kind}. Leave out --against time.")
    rows, start = slice(None), onset(trace) if align == "current" else trace.time[0]
    if cycle:
        halves, own = find_halves(trace), _of_cycle(source, cycle)
        rows = slice(halves.first[own[0]], halves.last[own[-1]] + 1)
        start = trace.time[rows][0]
    return {("time", 1): Curve(trace.time[rows] - start, trace.voltage[rows], trace.current[rows])}


def over_capacity(source: Source, unit: str, grams: float | None, cycle: int | None) -> Curves:
    """A curve for each half cycle, from its own start. `unit` is one of `UNITS`."""
    content, curves = source.content, dict[Key, Curve]()
    if isinstance(content, Spectra):
        raise InputError(f"{source.name}: this is {source.kind}, which has no capacity. Leave out --against.")
    if isinstance(content, PotentialCurve):
        own, curves = content.capacity_unit, _branches(content)
    else:
        halves, own = find_halves(content), "Ah"
        if not len(halves):
            raise InputError(f"{source.name}: no current flows, so it has no capacity. Compare it --against time.")
        for k in _of_cycle(source, cycle) if cycle else np.flatnonzero(pair(halves, None).cycle):
            capacity, voltage = halves.curve(int(k))
            # After a small reversal the curve goes on where it had got to.
            ahead = capacity >= np.maximum.accumulate(capacity)
            _add(curves, int(halves.direction[k]), Curve(capacity[ahead], voltage[ahead]))
    if unit == "1":
        return {key: replace(curve, x=curve.x / curve.x[-1]) for key, curve in curves.items() if curve.x[-1] > 0}
    if own == unit:
        return curves
    if own == "Ah" and grams:
        return {key: replace(curve, x=1e3 / grams * curve.x) for key, curve in curves.items()}
    remedy = "Give --mass, or compare" if own == "Ah" else "Compare"
    raise InputError(f"{source.name}: its capacity is in {UNITS[own]}, not {UNITS[unit]}. {remedy} --against fraction.")


def over_frequency(source: Source) -> Curves:
    """x is the logarithm of the frequency."""
    spectra, curves = source.content, dict[Key, Curve]()
    if not isinstance(spectra, Spectra):
        raise InputError(f"{source.name}: this is {source.kind}, and no spectrum. Compare each kind by itself.")
    for number in np.unique(spectra.spectrum).tolist():
        rows = np.flatnonzero(spectra.spectrum == number)
        rows = rows[np.argsort(spectra.frequency[rows])]
        curves["spectrum", number] = Curve(np.log10(spectra.frequency[rows]), spectra.impedance[rows])
    return curves


def turned(curves: Curves) -> Curves:
    """A lone curve, run through from its other end."""
    (((way, _), curve),) = curves.items()
    return {("charge" if way == "discharge" else "discharge", 1): Curve(curve.x[-1] - curve.x[::-1], curve.y[::-1])}


def _add(curves: Curves, direction: float, curve: Curve) -> None:
    way = next(way for way, sign in WAYS.items() if (sign > 0) == (direction > 0))
    curves[way, 1 + sum(own == way for own, _ in curves)] = curve


def _branches(table: PotentialCurve) -> Curves:
    """A table without times turns where its capacity does, and a branch is a charge if its voltage rises."""
    capacity, voltage, curves = table.capacity, table.voltage, dict[Key, Curve]()
    moves = np.diff(capacity)
    moving = np.flatnonzero(moves)
    turns = moving[1:][np.diff(np.sign(moves[moving])) != 0]
    for a, b in zip(np.r_[0, turns], np.r_[turns, len(moves)], strict=True):
        # A capacity that restarts from zero leaps back in one row, which is no branch.
        if (b - a > 1 or not len(turns)) and abs(capacity[b] - capacity[a]) > 0.03 * np.ptp(capacity):
            _add(curves, voltage[b] - voltage[a], Curve(np.abs(capacity[a : b + 1] - capacity[a]), voltage[a : b + 1]))
    return curves


def _of_cycle(source: Source, cycle: int) -> np.ndarray:
    assert isinstance(source.content, Trace)
    halves = find_halves(source.content)
    numbers = pair(halves, None).cycle if len(halves) else np.zeros(1, int)
    if cycle > numbers.max():
        raise InputError(f"{source.name}: has no cycle {cycle}, only {numbers.max()}. Choose another with --cycle.")
    return np.flatnonzero(numbers == cycle)
