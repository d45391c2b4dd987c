"""The ways in which a run ends early, and help with misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the remedy. Exit code 2."""


class SolverError(RuntimeError):
    """The solver gave up. The message gives the time, the step and the physical reason. Exit code 1."""

    result: Any = None
    """The `Result` up to that time."""


class Interrupted(KeyboardInterrupt):
    """A signal or the wall time has stopped a run, which `resume` takes up again. Exit code 75, or 130 for Ctrl-C.

    It is no `Exception`, so that a loop that passes over failed cases does not pass over the order to stop.
    """

    result: Any = None
    """The `Result` up to that time, if the run had begun."""

    def __init__(self, cause: str, time: float | None = None) -> None:
        super().__init__(cause, time)
        self.cause, self.time = cause, time

    def __str__(self) -> str:
        return f"stopped by {self.cause}" + ("" if self.time is None else f" at {self.time:.6g} s")


def suggest(name: str, known: Iterable[str]) -> str:
    """The nearest known name as a question, or all of them if none is near."""
    known = list(known)
    if nearest := get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(known)}."


def quoted(value: object) -> str:
    """A user's value for a message: short, with control characters made visible."""
    text = repr(value)
    return text if len(text) <= 100 else text[:97] + "..."
