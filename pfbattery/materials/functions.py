"""Keys whose value is a law: a name from `laws`, a formula, or a Python function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pfbattery.constants import Expr
from pfbattery.errors import quoted, suggest
from pfbattery.inputs.code import blaming, file_of
from pfbattery.inputs.formula import Formula
from pfbattery.inputs.schema import PYTHON, Parsed, python_name
from pfbattery.materials.laws import UFL


@dataclass(frozen=True)
class Law:
    """Of the `extras` that it is offered, a law takes those that it `uses`."""

    function: Callable[..., Expr]
    source: str
    uses: frozenset[str] = frozenset()

    def __call__(self, *arguments: Expr, **extras: Expr) -> Expr:
        with blaming(file_of(self.function)) if self.source.startswith(PYTHON) else nullcontext():
            return self.function(*arguments, **{name: extras[name] for name in self.uses})


def law(variables: Sequence[str], named: Mapping[str, Callable[..., Expr]], extras: Sequence[str] = ()) -> Parsed:
    """An annotation for a law that takes these variables, in this order, and any of the `extras` by name."""

    def of_function(function: Callable[..., Expr], source: str) -> Law:
        try:
            signature = inspect.signature(function)
        except ValueError:  # Built-in functions may have none.
            return Law(function, source)
        uses = frozenset(list(signature.parameters)[len(variables) :]).intersection(extras)
        try:
            signature.bind(*variables, **dict.fromkeys(uses))
        except TypeError:
            further = f", and may then take {' and '.join(extras)}" if extras else ""
            raise ValueError(f"the function must take ({', '.join(variables)}){further}.") from None
        return Law(function, source, uses)

    def read(raw: Any, _: Path) -> Law:
        if callable(raw):
            return of_function(raw, python_name(raw))
        if not isinstance(raw, str):
            raise ValueError(f"expected a name or a formula in quotes, not {quoted(raw)}.")
        if raw in named:
            return of_function(named[raw], raw)
        if named and raw not in variables and raw.replace("-", "").replace("_", "").isalpha():
            raise ValueError(f"unknown choice {quoted(raw)}. {suggest(raw, named)}")
        formula = Formula(raw, [*variables, *extras])

        def function(*values: Expr, **further: Expr) -> Expr:
            return formula(dict(zip(variables, values, strict=True)) | further, UFL)

        return Law(function, raw, frozenset(formula.used).intersection(extras))

    takes = [*(f"`{name}`" for name in named), f"a formula in {', '.join([*variables, *extras])}"]
    return Parsed(read, lambda value: value.source, ", ".join(takes))
