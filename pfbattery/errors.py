"""The two ways in which a run ends early, and help with misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the remedy. Exit code 2."""


class SolverError(RuntimeError):
    """The solver gave up. The message gives the time, the step and the physical reason. Exit code 1."""

    result: Any = None
    """The `Result` up to that time."""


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
