"""`pfbattery export`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import pfbattery


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write a porous cell as BPX",
        description="Write a porous cell as a BPX file, and say how far that moves its curve.",
    )
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument("-o", "--output", type=Path, metavar="CELL.json", required=True, help="the file to write")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a key of the case")
    parser.add_argument("--force", action="store_true", help="replace a file that pfbattery wrote before")
    parser.set_defaults(command=_export)


def _export(options: argparse.Namespace) -> int:
    from pfbattery.case.overrides import read_assignment

    overrides = dict(map(read_assignment, options.set))
    exported = pfbattery.export(options.case, options.output, set=overrides, force=options.force)
    for note in exported.notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"The cell is in {options.output}, with the model {exported.bpx['Header']['Model']}.")
    return 0
