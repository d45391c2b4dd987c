"""The rested points as arrays, and a phase's curve through some of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfbattery.analysis.rested.branches import extended, line, mean_curve, table
from pfbattery.analysis.rested.plateau import find_plateau
from pfbattery.analysis.rested.points import Point
from pfbattery.constants import Array, Indices, Mask
from pfbattery.materials.isotherms import Isotherm, Line, Spline

TWO_POINTS = 0.1  # the standard deviation of the logarithm of a capacity that nothing shows to be constant


@dataclass(frozen=True)
class Branch:
    """A phase's curve: `filling` against `voltage`, which falls. Two points make a line."""

    filling: Array
    voltage: Array
    doubt: float

    @property
    def straight(self) -> bool:
        return len(self.filling) == 2

    def isotherm(self, level: float) -> Isotherm:
        u, x = level - self.voltage, self.filling
        return Line(x[0] - u[0] * (slope := (x[1] - x[0]) / (u[1] - u[0])), slope) if self.straight else Spline(u, x)

    def __call__(self, voltage: Array) -> Array:
        return self.isotherm(0.0)(-voltage)

    def capacity(self, end: int) -> float:
        return float(-(np.diff(self.filling) / np.diff(self.voltage))[end])

    def source(self) -> Any:
        if self.straight:
            return line(self.filling[0], self.voltage[0], self.capacity(0))
        return table(*extended(self.filling, self.voltage, 0.05), "V")


class Rested:
    """The points as arrays. `filling` is theirs on the model's axis, on which 1 is `capacity` coulombs."""

    def __init__(self, points: Sequence[Point], filling: Array, capacity: float, *, strict: bool = False) -> None:
        """If `strict`, a curve goes through settled points alone where there are enough."""
        self._trusted = np.array([point.settled or not strict for point in points], bool)
        self.filling, self.voltage = filling, np.array([point.voltage for point in points])
        self.error, self.direction = np.array([p.error for p in points]), np.array([p.direction for p in points])
        self.rested = np.array([point.rested for point in points], bool)
        self.pending = np.array([point.pending for point in points]) / capacity
        self.uncounted = self.pending * ~self.rested  # A rested point's filling already includes it.
        moves = np.sign(np.diff(filling))
        self.branch: Indices = np.r_[0, 0, np.cumsum(moves[1:] != moves[:-1])][: len(points)]

    def plateau(self, *, surely: bool) -> Mask:
        return find_plateau(self.filling, self.voltage, self.uncounted, surely=surely)

    def curve(self, chosen: Mask) -> Branch | None:
        """A line, if the chosen points lie on one within their errors."""
        chosen = chosen & self._trusted if np.sum(chosen & self._trusted) > 1 else chosen
        x, V, error = self.filling[chosen], self.voltage[chosen], self.error[chosen]
        if len(x) < 2 or np.ptp(x) < 1e-7 or np.ptp(V) < 5 * np.median(error):
            return None
        # Two passes share no turning point if the other phase was visited between them.
        apart = (np.diff(self.branch[chosen]) > 0) & (np.diff(np.flatnonzero(chosen)) > 1)
        knots, voltages = mean_curve(x, V, self.branch[chosen] + np.r_[0, np.cumsum(apart)])
        slope, intercept = np.polyfit(x, V, 1)
        misses = V - intercept - slope * x
        if slope < 0 and (np.abs(misses) <= 4 * error + 2e-3 * np.ptp(V)).all():
            knots = np.array([x.min(), x.max()])
            voltages = intercept + slope * knots
        scatter = max(np.std(misses), np.median(error)) / np.std(V) / np.sqrt(len(x))
        return Branch(knots, voltages, scatter + (TWO_POINTS if len(np.unique(V.round(3))) < 3 else 0.001))
