"""Columns of numbers, however a locale writes them."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.constants import Array

NO_VALUE = r"(?i)^(|-+|—|[-+]?nan|nat|#?n/?a|null|none|[-+]?inf(inity)?|#[a-z/0]+[!?])$"
_EXPONENT = r"([eE][-+]?\d+)?"


def floats(cells: pa.ChunkedArray) -> Array:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def plain(cells: pa.ChunkedArray) -> Array | None:
    """The fast way, for a column with nothing unusual in it."""
    try:
        floats(cells[:100])  # Arrow is slow to fail on a long column.
        return floats(cells)
    except pa.ArrowInvalid:
        return None


def parse(cells: pa.ChunkedArray, decimal: str, unit: str) -> tuple[Array, int | None]:
    """The values, and the first row that holds neither a number nor a sign for none. A cell may repeat the `unit`."""
    if decimal == "," and not has(cells, ".") and (values := plain(pc.replace_substring(cells, ",", "."))) is not None:
        return values, None
    cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.replace_substring_regex(cells, rf"^'|\s*\Q{unit}\E$" if unit.isalpha() else "^'", "")
    group = "," if decimal == "." else r"\."
    for minus in "−–":
        cells = pc.replace_substring(cells, minus, "-")
    marks = rf"[{group} '’]"
    grouped = pc.match_substring_regex(
        cells, rf"^[-+]?[1-9]\d{{0,2}}({marks}\d{{2,3}})*{marks}\d{{3}}([{decimal}]\d*)?$"
    )
    if pc.any(grouped).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, marks, ""), cells)
    if decimal == ",":
        cells = pc.replace_substring(cells, ",", ".")
    good = pc.match_substring_regex(cells, rf"^[-+]?(\d+\.?\d*|\.\d+){_EXPONENT}$")
    values = floats(pc.if_else(good, cells, None))
    if pc.all(good).as_py():
        return values, None
    return values, first(pc.invert(pc.or_(good, pc.match_substring_regex(cells, NO_VALUE))))


def decimal_mark(columns: Sequence[pa.ChunkedArray]) -> str | None:
    """None if every mark could as well group digits, as in 3,456."""
    for votes in map(_votes, ([cells[:10_000] for cells in columns], columns)):
        if votes["."] != votes[","]:
            return "." if votes["."] > votes[","] else ","
    return None


def _votes(columns: Sequence[pa.ChunkedArray]) -> dict[str, int]:
    votes = {}
    for mark in ".,":
        # No grouping has a zero before it, or other than three digits after it.
        pattern = rf"^[-+−]?(0?[{mark}]\d+|\d{{4,}}[{mark}]\d+|[\d.,' ]+[{mark}](\d\d?|\d{{4,}})|\d+[{mark}]\d+[eE].*)$"
        both = rf"^[-+−]?\d+[{'.,'.replace(mark, '')}].*[{mark}]\d+$"
        votes[mark] = sum(pc.sum(pc.match_substring_regex(c, f"{pattern}|{both}")).as_py() or 0 for c in columns)
    return votes


def first(mask: pa.ChunkedArray) -> int | None:
    row = pc.index(mask, True).as_py()
    return None if row < 0 else row


def has(cells: pa.ChunkedArray, text: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, text)).as_py())
