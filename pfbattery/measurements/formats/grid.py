"""Find the table in rows of cells: its header, its units, and what is not data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pfbattery.constants import Indices
from pfbattery.errors import InputError
from pfbattery.measurements.columns.clock import seconds
from pfbattery.measurements.columns.layout import Layout, choose, is_header, with_units
from pfbattery.measurements.columns.names import QUANTITY, is_unit
from pfbattery.measurements.columns.sign import direction
from pfbattery.measurements.columns.strays import usual_interval
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.block import Block
from pfbattery.measurements.formats.typed import check_rows
from pfbattery.measurements.options import Options

_HEADER_ROWS = 6  # How far above its first row a table's header may be
_NUMBER = re.compile(r"[-+−]?\d[\d.,:]*([eE][-+]?\d+)?")
_SPECTRUM = {"frequency": 1, "real": 2, "imaginary": 3}

type Texts = list[tuple[int, list[str]]]
"""Rows that are not data, each with its line."""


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
    stated: int = 0
    """The number of rows that the file says the table has."""

    priority: int = 0
    """Above zero if the options ask for this kind of table, and below if it is never the measurement."""

    fault: tuple[int, str] | None = None
    """A line and what is wrong with it, which matters only if this is the table to read."""

    def __len__(self) -> int:
        return sum(map(len, self.lines))

    @property
    def first(self) -> int:
        return next(lines[0] for lines in self.lines if len(lines))

    def add(self, block: Block, rows: Indices) -> None:
        names = self.layout.names
        indent = next((index for index, name in enumerate(names) if name), 0)
        if (further_left := block.count(rows, stop=indent) > 0).any() and not further_left.all():
            self.parents += [(block.lines[row], block.row(row)) for row in rows[further_left]]
            rows = rows[~further_left]
        width = len(names) - ("time/s" in names and not names[-1])  # EC-Lab ends its header with a tab.
        if (wide := block.count(rows, start=width, numeric=True) > 0).any():
            self.fault = self.fault or (
                block.lines[rows[wide.argmax()]],
                f"more numbers than the header's {width} columns. Mend the row or the header. "
                "Decimal commas need another separator, or quotes.",
            )
        self.lines.append(block.lines[rows])
        for role, column in self.layout.columns.items():
            self.cells.setdefault(role, []).append(block.column(rows, column.index))


def sections(blocks: Iterable[Block], source: str, options: Options) -> list[Section]:
    found: dict[tuple[str, ...], Section] = {}
    section: Section | None = None
    texts: Texts = []
    passed: list[int] = []
    garbled: list[int] = []
    preamble: list[str] = []
    for block in blocks:
        garbled += block.garbled()[:100].tolist()
        rows = np.arange(len(block.lines))
        rows = rows[block.count(rows) > 0]
        is_data = (block.count(rows, numeric=True) >= 2) & ~block.is_remark(rows)
        is_data &= ~_names_with_digits(block, rows, is_data, options)
        taken: dict[tuple[str, ...], list[Indices]] = {}
        for start, stop in pairwise(np.unique(np.r_[0, np.flatnonzero(np.diff(is_data)) + 1, len(rows)])):
            run = rows[start:stop]
            if len(preamble) < 200 and not (section is not None and section.layout.worth and section.named):
                preamble += [" ".join(block.row(row))[:200] for row in run[:200]]
            if not is_data[start]:
                passed += block.lines[run].tolist()
                texts = (texts + [(block.lines[row], block.row(row)) for row in run[-100:]])[-100:]
                continue
            if (opened := _section_after(texts, int(block.widths[run[0]]), section, options)) is not None:
                broken = [line for line, cells in texts if _NUMBER.fullmatch(next(filter(None, cells)))]
                if section is not None and section.named and section.layout.worth:
                    section.skipped += [line for line in broken if line != texts[-1][0]]
                opened = replace(opened, preamble="\n".join(preamble), priority=_priority(opened, texts, options))
                section = found.setdefault(opened.layout.names, opened)
                section.skipped += [line for line, cells in texts[-1:] if line in broken or _is_row(cells, opened)]
                section.stated += _stated_rows(texts)
            elif section is not None:
                section.skipped += passed
            if section is not None:
                taken.setdefault(section.layout.names, []).append(run)
            texts, passed = [], []
        for names, runs in taken.items():
            found[names].add(block, np.concatenate(runs))
            check_rows(len(found[names]), source)
        if len(found) > 1000:
            raise InputError(f"{source}: holds over a thousand different tables. Is it the right file?")
    if section is not None:
        section.skipped += passed
    filled = [section for section in found.values() if len(section)]
    for section in filled:
        # Maccor's titles hold leftover bytes, but in a table they mark a stretch that was lost.
        if damaged := [line for line in garbled if line >= section.first]:
            section.fault = damaged[0], "damaged, or not text. Copy or export the file again."
    return filled


def _is_row(cells: list[str], section: Section) -> bool:
    """Whether this text under a header is a row that has lost all of its numbers but one."""
    own = section.named and not set(filter(None, cells)) <= set(section.layout.names) and len(section.layout.names) == 2
    return own and any(map(_NUMBER.fullmatch, cells))


def merit(section: Section) -> tuple[int, bool, int, int]:
    """Of a file's tables the measurement is the most complete, and then the longest."""
    worth = section.layout.worth * section.named
    return section.priority, worth > 0, worth, len(section)


