"""The cells of the columns that have a role, and their values in SI units."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.constants import Array, Indices, Mask
from pfbattery.errors import InputError, quoted
from pfbattery.measurements.columns import numbers
from pfbattery.measurements.columns.layout import Layout
from pfbattery.measurements.columns.names import BY_UNIT, QUANTITY
from pfbattery.measurements.columns.units import SQUARE_CENTIMETRE, UNITS, factor, per_area
from pfbattery.measurements.options import MEASURED, Options

MAX_ROWS = 50_000_000


@dataclass(kw_only=True)
class Table:
    source: str
    """The file, and the sheet if it has sheets."""

    layout: Layout
    cells: dict[str, pa.ChunkedArray]
    lines: Indices
    """Each row's place in the file."""

    options: Options
    line_word: str = "line"
    preamble: str = ""
    """The text above the header."""

    sign_fixed: bool = False
    """Whether the format always counts a charging current as positive."""

    notes: list[str] = field(default_factory=list)

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, message: str, row: int | np.integer | None = None) -> InputError:
        place = "" if row is None else f", {self.line_word} {self.lines[row]}"
        return InputError(f"{self.source}{place}: {message}")

    def missing(self, role: str, alternative: str = "") -> InputError:
        return self.error(
            f"none of the columns {self.layout.listing()} is known as the {role}. "
            f"Name it with --columns {role}=NAME{alternative}."
        )

    def name(self, role: str) -> str:
        return quoted(self.layout.columns[role].name) if role in self.layout.columns else role

    def column(self, role: str) -> pa.ChunkedArray:
        if problem := self.layout.problems.get(role):
            raise self.error(problem)
        if role not in self:
            raise self.missing(role)
        return self.cells[role]

    def numbers(self, role: str) -> Array:
        """As written. A cell with no value gives NaN."""
        cells = self.column(role)
        if not pa.types.is_string(cells.type):
            return numbers.floats(cells)
        if self.options.decimal != "comma" and not self._has_commas and (plain := numbers.plain(cells)) is not None:
            return plain
        values, bad = numbers.parse(cells, self._decimal, self.layout.columns[role].unit)
        if bad is not None:
            raise self.error(
                f"{quoted(cells[bad].as_py())} in column {self.name(role)} is not a number. Mend or remove the row.",
                bad,
            )
        return values

    def unit(self, role: str) -> str:
        """The option's, or else the header's."""
        return str(self.options.units.get(QUANTITY[role], self.layout.columns[role].unit))

    def scale(self, role: str, assumed: str = "") -> float:
        """The factor to SI units. `assumed` is the unit of a column that names none."""
        quantity, unit = QUANTITY[role], self.unit(role)
        if not unit and assumed:
            unit = assumed
            self.notes.append(f"Column {self.name(role)} names no unit, and was read in {unit}.")
        if self.layout.columns[role].rank == BY_UNIT:
            self.notes.append(f"Column {self.name(role)} was taken for the {role}, by its unit.")
        if twin := self.layout.twins.get(role):
            self.notes.append(f"Passed over column {quoted(twin)} for {self.name(role)}, whose unit is plain.")
        if per_area(quantity, unit) and not self.options.area:
            self.notes.append(
                "Values per area were read as for an electrode of 1 cm². Give its area with --area, as in "
                '--area "1.54 cm^2".'
            )
        if (scale := factor(quantity, unit, self.options.area or SQUARE_CENTIMETRE)) is None:
            fault = f"has the unknown unit {quoted(unit)}" if unit else "names no unit"
            raise self.error(
                f"column {self.name(role)} {fault}. Give it with --units {quantity}=UNIT, "
                f"where UNIT is one of {', '.join(UNITS[quantity])}."
            )
        return scale

    def values(self, role: str, assumed: str = "") -> Array:
        """In SI units, and with the minus of a name such as "-Z'" undone, unless --sign says how the column counts."""
        values, scale = self.numbers(role), self.scale(role, assumed)
        if self.layout.columns[role].negated and not (self.options.sign and role in ("current", "imaginary", "phase")):
            values = 0.0 - values
            if role not in ("imaginary", "phase"):  # For these the minus is the custom.
                self.notes.append(f"Column {self.name(role)} has a minus in its name, so its sign was reversed.")
        # Dividing by 1000 rounds once, where multiplying by 0.001 rounds twice.
        return values / (1 / scale) if scale < 1 else values * scale

    def drop_gaps(self, columns: Iterable[Array]) -> Indices | slice:
        """Drop the rows that lack a value in any of the `columns`, and return those that stay."""
        gaps = np.logical_or.reduce([~np.isfinite(values) for values in columns])
        if not gaps.any():
            return slice(None)
        first, count = gaps.argmax(), gaps.sum()
        if count > len(self) / 4:
            raise self.error(f"a value is missing here and in {count - 1} more rows. Fill or remove them.", first)
        return self.pass_over(gaps, "with a missing value")

    def pass_over(self, unwanted: Mask, reason: str) -> Indices | slice:
        """Drop these rows with a note, and return those that stay."""
        if not unwanted.any():
            return slice(None)
        count, place = int(unwanted.sum()), f"{self.line_word} {self.lines[unwanted.argmax()]}"
        self.notes.append(f"Passed over {count} row{'s' * (count > 1)} {reason}, first at {place}.")
        return self.keep(np.flatnonzero(~unwanted))

    def keep(self, rows: Indices) -> Indices:
        self.cells = {role: cells.take(rows) for role, cells in self.cells.items()}
        self.lines = self.lines[rows]
        return rows

    @cached_property
    def _texts(self) -> list[pa.ChunkedArray]:
        measured = [cells for role, cells in self.cells.items() if role in (*MEASURED, "positive", "negative")]
        return [cells for cells in measured if pa.types.is_string(cells.type)]

    @cached_property
    def _has_commas(self) -> bool:
        return any(numbers.has(cells, ",") for cells in self._texts)

    @cached_property
    def _decimal(self) -> str:
        if self.options.decimal:
            return "," if self.options.decimal == "comma" else "."
        if mark := numbers.decimal_mark(self._texts) if self._has_commas else ".":
            return mark
        cells = next(cells for cells in self._texts if numbers.has(cells, ","))
        row = pc.index(pc.match_substring(cells, ","), True).as_py()
        raise self.error(
            f"the comma in {quoted(cells[row].as_py())} may be a decimal mark, or may group the digits. "
            "Name the decimal mark with --decimal comma or --decimal point.",
            row,
        )
