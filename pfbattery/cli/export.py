"""`pfbattery export`."""

import argparse
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import add_case, overrides, print_notes, speaks


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write a porous cell as BPX",
        description="Write a porous cell as a BPX file, and say how far that moves its curve.",
    )
    add_case(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="CELL.json", required=True, help="the file to write")
    parser.add_argument("--force", action="store_true", help="replace a file that pfbattery wrote before")
    parser.set_defaults(command=_export)


def _export(options: argparse.Namespace) -> int:

    exported = pfbattery.export(options.case, options.output, set=overrides(options), force=options.force)
    if speaks():
        print_notes(exported.notes)
        print(f"The cell is in {options.output}, with the model {exported.bpx['Header']['Model']}.")
    return 0
