"""A property against filling: a constant, a formula, a table or a Python function."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import quoted, suggest
from pfbattery.inputs.formula import NUMPY, Formula, Functions
from pfbattery.inputs.schema import Parsed, python_name, resolve
from pfbattery.inputs.table import read_pairs
from pfbattery.inputs.units import NUMBER, Dimension, Quantity
from pfbattery.materials.stages import POSTFIX, Cubics, Postfix, Stage

EDGE = 1e-9  # Logarithms have no value at 0 and 1, so a formula is followed to within this of them.
STRAY = 0.005  # How far rounding, or a current's offset summed into a capacity, may take a table beyond 0 and 1.
CURVE = "a [curve](case-file.md#curves-and-formulas)"


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A formula in one variable, which has these names, times its unit's factor."""

    formula: Formula
    names: Sequence[str]
    factor: float

    def __call__(self, x: Any, functions: Functions = NUMPY) -> Any:
        return self.factor * self.formula(dict.fromkeys(self.names, x), functions)


@dataclass(frozen=True)
class Curve:
    """`function` gives SI values for fillings from `low` to `high`. `source` is how a case file writes it."""

    function: Callable[[Array], Array | float]
    source: Any
    low: float = EDGE
    high: float = 1 - EDGE
    constant: bool = False
    tensor: Quantity | None = None  # of which a constant curve gives the largest value
    held: bool = False  # at its end values beyond its ends, in place of going on straight

    def __call__(self, x: Array) -> Array:
        return self.tangent(x)[0]

    def tangent(self, x: Array) -> tuple[Array, Array]:
        """Value and slope. Beyond its ends the curve goes on straight, so that an iteration may stray there."""
        at = np.minimum(np.maximum(x, self.low), self.high)
        value, slope = self._within(at)
        slope = np.where(x == at, slope, 0.0) if self.held else slope
        return value + slope * (x - at), slope

    def _within(self, at: Array) -> tuple[Array, Array]:
        if isinstance(self.function, Cubics):  # The rounding of a difference would swamp a sensitivity to a knot.
            return self.function(at), self.function(at, 1)
        reach = 1e-5 * np.maximum(np.minimum(at, 1 - at), 100 * EDGE)
        points = np.concatenate([at, np.maximum(at - reach, self.low), np.minimum(at + reach, self.high)])
        value, left, right = (self.function(points) + np.zeros_like(points)).reshape(3, -1)
        return value, (right - left) / (points[2 * len(at) :] - points[len(at) : 2 * len(at)])

    @property
    def stages(self) -> tuple[Stage, ...] | None:
        """None for a Python function."""
        if not isinstance(function := self.function, _Scaled | Cubics):
            return None
        ends = self.low, self.high
        slopes = (0.0, 0.0) if self.held else tuple(self.tangent(np.array(ends))[1])
        if isinstance(function, Cubics):
            return (Stage(ends, slopes, knots=function.knots, cubics=function.cubics),)
        return (Stage(ends, slopes, Postfix.of(function(Postfix(), POSTFIX))),)

    def samples(self) -> tuple[Array, Array]:
        """Fillings over the whole range, close together at its ends, and the values there."""
        x = self.low + (self.high - self.low) * np.sin(np.linspace(0, np.pi / 2, 2001)) ** 2
        with np.errstate(all="ignore"):
            return x, self(x)


def read_curve(
    raw: Any, folder: Path, dimension: Dimension, *, unit: str | None = None, variable: str = "x", partial: bool = False
) -> Curve:
    """Read a curve. `unit` applies to a formula or table that names none; without it, one must be named.

    A `partial` curve may have no value toward either end, as a Nernst form with an offset has. It is one phase's, and
    is inverted and continued beyond its ends, so a table does not end level.
    """
    if callable(raw):
        curve = Curve(raw, python_name(raw))
    elif isinstance(raw, Mapping):
        curve = _from_keys(raw, folder, dimension, unit, variable, invertible=partial)
    elif isinstance(raw, str) and _is_formula(raw, variable):
        curve = _from_keys({"formula": raw}, folder, dimension, unit, variable)
    else:
        value = dimension(raw)
        curve = Curve(lambda _: float(value), value.text, constant=True)
    curve = _where_finite(curve) if partial else curve
    x, values = curve.samples()
    if not np.isfinite(values).all():
        raise ValueError(
            f"has no finite value at {variable} = {x[~np.isfinite(values)][0]:.4g}. Check it, or use a table."
        )
    return curve


def _where_finite(curve: Curve) -> Curve:
    x, values = curve.samples()
    if not (finite := x[np.isfinite(values)]).size:
        return curve
    ends = []
    for good, bad in ((finite[0], curve.low), (finite[-1], curve.high)):
        for _ in range(50 * int(abs(good - bad) > EDGE)):
            with np.errstate(all="ignore"):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if np.isfinite(curve(np.array([middle]))).all() else (good, middle)
        ends.append(float(good))
    return replace(curve, low=ends[0], high=ends[1])


def _is_formula(text: str, variable: str) -> bool:
    return bool(re.search(rf"\b[c{variable}]\b", text) or not re.match(rf"\s*{NUMBER}", text.replace("−", "-")))


