"""Delimited text in any encoding, a block of lines at a time."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.text import MARKS
from pfbattery.measurements.columns.layout import choose
from pfbattery.measurements.columns.makers import is_gamry
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.block import PADDING, Block
from pfbattery.measurements.formats.grid import best_table, sections
from pfbattery.measurements.options import Options

BLOCK = 2**21  # characters, and so also the longest line
SPACES = " "
_NUMBER = re.compile(r"'?[-+−]?(\d+([.,'’]\d+|\s\d{3}(?!\d))*[.,]?\d*|[.,]\d+)(?<!,)([eE][-+]?\d+)?")
_WRAPPED = re.compile(r'^\ufeff?"((?:[^"\n]++|"")*+)"[,;\t ]*$', re.MULTILINE)
_GAMRY_ROW = re.compile(r"^(?!\t\S*(?:\t\S*)*+$)[ \t]*((?:\d+|Pt|#)[ \t].*)$", re.MULTILINE)
# A code page shows itself only in the header: by a word, or by the sign for micro or ohm.
_CODE_PAGES = {
    "gb18030": "电压|电流|时间|频率|μ[AV]|[(/\\[]Ω",
    "cp932": "電圧|電流|時間|μ[AV]|[(/\\[]Ω",
    "cp850": "(?<!\\w)µ[AV]",
}


def read(path: Path, source: str, options: Options) -> Table:
    notes: list[str] = []
    with path.open("rb") as file:
        encoding = _encoding(file.read(2**16))
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        head = file.read(2**18)
        mend = _mender(head)
        separator = _separator(re.split("\n+", mend(_plain_ends(head)))[:3000])
        file.seek(0)
        found = sections(_blocks(file, mend, separator, source, notes), source, options) if separator else []
    if not any(section.named for section in found) and _ends_in_header(head, options):
        raise InputError(f"{source}: holds no table, only a header with no rows below it. Export or copy it again.")
    if not found:
        if len(re.findall("[\0-\x08]", head)) > len(head) / 100:
            raise InputError(f"{source}: a damaged file, or a binary format that is not known. Export it as text.")
        raise InputError(f"{source}: holds no table of numbers. Is it the right file, and was it exported whole?")
    table = best_table(found, source, options)
    table.notes += notes
    return table


def _ends_in_header(text: str, options: Options) -> bool:
    """Then any numbers above it are the instrument's settings."""
    last = _plain_ends(text).rstrip().rpartition("\n")[2]
    return choose(re.split(r"\s*[\t;,|]\s*", last)[:1000], replace(options, columns={})).worth > 0


def _encoding(start: bytes) -> str:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if len(start) / 4 < high_bytes.count(0) and start.count(0) < 0.6 * len(start):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        pages = {"utf-8": "[µμ][AV]|Ω|电压"} | _CODE_PAGES
        return next((page for page, sign in pages.items() if re.search(sign, start.decode(page, "replace"))), "cp1252")
    return "utf-8"


def _plain_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _mender(head: str) -> Callable[[str], str]:
    """What undoes the harm that a spreadsheet or an editor did to this file's lines."""
    head = _plain_ends(head)
    if is_gamry(head):
        return _gamry_tabs
    wrapped = [_unwrapped(row[0]) for row in _WRAPPED.finditer(head)]
    # A title or a remark in quotes begins with a word.
    rows = [line for line in wrapped if re.match(r'[\s,;"]*[-+−]?\d', line)]
    mostly = len(wrapped) > head.strip().count("\n") / 2
    return _unwrapped if (mostly or len(rows) > 2) and _separator(wrapped if mostly else rows) else str


def _unwrapped(text: str) -> str:
    """A spreadsheet that does not know the separator takes each row for one cell, and saves it in quotes."""
    return _WRAPPED.sub(lambda row: row[1].replace('""', '"'), text)


def _gamry_tabs(text: str) -> str:
    """Every row of Gamry's tables begins with a tab and has no spaces, unless an editor has changed that."""
    # Only the units have spaces of their own, as in "V vs. Ref." and "deg C".
    return _GAMRY_ROW.sub(lambda row: "\t" + re.sub(r" *\t *|(?<!deg) ++(?!vs\.|Ref\.)", "\t", row[1].strip()), text)


_MENDED: dict[Callable[[str], str], str] = {
    _unwrapped: "Whole rows are in quotation marks, which were taken off.",
    _gamry_tabs: "Some rows have lost their tabs, and were split at their spaces.",
}


def _separator(lines: list[str]) -> str | None:
    """The first that parts many lines into numbers. Beside any other, a comma is a decimal mark."""
    lines = [line for line in lines[:100] + lines[100:][-300:] if len(line) < 20_000]
    counts = {mark: sum(_holds_numbers(line, mark) for line in lines) for mark in ("\t", ";", "|", ",", SPACES)}
    # A title has numbers between spaces too, and may be longer than a short table.
    last = {mark: any(_holds_numbers(line, mark) for line in [line for line in lines if line][-2:]) for mark in counts}
    fitting = [mark for mark, count in counts.items() if count > max(counts.values()) / 2 or last[mark]]
    return fitting[0] if fitting else None


