"""A case's curves as BPX's functions: a number, an expression in x, or a table that straight lines join."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pfbattery.case.bpx.electrodes import tidy
from pfbattery.case.bpx.functions import PER_CUBIC_METRE, PER_LITRE, substitute
from pfbattery.case.porous import MOLAR, Property
from pfbattery.constants import Array
from pfbattery.inputs.formula import as_python
from pfbattery.inputs.units import NUMBER, Dimension
from pfbattery.materials.curves import EDGE, Curve

KNOWN = {"x", "exp", "tanh", "cosh"}  # All that BPX's readers evaluate.
ACCURACY = 5e-6  # of a table, over the function's typical size: 20 µV of a cathode's potential
MAX_ROWS = 4000
MOST_SALT = 10.0  # times the concentration at the start, up to which a property is tabulated


def table(function: Callable[[Array], Array], low: float, high: float) -> dict[str, list[float]]:
    """Rows are added where a straight line misses the function."""
    x = np.linspace(low, high, 65)
    allowed = ACCURACY * np.median(np.abs(function(x)))
    for _ in range(20):
        y, middles = function(x), (x[1:] + x[:-1]) / 2
        missed = np.abs(function(middles) - (y[1:] + y[:-1]) / 2) > allowed
        if not missed.any() or len(x) + missed.sum() > MAX_ROWS:
            break
        x = np.sort(np.r_[x, middles[missed]])
    return {"x": x.tolist(), "y": function(x).tolist()}


def _expression(text: str, factor: float) -> str | float | None:
    """None if BPX lacks one of its functions."""
    text = as_python(text)
    if re.fullmatch(NUMBER, text):
        return float(text) * factor
    if not set(re.findall(r"[^\W\d]\w*", re.sub(rf"(?<!\w){NUMBER}", " ", text))) <= KNOWN:
        return None
    return text if factor == 1 else f"({text}) * {factor!r}"


def of_filling(curve: Curve, dimension: Dimension, factor: float = 1.0) -> Any:
    if curve.constant:
        return float(curve(np.zeros(1))[0]) * factor
    if isinstance(source := curve.source, dict):
        scale = factor * dimension.convert(1.0, source["unit"])[0]
        if "interpolation" in source:
            x, y = np.array(source["table"]).T
            return {"x": x.tolist(), "y": (y * scale).tolist()}
        if "formula" in source and (text := _expression(re.sub(r"\bc\b", "x", source["formula"]), scale)) is not None:
            return text
    return table(lambda x: factor * curve(x), curve.low, curve.high)


def over_all_fillings(curve: Curve, dimension: Dimension, factor: float) -> Any:
    """For a diffusivity, which BPX's readers continue beyond its ends in other ways than a case does."""
    if curve.low > EDGE or curve.high < 1 - EDGE:
        return table(lambda x: factor * curve(x), 0.0, 1.0)
    return of_filling(curve, dimension, factor)


def of_salt(given: Property, start: float, factor: float) -> Any:
    """`start` is the concentration at the start, in mol/m³."""
    scale = float(given.scale * factor)
    if given.table:
        m, y = np.array(given.table)
        return {"x": list(map(tidy, MOLAR * m)), "y": (y * scale).tolist()}
    if not given.formula:
        return scale
    if text := _expression(substitute(given.formula.text, "m", PER_LITRE, PER_CUBIC_METRE, "x"), scale):
        return text
    with np.errstate(all="ignore"):
        x = start * np.linspace(1e-4, MOST_SALT, 1001)
        x = x[np.isfinite(given(x / MOLAR) + 0 * x)]
    return table(lambda x: scale * given(x / MOLAR) + 0 * x, x[0], x[-1])
