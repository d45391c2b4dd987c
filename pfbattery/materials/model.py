"""The base of every model, and the marks on its keys."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from pfbattery.inputs.schema import Parsed, Section, within
from pfbattery.inputs.units import dimension_of
from pfbattery.materials.curves import Curve, read_curve
from pfbattery.materials.tensors import Tensor, read_tensor

CURVE_KEYS = {"formula", "table", "unit", "range", "interpolation", "monotonic"}


class Model(Section):
    """The base of a model. Its annotated attributes become keys of the case's [material]."""

    def equations(self, particle: Any) -> Sequence[Any]:
        """An `Equation` for each field that this makes on the `Particle`, and any conditions, outputs and events."""
        raise NotImplementedError


class Unit:
    """Marks a key as dimensional, as in `Annotated[float, Unit("m^2/s")]`. Its value and its bounds are in SI units.

    In place of `float` the key may be a `Curve` or a `Tensor`. A case may give any such key as a table by region.
    """

    def __init__(self, unit: str, *, low: float = -math.inf, high: float = math.inf) -> None:
        self._unit, self._dimension, self._bounds = unit, dimension_of(unit), (low, high)

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        kinds = kind, *get_args(kind)

        def one(raw: Any, folder: Path) -> Any:
            if Curve in kinds:
                return self._within(read_curve(raw, folder, self._dimension, unit=self._unit))
            is_tensor = Tensor in kinds and isinstance(raw, list)
            return within(read_tensor(raw, self._dimension) if is_tensor else self._dimension(raw), *self._bounds)

        def read(raw: Any, folder: Path) -> Any:
            if not isinstance(raw, Mapping) or not raw or (Curve in kinds and raw.keys() & CURVE_KEYS):
                return one(raw, folder)
            return {str(region): one(own, folder) for region, own in raw.items()}

        return Parsed(read, _written).__get_pydantic_core_schema__(kind, handler)

    def _within(self, curve: Curve) -> Curve:
        (x, values), (low, high) = curve.samples(), self._bounds
        if (outside := (values < low) | (values > high)).any():
            raise ValueError(f"is {values[outside][0]:.4g} at x = {x[outside][0]:.4g}, outside {low:g} to {high:g}.")
        return curve


def _written(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {region: _written(own) for region, own in value.items()}
    return value.source if isinstance(value, Curve | Tensor) else value.text
