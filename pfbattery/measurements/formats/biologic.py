"""BioLogic's .mpr: a chain of modules, of which one holds rows of fixed size.

The maker does not publish the layout. The offsets and column numbers are those that the galvani and yadg projects
found. Both are under the GPL, and need to know every column; this reader needs only the columns' widths.
"""

import struct
from pathlib import Path

import numpy as np

from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.typed import typed_table
from pfbattery.measurements.options import Options

_FIRST_MODULE = 52
_FLAGS = {1, 2, 3, 21, 31, 65}  # They share one byte, whose two lowest bits are the mode.
_NAMES = {
    1: "mode",
    4: "time/s",
    5: "control/V/mA",
    24: "cycle number",
    27: "Ewe-Ece/V",
    32: "freq/Hz",
    35: "Phase(Z)/deg",
    36: "|Z|/Ohm",
    37: "Re(Z)/Ohm",
    38: "-Im(Z)/Ohm",
    100: "Re(Zce)/Ohm",
    101: "-Im(Zce)/Ohm",
    131: "Ns",
    **dict.fromkeys([6, 77, 174], "Ewe/V"),
    **dict.fromkeys([9, 441, 471], "Ece/V"),
    **dict.fromkeys([7, 23], "dq/mA.h"),
    **dict.fromkeys([8, 11, 76], "I/mA"),
    **dict.fromkeys([213, 469], "z cycle"),
    **dict.fromkeys([438, 500], "step time/s"),
}
_TYPES = {
    **dict.fromkeys([*_NAMES, 16, 17, 19, 20, 26, 33, 34, 69, 70, 75, 78, 96, 98, 99], "<f4"),
    **dict.fromkeys([163, 168, 169, 172, 173, 178, 179, 271, 272, 301, 302, 331, 332, 361, 362, 391, 392], "<f4"),
    **dict.fromkeys([*range(422, 427), *range(430, 436), 462, *range(473, 482), *range(486, 498), 505], "<f4"),
    **dict.fromkeys([4, 7, 11, 13, 23, 24, 74, 123, 124, 125, 126, 211, 438, 467, *range(498, 503)], "<f8"),
    **dict.fromkeys([880, 883, 884], "<f8"),
    **dict.fromkeys([212, 213, 468, 469], "<u4"),
    **dict.fromkeys([39, 131], "<u2"),
    **dict.fromkeys([*_FLAGS, 509], "u1"),
}


def read(path: Path, source: str, options: Options) -> Table:
    version, data = _data_module(memoryview(path.read_bytes()))
    rows, count = struct.unpack_from("<IB", data)
    if version in (2, 3):
        numbers, start = struct.unpack_from(f"<{count}H", data, 5), 403 + version
    elif data[5]:
        numbers, start = struct.unpack_from(f"{count}B", data, 5), 100
    else:  # From EC-Lab 11.50
        numbers, start = struct.unpack_from(f"<{count}H", data, 6), 1007
    width, rest = divmod(len(data) - start, rows or 1)
    if rest:
        raise ValueError("the data do not divide into rows")
    columns: dict[str, np.ndarray] = {}
    for number, offset in _offsets(numbers, width).items() if rows else ():
        values = np.ndarray(rows, _TYPES[number], data, start + offset, (width,))
        if number in _FLAGS:
            columns |= {"mode": values & 3} if 1 in numbers else {}
        elif number in _NAMES and not (number == 23 and 7 in numbers):  # Beside 7, it counts from the step's start.
            columns.setdefault(_NAMES[number], values)
    table = typed_table(list(columns), lambda name: np.ascontiguousarray(columns[name]), rows, source, options)
    table.sign_fixed = True
    return table


def _data_module(file: memoryview) -> tuple[int, memoryview]:
    place = _FIRST_MODULE
    while True:
        mark, name, length, version = struct.unpack_from("<6s10s25xII", file, place)
        start = place + 57
        if length == 0xFFFFFFFF:  # From EC-Lab 11.50, the header is longer.
            length, version = struct.unpack_from("<II", file, place + 45)
            start += 8
        place = start + length
        if mark != b"MODULE" or place > len(file) or not b"MODULE".startswith(file[place : place + 6]):
            raise ValueError("a module is incomplete")
        if name.startswith(b"VMP data"):
            return version, file[start:place]


def _offsets(numbers: tuple[int, ...], width: int) -> dict[int, int]:
    """Where each known column lies in a row of `width` bytes."""
    flags = [number for number in numbers if number in _FLAGS]
    stored = [number for number in numbers if number not in flags[1:]]
    sizes = [np.dtype(_TYPES[number]).itemsize if number in _TYPES else 0 for number in stored]
    unknown = [index for index, size in enumerate(sizes) if not size]
    spare = width - sum(sizes)
    if spare < len(unknown) or spare > 8 * len(unknown):
        raise ValueError("the columns do not fill the rows")
    offsets: dict[int, int] = {}
    for index, number in enumerate(stored):
        before = sum(place < index for place in unknown)
        # Between two unknown columns the place is certain only if they all are as wide as numbers can be, or as narrow.
        if sizes[index] and (before in (0, len(unknown)) or spare in (4 * len(unknown), 8 * len(unknown))):
            offsets.setdefault(number, sum(sizes[:index]) + before * spare // max(len(unknown), 1))
        elif number in _NAMES:
            raise ValueError(f"unknown columns {[stored[place] for place in unknown]}")
    return offsets
