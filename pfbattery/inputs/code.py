"""Run a user's Python, after saying so, and turn its faults into messages that name the line."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from pfbattery.errors import InputError, quoted

log = logging.getLogger("pfbattery")


@dataclass
class Permission:
    """Whether input may run Python. What has been `announced` may run again, with no second notice."""

    refusing: bool
    announced: set[str] = field(default_factory=set)
    refused: bool = False


_permission: ContextVar[Permission] = ContextVar("permission")


def _present() -> Permission:
    unset = os.environ.get("PFBATTERY_NO_CODE", "").strip().lower() in ("", "0", "false", "no", "off")
    return _permission.get(Permission(refusing=not unset))


@contextmanager
def permission(*, no_code: bool = False) -> Iterator[Permission]:
    """For the block. It cannot allow what an outer one, or PFBATTERY_NO_CODE, refuses."""
    outer = _present()
    token = _permission.set(inner := Permission(no_code or outer.refusing, set(outer.announced)))
    try:
        yield inner
    finally:
        _permission.reset(token)


def announce(code: str) -> None:
    """Say that the input is about to run this file or module, or refuse."""
    if code in (present := _present()).announced:
        return
    shown = code if code.isprintable() else quoted(code)
    if present.refusing:
        present.refused = True
        raise InputError(
            f"this would run the Python code in {shown}, which --no-code or PFBATTERY_NO_CODE forbids. "
            "If you trust that code, run without them."
        )
    present.announced.add(code)
    log.warning(f"note: running the Python code in {shown}")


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


def run_file(path: Path, text: str) -> ModuleType:
    announce(os.path.realpath(path))
    return _module(path, text)


@cache  # A sweep reads its case once for each value.
def _module(path: Path, text: str) -> ModuleType:
    module = ModuleType(f"<{path}>")
    module.__file__, sys.modules[module.__name__] = str(path), module  # where pydantic looks up annotations
    with blaming(str(path)):
        exec(compile(text, path, "exec"), vars(module))
    return module
