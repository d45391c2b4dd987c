"""Formulas from case files. They are parsed into a tree of known operations, and never run as Python."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pfbattery.errors import quoted, suggest

MAX_LENGTH = 5000
MAX_DEPTH = 100

type Functions = Mapping[str, Callable[..., Any]]
type _Node = Callable[[Mapping[str, Any], Functions], Any]

NUMPY: Functions = {
    "exp": np.exp,
    "ln": np.log,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "min": np.minimum,
    "max": np.maximum,
}
_SIGNS = str.maketrans({"^": "**"} | dict.fromkeys("−–", "-") | dict.fromkeys("×·⋅∗", "*"))
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda x: x,
}


def as_python(text: str) -> str:
    """With Python's signs for those of a paper or a word processor, from which formulas are often copied."""
    return " ".join(text.translate(_SIGNS).split())


class Formula:
    """Arithmetic on named variables, for NumPy or, given its functions, for UFL."""

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        self.text, self._variables = text, variables
        self.used: set[str] = set()
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the formula is longer than the limit of {MAX_LENGTH} characters. Use a table.")
        source = as_python(text)
        try:
            if "#" in source:
                raise SyntaxError
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"cannot read the formula {quoted(text)}. Check its brackets (at most {MAX_DEPTH} deep), "
                "and write every product with *."
            ) from None
        self._root = self._node(tree, MAX_DEPTH)

    def __call__(self, values: Mapping[str, Any], functions: Functions = NUMPY) -> Any:
        return self._root if isinstance(self._root, float) else self._root(values, functions)

    def _node(self, tree: ast.expr, room: int) -> _Node | float:
        if not room:
            raise ValueError(f"the formula is more than {MAX_DEPTH} operations deep. Shorten it, or use a table.")
        match tree:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return self._number(float, number)
            case ast.Name(id="pi"):
                return math.pi
            case ast.Name(id=name):
                if name not in self._variables:
                    raise ValueError(f"unknown name {quoted(name)} in the formula. {suggest(name, self._variables)}")
                self.used.add(name)
                return lambda values, _: values[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._apply(lambda _: _OPERATORS[type(op)], [left, right], room)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._apply(lambda _: _OPERATORS[type(op)], [operand], room)
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in NUMPY:
                    raise ValueError(f"unknown function {quoted(name)} in the formula. {suggest(name, NUMPY)}")
                if len(arguments) != (count := 2 if name in ("min", "max") else 1):
                    raise ValueError(f"{name} takes {count} argument{'s' * (count - 1)}.")
                return self._apply(lambda functions: functions[name], arguments, room)
        raise ValueError(
            f"{quoted(self.text)} is not a formula. Use numbers, {', '.join(self._variables)}, + - * / ^, "
            f"and the functions {', '.join(NUMPY)}."
        )

    def _apply(self, pick: Callable[[Functions], Any], operands: list[ast.expr], room: int) -> _Node | float:
        nodes = [self._node(operand, room - 1) for operand in operands]
        if all(isinstance(node, float) for node in nodes):
            return self._number(pick(NUMPY), *nodes)
        return lambda values, functions: pick(functions)(
            *[node if isinstance(node, float) else node(values, functions) for node in nodes]
        )

    def _number(self, function: Callable[..., Any], *arguments: Any) -> float:
        """Work out a part without variables once, and in floating point, where 9^9^9 fails at once."""
        try:
            with np.errstate(all="ignore"):
                if math.isfinite(number := float(function(*arguments))):
                    return number
        except (ArithmeticError, TypeError):
            pass
        raise ValueError(f"a part of the formula {quoted(self.text)} is not a finite real number.")
