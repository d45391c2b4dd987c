"""Neware's .nda and .ndax, through NewareNDA."""

import logging
import mmap
import re
import struct
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.typed import typed_table
from pfbattery.measurements.options import Options

# "Time" is the step's in some versions and the test's in others, as a plain "Time" in any table may be.
_NAMES = {"Time (s)": "Time", "Voltage (V)": "Voltage", "Current (mA)": "Current(mA)", "Step": "Step"}

# It logs what it then raises.
logging.getLogger("newarenda").addHandler(logging.NullHandler())


def read_nda(path: Path, source: str, options: Options) -> Table:
    from NewareNDA.NewareNDA import read_nda

    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        _check_whole(data)
    return _table(read_nda, path, source, options)


def read_ndax(path: Path, source: str, options: Options) -> Table:
    from NewareNDA.NewareNDAx import read_ndax

    return _table(read_ndax, path, source, options)


def _table(reader: Callable[..., Any], path: Path, source: str, options: Options) -> Table:
    from NewareNDA.dicts import dtype_dict

    # The library rounds time to single precision, which after twelve days is good to only an eighth of a second.
    single, dtype_dict["Time"] = dtype_dict["Time"], "float64"
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = reader(str(path), software_cycle_number=False)
    finally:
        dtype_dict["Time"] = single
    table = typed_table(list(_NAMES), lambda name: frame[_NAMES[name]].to_numpy(), len(frame), source, options)
    table.lines = frame["Index"].to_numpy().astype(np.int64)
    if len(gaps := np.flatnonzero(np.diff(table.lines) > 1)):
        table.notes.append(f"Records are missing at {len(gaps)} places, first after record {table.lines[gaps[0]]}.")
    return table


def _check_whole(data: mmap.mmap) -> None:
    """The library reads what there is of a file that was cut short, and can search a damaged one for ever."""
    if data[14] == 130:
        start, length = struct.unpack_from("<QQ", data, 82)
        if start == 1024 and start + length > len(data):
            raise ValueError("its records end early")
    elif data[14] == 29 and not re.search(rb"(?s)\0{4}\x55\0.{10}[^\0].{73}\x55", data):
        raise ValueError("it has no records")
