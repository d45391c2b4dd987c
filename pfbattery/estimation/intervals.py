"""How far the truth may lie from a fit, at 95 %.

Two estimates are made, and the wider holds. One takes the residuals to be noise, whose spectrum it finds. The other
leaves out each stretch of the data in turn, and so sees a model that suits some stretches better than others. To that
is added what a finer mesh and tolerance would move.
Both allow for parts that the model lacks and that the data cannot rule out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from pfbattery.case.nudging import finer
from pfbattery.constants import Array
from pfbattery.estimation.estimates import EVIDENCE, NORMAL, SHARED, UNSEEN, Estimate, noise_level
from pfbattery.estimation.search import Point, Search
from pfbattery.estimation.unknowns import VAGUE, Unknown, keys_of

STRETCHES, FEWEST_STRETCHES = 16, 4  # in all, and of one signal
LEVERAGE = 0.8  # A stretch that has more of a say than this in some value is taken to have this much.
HIDDEN = 3.0  # see `noise_level`
WIDEST = 1.6  # the half-width of a logarithm, a factor of five, beyond which the data give no value
SHARP = 0.1  # A narrower one needs no second look.
SLIGHT = 0.12  # the most that doubts add to a half-width in z
EDGE = 1e-3  # from a bound, likewise
FAR = 4.0  # in a logarithm: so much more is as good as infinite
PROFILE = np.array([0.4, 0.8, 1.2, 1.8])  # in half-widths, on each side


@dataclass(frozen=True)
class Uncertainty:
    """Of z. Each of the `covariances` is scaled so that a variance's root is the half-width of its 95 % interval."""

    point: Point
    inverse: Array
    covariances: Sequence[Array]
    shift: Array
    undoubted: "Uncertainty | None" = None

    @classmethod
    def at(cls, point: Point, search: Search | None = None, doubts: Array | None = None) -> "Uncertainty":
        """With a `search`, the solver's error counts too. `doubts` are slopes by further unknowns, of spread 1."""
        problem, objective, residuals, size = point.problem, point.objective, point.residuals, len(point.z)
        slopes, weights = point.slopes if doubts is None else np.c_[point.slopes, doubts], objective.weights(residuals)
        priors = np.pad(problem.spreads**-2.0, (0, slopes.shape[1] - size), constant_values=1.0)
        normal = slopes.T @ (weights[:, None] * slopes)
        factor = np.linalg.cholesky(normal + np.diag(priors + 1e-12 * normal.diagonal()))
        root = solve_triangular(factor, np.eye(len(factor)), lower=True)  # In its terms the normal matrix is 1.
        whitened, pulls = np.sqrt(weights)[:, None] * slopes @ root.T, np.sqrt(weights) * residuals
        known, root = NORMAL**2 * (root * priors) @ root.T, root[:, :size]
        noise, moves = known.copy(), []
        for rows in problem.signals:
            own, count = whitened[rows], rows.stop - rows.start
            level = noise_level([pulls[rows]], min(round(np.sum(own**2)), count // 2), hidden=HIDDEN)
            noise += min(level.student**2 * level.variance, 1e12) * own.T @ own
            stretches = min(max(STRETCHES // len(problem.signals), FEWEST_STRETCHES), count)
            for first, stop in pairwise(np.linspace(rows.start, rows.stop, stretches + 1).astype(int)):
                shares, axes = np.linalg.eigh(whitened[first:stop].T @ whitened[first:stop])
                pull = axes.T @ (whitened[first:stop].T @ pulls[first:stop])
                moves.append(axes @ (pull / (1 - shares.clip(0, LEVERAGE))))
        scatter = stdtrit(len(moves) - 1, 0.975) ** 2 * np.transpose(moves) @ np.array(moves)

        shift, keys = np.zeros(len(point.z)), finer(problem.case(point.values, problem.data[0]))
        if search and (fine := search.trial(replace(problem, keys={**problem.keys, **keys}), point.z)):
            change = (fine.residuals - residuals).clip(-3 * objective.scales, 3 * objective.scales)
            shift = 1.5 * root.T @ (whitened.T @ (np.sqrt(weights) * change))  # Half the cell leaves a third.
        inverse = np.linalg.inv(objective.normal(point.slopes, weights))
        return cls(
            point,
            inverse,
            [root.T @ own @ root for own in (noise, known + scatter)],
            shift,
            None if doubts is None else cls.at(point),
        )

    def half_widths(self, combinations: Array) -> Array:
        """Of each row of `combinations` times z."""
        variances = [np.vecdot(combinations @ own, combinations) for own in self.covariances]
        halves = np.sqrt(np.max(variances, axis=0).clip(0))
        if self.undoubted:  # Where the noise is as large as the signal, a part of that size is no slight fault.
            most = self.undoubted.half_widths(combinations) + SLIGHT * np.linalg.norm(combinations, axis=1)
            halves = np.minimum(halves, most)
        return halves + np.abs(combinations @ self.shift)

    @property
    def halves(self) -> Array:
        return self.half_widths(np.eye(len(self.inverse)))

    @property
    def correlations(self) -> Array:
        return self.inverse / np.sqrt(np.outer(*[self.inverse.diagonal()] * 2))

    def inflation(self, k: int) -> float:
        """The rise of the objective that is worth 1 in χ², for this unknown."""
        return float((self.halves[k] / NORMAL) ** 2 / self.inverse[k, k])

    def estimate(self, k: int, search: Search | None = None) -> Estimate:
        """With a `search`, a value that the slopes determine only loosely has to beat a far larger one."""
        own, z, half = self.point.problem.unknowns[k], float(self.point.z[k]), float(self.halves[k])
        found = _estimate(own, z, half)
        # The trace of a fast rate dies away exponentially, so the slopes can exclude what the data do not.
        if not (
            search
            and own.name in keys_of(self.point.problem.freedom, self.point.values)
            and not own.scale
            and own.stride == 1
            and own.unit != "s"
        ):
            return found
        if (half < SHARP and math.isfinite(found.value)) or self._rise(k, z + FAR, search) > EVIDENCE**2:
            return found
        allowed, lowest = z, own.z(own.low)
        while (z := z - FAR / 2) > lowest and self._rise(k, z, search) < NORMAL**2:
            allowed = z
        for _ in range(3 * (z > lowest)):
            middle = (z + allowed) / 2
            z, allowed = (z, middle) if self._rise(k, middle, search) < NORMAL**2 else (middle, allowed)
        return Estimate(low=own.value(z), flag=UNSEEN) if z > lowest else Estimate(flag="not determined")

    def _rise(self, k: int, z: float, search: Search) -> float:
        """In χ², with one unknown moved to z, and the others making up for that as their slopes allow."""
        point = self.point
        far = _holding(point, k, point.problem.unknowns[k].value(z))
        if not (found := search.trial(far.problem, far.z)):
            return math.inf
        step = replace(point.objective, problem=far.problem).step(far.z, found.residuals, far.slopes, 0.0)
        return point.lead(replace(far, residuals=found.residuals + far.slopes @ step)) / 1.5

    def profile(self, k: int, search: Search) -> tuple[Array, Array]:
        """Values of an unknown, and by how much χ² rises if it is held there and all others are fitted again."""
        point, own = self.point, self.point.problem.unknowns[k]
        rises = {point.values[own.name]: 0.0}
        for side in (-1, 1):
            last = point
            for z in point.z[k] + side * min(self.halves[k], 2.0) * PROFILE:
                if (value := own.clipped(own.value(z))) in rises:
                    break
                held = _holding(last, k, value)
                if not (found := search.trial(held.problem, held.z)):
                    break
                last = search.minimise(replace(held, residuals=found.residuals), rounds=3)
                rise = replace(point.objective, problem=point.problem)(point.problem.z(last.values), last.residuals)
                rises[value] = (rise - point.objective(point.z, point.residuals)) / self.inflation(k)
        values, rise = np.array(sorted(rises.items())).T
        return values, rise - min(rise.min(), 0)


def _holding(point: Point, k: int, value: float) -> Point:
    """The point with one unknown bound to a value. Its residuals are still those of the old one."""
    old = point.problem.unknowns[k]
    new = replace(old, start=value, low=value, high=value)
    freedom = {
        name: replace(free, unknowns=[new if own is old else own for own in free.unknowns])
        for name, free in point.problem.freedom.items()
    }
    problem, keep = replace(point.problem, freedom=freedom), np.arange(len(point.z)) != k
    return Point(problem, point.z * keep, point.residuals, point.slopes * keep)


def _estimate(own: Unknown, z: float, half: float) -> Estimate:
    value, (lowest, highest) = own.value(z), (own.z(own.low), own.z(own.high))
    if own.scale:
        low, high = own.clipped(own.value(z - half)), own.clipped(own.value(z + half))
        # None or all of something is a result. Any other bound only stopped the search.
        if min(abs(value), abs(value - 1)) > 10 * EDGE * own.scale:
            if z <= lowest + EDGE:
                return Estimate(high=high, flag="at the lower bound")
            if z >= highest - EDGE:
                return Estimate(low=low, flag="at the upper bound")
        return (
            Estimate(value, low, high)
            if half < 1.8 * own.spread or own.spread < VAGUE
            else Estimate(flag="not determined")
        )
    half = max(half * own.stride, SHARED)
    if half < WIDEST and lowest + EDGE < z < highest - EDGE:
        # An effect that goes with the value, or with its inverse, fades sooner than the logarithm says.
        reach = half + half**2 / 2
        return Estimate(value, own.clipped(value * math.exp(-reach)), own.clipped(value * math.exp(reach)))
    if z <= lowest + EDGE:
        return Estimate(high=value * math.exp(half) if half < WIDEST else math.nan, flag="at the lower bound")
    if z >= highest - EDGE:
        return Estimate(low=value * math.exp(-half) if half < WIDEST else math.nan, flag="at the upper bound")
    return Estimate(flag="not determined")
