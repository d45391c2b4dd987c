"""`pfbattery cycles` and `pfbattery compare`."""

import argparse
import math
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import add_folder
from pfbattery.cli.read import add_reading_options, reading_options

MOST_ROWS = 12


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "cycles",
        help="capacity, efficiency and dQ/dV for each cycle",
        description="Find the cycles of a measurement or a run, and write cycles.csv, figures and report.html.",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="files, joined in natural order; or a run's folder")
    add_folder(parser, "FILE-cycles", no_plots="write no figures and no report.html")
    parser.add_argument("--mass", metavar="Q", help='of the active material, for mAh/g, as in "8 mg"')
    parser.add_argument("--first", metavar="charge|discharge", help="how a cycle begins (default: as the test does)")
    parser.add_argument("--show", metavar="CYCLES", help="whose curves to draw and write, as in 1,2,10-15, or all")
    parser.add_argument("--smooth", metavar="Q", help='the width of the Gaussian for dQ/dV, as in "2 mV"')
    add_reading_options(parser)
    parser.set_defaults(command=_cycles)

    parser = commands.add_parser(
        "compare",
        help="overlay results and measurements, with their distances",
        description="Draw results and measurements in one figure, and say how far each lies from the first.",
    )
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="a run's folder, or a measurement: a file, a folder or a pattern"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="a folder, or one .png, .svg, .html, .csv or .json file; without it, only print the distances",
    )
    parser.add_argument("--against", metavar="WORD", help="time, capacity, fraction (of the capacity) or frequency")
    parser.add_argument(
        "--align", default="start", metavar="start|current", help="count time from the first row or the first current"
    )
    parser.add_argument("--cycle", type=int, metavar="N", help="take only this cycle of each")
    parser.add_argument("--mass", action="append", metavar="Q", help="for mAh/g: once, or once for each SOURCE")
    parser.add_argument("--force", action="store_true", help="replace an earlier comparison at OUT")
    parser.add_argument("--no-plots", action="store_true", help="do not draw compare.png in a folder")
    add_reading_options(parser)
    parser.set_defaults(command=_compare)


def _given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in (*names, "mass", "force")}
    return given | {"plots": not options.no_plots} | reading_options(options)


def _cycles(options: argparse.Namespace) -> int:
    output = options.output or Path(f"{Path(options.files[0]).absolute().stem}-cycles")
    found = pfbattery.cycles(options.files, output, **_given(options, "first", "show", "smooth"))
    unit = "Ah" if options.mass is None else "mAh_g"
    _print({key: found.table[key] for key in ("cycle", f"charge_{unit}", f"discharge_{unit}", "efficiency", "flags")})
    _remark(found.notes, found.warnings)
    print(f"See {output / ('cycles.csv' if options.no_plots else 'report.html')}")
    return 0


def _compare(options: argparse.Namespace) -> int:
    found = pfbattery.compare(options.sources, options.output, **_given(options, "against", "align", "cycle"))
    print(f"Against {found.against}, from {_text(str(found.table['reference'][0]))}:")
    _print({key: column for key, column in found.table.items() if key != "reference"}, most=len(options.sources))
    _remark(found.notes, found.warnings)
    if options.output:
        print(f"See {options.output}")
    return 0


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}" if math.isfinite(value) else ""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(value))


def _print(table: Mapping[str, Any], most: int = MOST_ROWS) -> None:
    rows = list(zip(*table.values(), strict=True))
    if len(rows) > most:
        rows = [*rows[: most // 2], ("...",) * len(table), *rows[-most // 2 :]]
    lines = [list(map(_text, row)) for row in (table, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def _remark(notes: list[str], warnings: list[str]) -> None:
    for kind, texts in (("note", notes), ("warning", warnings)):
        for text in texts:
            print(textwrap.fill(f"{kind}: {_text(text)}", 110, subsequent_indent="  "), file=sys.stderr)
