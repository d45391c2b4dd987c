"""`pfbattery converge`."""

import argparse
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import add_case, add_folder, overrides, print_notes, speaks
from pfbattery.cli.progress import logging_lines
from pfbattery.parallel.launch import check_launch


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "converge",
        help="estimate the error of a case's mesh and tolerance",
        description="Run a case with tighter tolerances and with other meshes, alone or under mpiexec. Report the "
        "observed order, the error of the case as it is, and what a wanted accuracy would cost.",
    )
    add_case(parser)
    add_folder(parser, "CASE-convergence", no_plots="do not draw converge.png")
    parser.add_argument(
        "--accuracy",
        action="append",
        default=[],
        metavar="Q",
        help='wanted of the voltage (default: "1 mV"), or of the capacity, current and impedance ("0.5 %%")',
    )
    parser.add_argument("--max-unknowns", type=int, metavar="N", help="of a finer mesh (default: 50000 for each rank)")
    parser.set_defaults(command=_converge)


def _converge(options: argparse.Namespace) -> int:

    check_launch()
    output = options.output or Path(f"{options.case.stem}-convergence")
    with logging_lines():
        result = pfbattery.converge(
            options.case,
            output,
            set=overrides(options),
            accuracy=options.accuracy,
            max_unknowns=options.max_unknowns,
            force=options.force,
            plots=not options.no_plots,
        )
    if speaks():
        print(f"{result}\nThe results are in {output}")
        print_notes(result.notes)
    return 0
