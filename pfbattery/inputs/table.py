"""Two columns of numbers from a small text file."""

import re
from pathlib import Path

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.text import read_text
from pfbattery.inputs.units import NUMBER


def read_pairs(path: Path) -> list[tuple[float, float]]:
    """Rows of two numbers. Titles, headers, comments and empty rows are passed over."""
    pairs: list[tuple[float, float]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = _cells(line.partition("#")[0])
        numeric = [bool(re.fullmatch(NUMBER, cell)) for cell in cells]
        if numeric == [True, True]:
            pairs.append((float(cells[0]), float(cells[1])))
        elif cells and (pairs or any(numeric)):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not two numbers: the filling, then the value.")
    return pairs


def _cells(line: str) -> list[str]:
    line = line.replace("−", "-").replace('"', "").strip()
    if separator := next((s for s in ";\t|" if s in line), None):
        cells = line.replace(",", ".").split(separator)  # Beside such a separator a comma can only be decimal.
    else:
        cells = line.split("," if "," in line else None)
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]
