"""The arguments and the output that several commands share."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def add_case(parser: argparse.ArgumentParser, setting: str = "replace a key of the case") -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=setting)


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    """What --set gave."""
    from pfbattery.case.overrides import read_assignment  # Not for --help, which it would slow.

    return dict(map(read_assignment, options.set))


def add_folder(parser: argparse.ArgumentParser, default: str, *, no_plots: str, force: bool = True) -> None:
    """The arguments of a command that writes a folder of results."""
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help=f"the folder for the results (default: {default})"
    )
    if force:
        parser.add_argument("--force", action="store_true", help="replace the results that DIR holds")
    parser.add_argument("--no-plots", action="store_true", help=no_plots)


def speaks() -> bool:
    """Once MPI has started, the first rank prints for all."""
    mpi = sys.modules.get("mpi4py.MPI")
    return not mpi or mpi.COMM_WORLD.rank == 0


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
