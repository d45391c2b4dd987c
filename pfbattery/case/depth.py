"""Keys that may change with the depth in an electrode, which is 0 at the separator and 1 at the collector."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import quoted
from pfbattery.inputs.formula import Formula
from pfbattery.inputs.schema import Parsed


@dataclass(frozen=True)
class Graded:
    """A formula in `depth`, or the values of equally thick layers. `source` is how a case file writes it."""

    source: str | list[float]
    formula: Formula | None = None

    def __call__(self, depths: Array) -> Array:
        if not self.formula:
            return np.array(self.source)[np.minimum(depths * len(self.source), len(self.source) - 1).astype(int)]
        with np.errstate(all="ignore"):
            return self.formula({"depth": depths}) + 0 * depths


type ByDepth = float | Graded


def by_slab(value: ByDepth, slabs: int) -> Array:
    """Each slab's value, which is that in its middle, from the separator to the collector."""
    if not isinstance(value, Graded):
        return np.full(slabs, value)
    if not value.formula and slabs % (layers := len(value.source)):
        raise ValueError(f"a list of {layers} layers does not fit {slabs} slabs. Make slabs a multiple of {layers}.")
    return value((np.arange(slabs) + 0.5) / slabs)


def mean(value: ByDepth, slabs: int) -> float:
    return float(by_slab(value, slabs).mean()) if isinstance(value, Graded) else value


def graded(low: float, high: float, *, zero: bool = False) -> Parsed:
    """An annotation for a number above zero and within bounds. With `zero` it may vanish at some depths."""
    rule = f"{'above 0 and at most' if low == 0 else f'from {low:g} to'} {high:g}"

    def read(raw: Any, _: Path) -> ByDepth:
        numbers = raw if isinstance(raw, list) else [raw]
        if isinstance(raw, str):
            value: ByDepth = Graded(raw, Formula(raw, ["depth"]))
        elif numbers and all(type(own) in (int, float) and abs(own) < 1e300 for own in numbers):
            value = Graded(list(map(float, raw))) if isinstance(raw, list) else float(raw)
        else:
            raise ValueError(f"{quoted(raw)} is not valid. Give a number, a list of numbers, or a formula in depth.")
        values = by_slab(value, 1000 * len(numbers))
        good = (values >= low) & (values <= high) & ((values > 0) | (zero and values.max() > 0))
        if not good.all():
            where = f" at a depth of {np.argmin(good) / len(good):.2g}" * isinstance(value, Graded)
            raise ValueError(f"{values[~good][0]:g}{where} is not valid. It should be {rule}.")
        return value

    takes = f"a number {rule}, or [by depth](electrodes.md#blends-and-graded-electrodes)"
    return Parsed(read, lambda value: getattr(value, "source", value), takes)
