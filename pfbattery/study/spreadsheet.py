"""The cells of a sweep's table, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.text import read_text
from pfbattery.study.headers import key_and_unit, nearest_key

SEPARATORS = "\t;|,"  # The comma is last, since it also stands in numbers and remarks.
# As in #DIV/0! and #N/A, in any language. In the first column they would pass for a comment.
ERROR = re.compile(r"#(?:[^\sa-z]+[!?]|N/?[ADV]|Н/Д)\s*")
# A number with one decimal mark, and perhaps a unit; and one whose mark could as well group thousands.
DECIMAL = re.compile(r"[-+−]?\d*([.,])\d+(?:[eE][-+−]?\d+)?(?:\s*[^\d\s.,][^,]*)?")
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}(?!\d|[eE][-+−]?\d)")

type Line = tuple[int, list[str]]
"""A line's number, and its cells."""


def read_cells(path: Path) -> tuple[list[dict[str, str]], list[str]]:
    """For each row, the text of each key that it gives, with its column's unit; and notes on what was passed over."""
    separator, lines, notes = _split(path)
    if len(lines) < 2:
        raise InputError(f"{path}: needs a header of keys, such as particle.radius, and a row for each case.")
    (_, header), *lines = lines
    columns = _columns(path, header, notes)
    rows: list[Line] = []
    for number, cells in lines:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values for {len(header)} columns. Quote any with a comma."
            )
        own = [cells[k] if k < len(cells) else "" for k in columns]
        for cell in filter(ERROR.fullmatch, own):
            raise InputError(f"{path}, line {number}: {cell} is a spreadsheet's error. Mend that cell.")
        if any(own) and cells != header:
            rows.append((number, own))
        else:
            notes.append(f"{path}: line {number} gives no values, and is passed over.")
    if not rows:
        raise InputError(f"{path}: no row has a value for a key. Add a row for each case.")
    return [
        {key: f"{cell} {unit}" for (key, unit), cell in zip(columns.values(), cells, strict=True) if cell}
        for cells in _with_points(path, rows, separator)
    ], notes


def _split(path: Path) -> tuple[str, list[Line], list[str]]:
    """The separator, the lines from the header on, and a note on any before it."""
    content = read_text(path)
    if declared := re.match(r'\s*"?sep=(.)"?[ \t;,]*$', content, re.IGNORECASE | re.MULTILINE):  # Excel's hint
        content = "\n" * declared[0].count("\n") + content[declared.end() :]
    texts = content.split("\n")
    used = [k for k, text in enumerate(texts) if text.strip(SEPARATORS + ' "') and not text.startswith("#")]
    keyed = (k for k in used if any(key_and_unit(cell.strip(' "')) for cell in re.split(f"[{SEPARATORS}]", texts[k])))
    start = next(keyed, used[0] if used else 0)
    unquoted = re.sub(r'"[^"]*"', "", texts[start])
    separator = declared[1] if declared else next((own for own in SEPARATORS if own in unquoted), ",")
    reader = csv.reader(io.StringIO("\n".join([*texts[start:], "#"])), delimiter=separator, skipinitialspace=True)
    try:
        lines = [(start + reader.line_num, _trimmed(row)) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: {error}. Save it as CSV.") from None
    if lines[-1][1] != ["#"]:  # The added last line is within a cell, and so are the rows before it.
        opened = lines[-2][0] + 1 if len(lines) > 1 else start + 1
        raise InputError(f"{path}, line {opened}: a quotation mark is never closed. Remove it, or close it.")
    lines = [(n, row) for n, row in lines if row and (not row[0].startswith("#") or ERROR.fullmatch(row[0]))]
    if separator not in unquoted:  # A single column has no separator, so a comma between digits is in a number.
        lines = [(n, [whole] if DECIMAL.fullmatch(whole := ",".join(row)) else row) for n, row in lines]
    titled = used and used[0] < start
    return separator, lines, [f"{path}: the lines above the header, line {start + 1}, are passed over."] * bool(titled)


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _columns(path: Path, header: list[str], notes: list[str]) -> dict[int, tuple[str, str]]:
    """The key and the unit of each column that has a key."""
    columns = {}
    for k, cell in enumerate(header):
        if found := key_and_unit(cell):
            columns[k] = found
        elif key := nearest_key(cell):
            raise InputError(
                f"{path}: {quoted(cell)} in the header is no key. Did you mean {key!r}? A unit follows it after a /. "
                "If the column holds remarks, call it that."
            )
        else:
            notes.append(f"{path}: column {k + 1}, {quoted(cell)}, is no key of a case, and is passed over.")
    if not columns:
        raise InputError(f"{path}: {quoted(header[0])} in the header is no key. Write one such as particle.radius.")
    if len(dict(columns.values())) < len(columns):
        raise InputError(f"{path}: the header has a key twice. Keep one.")
    return columns


def _with_points(path: Path, rows: list[Line], separator: str) -> Iterator[list[str]]:
    """Turn decimal commas into points. A number such as 1,250 is read only if the table shows what its mark means."""
    numbers = [(n, found) for n, cells in rows for cell in cells if (found := DECIMAL.fullmatch(cell))]
    marks = {found[1] for _, found in numbers if not GROUPED.match(found[0])}
    if not marks:  # With no other evidence, a comma is decimal only where semicolons split the cells.
        marks = {"," if separator == ";" and any(found[1] == "," for _, found in numbers) else "."}
    for number, found in numbers:
        if GROUPED.match(found[0]) and marks != {found[1]}:
            raise InputError(
                f"{path}, line {number}: in {quoted(found[0])}, {found[1]!r} could mark decimals or thousands. "
                "Write all numbers with decimal points, and no thousands separators."
            )
    for _, cells in rows:
        yield [cell.replace(",", ".").replace("−", "-") if DECIMAL.fullmatch(cell) else cell for cell in cells]
