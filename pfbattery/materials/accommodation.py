"""The accommodation energy, against the fraction l that has not yet transformed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from pfbattery.errors import quoted, suggest
from pfbattery.inputs import units
from pfbattery.materials.curves import Curve, read_curve

SHAPES = {"semicoherent": lambda l, n: 1 - l**n, "coherent": lambda l, _: np.sin(np.pi * l)}


def read_accommodation(raw: Any, folder: Path, *, relative: bool) -> Curve:
    """In J/mol; or, if `relative`, as the share of the driving force that it takes, like the 2008 model's A·P·f."""
    dimension, unit = (units.SHARE, "1") if relative else (units.MOLAR_ENERGY, "J/mol")
    if isinstance(raw, Mapping) and "shape" in raw:
        curve = _shape(raw, dimension)
    elif relative and (isinstance(raw, str) or _is_number(raw)):
        curve = read_curve({"formula": raw}, folder, dimension, unit=unit, variable="l")
    else:
        curve = read_curve(raw, folder, dimension, unit=unit, variable="l")
    l = np.linspace(0, 1, 1001)
    values = curve(np.clip(l, curve.low, curve.high))
    if values.min() < -1e-9:
        raise ValueError(f"is {values.min():.4g} at l = {l[values.argmin()]:.3g}, but cannot be negative.")
    if relative and values.max() > 1 + 1e-9:
        raise ValueError(
            f"is {values.max():.4g} at l = {l[values.argmax()]:.3g}. With the supersaturation driving force it is "
            "a share of that force, not an energy, and at most 1."
        )
    return curve


def _is_number(raw: Any) -> TypeGuard[float]:
    return isinstance(raw, int | float) and not isinstance(raw, bool)


def _shape(raw: Mapping[str, Any], dimension: units.Dimension) -> Curve:
    for key in raw:
        if key not in (keys := ("shape", "scale", "exponent")):
            raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), keys)}")
    if (name := str(raw["shape"])) not in SHAPES:
        raise ValueError(f"unknown shape {quoted(name)}. {suggest(name, SHAPES)}")
    scale, exponent = raw.get("scale"), raw.get("exponent")
    if dimension is not units.SHARE:
        scale = dimension(scale)
    if not (_is_number(scale) and abs(scale) < 1e9):
        raise ValueError(f"scale is {quoted(scale)}. With the supersaturation driving force, give A·P as a number.")
    if name == "semicoherent" and not (_is_number(exponent) and 0 < exponent < 100):
        raise ValueError("the semicoherent shape 1 − lⁿ needs its n above zero, such as exponent = 2.2.")
    return Curve(lambda l: scale * SHAPES[name](l, exponent), dict(raw))
