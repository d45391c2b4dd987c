"""Excel and OpenDocument workbooks, through calamine."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import batched, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pfbattery.errors import InputError, quoted
from pfbattery.measurements.columns.clock import seconds
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.block import Block
from pfbattery.measurements.formats.grid import best_table, merit, sections
from pfbattery.measurements.formats.typed import check_rows
from pfbattery.measurements.options import Options

MAX_CELLS = 60_000_000


def read(path: Path, source: str, options: Options) -> Table:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _check_extent(path, source)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [name for name in book.sheet_names if options.sheet in (None, name)]
    if not names:
        known = ", ".join(map(quoted, book.sheet_names[:20]))
        raise InputError(f"{source}: has no sheet {quoted(options.sheet)}. Give --sheet one of {known}.")
    found = {name: sections(_blocks(book.get_sheet_by_name(name)), source, options) for name in names}
    best = {name: max(sheet, key=merit) for name, sheet in found.items() if sheet}
    if not best:
        raise InputError(f"{source}: holds no table of numbers. Is it the right file?")
    # Arbin and Neware go on in a new sheet when one is full, and add sheets of statistics.
    header = max(best.values(), key=merit).layout.names
    chosen = [name for name in best if best[name].layout.names == header]
    tables = {name: best_table(found[name], f"{source}, sheet {quoted(name)}", options, "row") for name in chosen}
    table = _joined(tables, source) if len(tables) > 1 else tables[chosen[0]]
    if others := [name for name in best if name not in chosen and best[name].layout.worth == 2 and best[name].named]:
        table.notes.append(f"Passed over the sheets {', '.join(map(quoted, others))}; --sheet reads one of them.")
    return table


def _joined(tables: dict[str, Table], source: str) -> Table:
    first, *_ = parts = list(tables.values())
    sheets = ", ".join(map(quoted, tables))
    if not first.layout.spectral and not _continue_each_other(parts):
        raise InputError(f"{source}: the sheets {sheets} do not continue each other. Choose one with --sheet.")
    check_rows(sum(map(len, parts)), source)
    roles = [role for role in first.cells if all(role in part for part in parts)]
    return replace(
        first,
        source=f"{source}, sheets {sheets}",
        cells={
            role: pa.chunked_array([chunk for part in parts for chunk in part.cells[role].chunks]) for role in roles
        },
        lines=np.concatenate([part.lines for part in parts]),
        notes=[*(note for part in parts for note in part.notes), f"Joined the sheets {sheets}."],
    )


def _continue_each_other(parts: list[Table]) -> bool:
    """Sheets may as well be different cells. By some clock, each must begin after the one before."""
    for role in ("time", "date"):
        try:
            clocks = [seconds(replace(part, notes=[]), role, assumed="s") for part in parts]
        except InputError:
            continue
        if all(later[0] >= earlier[-1] for earlier, later in pairwise(clocks)):
            return True
    return False


def _blocks(sheet: Any) -> Iterator[Block]:
    first = 1
    for rows in batched(sheet.iter_rows() if sheet.height else (), 10_000):
        cells = [[repr(cell) if type(cell) is float else _text(cell) for cell in row] for row in rows]
        yield Block(pa.array(cells, pa.list_(pa.string())), first + np.arange(len(rows)))
        first += len(rows)


def _text(cell: object) -> str:
    """Excel holds a duration as a time of day, or as a date early in 1900."""
    if isinstance(cell, date) and cell.year <= 1900:
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        cell = moment - datetime(1899, 12, 31 if moment < datetime(1900, 3, 1) else 30)
    if isinstance(cell, timedelta):
        minutes, rest = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"
    return str(cell)


def _check_extent(path: Path, source: str) -> None:
    """calamine sets memory aside for every cell up to the furthest one, and aborts the process if it cannot."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            rows, letters = 0, {b""}
            with archive.open(name) as member:
                while "worksheets/" in name and (data := member.read(2**22) + member.readline(200)):
                    rows = max([rows, *map(int, re.findall(rb'row r="(\d+)"', data))])
                    letters.update(re.findall(rb' r="([A-Z]+)', data))
            furthest = max(letters, key=lambda word: (len(word), word))
            if rows * sum((letter - 64) * 26**power for power, letter in enumerate(furthest[::-1])) > MAX_CELLS:
                raise InputError(f"{source}: a sheet spans more than {MAX_CELLS:,} cells. Export it as text.")
