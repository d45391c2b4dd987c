"""A table from columns that have their types already."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfbattery.errors import InputError
from pfbattery.measurements.columns.layout import choose
from pfbattery.measurements.columns.table import MAX_ROWS, Table
from pfbattery.measurements.options import Options


def check_rows(count: int, source: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{source}: longer than the limit of {MAX_ROWS:,} rows. Export it in parts.")


def typed_table(names: Sequence[str], load: Callable[[str], Any], rows: int, source: str, options: Options) -> Table:
    """`load` gives the column of a name. It is called only for those that have a role."""
    check_rows(rows, source)
    if not rows:
        raise InputError(f"{source}: holds no records. Export or copy it again.")
    layout = choose(names, options)
    cells = {role: _simple(load(column.name)) for role, column in layout.columns.items()}
    lines = np.arange(1, rows + 1)
    return Table(source=source, layout=layout, cells=cells, lines=lines, options=options, line_word="record")


def _simple(values: Any) -> pa.ChunkedArray:
    """Numbers, dates and durations stay, and all else becomes text."""
    cells = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([pa.array(values)])
    kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_timestamp, pa.types.is_duration)
    if any(is_kind(cells.type) for is_kind in kinds):
        return cells
    return pc.fill_null(pc.utf8_trim_whitespace(pc.cast(cells, pa.string())), "")
