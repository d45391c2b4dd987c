"""Any instrument's files as one measurement in SI units."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pfbattery.errors import InputError
from pfbattery.inputs.sources import natural
from pfbattery.inputs.units import AREA, Dimension
from pfbattery.measurements.columns.kinds import interpret
from pfbattery.measurements.columns.makers import fixes_sign
from pfbattery.measurements.columns.sign import verdict
from pfbattery.measurements.formats.opening import open_table
from pfbattery.measurements.formats.redraw import read_redraw
from pfbattery.measurements.joining import join
from pfbattery.measurements.options import Options
from pfbattery.measurements.records import Record, TimeSeries
from pfbattery.results.folder import check_writable, replacing
from pfbattery.results.ownership import CONVERTED, check_ours

SCAN_RATE = Dimension("a scan rate", "0.1 mV/s", {"V/s": 1})

type Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read(
    files: Files,
    output: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    sign: Literal["charge-positive", "discharge-positive", "capacitive-negative", "capacitive-positive"] | None = None,
    electrode: Literal["positive", "negative"] | None = None,
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    scan_rate: str | Sequence[str] | None = None,
    area: str | None = None,
    spectra: bool = False,
) -> Record:
    """Read a time series, impedance spectra or a potential curve, and write it to the CSV file `output` if given.

    `files` are paths, folders or patterns, and are joined in natural order. `force` replaces an earlier `output`.
    The other options settle what a file leaves open:

    - `columns`: a column's name, or its number from 1, for each role, as in `{"time": "t", "current": 3}`.
    - `units`: as in `{"time": "min", "current": "mA"}`. They override the file's.
    - `sign`: how the file counts its current, or the imaginary part of its impedance.
    - `electrode`: whose potential to take from a three-electrode file. For the negative, the current changes sign.
    - `sheet`: the one sheet of a workbook to read, or the one test of Arbin's .res.
    - `decimal`: the decimal mark.
    - `scan_rate`: of a sweep with no time column, such as "0.1 mV/s"; or one for each file, in the order given.
    - `area`: the electrode's, such as "1.54 cm^2", for a file whose values are per area.
    - `spectra`: read the impedance spectra of a file that also holds a time series.
    """
    options = Options(
        columns=columns or {},
        units=units or {},
        sign=sign,
        electrode=electrode,
        sheet=sheet,
        decimal=decimal,
        area=None if area is None else AREA.positive(area, "--area"),
        spectra=spectra,
    )
    paths = _paths(files)
    rates = dict(zip(paths, _rates(scan_rate, len(paths)), strict=True))
    if output is not None:
        _check_free(Path(output), paths, force=force)
    parts = [_read_one(path, replace(options, scan_rate=rates[path])) for path in sorted(paths, key=natural)]
    record = join(_sign_checked(parts, options))
    if output is not None:
        _write(record, Path(output))
    return record


def _paths(files: Files) -> list[Path]:
    paths: list[Path] = []
    for name in map(str, [files] if isinstance(files, str | os.PathLike) else files):
        if os.path.isdir(name):  # noqa: PTH112, since Path("") would be this folder
            found = [path for path in Path(name).glob("*") if path.is_file() and not path.name.startswith((".", "~$"))]
            if not found:
                raise InputError(f"{name}: the folder holds no files. Check the path.")
        else:
            found = [] if os.path.lexists(name) else list(map(Path, glob.glob(name)))  # noqa: PTH207
        paths += sorted(found, key=natural) or [Path(name)]
    if not paths:
        raise InputError("no file to read. Name at least one.")
    return list({os.path.realpath(path): path for path in paths}.values())


def _rates(scan_rate: str | Sequence[str] | None, count: int) -> Sequence[float | None]:
    if scan_rate is None:
        return [None] * count
    try:
        rates = [SCAN_RATE(text) for text in (scan_rate if isinstance(scan_rate, list | tuple) else [scan_rate])]
    except ValueError as error:
        raise InputError(f"--scan-rate: {error}") from None
    if len(rates) not in (1, count) or min(rates) <= 0:
        raise InputError(f"--scan-rate: give one positive rate, or one for each of the {count} files.")
    return rates * (count // len(rates))


def _read_one(path: Path, options: Options) -> tuple[Record, bool]:
    """What the file holds, and whether its format fixes the current's sign."""
    try:
        if options == Options() and (redrawn := read_redraw(path)):
            return redrawn, True
        with np.errstate(all="ignore"):  # A damaged value overflows before it is refused.
            table = open_table(path, options)
            return replace(interpret(table), files=(str(path),)), fixes_sign(table)
    except MemoryError:
        raise InputError(f"{path}: does not fit into this computer's memory. Export it in parts.") from None


def _sign_checked(files: list[tuple[Record, bool]], options: Options) -> list[Record]:
    parts = [part for part, _ in files]
    peaks = [np.abs(part.current).max() if isinstance(part, TimeSeries) else 0 for part in parts]
    for index, (part, sign_fixed) in enumerate(files):
        # A file with next to no current is a rest, and its current an offset.
        if not isinstance(part, TimeSeries) or peaks[index] < 0.02 * max(peaks):
            continue
        found = verdict(part.voltage, part.current)
        if found in ("reversed", "unsigned") and options.sign:
            note = f"With --sign {options.sign}, the voltage moves against the current."
            parts[index] = replace(part, notes=(*part.notes, note))
        elif found in ("reversed", "unsigned") and sign_fixed:
            note = "The voltage seems to move against the current. The instrument's sign was kept; see --sign."
            parts[index] = replace(part, notes=(*part.notes, note))
        elif found == "reversed":
            raise InputError(
                f"{part.files[0]}: the current's sign contradicts the voltage, which should rise with a positive "
                "current. Give --sign discharge-positive to flip it, or --sign charge-positive to keep it."
            )
        elif found == "unsigned":
            raise InputError(
                f"{part.files[0]}: the current has one sign, but the voltage shows both charge and discharge. Name "
                "the column that tells them apart with --columns mode=NAME, or keep it with --sign charge-positive."
            )
    return parts


def _check_free(output: Path, inputs: Sequence[Path], *, force: bool) -> None:
    target = Path(os.path.realpath(output))
    if not os.path.exists(output):  # noqa: PTH110, since Path.exists can raise
        return check_writable(target.parent, target.name)
    if output.is_dir():
        raise InputError(f"{output}: a folder. Name a file with -o.")
    if any(os.path.exists(path) and output.samefile(path) for path in inputs):  # noqa: PTH110
        raise InputError(f"{output}: is one of the files to read. Choose another with -o.")
    if output.is_file():
        check_ours([target], CONVERTED)
        if not force:
            raise InputError(f"{output}: exists already. Add --force to replace it, or choose another with -o.")
        check_writable(target.parent)


def _write(record: Record, output: Path) -> None:
    """Leave the old file or the new one, never a part. A pipe or a device is written to directly."""
    columns = record.columns()
    try:
        direct = output.exists() and not output.is_file()
        target = output if direct else output.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with nullcontext(target) if direct else replacing(target) as partial, partial.open("wb") as file:
            file.write(",".join(columns).encode() + b"\n")
            pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=False))
    except OSError as error:
        raise InputError(
            f"{output}: cannot write it: {error.strerror or error}. Free some space, or choose another file with -o."
        ) from None
