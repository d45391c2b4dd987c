"""Find the table in rows of cells, from text or from a sheet: its header, its units, and what is not data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.constants import Indices
from pfbattery.errors import InputError
from pfbattery.measurements.columns.layout import Layout, choose, is_header, with_units
from pfbattery.measurements.columns.sign import direction
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.typed import check_rows
from pfbattery.measurements.options import Options

PADDING = " \t\u00a0\u202f\u3000\u200b\ufeff"
_HEADER_ROWS = 6  # How far above its first row a table's header may be
_SPECTRUM = {"frequency": 1, "real": 2, "imaginary": 3}

type Texts = list[tuple[int, list[str]]]
"""Rows that are not data, each with its line."""


class Block:
    """Some rows of a file, held as one array of cells."""

    def __init__(self, rows: pa.ListArray, lines: Indices) -> None:
        self.lines, self.cells = lines, pc.utf8_trim(rows.flatten(), PADDING)
        self.offsets = rows.offsets.to_numpy().astype(np.int64)
        self.filled = pc.binary_length(self.cells).to_numpy() > 0
        self.numeric = _starts_with(pc.utf8_ltrim(self.cells, "+-−–.,' "), b"0123456789")
        self.widths = np.diff(self.offsets)
        self._filled, self._numeric = (
            np.r_[0, np.cumsum(mask, dtype=np.int32)] for mask in (self.filled, self.numeric)
        )

    def row(self, row: int) -> list[str]:
        return self.cells[self.offsets[row] : self.offsets[row + 1]].to_pylist()

    def count(self, rows: Indices, start: int = 0, stop: int = 10**9, *, numeric: bool = False) -> Indices:
        """How many of these columns each row fills."""
        running, widths = self._numeric if numeric else self._filled, self.widths[rows]
        return (
            running[self.offsets[rows] + widths.clip(max=stop)] - running[self.offsets[rows] + widths.clip(max=start)]
        )

    def column(self, rows: Indices, index: int) -> pa.Array:
        return pc.fill_null(self.cells.take(pa.array(self.offsets[rows] + index, mask=self.widths[rows] <= index)), "")


@dataclass
class Section:
    """The rows under one header, or under its repeats."""

    layout: Layout
    named: bool
    preamble: str
    cells: dict[str, list[pa.Array]] = field(default_factory=dict)
    lines: list[Indices] = field(default_factory=list)
    parents: Texts = field(default_factory=list)
    """Neware and LAND put a row for each cycle and step among the records, further to the left."""

    skipped: list[int] = field(default_factory=list)
    too_wide: int | None = None

    def __len__(self) -> int:
        return sum(map(len, self.lines))

    def add(self, block: Block, rows: Indices) -> None:
        names = self.layout.names
        indent = next((index for index, name in enumerate(names) if name), 0)
        if (further_left := block.count(rows, stop=indent) > 0).any() and not further_left.all():
            self.parents += [(block.lines[row], block.row(row)) for row in rows[further_left]]
            rows = rows[~further_left]
        if (wide := block.count(rows, start=len(names), numeric=True) > 0).any():
            self.too_wide = self.too_wide or int(block.lines[rows[wide.argmax()]])
        self.lines.append(block.lines[rows])
        for role, column in self.layout.columns.items():
            self.cells.setdefault(role, []).append(block.column(rows, column.index))


def sections(blocks: Iterable[Block], source: str, options: Options) -> list[Section]:
    found: dict[tuple[str, ...], Section] = {}
    section: Section | None = None
    texts: Texts = []
    preamble: list[str] = []
    for block in blocks:
        rows = np.arange(len(block.lines))
        rows = rows[block.count(rows) > 0]
        comments = _starts_with(block.column(rows, 0), b"#")
        is_data = (block.count(rows, numeric=True) >= 2) & ~comments
        taken: dict[tuple[str, ...], list[Indices]] = {}
        for start, stop in pairwise(np.unique(np.r_[0, np.flatnonzero(np.diff(is_data)) + 1, len(rows)])):
            run = rows[start:stop]
            if len(preamble) < 200 and not (section is not None and section.layout.worth and section.named):
                preamble += [" ".join(block.row(row))[:200] for row in run[:200]]
            if not is_data[start]:
                texts = (texts + [(block.lines[row], block.row(row)) for row in run[-100:]])[-100:]
                continue
            if (opened := _section_after(texts, int(block.widths[run[0]]), section, options)) is not None:
                section = found.setdefault(opened.layout.names, replace(opened, preamble="\n".join(preamble)))
            elif section is not None:
                section.skipped += [line for line, _ in texts]
            if section is not None:
                taken.setdefault(section.layout.names, []).append(run)
            texts = []
        for names, runs in taken.items():
            found[names].add(block, np.concatenate(runs))
            check_rows(len(found[names]), source)
        if len(found) > 1000:
            raise InputError(f"{source}: holds over a thousand different tables. Is it the right file?")
    if section is not None:
        section.skipped += [line for line, _ in texts]
    return [section for section in found.values() if len(section)]


def merit(section: Section) -> tuple[bool, int, int]:
    """Of a file's tables the measurement is the most complete, and then the longest."""
    return section.named and section.layout.worth > 0, section.layout.worth * section.named, len(section)