def _holds_numbers(line: str, separator: str) -> bool:
    cells = _cells(line, separator)
    if separator == "," and re.fullmatch(r"\s*([-+]?\d+(,\d+)?([eE][-+]?\d+)?(\s+|$)){2,}", line):
        return False  # Decimal commas between spaces
    return sum(bool(_NUMBER.fullmatch(cell.strip(PADDING))) for cell in cells) >= 2


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])


def _blocks(
    file: io.TextIOWrapper, mend: Callable[[str], str], separator: str, source: str, notes: list[str]
) -> Iterator[Block]:
    first, text = 1, _lines(file, source)
    while text:
        following = _lines(file, source)
        if following and len(following) < BLOCK:  # The last block must hold enough lines to judge the last one by.
            text, following = text + following, ""
        plain = _plain_ends(text)
        if (text := mend(plain)) != plain and _MENDED[mend] not in notes:
            notes.append(_MENDED[mend])
        if not following and _is_cut_short(text := text.rstrip("\x1a"), separator):
            # Maccor's own exports can end so, and so does any file that is copied while it is written.
            text, _, last = text.rstrip("\n").rpartition("\n")
            line = first + text.count("\n") + 1
            notes.append(f"The file is cut short in line {line}, so that row was passed over: {quoted(last)}.")
        yield _block(text, separator, first, source)
        first, text = first + text.count("\n"), following


def _lines(file: io.TextIOWrapper, source: str) -> str:
    text, rest = file.read(BLOCK), file.readline(BLOCK)
    if len(rest) == BLOCK:
        raise InputError(f"{source}: has a line of over {BLOCK:,} characters. Is it the right file?")
    return text + rest


def _block(text: str, separator: str, first: int, source: str) -> Block:
    lines = pc.split_pattern(pa.array([text]), "\n").flatten()
    if separator == SPACES:
        return Block(_split_at_spaces(lines), first + np.arange(len(lines)))
    if '"' in text:
        # Quotes that protect nothing can simply go.
        plain = rf'"([^"\{separator}]*)"' if separator == "|" else rf'"([^"{separator}]*)"'
        lines = pc.replace_substring_regex(lines, plain, r"\1") if '""' not in text else lines
        if pc.any(pc.match_substring(lines, '"')).as_py():
            return _quoted_block(text, separator, first, source)
    return Block(pc.split_pattern(lines, separator), first + np.arange(len(lines)))


def _quoted_block(text: str, separator: str, first: int, source: str) -> Block:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines = [], [first]
    try:
        for row in reader:
            if reader.line_num + first - lines[-1] > 1 and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            rows.append(row)
            lines.append(first + reader.line_num)
    except csv.Error:
        raise InputError(f"{source}, line {lines[-1]}: a quotation mark is not closed. Mend the line.") from None
    return Block(pa.array(rows, pa.list_(pa.string())), np.array(lines[:-1]))


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(_holds_numbers(line, separator) for line in cell.split("\n")[1:])


def _split_at_spaces(lines: pa.Array) -> pa.ListArray:
    """But not at those in "Time (s)", "Test Time / s" or a date."""
    lines = pc.utf8_trim(lines, PADDING + "#")
    for pattern, joined in (
        (r"(\S) ([(\[])", "\\1\u00a0\\2"),
        (r" / ", "/"),
        (r"(?i)\b(test|step|total|real|imaginary|cycle) (time|count|index|impedance)", "\\1\u00a0\\2"),
        (r"([-/.]\d+[-/.]\d+|\dd) (\d+:)", "\\1T\\2"),
    ):
        lines = pc.replace_substring_regex(lines, pattern, joined)
    return pc.ascii_split_whitespace(pc.replace_substring(lines, "dT", "d"))


def _is_cut_short(text: str, separator: str) -> bool:
    """A last row with fewer cells than those above it, or one that stops within a number."""
    body = text.rstrip("\n")
    lines = [line for line in body[-(2**16) :].split("\n")[-21:] if line.strip()]
    rows = [_cells(line, separator) for line in lines[:-1] if _holds_numbers(line, separator)]
    last = _cells(lines[-1], separator) if lines else []
    if not rows or not last or not _holds_numbers(lines[-2], separator):
        return False
    if _outline(last)[:1] != _outline(rows[-1])[:1] and last[0].strip() not in ("-", "+"):
        return False  # A footer
    cut = len(last) < min(map(len, rows)) - all(not row[-1].strip() for row in rows)
    if text == body and len(rows) >= 5:
        endings = {_ending(row[-1]) for row in rows}
        cut |= len(endings) == 1 and len(_ending(last[-1])) < len(endings.pop())
    return cut


def _outline(cells: list[str]) -> list[int]:
    return [index for index, cell in enumerate(cells) if re.match(r"\s*[-+]?\d", cell)]


def _ending(cell: str) -> str:
    """The shape of a number from its decimal mark on."""
    return re.sub(r"[\d+-]", "0", re.sub(r"^\s*[-+]?\d*(?=[.,]|$)", "", cell.rstrip())) if _outline([cell]) else ""
