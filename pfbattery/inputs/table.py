"""Two columns of numbers from a small text file."""

import re
from pathlib import Path

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.text import read_text
from pfbattery.inputs.units import NUMBER


def read_pairs(path: Path, first: str = "the filling") -> list[tuple[float, float]]:
    """Rows of two numbers. Titles, headers, comments and empty rows are passed over."""
    pairs: list[tuple[float, float]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = _cells(line.partition("#")[0])
        numeric = [bool(re.fullmatch(NUMBER, cell)) for cell in cells]
        if numeric == [True, True]:
            pairs.append((float(cells[0]), float(cells[1])))
        elif cells and (pairs or any(numeric)):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not two numbers: {first}, then the value.")
    return pairs


def read_columns(path: Path, *names: str) -> list[list[float]]:
    """Rows of the columns with these names in the first line; none if it lacks one of them."""
    header, *lines = read_text(path).rstrip().split("\n")
    if not set(names) <= set(found := _cells(header)):
        return []
    rows = []
    for number, line in enumerate(lines, start=2):
        cells = dict(zip(found, _cells(line), strict=False))
        if not all(re.fullmatch(NUMBER, cells.get(name, "")) for name in names):
            raise InputError(f"{path}, line {number}: {quoted(line)} lacks a number for {' or '.join(names)}.")
        rows.append([float(cells[name]) for name in names])
    return rows


def _cells(line: str) -> list[str]:
    line = line.replace("−", "-").replace('"', "").strip()
    if separator := next((s for s in ";\t|" if s in line), None):
        cells = line.replace(",", ".").split(separator)  # Beside such a separator a comma can only be decimal.
    else:
        cells = line.split("," if "," in line else None)
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]