def _from_keys(
    raw: Mapping[str, Any],
    folder: Path,
    dimension: Dimension,
    unit: str | None,
    variable: str,
    *,
    invertible: bool = False,
) -> Curve:
    for key in raw:
        if key not in (keys := ("formula", "table", "unit", "range", "interpolation", "monotonic")):
            raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), keys)}")
    unit = raw.get("unit", unit)
    if ("formula" in raw) == ("table" in raw) or not isinstance(unit, str):
        example = dimension.example.partition(" ")[2]
        raise ValueError(f'give a formula or a table, and a unit: {{ formula = "...", unit = "{example}" }}.')
    factor = dimension.convert(1.0, unit)[0]
    if not isinstance(raw.get("monotonic", True), bool):
        raise ValueError("monotonic is true or false, without quotes.")
    if "interpolation" in raw and (raw["interpolation"] != "linear" or "formula" in raw):
        raise ValueError('interpolation goes with a table, and is "linear". Remove it for a smooth curve.')
    if "formula" in raw:
        formula = Formula(str(raw["formula"]), names := [variable, "c"] if variable == "x" else [variable])
        source = {**raw, "formula": formula.text, "unit": unit}
        return Curve(_Scaled(formula, names, factor), source, *_range(raw.get("range", [0, 1])))
    if "range" in raw:
        raise ValueError("range goes with a formula: a table has its own. Remove it.")

    pairs = _pairs(raw["table"], folder, unit)
    x, values = pairs.T
    source, ends = {**raw, "table": pairs.tolist(), "unit": unit}, (max(x[0], 0.0), min(x[-1], 1.0))
    return Curve(Cubics(x, factor * values, straight="interpolation" in raw, invertible=invertible), source, *ends)


def _range(ends: Any) -> tuple[float, float]:
    numbers = isinstance(ends, list) and len(ends) == 2 and all(type(end) in (int, float) for end in ends)
    if not numbers or not 0 <= ends[0] < ends[1] - 1e-6 < ends[1] <= 1:
        raise ValueError(f"range is the fillings between which the formula holds, as in [0.45, 1], not {quoted(ends)}.")
    return max(ends[0], EDGE), min(ends[1], 1 - EDGE)


def _pairs(table: Any, folder: Path, unit: str) -> Array:
    rows = read_pairs(resolve(table, folder), unit=unit) if isinstance(table, str | Path) else table
    try:
        pairs = np.array(rows, dtype=float)
    except (TypeError, ValueError, OverflowError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) < 2 or not np.isfinite(pairs).all():
        raise ValueError("a table is a file, or a list, of at least two [filling, value] rows of finite numbers.")
    pairs = pairs[np.argsort(pairs[:, 0])]
    if not (-STRAY <= pairs[0, 0] < 1 and 0 < pairs[-1, 0] <= 1 + STRAY):
        raise ValueError(f"the table's first column runs from {pairs[0, 0]:g} to {pairs[-1, 0]:g}, not within 0 to 1.")
    if (twice := np.diff(pairs[:, 0]) == 0).any():
        raise ValueError(f"the table has two rows for {pairs[1:, 0][twice][0]:g}. Keep one.")
    return pairs


def curve(dimension: Dimension, check: Callable[[Curve], Curve], **options: Any) -> Parsed:
    """An annotation for a curve that has to pass `check`."""
    takes = f"{CURVE}, in {next(iter(dimension.units))}"
    return Parsed(lambda raw, folder: check(read_curve(raw, folder, dimension, **options)), lambda c: c.source, takes)


def positive(curve: Curve) -> Curve:
    x, values = curve.samples()
    if (values <= 0).any():
        where = "" if curve.constant else f" at a filling of {x[values <= 0][0]:.4g}"
        raise ValueError(f"is {values[values <= 0][0]:.4g}{where}, but must be above zero.")
    return curve


def falling_unless_marked(curve: Curve) -> Curve:
    """For a potential that a model never inverts as it runs."""
    return curve if isinstance(curve.source, Mapping) and not curve.source.get("monotonic", True) else falling(curve)


def falling(curve: Curve) -> Curve:
    x, values = curve.samples()
    rise = values - np.minimum.accumulate(values)
    if rise.max() > 1e-9 or values[0] <= values[-1] + 1e-9:
        where = f"rises near a filling of {x[np.argmax(rise > 1e-9)]:.4g}" if rise.max() > 1e-9 else "is flat"
        raise ValueError(
            f"{where}, but a single phase's potential must fall monotonically as it fills. "
            "Smooth the curve, or give a formula the range in which it holds."
        )
    return curve


def root(rising: Callable[[Array], Array], low: Array | float, high: Array | float) -> Array:
    """Where a function first passes zero, or the nearer end. With arrays for ends, one root for each column."""
    for _ in range(11):
        points = np.linspace(low, high, 33)
        above = rising(points) > 0
        above[0], above[-1] = False, True
        low, high = np.take_along_axis(points, np.array([(k := above.argmax(axis=0)) - 1, k]), axis=0)
    return np.add(low, high) / 2


def invert(curve: Curve, values: Array | float) -> Array:
    """The fillings at which a falling curve, continued beyond its ends, takes `values`."""
    ones = np.ones_like(values)
    return root(lambda x: values - curve(x.ravel()).reshape(x.shape), -ones, 2 * ones)
