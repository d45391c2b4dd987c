"""How far one source's curves lie from another's.

Both are taken as straight between their rows, and each part counts by its length, so it does not matter where either
has its rows crowded. Only the range that both cover counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from pfbattery.analysis.comparing.curves import Curve, Curves, Key
from pfbattery.constants import Array
from pfbattery.measurements.trace import weighted_quantile

GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # Exact for the square of a straight line, and never on a jump.
FEWEST_PARTS = 1000  # so that the quantiles of a few rows are good to a thousandth


@dataclass(frozen=True)
class Difference:
    """The other curve less the reference, at points `x` that each stand for a length of `weights`."""

    x: Array
    weights: Array
    y: np.ndarray
    reference: np.ndarray
    current: Array | None


def differences(reference: Curves, other: Curves) -> dict[Key, Difference]:
    pairs = {key: _difference(reference[key], other[key]) for key in reference if key in other}
    return {key: pair for key, pair in pairs.items() if len(pair.x)}


def _difference(a: Curve, b: Curve) -> Difference:
    low, high = max(a.x[0], b.x[0]), min(a.x[-1], b.x[-1])
    knots = np.unique(np.r_[a.x, b.x, np.linspace(low, high, FEWEST_PARTS + 1)])
    knots = knots[(knots >= low) & (knots <= high)]
    lengths = np.diff(knots)
    # Two clocks that differ in their last digits put a jump at two times, between which nothing is compared.
    knots, lengths = (values[lengths > 1e-9 * (high - low)] for values in (knots[:-1], lengths))
    x = (knots[:, None] + lengths[:, None] * GAUSS).ravel()
    mine, current = np.interp(x, a.x, a.y), None
    if a.current is not None and b.current is not None:
        current = np.interp(x, b.x, b.current) - np.interp(x, a.x, a.current)
    return Difference(x, np.repeat(lengths / 2, 2), np.interp(x, b.x, b.y) - mine, mine, current)


def measures(reference: Curves, other: Curves, found: dict[Key, Difference]) -> dict[str, float]:
    """Voltages differ by millivolts, and impedances by per cent of the reference's modulus."""
    weights = np.concatenate([own.weights for own in found.values()])
    y, base = (np.concatenate([getattr(own, name) for own in found.values()]) for name in ("y", "reference"))
    spectrum = np.iscomplexobj(y)
    unit, size = ("percent", 100 * np.abs(y / base)) if spectrum else ("mV", 1e3 * np.abs(y))
    median, p90 = weighted_quantile(size, weights, [0.5, 0.9])
    sizes = {"rms": _rms(size, weights), "median": median, "p90": p90, "max": size.max()}
    row = {f"{name}_{unit}": float(value) for name, value in sizes.items()}
    if not spectrum:
        row["mean_mV"] = 1e3 * float(np.average(y, weights=weights))
    if currents := [own.current for own in found.values() if own.current is not None]:
        row["current_rms_A"] = _rms(np.concatenate(currents), weights)
    if not spectrum:
        row["length_ratio"] = float(sum(other[key].x[-1] for key in found) / sum(reference[key].x[-1] for key in found))
    return row | {"overlap": float(weights.sum() / sum(np.ptp(curve.x) for curve in reference.values()))}


def _rms(values: Array, weights: Array) -> float:
    return math.sqrt(np.average(values**2, weights=weights))
