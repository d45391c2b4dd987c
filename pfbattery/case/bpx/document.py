"""The objects of a BPX file. Each knows its path, for messages, and which of its fields have been read."""

import json
import math
from collections import Counter
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.text import read_text


class _Object(dict[str, Any]):
    """JSON lets a name stand twice, and the last would win unnoticed."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.twice = [name for name, count in Counter(name for name, _ in pairs).items() if count > 1]


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


class Fields:
    """All the objects of one file share their `notes`."""

    def __init__(self, values: Any, file: Path, path: tuple[str, ...], notes: list[str]) -> None:
        self.file, self.path, self.notes, self.values = file, path, notes, values
        self._asked: set[str] = set()
        self._within: dict[str, Fields] = {}
        if not isinstance(values, dict):
            raise self.error("", f"expected an object in braces, not {quoted(values)}.")
        for name in getattr(values, "twice", ()):
            raise self.error(name, "is given twice. Keep one.")

    @classmethod
    def of(cls, file: Path) -> "Fields":
        text = read_text(file)
        try:
            return cls(json.loads(text, object_pairs_hook=_Object), file, (), [])
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file}: not valid JSON: {error}. Is it a whole BPX file?") from None

    def __contains__(self, name: str) -> bool:
        return self.values.get(name) is not None

    def where(self, name: str = "") -> str:
        return " > ".join(own if own.isprintable() else quoted(own) for own in (*self.path, name) if own)

    def error(self, name: str, problem: str) -> InputError:
        return InputError(": ".join(filter(None, [str(self.file), self.where(name), problem])))

    def note(self, name: str, text: str) -> None:
        self.notes.append(f"{self.file.name}: {self.where(name)} {text}")

    def get(self, name: str) -> Any:
        self._asked.add(name)
        return self.values.get(name)

    def need(self, name: str) -> Any:
        if (value := self.get(name)) is None:
            near = get_close_matches(name, self.values.keys() - self._asked, n=1, cutoff=0.85)
            raise self.error(name, f"is missing. {f'Is {quoted(near[0])} meant for it?' if near else 'Add it.'}")
        return value

    def within(self, name: str, *, optional: bool = False) -> "Fields":
        if name not in self._within:
            values = self.get(name) if optional else self.need(name)
            self._within[name] = Fields({} if values is None else values, self.file, (*self.path, name), self.notes)
        return self._within[name]

    def number(self, name: str, low: float, high: float = math.inf) -> float:
        if not is_number(value := self.need(name)):
            raise self.error(name, f"expected a finite number, not {quoted(value)}.")
        if not low <= value <= high:
            raise self.error(name, f"{value:g} is outside {low:g} to {high:g}. Check the number and its unit.")
        return float(value)

    def optional(self, name: str, low: float, high: float = math.inf) -> float | None:
        return None if self.get(name) is None else self.number(name, low, high)

    def unused(self, name: str, why: str) -> None:
        if self.get(name) is not None:
            self.note(name, f"is not used: {why}.")

    def rest_unused(self, why: str) -> None:
        for name in [name for name in self.values if name not in self._asked]:
            self.unused(name, why)

    def check_all_read(self) -> None:
        for name in self.values:
            if name not in self._asked:
                near = get_close_matches(name, self._asked, n=1)
                remedy = f"Did you mean {near[0]!r}?" if near else "Remove it, or move it to User-defined."
                raise self.error(name, f"is no field of BPX here. {remedy}")
        for own in self._within.values():
            own.check_all_read()
