"""Functions of a filling c that is held as its logit, w = ln(c/(1 − c))."""

import warnings
from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_constants
from ufl.utils.stacks import StackDict

from pfbattery.constants import Array, Expr

LARGEST = 150.0
SAMPLES = 300


def expand(w: Expr) -> tuple[Expr, Expr]:
    """c and 1 − c."""
    odds = ufl.exp(w)
    return 1 / (1 + 1 / odds), 1 / (1 + odds)


def of(c: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(c / (1 - c))


def filling(w: Array) -> Array:
    return np.exp(-np.logaddexp(0, -w))


def apply(function: Callable[..., Expr], c: Expr, vacancy: Expr, *arguments: Expr) -> Expr:
    """function(c, ...), with `vacancy` wherever it has 1 − c."""
    differences = {1 - c: vacancy, 1.0 - c: vacancy, c - 1: -vacancy, c - 1.0: -vacancy}
    return ufl.replace(ufl.as_ufl(function(c, *arguments)), differences)


def derivative(function: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    def derived(c: Expr) -> Expr:
        variable = ufl.variable(c)
        return ufl.replace(expand_derivatives(ufl.diff(ufl.as_ufl(function(variable)), variable)), {variable: c})

    return derived


def evaluate(function: Callable[[Expr], Expr], w: Array) -> Array:
    """A function's numbers at these logits. UFL evaluates slowly, so many distinct ones are interpolated."""
    interval = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    expression = apply(function, *expand(ufl.SpatialCoordinate(interval)[0]))
    constants = {constant: float(constant.value) for constant in extract_constants(expression)}
    expression = ufl.replace(expression, constants)
    points = np.unique(w)
    if len(points) > SAMPLES:
        points = np.linspace(points[0], points[-1], SAMPLES)

    def value(point: float) -> float:
        try:
            with warnings.catch_warnings(action="ignore"):  # UFL warns before it raises.
                return float(expression.evaluate((point,), {}, (), StackDict()))
        except (ArithmeticError, ValueError, TypeError):
            return np.nan

    return np.interp(w, points, [value(point) for point in points.tolist()]) if len(w) else w


def equilibrium(potential: Callable[[Expr], Expr], mu: float) -> float:
    """The logit of the most stable uniform state at a chemical potential; infinite if there is none."""
    w = np.sinh(np.linspace(-1, 1, SAMPLES) * np.arcsinh(LARGEST))
    excess = evaluate(potential, w) - mu
    grand = np.r_[0, np.cumsum((excess[1:] + excess[:-1]) / 2 * np.diff(filling(w)))]
    roots = np.flatnonzero((excess[:-1] <= 0) & (excess[1:] > 0))
    if not len(roots):
        return np.inf
    root = roots[np.argmin(grand[roots])]
    for _ in range(3):
        w = np.linspace(w[root], w[root + 1], 20)
        excess = evaluate(potential, w) - mu
        root = int(np.argmax(excess[1:] > 0))
    return float(np.interp(0, excess[root : root + 2], w[root : root + 2]))
