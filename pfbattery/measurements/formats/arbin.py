"""Arbin's .res: an Access database, through access-parser."""

import logging
from pathlib import Path

import numpy as np

from pfbattery.errors import InputError, quoted
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.times import DAY
from pfbattery.measurements.formats.typed import check_rows, typed_table
from pfbattery.measurements.options import Options

_RECORDS = "Channel_Normal_Table"
_NAMES = {
    "Test_Time": "Test_Time (s)",
    "Step_Time": "Step_Time (s)",
    "DateTime": "DateTime",
    "Step_Index": "Step_Index",
    "Voltage": "Voltage (V)",
    "Current": "Current (A)",
}
_DAY_ZERO = np.datetime64("1899-12-30", "ms")

# It logs the rows that it cannot read, which the table's own count of rows shows here.
logging.getLogger("access_parser").addHandler(logging.NullHandler())


def read(path: Path, source: str, options: Options) -> Table:
    fields = _fields(path, source)
    rows = _rows_of_test(fields["Test_ID"], source, options)
    # A database keeps its rows in any order.
    points, order = np.unique(fields["Data_Point"][rows], return_index=True)
    columns = {name: fields[field][rows[order]] for field, name in _NAMES.items()}
    columns["DateTime"] = _DAY_ZERO + (columns["DateTime"] * DAY * 1e3).round().astype("timedelta64[ms]")
    table = typed_table(list(columns), columns.get, len(points), source, options)
    table.sign_fixed = True
    table.lines = points.astype(np.int64)
    if repeats := len(rows) - len(points):
        table.notes.append(f"Passed over {repeats} records that repeat the number of another.")
    return table


def _fields(path: Path, source: str) -> dict[str, np.ndarray]:
    from access_parser import AccessParser

    database = AccessParser(str(path))
    if path.stat().st_size % database.page_size:  # The library would misread the last page.
        raise ValueError("its last page is incomplete")
    if _RECORDS not in database.catalog:
        raise InputError(f"{source}: an Access database without Arbin's table {_RECORDS}. Export the data as CSV.")
    table, wanted = database.get_table(_RECORDS), ("Test_ID", "Data_Point", *_NAMES)
    stated = table.table_header.number_of_rows
    check_rows(stated, source)
    # The library decodes cell by cell, so the other columns would take most of the time.
    table.columns = {place: column for place, column in table.columns.items() if column.col_name_str in wanted}
    cells = table.parse()
    if (found := min(len(cells[field]) for field in wanted)) < stated:
        raise ValueError(f"it has {found} of its {stated} records")
    return {field: np.array(list(cells[field]), dtype=float) for field in wanted}


def _rows_of_test(tests: np.ndarray, source: str, options: Options) -> np.ndarray:
    """Channels that were started together can share a file, each as a test of its own."""
    known = [f"{test:.0f}" for test in np.unique(tests)]
    if options.sheet is None and len(known) > 1:
        raise InputError(f"{source}: holds the tests {', '.join(known)}. Choose one, as in --sheet {known[0]}.")
    if options.sheet is None:
        return np.arange(len(tests))
    if str(options.sheet) not in known:
        raise InputError(f"{source}: has no test {quoted(options.sheet)}. Give --sheet one of {', '.join(known)}.")
    return np.flatnonzero(tests == int(options.sheet))