def best_table(found: Sequence[Section], source: str, options: Options, line_word: str = "line") -> Table:
    best = max(found, key=merit)
    if best.priority < 0:
        raise InputError(f"{source}: the experiment was aborted before its first point. Choose another file.")
    parts = [section for section in found if section is best or _measures_the_same(section, best)]
    if len(parts) > 1 and not _is_continuous(_table(parts, source, options, line_word), parts):
        parts = [best]
    for part in parts:
        if part.fault:
            raise InputError(f"{source}, {line_word} {part.fault[0]}: {part.fault[1]}")
    table = _table(parts, source, options, line_word)
    _steps_from(best.parents, table)
    for reason, lines in (
        ("that are not data", [line for part in parts for line in part.skipped]),
        ("that begin further left than the records", [line for part in parts for line, _ in part.parents]),
    ):
        if lines:
            table.notes.append(f"Passed over {len(lines)} rows {reason}, first at {line_word} {min(lines)}.")
    if (stated := sum(part.stated for part in parts)) > len(table):
        table.notes.append(f"The file says that its table has {stated} rows, but it holds {len(table)}.")
    for other in found:
        # Titles have numbers too, but they are short and come first.
        alike = merit(other)[1] or len(other.layout.names) == len(best.layout.names)
        is_table = merit(other)[2] == 2 or other.first > best.first or (alike and len(other) > 3)
        if is_table and all(other is not part for part in parts):
            hint = "; --spectra reads it" if other.named and other.layout.spectral and not best.layout.spectral else ""
            table.notes.append(f"Passed over another table, of {len(other)} rows from {line_word} {other.first}{hint}.")
    return table


def _table(parts: Sequence[Section], source: str, options: Options, line_word: str) -> Table:
    """The rows of the sections, in the file's order, with the columns that they all have."""
    first = min(parts, key=lambda part: part.first)
    roles = [role for role in first.cells if all(role in part.cells for part in parts)]
    table = Table(
        source=source,
        layout=first.layout,
        cells={
            role: pa.chunked_array([chunk for part in parts for chunk in part.cells[role]], pa.string())
            for role in roles
        },
        lines=np.concatenate([lines for part in parts for lines in part.lines]),
        options=options,
        line_word=line_word,
        preamble=first.preamble,
    )
    if len(parts) > 1:
        table.keep(np.argsort(table.lines))
    return table


