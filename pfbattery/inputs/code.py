"""Run a user's Python, and turn its faults into messages that name the line."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from pfbattery.errors import InputError


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """An exception in the block becomes an InputError, at the last line of `file` that it passed."""
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # Some of UFL's errors are no Exception, and neither is sys.exit's.
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        what = str(error)
        if isinstance(error, SyntaxError) and error.filename == file:
            lines, what = [error.lineno], error.msg
        place = f"{file}, line {lines[-1]}" if lines else file
        what = what.partition("\n")[0][:300].rstrip(".")
        hint = " Within a form, take ln, exp and the like from ufl." * ("ufunc" in what or "real number" in what)
        raise InputError(f"{place}: {type(error).__name__}: {what}.{hint}") from error


def file_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "__code__", None), "co_filename", repr(function))


@cache  # A sweep reads its case once for each value.
def run_file(path: Path, text: str) -> ModuleType:
    module = ModuleType(f"<{path}>")
    module.__file__, sys.modules[module.__name__] = str(path), module  # where pydantic looks up annotations
    with blaming(str(path)):
        exec(compile(text, path, "exec"), vars(module))
    return module
