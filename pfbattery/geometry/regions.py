"""The case file's `particle.regions`: which cells each name takes."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import quoted
from pfbattery.inputs import units
from pfbattery.inputs.formula import MAX_LENGTH, Formula
from pfbattery.inputs.schema import within

REST = "rest"
COMPARISONS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
REMEDY = f'Give a radius such as "30 nm", a condition in metres such as "x < 30e-9", or "{REST}".'

type Condition = Callable[[Mapping[str, Array]], Any]


@dataclass(frozen=True)
class Region:
    """`holds` takes x, y, z and r in metres. A `radial` region depends on r alone, and may be all within a `radius`."""

    source: str
    holds: Condition
    radial: bool = True
    radius: float | None = None


def read_region(raw: Any, _: Path) -> Region:
    if not isinstance(raw, str) or len(raw) > MAX_LENGTH:
        raise ValueError(f"{quoted(raw)} is no region. {REMEDY}")
    if raw == REST:
        return Region(raw, lambda _: False)
    if "<" not in raw and ">" not in raw:
        try:
            length = units.LENGTH(raw)
        except ValueError:
            raise ValueError(f"{quoted(raw)} is no region. {REMEDY}") from None
        radius = float(within(length, 1e-12, 1))
        return Region(raw, lambda place: place["r"] < radius, radius=radius)
    used: set[str] = set()
    try:
        if "#" in raw:  # Python would drop what follows.
            raise SyntaxError
        holds = _condition(
            ast.parse(" ".join(raw.replace("^", "**").replace("−", "-").split()), mode="eval").body, used
        )
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"cannot read the condition {quoted(raw)}. {REMEDY}") from None
    return Region(raw, holds, radial=used <= {"r"})


def _condition(tree: ast.expr, used: set[str]) -> Condition:
    """Comparisons of formulas, joined by `and` and `or`. Their variables are added to `used`."""
    match tree:
        case ast.BoolOp(op, values):
            parts = [_condition(value, used) for value in values]
            join = np.logical_and if isinstance(op, ast.And) else np.logical_or
            return lambda place: reduce(join, [part(place) for part in parts])
        case ast.Compare(left, ops, others) if all(type(op) in COMPARISONS for op in ops):
            formulas = [Formula(ast.unparse(side), ["x", "y", "z", "r"]) for side in (left, *others)]
            used.update(*(formula.used for formula in formulas))
            links = list(zip([COMPARISONS[type(op)] for op in ops], pairwise(formulas), strict=True))
            return lambda place: reduce(np.logical_and, [test(a(place), b(place)) for test, (a, b) in links])
    raise SyntaxError


def assign(regions: Mapping[str, Region], corners: Array) -> Indices:
    """Each cell's region, counted from 1; or 0 for none. `corners` have three coordinates, in metres."""
    # The mean radius, since the middle of a thin, flat cell can lie inside both of the shells that its corners are on.
    place = dict(zip("xyz", corners.mean(axis=1).T, strict=True)) | {"r": np.linalg.norm(corners, axis=2).mean(axis=1)}
    rest = next((n for n, region in enumerate(regions.values(), start=1) if region.source == REST), 0)
    with np.errstate(all="ignore"):
        holding = [np.broadcast_to(region.holds(place), len(corners)) for region in regions.values()]
    return np.select(holding, list(range(1, len(regions) + 1)), rest)
