"""Rows of cells, from text or from a sheet, in a form that can be searched without a loop over them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.constants import Indices

PADDING = " \t\u00a0\u202f\u3000\u200b\ufeff"
_REMARK = (
    r"(?i)^(#(?:$|[^A-Z]|[A-Z]+\b[^!?/])|(grand )?(totals?|sum|mean|average|median|min\w*|max\w*|合计|平均值?)\W*$)"
)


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

    def garbled(self) -> Indices:
        """The lines with several control characters, which no text has."""
        bounds, data = _bytes(self.cells)
        cells = np.searchsorted(bounds, np.flatnonzero((data < 9) | ((data > 13) & (data < 26))), side="right") - 1
        rows, counts = np.unique(np.searchsorted(self.offsets, cells, side="right") - 1, return_counts=True)
        return self.lines[rows[counts > 1]]

    def is_remark(self, rows: Indices) -> np.ndarray:
        """A comment, or a row such as "Mean" below a table."""
        first = self.column(rows, 0)
        if self.numeric[self.offsets[rows]].all():
            return np.zeros(len(rows), bool)
        return pc.match_substring_regex(first, _REMARK).to_numpy(zero_copy_only=False)

    def column(self, rows: Indices, index: int) -> pa.Array:
        return pc.fill_null(self.cells.take(pa.array(self.offsets[rows] + index, mask=self.widths[rows] <= index)), "")


def _starts_with(cells: pa.Array, characters: bytes) -> np.ndarray:
    """From the array's own bytes, which is many times faster than a pattern."""
    bounds, data = _bytes(cells)
    wanted = np.isin(np.arange(256), list(characters))
    return wanted[np.append(data, np.uint8(0))[bounds[:-1]]] & (np.diff(bounds) > 0)


def _bytes(cells: pa.Array) -> tuple[Indices, np.ndarray]:
    """Where each cell begins, and the bytes of them all."""
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32)[: len(cells) + 1]
    return bounds, np.frombuffer(data or b"", np.uint8)[: bounds[-1]]
