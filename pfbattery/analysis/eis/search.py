"""A circuit's best values for one spectrum, from many starts at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from pfbattery.analysis.eis.circuit import Circuit, Complex, Element, elements, impedance
from pfbattery.analysis.eis.elements import INDUCTORS, KINDS, WARBURGS
from pfbattery.constants import Array

STARTS_PER_VALUE = 8
LEAST_EXPONENT = 0.3
MOST_SEARCHED = 100
"""The search uses no more points than this. The last steps use all."""


@dataclass(frozen=True)
class Problem:
    """The points are in order of frequency. The unknowns `x` are the logarithms of the circuit's values."""

    circuit: Circuit
    omega: Array
    measured: Complex
    weight: Array

    def residual(self, x: Array) -> Array:
        gap = (impedance(self.circuit.root, np.exp(x), self.omega) - self.measured) * self.weight
        return np.concatenate([gap.real, gap.imag], axis=-1)

    def cost(self, x: Array) -> Array:
        return np.nan_to_num(np.sum(self.residual(x) ** 2, axis=-1), nan=np.inf, posinf=np.inf)

    def sensitivities(self, x: Array) -> Array:
        steps = 1e-4 * np.eye(len(x))
        return (self.residual(x + steps) - self.residual(x - steps)).T / 2e-4

    def bounds(self) -> tuple[Array, Array]:
        """Far beyond what the spectrum could show."""
        size = np.abs(self.measured)
        corners = product((size.min() / 1e4, size.max() * 1e4), (self.omega[0] / 1e4, self.omega[-1] * 1e4), (0.3, 1))
        z, omega, alpha = np.array(list(corners)).T
        values = np.log([v for each in elements(self.circuit.root) for v in KINDS[each.kind].sized(z, omega, alpha)])
        exponent = np.array([column.endswith("_alpha") for column in self.circuit.columns])
        return np.where(exponent, np.log(LEAST_EXPONENT), values.min(1)), np.where(exponent, 0, values.max(1) + 1)


def search(problem: Problem, guess: Mapping[str, float], slack: float) -> Array:
    """Fits whose arcs slow down from left to right are preferred, if they cost at most `slack` times the best."""
    stride = -(-len(problem.omega) // MOST_SEARCHED)
    sparse = Problem(problem.circuit, problem.omega[::stride], problem.measured[::stride], problem.weight[::stride])
    x, (low, high) = _starts(problem), problem.bounds()
    for i, column in enumerate(problem.circuit.columns):
        if column in guess:
            x[:, i] = np.log(guess[column])
    x = descend(sparse, np.unique(x.clip(low, high), axis=0), low, high, 25)

    def ranked(x: Array, task: Problem) -> tuple[Array, Array]:
        x = x[np.argsort(task.cost(x))]
        tops = [[top for _, top in problem.circuit.arcs(np.exp(each))] for each in x]
        return x, x[[all(a >= b for a, b in pairwise(each)) for each in tops]]

    best, ordered = ranked(x[np.argsort(sparse.cost(x))[:24]], sparse)
    best, ordered = ranked(descend(problem, np.r_[best[:5], ordered[:3]], low, high, 200), problem)
    return ordered[0] if len(ordered) and problem.cost(ordered[0]) <= slack * problem.cost(best[0]) + 1e-20 else best[0]


def _starts(problem: Problem) -> Array:
    """Each part of the circuit gets a random frequency within the spectrum, and a size that suits it there."""
    draw, parts = np.random.default_rng(0), problem.circuit.root.parts
    count, span = STARTS_PER_VALUE * len(problem.circuit.columns), np.log(problem.omega[[0, -1]])
    places = draw.uniform(span[0], span[1], (count, len(parts)))
    places[::2] = np.sort(places[::2])[:, ::-1]
    # What is left once the series resistance is taken off says how large an arc can be.
    size = np.abs(problem.measured - 0.95 * max(problem.measured.real.min(), 0))
    columns: list[Array] = []
    for part, place in zip(parts, places.T, strict=True):
        for element in elements(part):
            at, sizes = place + draw.normal(0, 0.7, count), size
            if element.kind in WARBURGS:
                at = span[0] + draw.uniform(-1, 0.3 * np.ptp(span), count)
            elif element.kind in INDUCTORS:
                at = np.where(draw.random(count) < 0.7, span[1], at)
            elif isinstance(part, Element) and part.kind == "R":
                at, sizes = np.full(count, span[1]), np.abs(problem.measured)
            z = np.interp(at, np.log(problem.omega), sizes) * np.exp(draw.uniform(-1, 0.3, count))
            columns += KINDS[element.kind].sized(z, np.exp(at), draw.uniform(0.6, 1, count))
    return np.log(columns).T


def descend(problem: Problem, x: Array, low: Array, high: Array, steps: int) -> Array:
    """Levenberg-Marquardt on every row of `x` together, since NumPy's overhead would outweigh a single one's work."""
    x, eye = x.copy(), np.eye(x.shape[1])
    cost, damping, moving = problem.cost(x), np.full(len(x), 1e-2), np.arange(len(x))
    for _ in range(steps):
        here = x[moving]
        residual = np.nan_to_num(problem.residual(here[:, None] + 1e-7 * np.vstack([0 * low, eye])), posinf=0, neginf=0)
        jacobian = (residual[:, 1:] - residual[:, :1]) / 1e-7
        gradient = np.einsum("spn,sn->sp", jacobian, residual[:, 0])
        free = ~(((here <= low) & (gradient > 0)) | ((here >= high) & (gradient < 0)))
        normal = (jacobian @ jacobian.swapaxes(1, 2)) * free[:, None] * free[..., None]
        # Three dampings are tried at each step.
        tried = damping[moving] * np.array([0.1, 1, 10])[:, None]
        ridge = tried * (np.trace(normal, axis1=1, axis2=2) / len(eye) + 1e-100)
        step = np.linalg.solve(normal + ridge[..., None, None] * eye, -(gradient * free)[..., None])[..., 0]
        trials = (here + step.clip(-2, 2)).clip(low, high)
        costs = problem.cost(trials)
        pick = np.argmin(costs, axis=0), np.arange(len(moving))
        gain = cost[moving] - costs[pick]
        better = gain > 0
        x[moving[better]], cost[moving[better]] = trials[pick][better], costs[pick][better]
        damping[moving] = np.where(better, tried[pick], 100 * tried[2]).clip(min=1e-13)
        moving = moving[np.where(better, gain > 1e-8 * cost[moving], damping[moving] < 1e4)]
        if not len(moving):
            break
    return x