def _measures_the_same(one: Section, other: Section) -> bool:
    """Whether two headers differ only in columns that do not matter, or in their order."""
    ours, theirs = (
        {role: (c.rank, c.unit, c.negated) for role, c in s.layout.columns.items() if role in QUANTITY}
        for s in (one, other)
    )
    roles = (ours.keys() & theirs.keys()) | {"time", "voltage", "current", "frequency", "real", "imaginary"}
    return (
        all(ours.get(role) == theirs.get(role) for role in roles)
        and merit(one)[:3] == merit(other)[:3]
        and merit(one)[1]
    )


def _is_continuous(table: Table, parts: Sequence[Section]) -> bool:
    """Whether the time runs on, or starts afresh, where the header changes. It does not in a table of statistics."""
    if table.layout.spectral:
        return True
    try:
        clock = seconds(table, next((role for role in ("time", "step_time") if role in table), "date"), assumed="s")
    except InputError:
        return False
    seams = np.searchsorted(table.lines, sorted(part.first for part in parts)[1:])
    afresh = clock[seams] <= clock[0] + 2 * usual_interval(clock[: seams[0]])
    return bool(((clock[seams] >= clock[seams - 1]) | afresh).all())


def _stated_rows(texts: Texts) -> int:
    """Gamry's title may give it: "ZCURVE TABLE 72"."""
    titles = (re.fullmatch(r"\w+ TABLE ([0-9]{1,9}) *", " ".join(cells)) for _, cells in texts[-3:])
    return next((int(title[1]) for title in titles if title), 0)


def _priority(section: Section, texts: Texts, options: Options) -> int:
    # Gamry's FRACURVE is the last sine wave of a spectrum that was aborted.
    if any(cells[:2] == ["FRACURVE", "TABLE"] for _, cells in texts[-3:]):
        return -1
    return int(section.named and section.layout.spectral and options.spectra)


def _names_with_digits(block: Block, rows: Indices, is_data: np.ndarray, options: Options) -> np.ndarray:
    """The headers and rows of units that pass for data, since some of their cells begin with a digit: "50% DoD"."""
    numeric = block.count(rows, numeric=True)
    words = block.count(rows) - numeric
    unlike_next = (np.diff(words, append=-1) != 0) | (np.diff(numeric, append=-1) != 0)
    unlike_next[:-1] |= unlike_next[1:]  # A header may be like the row of units below it.
    found = np.zeros(len(rows), bool)
    verdicts: dict[tuple[str, ...], int] = {}
    for index in np.flatnonzero(is_data & (words >= 2) & unlike_next):
        cells = block.row(rows[index])
        names = tuple(cell for cell in cells if cell and not re.match(r"[-+−.,' ]*\d", cell))
        if names not in verdicts:
            verdicts[names] = choose(names, options).worth if is_header(names, options) else 0
        plain = {cell for cell in cells if _NUMBER.fullmatch(cell)}
        # A line of settings has names too, but with a number after each.
        found[index] = verdicts[names] == 2 or (verdicts[names] == 1 and not plain)
        found[index] |= plain <= {"1"} and sum(map(is_unit, names)) >= 2
    return found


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
    gaps = (r"\s{2,}", r"\s+(?![\s(\[])") if sum(map(bool, cells)) == 1 else ()
    return next((names for gap in gaps if len(names := re.split(gap, cells[0].lstrip("#~ "))) == width), cells)


def _steps_from(parents: Texts, table: Table) -> None:
    if not parents:
        return
    parent = np.searchsorted([line for line, _ in parents], table.lines)
    modes = [next((c for c in cells if len(c) < 30 and not np.isnan(direction(c))), "") for _, cells in parents]
    table.cells.setdefault("step", pa.chunked_array([np.cumsum(np.diff(parent, prepend=-1) > 0)]))
    table.cells.setdefault("mode", pa.chunked_array([pa.array(["", *modes]).take(parent)]))