def best_table(found: Sequence[Section], source: str, options: Options, line_word: str = "line") -> Table:
    section = max(found, key=merit)
    if section.too_wide:
        raise InputError(
            f"{source}, {line_word} {section.too_wide}: more numbers than the header's {len(section.layout.names)} "
            "columns. Mend the row or the header. Decimal commas need another separator, or quotes."
        )
    cells = {role: pa.chunked_array(chunks, pa.string()) for role, chunks in section.cells.items()}
    lines = np.concatenate(section.lines)
    table = Table(
        source=source,
        layout=section.layout,
        cells=cells,
        lines=lines,
        options=options,
        line_word=line_word,
        preamble=section.preamble,
    )
    _steps_from(section.parents, table)
    skipped = sorted(section.skipped + _drop_totals(table))
    if skipped:
        table.notes.append(f"Passed over {len(skipped)} rows that are not data, first at {line_word} {skipped[0]}.")
    for other in found:
        if other is not section and other.layout.worth and other.named and len(other) > 3:
            first = np.concatenate(other.lines)[0]
            table.notes.append(f"Passed over another table, of {len(other)} rows from {line_word} {first}.")
    return table


def _section_after(texts: Texts, width: int, current: Section | None, options: Options) -> Section | None:
    """The section that these rows of text open, if they do."""
    rows = [_names(cells, width) for _, cells in texts[-_HEADER_ROWS:]]
    headers = []
    for index, cells in enumerate(rows):
        names = (with_units(cells, rows[index + 1]) if index + 1 < len(rows) else None) or cells
        if is_header(names, options):
            headers.append(choose(names, options))
    if headers:
        layout = max(reversed(headers), key=lambda layout: layout.worth)
        if layout.worth or current is None or not current.named or len(layout.names) != len(current.layout.names):
            return Section(layout, named=True, preamble="")
    if current is not None and current.named and current.layout.worth:
        return None
    if rows and len(rows[-1]) == width and sum(map(bool, rows[-1])) > max(1, width / 2):
        names = (with_units(rows[-2], rows[-1]) if len(rows) > 1 and len(rows[-2]) == width else None) or rows[-1]
        return Section(choose(names, options), named=False, preamble="")
    if current is not None and len(current.layout.names) == width:
        return None
    guess = replace(options, columns=_SPECTRUM) if not options.columns else options
    return Section(choose([str(number + 1) for number in range(width)], guess), named=False, preamble="")


def _names(cells: list[str], width: int) -> list[str]:
    """Autolab parts its names by spaces and its numbers by commas."""
    if sum(map(bool, cells)) == 1 and len(names := re.split(r"\s+(?![\s(\[])", cells[0].lstrip("#~ "))) == width:
        return names
    return cells


def _steps_from(parents: Texts, table: Table) -> None:
    if not parents:
        return
    parent = np.searchsorted([line for line, _ in parents], table.lines)
    modes = [next((c for c in cells if len(c) < 30 and not np.isnan(direction(c))), "") for _, cells in parents]
    table.cells.setdefault("step", pa.chunked_array([np.cumsum(np.diff(parent, prepend=-1) > 0)]))
    table.cells.setdefault("mode", pa.chunked_array([pa.array(["", *modes]).take(parent)]))


def _drop_totals(table: Table) -> list[int]:
    """Rows such as "Mean" below the table."""
    role = next((role for role in ("time", "step_time", "frequency", "capacity") if role in table), None)
    tail = table.cells[role][-6:].to_pylist() if role else []
    count = next((n for n, cell in enumerate(reversed(tail)) if not re.fullmatch(r"\D*[^\W\d]{3}\D*", cell)), 0)
    dropped = table.lines[len(table) - count :].tolist()
    if count:
        table.keep(np.arange(len(table) - count))
    return dropped


def _starts_with(cells: pa.Array, characters: bytes) -> np.ndarray:
    """From the array's own bytes, which is many times faster than a pattern."""
    _, offsets, data = cells.buffers()
    if data is None or not data.size:
        return np.zeros(len(cells), bool)
    bounds = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    wanted = np.isin(np.arange(256), list(characters))
    return wanted[np.frombuffer(data, np.uint8).take(bounds[:-1], mode="clip")] & (np.diff(bounds) > 0)
