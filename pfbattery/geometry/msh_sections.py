"""The sections of an MSH file, and the numbers in them, which read alike from text and from bytes."""

import codecs
import re
from collections.abc import Iterator

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from pfbattery.constants import Array
from pfbattery.errors import InputError

_START = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_FORMAT = re.compile(rb"\s*([0-9.]+)\s+([01])\s+(\d+)[ \t\r]*\n")


class Numbers:
    """Reads a section from its start on. A layout has a letter for each number: i for int, n for size_t, d for double.

    `types` has NumPy's type for each letter in a binary file, and is empty for a text file.
    """

    def __init__(self, name: str, data: bytes, types: dict[str, str]) -> None:
        self._name, self._data, self._types, self._at = name, data, types, 0
        self._words: Array | None = None
        self.binary = bool(types)

    def text(self) -> str:
        try:
            return self._data.decode()
        except UnicodeDecodeError:
            return self._data.decode("cp1252", "replace")

    def heading(self) -> int:
        """The count that begins a section of version 2, where it is text even in a binary file."""
        if not self.binary:
            return self.integers("n")[0]
        self._at = self._data.index(b"\n") + 1
        return int(self._data[: self._at])

    def table(self, layout: str, count: int) -> Array:
        rows, size = self._ahead(layout, max(count, 0))
        if len(rows) != count:
            raise ValueError(f"${self._name} ends too soon")
        self._at += count * size
        return rows

    def integers(self, layout: str) -> list[int]:
        return [int(number) for number in self.table(layout, 1)[0].tolist()]

    def counted(self) -> list[int]:
        """A count, and then that many integers."""
        return [int(number) for number in self.table("i", self.integers("n")[0]).ravel().tolist()]

    def peek(self, layout: str) -> Array:
        at, row = self._at, self.table(layout, 1)[0]
        self._at = at
        return row

    def alike(self, layout: str, columns: list[int], most: int) -> Array:
        """The next rows, as long as they have the first one's values in these columns."""
        first, reach = self.peek(layout)[columns], 16
        while True:
            same = (self._ahead(layout, min(reach, most))[0][:, columns] == first).all(axis=1)
            if len(same) < reach or not same.all():
                return self.table(layout, len(same) if same.all() else max(int(same.argmin()), 1))
            reach *= 8

    def check_end(self) -> None:
        """A count that is too low would drop the rest without a word."""
        if self._at and (self._data[self._at :].strip() if self._words is None else len(self._words) > self._at):
            raise ValueError(f"${self._name} holds more than it states")

    def _ahead(self, layout: str, most: int) -> tuple[Array, int]:
        """As many of the next rows as there are, and how far each moves the reading on."""
        if self.binary:
            record = np.dtype([("", self._types[letter]) for letter in layout])
            count = min(most, (len(self._data) - self._at) // record.itemsize)
            rows = np.frombuffer(self._data, record, count, self._at)
            return structured_to_unstructured(rows, float).reshape(count, len(layout)), record.itemsize
        if self._words is None:
            try:
                self._words = np.fromstring(self._data, sep=" ")
            except ValueError:
                raise ValueError(f"${self._name} holds text that is no number") from None
        count = min(most, (len(self._words) - self._at) // len(layout))
        return self._words[self._at : self._at + count * len(layout)].reshape(count, len(layout)), len(layout)


def sections(data: bytes) -> Iterator[tuple[float, str, Numbers]]:
    """The file's version, with the name and the content of each section."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    data = data if b"\n" in data else data.replace(b"\r", b"\n")
    version, at = 0.0, 0
    types: dict[str, str] = {}
    while start := _START.search(data, at):
        name = start[1].decode()
        if name == "NOD":
            raise _other_version(1)
        if (at := data.find(b"$End" + start[1], start.end())) < 0:
            raise ValueError(f"${name} has no end")
        if name == "MeshFormat":
            version, types = _format(data[start.end() : at])
        elif version:
            yield version, name, (content := Numbers(name, data[start.end() : at], types))
            content.check_end()
        at += 1
    if not version:
        raise ValueError("it has no $MeshFormat")


def _format(content: bytes) -> tuple[float, dict[str, str]]:
    if not (match := _FORMAT.match(content)):
        raise ValueError("its $MeshFormat cannot be read")
    if not (2 <= (version := float(match[1])) < 3 or 4 <= version <= 4.1):
        raise _other_version(version)
    if match[2] == b"0":
        return version, {}
    order = ">" if content[match.end() :].startswith(b"\0\0\0\1") else "<"  # The number 1 shows the bytes' order.
    return version, {"i": f"{order}i4", "n": f"{order}u{int(match[3])}", "d": f"{order}f8"}


def _other_version(version: float) -> InputError:
    return InputError(f"is in version {version:g} of Gmsh's format. Save it as version 4.1 or 2.2.")
