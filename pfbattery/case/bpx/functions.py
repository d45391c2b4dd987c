"""BPX's functions, each a number, an expression in x or a table, as the values of a case's keys."""

import re
from typing import Any

import numpy as np

from pfbattery.case.bpx.document import Fields, is_number
from pfbattery.case.porous import MOLAR
from pfbattery.constants import Array
from pfbattery.errors import quoted
from pfbattery.inputs.formula import Formula
from pfbattery.materials.curves import EDGE

# Fitted potentials explode outside their window. No electrode gets beyond these, so a curve ends where it passes them.
POTENTIALS = -1.0, 7.0
DIFFUSIVITIES = 1e-40, 1.0
ENTROPIC = -1.0, 1.0
FILLINGS = np.sin(np.linspace(0, np.pi / 2, 4001)) ** 2
PER_LITRE, PER_CUBIC_METRE = "(x / 1000)", "(1000 * m)"

type Function = float | Formula | Array


def read_function(fields: Fields, name: str) -> Function:
    """A table comes as its rows, with x rising."""
    if is_number(raw := fields.need(name)):
        return float(raw)
    if isinstance(raw, str):
        try:
            return Formula(" ".join(raw.split()), ["x"])
        except ValueError as error:
            raise fields.error(name, str(error)) from None
    if not isinstance(raw, dict):
        raise fields.error(name, f'expected a number, an expression or {{"x": [], "y": []}}, not {quoted(raw)}.')
    table = fields.within(name)
    x, y = columns = table.need("x"), table.need("y")
    for axis, column in zip("xy", columns, strict=True):
        if not (isinstance(column, list) and len(column) > 1 and all(map(is_number, column))):
            raise table.error(axis, "expected a list of two or more finite numbers.")
    if len(x) != len(y):
        raise table.error("", f"x has {len(x)} numbers, and y {len(y)}. Give as many of each.")
    rows = np.unique(np.array(columns, float).T, axis=0)
    if len(rows) < 2 or (twice := np.diff(rows[:, 0]) == 0).any():
        raise table.error("x", f"has {rows[0 if len(rows) < 2 else np.argmax(twice), 0]:g} twice. Keep one.")
    return rows


def evaluate(function: Function, x: Array) -> Array:
    if isinstance(function, np.ndarray):
        return np.interp(x, *function.T)
    with np.errstate(all="ignore"):
        return (function({"x": x}) if isinstance(function, Formula) else function) + np.zeros_like(x)


def of_filling(fields: Fields, name: str, unit: str, window: list[float], bounds: tuple[float, float]) -> Any:
    """A curve. It must be within the `bounds` over the `window`, and ends where it leaves them."""
    function, x = read_function(fields, name), FILLINGS.clip(EDGE, 1 - EDGE)
    values = evaluate(function, x)
    good = (values >= bounds[0]) & (values <= bounds[1])
    # A window may reach up to a pole, which no run attains.
    inner = np.flatnonzero(np.abs(x - np.mean(window)) <= max(0.49 * np.ptp(window), FILLINGS[2001] - 0.5))
    if not good[inner].all():
        k = inner[np.argmin(good[inner])]
        raise fields.error(
            name,
            f"is {values[k]:.4g} at x = {x[k]:.4g}, between the stoichiometry limits. "
            f"It must be from {bounds[0]:g} to {bounds[1]:g} there.",
        )
    if isinstance(function, float):
        return {"formula": repr(function), "unit": unit} if unit == "V" else f"{function!r} {unit}"
    if isinstance(function, np.ndarray):
        first, last = function[[0, -1], 0]
        if last <= window[0] or first >= window[1] or last > 2:
            raise fields.error(name, f"its x runs from {first:g} to {last:g}. It must be the stoichiometry, 0 to 1.")
        if first > window[0] + 1e-3 or last < window[1] - 1e-3:
            fields.note(name, f"covers only x = {first:g} to {last:g}, less than the limits, and is extrapolated.")
        rows = _over_all_fillings(function, bounds, level=unit == "m^2/s")
        return {"table": rows.tolist(), "unit": unit, "interpolation": "linear"}
    bad = np.flatnonzero(~good)
    low, high = bad[bad < inner[0]].max(initial=-1) + 1, bad[bad > inner[0]].min(initial=len(x)) - 1
    ends = {"range": FILLINGS[[low, high]].round(9).tolist()} if bad.size else {}
    return {"formula": function.text, "unit": unit, **ends}


def _over_all_fillings(rows: Array, bounds: tuple[float, float], *, level: bool) -> Array:
    """A table cut at 0 and 1, or continued toward them: `level`, or straight as far as the bounds allow."""
    ends = []
    for end, (x, y), (x_next, y_next) in ((0.0, rows[0], rows[1]), (1.0, rows[-1], rows[-2])):
        if not 0 < x < 1:
            ends.append((end, np.interp(end, *rows.T)))
            continue
        slope = 0.0 if level else (y - y_next) / (x - x_next)
        value = np.clip(reached := y + slope * (end - x), *bounds)
        if value == reached or bounds[0] < y < bounds[1]:
            ends.append((end if value == reached else x + (value - y) / slope, value))
    return np.unique(np.array([*ends, *rows[(rows[:, 0] > 0) & (rows[:, 0] < 1)]]), axis=0)


def of_salt(fields: Fields, name: str, unit: str, start: float) -> Any:
    """A property of the electrolyte, whose x is in mol/m³. `start` is the concentration at the start."""
    function = read_function(fields, name)
    if not 0 < (value := evaluate(function, np.array([start]))[0]) < np.inf:
        raise fields.error(name, f"is {value:.4g} at the initial {start:g} mol/m³, but must be above zero.")
    if isinstance(function, np.ndarray):
        if not function[0, 0] <= start <= function[-1, 0]:
            raise fields.error(name, f"its x does not reach the initial concentration, {start:g}. Give x in mol/m³.")
        return {"table": (function / [MOLAR, 1]).tolist(), "unit": unit}
    if isinstance(function, float):
        return f"{function!r} {unit}"
    return {"formula": substitute(function.text, "x", PER_CUBIC_METRE, PER_LITRE, "m"), "unit": unit}


def substitute(text: str, variable: str, by: str, inverse: str, other: str) -> str:
    """Write a formula in the `other` variable. `inverse` is that in terms of this one, so two changes cancel."""
    text = re.sub(r"(?<=\w)\s+\(", "(", text)
    return re.sub(rf"\b{variable}\b", by, re.sub(rf"(?<!\w){re.escape(inverse)}", other, text))
