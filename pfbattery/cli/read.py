"""`pfbattery read`, and the options that `fit` shares with it."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import print_notes
from pfbattery.errors import InputError, quoted


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "read",
        help="convert any instrument's files to one CSV file",
        description="Convert time series, impedance spectra or potential curves to one CSV file in SI units.",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="files or a folder, joined in natural order")
    parser.add_argument("-o", "--output", type=Path, metavar="OUT.csv", help="without it, only say what FILE holds")
    parser.add_argument("--force", action="store_true", help="replace an OUT.csv that this command wrote before")
    add_reading_options(parser)
    parser.set_defaults(command=_read)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where a file leaves it open")
    group.add_argument(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help="columns by name or by number from 1, as in time=1,voltage=Ewe. The roles are time, step_time, step, "
        "mode, voltage, current, capacity, frequency, real, imaginary, modulus, phase and spectrum",
    )
    group.add_argument("--units", action="append", metavar="QUANTITY=UNIT,...", help="as in time=min,current=mA")
    group.add_argument(
        "--sign",
        metavar="SIGN",
        help="how the file counts: charge-positive or discharge-positive; for a spectrum, capacitive-negative or "
        "capacitive-positive",
    )
    group.add_argument(
        "--electrode", metavar="positive|negative", help="take this electrode's potential from a three-electrode file"
    )
    group.add_argument("--sheet", metavar="NAME", help="read only this sheet of a workbook, or test of a .res file")
    group.add_argument("--decimal", metavar="point|comma", help="the decimal mark")
    group.add_argument(
        "--scan-rate",
        action="append",
        metavar="RATE",
        help='of a sweep with no time column, as in "0.1 mV/s"; once, or once for each file',
    )
    group.add_argument("--area", metavar="Q", help='of the electrode, for values per area, as in "1.54 cm^2"')
    group.add_argument(
        "--spectra", action="store_true", help="read the impedance spectra of a file that also holds a time series"
    )


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `pfbattery.read` that the command line gave."""
    names = "sign", "electrode", "sheet", "decimal", "scan_rate", "area", "spectra"
    given = {name: getattr(options, name) for name in names}
    given |= {name: _assignments(name, getattr(options, name) or []) for name in ("columns", "units")}
    return {name: value for name, value in given.items() if value}


def _assignments(option: str, texts: list[str]) -> dict[str, str]:
    # A column's name may hold a comma.
    parts = [part for text in texts for part in re.split(r",(?=\s*\w+\s*=)", text)]
    for part in parts:
        if "=" not in part:
            example = "time=1" if option == "columns" else "current=mA"
            raise InputError(f"--{option}: {quoted(part)} has no '='. Write it as in --{option} {example}.")
    return {key.strip(): value.strip() for key, value in (part.split("=", 1) for part in parts)}


def _read(options: argparse.Namespace) -> int:
    record = pfbattery.read(options.files, options.output, force=options.force, **reading_options(options))
    print_notes(record.notes)
    columns = record.columns()
    # If the rows go to a pipe, nothing else may.
    stream = sys.stderr if options.output and not options.output.is_file() else sys.stdout
    print(
        f"{len(next(iter(columns.values())))} rows" + (f" are in {options.output}" if options.output else ""),
        file=stream,
    )
    for name, values in columns.items():
        print(f"  {name}: {values.min():.6g} to {values.max():.6g}", file=stream)
    return 0
