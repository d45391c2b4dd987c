"""Which files a command reads, so that none of its results takes the place of one; and in which order."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from xml.etree import ElementTree

_noted: ContextVar[set[Path]] = ContextVar("sources")


@contextmanager
def noting() -> Iterator[set[Path]]:
    """Collects every file that is read in the block, or that a case names there."""
    token = _noted.set(found := set[Path]())
    try:
        yield found
    finally:
        _noted.reset(token)


def note(path: Path) -> Path:
    _noted.get(set()).add(path)
    return path


def natural(path: Path) -> list[str | int]:
    """pulse_2 comes before pulse_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))]


def with_data(path: Path) -> list[Path]:
    """The file; and if it is XDMF, those in which it keeps its arrays."""
    names = set()
    if path.suffix.lower() in (".xdmf", ".xmf") and os.path.isfile(path):  # noqa: PTH113, since Path.is_file can raise
        with suppress(OSError, ValueError, LookupError, ElementTree.ParseError):  # Its reader says what is wrong.
            for _, item in ElementTree.iterparse(path):
                text, kind = (item.text or "").strip(), item.get("Format", "").upper()
                names.add({"HDF": text.rpartition(":")[0], "BINARY": text}.get(kind) or item.get("href", ""))
                item.clear()
    return [path, *(path.parent / name for name in names if name)]
