"""Neware's .nda and .ndax, through fastnda."""

import logging
import struct
import warnings
import zipfile
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pfbattery.errors import InputError
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.typed import typed_table
from pfbattery.measurements.options import Options

_BTS9 = 129  # From this version on, the header is longer and its offsets have 64 bits.
_BTS9_HEADER = 1024
_RECORD_MARK = b"\x55"
_MAIN_CHANNEL = ("data.ndc", "data_runInfo.ndc", "data_step.ndc")

# It logs advice on cycle numbers, which are not used here.
logging.getLogger("fastnda").addHandler(logging.NullHandler())


def read_nda(path: Path, source: str, options: Options) -> Table:
    data = bytearray(path.read_bytes())
    bts9 = data[14] >= _BTS9
    start, length = struct.unpack_from("<QQ", data, 82) if bts9 else struct.unpack_from("<II", data, 64)
    if start + length > len(data):  # The library would read what there is, and say nothing.
        raise ValueError("its records end early")
    if bts9 and not start and data.startswith(_RECORD_MARK, _BTS9_HEADER):  # The header does not point to them.
        struct.pack_into("<Q", data, 82, _BTS9_HEADER)
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.nda"  # The library goes by the name.
        copy.write_bytes(data)
        return _table(copy, source, options)


def read_ndax(path: Path, source: str, options: Options) -> Table:
    with TemporaryDirectory() as folder:
        # The library reads the members in threads, which fails at random in Python 3.12.1 if they have the extra
        # fields that Neware writes. A copy has none, and leaves out the auxiliary channels.
        copy = Path(folder) / "copy.ndax"
        with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as plain:
            for name in set(_MAIN_CHANNEL).intersection(archive.namelist()):
                plain.writestr(name, archive.read(name))
        return _table(copy, source, options)


def _table(path: Path, source: str, options: Options) -> Table:
    frame, verified = _records(path, source)
    # The library's own test time is a sum of steps, and is wrong where it misses one.
    labels = frame.select("step_index", "step_count").to_numpy()
    columns = {
        "Step Time (s)": frame["step_time_s"].to_numpy(),
        "Step": np.cumsum(np.diff(labels, axis=0, prepend=labels[:1]).any(axis=1)) + 1,
        "Voltage (V)": frame["voltage_V"].to_numpy(),
        "Current (mA)": frame["current_mA"].to_numpy(),
    }
    if "unix_time_s" in frame.columns:
        columns["Date"] = (frame["unix_time_s"].to_numpy() * 1e3).round().astype("datetime64[ms]")
    table = typed_table(list(columns), columns.get, len(frame), source, options)
    table.sign_fixed = True
    table.lines = frame["index"].to_numpy().astype(np.int64)
    if len(gaps := np.flatnonzero(np.diff(table.lines) > 1)):
        table.notes.append(f"Records are missing at {len(gaps)} places, first after record {table.lines[gaps[0]]}.")
    if not verified:
        table.notes.append("fastnda has not been checked on this version of Neware's format. Compare with an export.")
    return table


def _records(path: Path, source: str) -> tuple[Any, bool]:
    """The records in order, and whether the library's authors have checked it on files of this version."""
    import fastnda
    from fastnda.utils import UnverifiedFormatWarning

    standard = zlib.decompress, zlib.decompressobj
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            frame = fastnda.read(path, cycle_mode="raw", raw_categories=True).sort("index")
    except NotImplementedError as error:
        raise InputError(
            f"{source}: this version of Neware's format is not known ({error}). Export it as CSV, or update fastnda."
        ) from None
    except EOFError:
        raise ValueError("it has no records") from None
    finally:
        zlib.decompress, zlib.decompressobj = standard  # The library replaces them for the whole process.
    return frame, not any(warning.category is UnverifiedFormatWarning for warning in caught)
