"""The sets of values that a sweep runs: a grid, a table, or the grid for each row of the table."""

import csv
import hashlib
import io
import json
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
from pfbattery.inputs.text import read_text

MAX_CASES = 100_000
# A header such as "particle.radius / nm" or "particle.radius [nm]" gives its column's unit.
HEADER = re.compile(r"\s*([\w.]+(?:\[\d+\][\w.]*)*)\s*(?:/\s*(.+?)|\[(.+)\]|\((.+)\))?\s*")
# As in #DIV/0! and #N/A, in any language. In the first column they would pass for a comment.
ERROR = re.compile(r"#(?:[^\sa-z]+[!?]|N/?[ADV]|Н/Д)\s*")

type Values = dict[str, Any]
type Table = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


def variants(vary: Mapping[str, Iterable[Any]] | None, table: Table | None) -> list[Values]:
    """The last key of `vary` changes fastest. Values that come twice are run once."""
    axes = {key: _axis(key, values) for key, values in (vary or {}).items()}
    if not axes and table is None:
        raise InputError(
            'there is nothing to vary. Add --vary, as in --vary "particle.radius=10 nm,20 nm", or --table.'
        )
    rows = [{}] if table is None else read_table(Path(table)) if isinstance(table, str | os.PathLike) else _rows(table)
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
    content = read_text(path)
    header = next((line for line in content.split("\n") if line.strip() and not line.startswith("#")), "")
    reader = csv.reader(io.StringIO(content), delimiter=max(",;\t", key=header.count), skipinitialspace=True)
    try:
        lines = [(reader.line_num, row) for row in reader if "".join(row).strip() and not _is_comment(row)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as CSV.") from None
    if len(lines) < 2:
        raise InputError(f"{path}: needs a header of keys, such as particle.radius, and a row for each case.")
    columns = [_column(path, cell) for cell in _trimmed(lines[0][1])]
    if len(keys := dict(columns)) < len(columns):
        raise InputError(f"{path}: the header has a key twice. Keep one.")
    rows = []
    for number, row in lines[1:]:
        if len(cells := _trimmed(row)) > len(keys):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values for {len(keys)} keys. Quote any with a comma."
            )
        for cell in filter(ERROR.fullmatch, cells):
            raise InputError(f"{path}, line {number}: {cell.strip()} is a spreadsheet's error. Mend that cell.")
        given = ((key, cell, unit) for (key, unit), cell in zip(columns, cells, strict=False) if cell.strip())
        rows.append({key: _value(f"{cell.strip()} {unit}") for key, cell, unit in given})
    return rows


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not ERROR.fullmatch(row[0])


def _column(path: Path, cell: str) -> tuple[str, str]:
    if not (found := HEADER.fullmatch(cell)):
        raise InputError(f"{path}: {quoted(cell)} in the header is no key. Write one such as particle.radius.")
    unit = next(filter(None, found.groups()[1:]), "")
    return found[1], "" if unit == "1" else unit


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(k + 1 for k, cell in enumerate(cells) if cell.strip())]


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


def _rows(table: Sequence[Mapping[str, Any]]) -> list[Values]:
    rows = list(table)
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("table: expected a CSV file, or a list with a dictionary of keys and values for each case.")
    return [{key: plain(value) for key, value in row.items()} for row in rows]
