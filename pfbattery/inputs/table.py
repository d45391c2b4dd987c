"""Two columns of numbers from a small text file."""

import logging
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.text import read_text
from pfbattery.inputs.units import NUMBER, TIME, differ_in_size

log = logging.getLogger("pfbattery")

FIRST_COLUMNS = {"the filling": r"(?i)filling|stoichiometry|sto|x", "the time": r"(?i:(\w+[ _])?time)|t"}
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # A spreadsheet's errors, such as #DIV/0!, are no comments.
_HEADING = re.compile(r"(.*?)\s*(?:(?:[/(\[]| in |(?<=[Tt]ime)_)\s*(.*?)[)\]]?)?")


def read_pairs(path: Path, first: str = "the filling", unit: str = "") -> list[tuple[float, float]]:
    """Rows of two numbers: one of the `FIRST_COLUMNS`, and a value that the case gives in `unit`.

    Titles, comments and empty rows are passed over. A header may turn the order round, and give the time's unit.
    """
    pairs: list[tuple[float, float]] = []
    header = ""
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = _cells(_COMMENT.sub("", line))
        numeric = [bool(re.fullmatch(NUMBER, cell)) for cell in cells]
        if numeric == [True, True]:
            pairs.append((float(cells[0]), float(cells[1])))
        elif cells and (pairs or any(numeric)):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not two numbers: {first}, then the value.")
        elif not pairs and len(_headings(line)) == 2:
            header = line
    if not header:
        return pairs
    headings = _headings(header)
    if [bool(re.fullmatch(FIRST_COLUMNS[first], name)) for name, _ in headings] == [False, True]:
        headings, pairs = headings[::-1], [(x, value) for value, x in pairs]
    (_, first_unit), (_, value_unit) = headings
    _note_conflict(path, value_unit, unit)
    factor = 1.0
    if first == "the time":
        with suppress(ValueError):  # What follows the name may be no unit.
            factor = TIME.convert(1.0, first_unit.lower())[0]
    return [(factor * x, value) for x, value in pairs]


def read_columns(path: Path, *names: str, unit: str) -> list[list[float]]:
    """Rows of the columns with these names in the first line; none if it lacks one. The last is taken in `unit`."""
    header, *lines = read_text(path).rstrip().split("\n")
    if not set(names) <= set(found := _cells(header)):
        return []
    _note_conflict(path, names[-1].partition(" / ")[2], unit)
    rows = []
    for number, line in enumerate(lines, start=2):
        cells = dict(zip(found, _cells(line), strict=False))
        if not all(re.fullmatch(NUMBER, cells.get(name, "")) for name in names):
            raise InputError(f"{path}, line {number}: {quoted(line)} lacks a number for {' or '.join(names)}.")
        rows.append([float(cells[name]) for name in names])
    return rows


def _headings(line: str) -> list[tuple[str, str]]:
    """Each column's name and unit. The header may be a comment, as NumPy writes it."""
    cells = _cells(re.sub(r"\s*([/(\[])\s*", r"\1", line.strip().lstrip("#")))
    return [(match[1], match[2] or "") for match in map(_HEADING.fullmatch, cells) if match]


@cache  # A sweep reads the file once for each case.
def _note_conflict(path: Path, stated: str, unit: str) -> None:
    """No error, since another unit is also how a large cell's load is scaled down for a small one."""
    if differ_in_size(stated, unit):
        log.warning(f"note: {path}: the header says {stated}, but the values are taken in the case's unit, {unit}.")


def _cells(line: str) -> list[str]:
    line = line.replace("−", "-").replace('"', "").strip()
    if separator := next((s for s in ";\t|" if s in line), None):
        cells = line.replace(",", ".").split(separator)  # Beside such a separator a comma can only be decimal.
    else:
        cells = line.split("," if "," in line else None)
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]
