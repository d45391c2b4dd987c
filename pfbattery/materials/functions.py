"""Keys whose value is a law: a name from `laws`, a formula, or a Python function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pfbattery.constants import Expr
from pfbattery.errors import quoted, suggest
from pfbattery.inputs.formula import Formula
from pfbattery.inputs.schema import Parsed, python_name
from pfbattery.materials.laws import UFL


@dataclass(frozen=True)
class Law:
    function: Callable[..., Expr]
    source: str

    def __call__(self, *arguments: Expr) -> Expr:
        return self.function(*arguments)


def law(variables: Sequence[str], named: Mapping[str, Callable[..., Expr]]) -> Parsed:
    """An annotation for a law that takes these variables, in this order."""

    def read(raw: Any, _: Path) -> Law:
        if callable(raw):
            return Law(raw, python_name(raw))
        if not isinstance(raw, str):
            raise ValueError(f"expected a name or a formula in quotes, not {quoted(raw)}.")
        if raw in named:
            return Law(named[raw], raw)
        if named and raw not in variables and raw.replace("-", "").replace("_", "").isalpha():
            raise ValueError(f"unknown choice {quoted(raw)}. {suggest(raw, named)}")
        formula = Formula(raw, variables)
        return Law(lambda *values: formula(dict(zip(variables, values, strict=True)), UFL), raw)

    return Parsed(read, lambda value: value.source)
