"""`pfbattery sweep`."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import add_case, add_folder, overrides, speaks
from pfbattery.errors import InputError, quoted
from pfbattery.parallel.launch import check_launch


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "sweep",
        help="run a case for many values",
        description="Run a case for many values: on this machine's cores, under mpiexec, or as a job array. "
        "Finished cases are not run again, and stopped ones go on.",
    )
    add_case(parser, "replace a key in every case")
    add_folder(parser, "CASE-sweep", no_plots="do not draw sweep.png, or any curve.png", force=False)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help='values for a key, as in particle.radius="10 nm,20 nm"; with several, every combination is run',
    )
    parser.add_argument("--table", type=Path, metavar="FILE.csv", help="a column for each key, and a row for each case")
    parser.add_argument("--jobs", type=int, metavar="N", help="cases at once, without MPI (default: one for each core)")
    parser.add_argument("--ranks-per-case", type=int, default=1, metavar="N", help="under MPI (default: 1)")
    parser.add_argument("--part", default="1/1", metavar="K/N", help="every N-th case from the K-th, for a job array")
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--force", action="store_true", help="run every case anew")
    again.add_argument("--resume", action="store_true", help="go on with the sweep in DIR, which is the default")
    parser.set_defaults(command=_sweep)


def _sweep(options: argparse.Namespace) -> int:
    sweep = pfbattery.sweep  # Starts MPI.

    from pfbattery.cli.progress import logging_lines
    from pfbattery.study.variants import read_variation

    check_launch()
    if len(vary := dict(map(read_variation, options.vary))) < len(options.vary):
        raise InputError("--vary names a key twice. Give all of its values at once.")
    if not (part := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", options.part)):
        raise InputError(f"--part {quoted(options.part)}: write K/N, as in 3/10 for the third of ten parts.")
    output = options.output or Path(f"{options.case.stem}-sweep")
    with logging_lines():
        result = sweep(
            options.case,
            output,
            vary=vary,
            table=options.table,
            set=overrides(options),
            jobs=options.jobs,
            ranks_per_case=options.ranks_per_case,
            part=(int(part[1]), int(part[2])),
            force=options.force,
            plots=not options.no_plots,
        )
    missing = [row["status"] for row in result.rows[int(part[1]) - 1 :: int(part[2])] if row["status"] != "done"]
    if speaks():
        total = len(result.rows)
        print(f"{total - len(result.unfinished)} of {total} cases are done. The table is {output / 'sweep.csv'}")
        if missing:
            print(f"{len(missing)} did not finish. Their rows say why.", file=sys.stderr)
    return 2 if "refused" in missing else 1 if missing else 0
