"""The sets of values that a sweep runs: a grid, a table, or the grid for each row of the table."""

import hashlib
import json
import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from pfbattery.case.overrides import plain, read_assignment
from pfbattery.errors import InputError, quoted
from pfbattery.inputs.schema import python_name
from pfbattery.study.spreadsheet import read_cells

log = logging.getLogger("pfbattery")

MAX_CASES = 100_000

type Values = dict[str, Any]
type Table = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


def variants(vary: Mapping[str, Iterable[Any]] | None, table: Table | None) -> list[Values]:
    """The last key of `vary` changes fastest. Values that come twice are run once."""
    axes = {key: _axis(key, values) for key, values in (vary or {}).items()}
    if not axes and table is None:
        raise InputError(
            'there is nothing to vary. Add --vary, as in --vary "particle.radius=10 nm,20 nm", or --table.'
        )
    rows = [{}] if table is None else _rows(table)
    for key in axes.keys() & {key for row in rows for key in row}:
        raise InputError(f"{key} is both in --vary and in the table. Keep one.")
    if (count := len(rows) * math.prod(map(len, axes.values()))) > MAX_CASES:
        raise InputError(f"{count:,} cases are past the limit of {MAX_CASES:,}. Vary less, or split the sweep.")
    grid = (row | dict(zip(axes, values, strict=True)) for row in rows for values in product(*axes.values()))
    return list({name(values): values for values in grid}.values())


def text(value: Any) -> str:
    """A value as the command line takes it."""
    if callable(value):
        return python_name(value)
    return str(value) if isinstance(value, str | Path) else json.dumps(value, ensure_ascii=False, default=text)


def name(values: Values) -> str:
    """A folder's name. It follows from the values alone, so a sweep can be extended or put in another order."""
    texts = sorted((key, text(value)) for key, value in values.items())
    words = "_".join(re.sub(r"[^A-Za-z0-9.+-]", "", value)[:24] for _, value in texts)[:60].lstrip(".-+_")
    return f"{words}_{hashlib.sha1(json.dumps(texts).encode()).hexdigest()[:8]}".lstrip("_")


def read_variation(option: str) -> tuple[str, list[Any]]:
    """KEY=A,B,C. A comma within quotes or brackets belongs to its value."""
    key, equals, rest = option.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--vary {quoted(option)}: write KEY=A,B,C, as in --vary "particle.radius=10 nm,20 nm".')
    items, depth = [""], 0
    for token in re.findall(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", rest, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    if not all(item.strip() for item in items):
        raise InputError(f"--vary {quoted(option)}: a value is empty. Put one between each two commas.")
    return key.strip(), [_value(item) for item in items]


def read_table(path: Path) -> list[Values]:
    """A header of keys, and a row for each case. An empty cell leaves the case's own value."""
    rows, notes = read_cells(path)
    for note in notes:
        log.warning(f"note: {note}")
    return [{key: _value(cell) for key, cell in row.items()} for row in rows]


def _value(item: str) -> Any:
    if item.strip().lower() in ("true", "false"):  # Spreadsheets write them in capitals.
        return item.strip().lower() == "true"
    value = read_assignment(f"value={item}")[1]
    return value if isinstance(value, str | int | float | list | dict) else item.strip()  # TOML reads dates too.


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    listed = [] if isinstance(values, str | Mapping) or not isinstance(values, Iterable) else plain(list(values))
    if not listed:
        raise InputError(f"vary: {key} needs a list of values, not {quoted(values)}.")
    functions = [python_name(value) for value in listed if callable(value)]
    if len(set(functions)) < len(functions):
        raise InputError(f"vary: the functions for {key} are told apart by name. Define each with `def` and its own.")
    return listed


def _rows(table: Table) -> list[Values]:
    if isinstance(table, str | os.PathLike):
        return read_table(Path(table))
    rows = list(table)
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("table: expected a CSV file, or a list with a dictionary of keys and values for each case.")
    return [{key: plain(value) for key, value in row.items()} for row in rows]
