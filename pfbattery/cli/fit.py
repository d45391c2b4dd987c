"""`pfbattery fit`."""

import argparse
import sys
import textwrap
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import add_folder, overrides, speaks
from pfbattery.cli.read import add_reading_options, reading_options
from pfbattery.errors import Interrupted

FLAG, REPEATED = {"action": "store_true"}, {"action": "append"}
GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "the electrode": {
        "material": {
            "metavar": "NAME",
            "help": "lfp, lmfp, lto, anatase, graphite, nmc or silicon, for the densities; or a preset or a "
            "material.toml, whose potential curves are then used too",
        },
        "mass": {"metavar": "Q", "help": 'of the active material, as in "8 mg"'},
        "radius": {"metavar": "Q", "help": 'of the particles, or half their thickness, as in "250 nm"'},
        "shape": {"metavar": "S", "help": "slab, cylinder or sphere (the default)"},
        "temperature": REPEATED | {"metavar": "Q", "help": 'by default "25 degC"; for curve, once or for each FILE'},
        "density": {"metavar": "Q", "help": 'for any other material, as in "3.6 g/cm^3"'},
        "site_density": {"metavar": "Q", "help": 'likewise, as in "21190 mol/m^3"'},
        "active_share": {"metavar": "X", "type": float, "help": "of the mass that takes part, from 0 to 1"},
        "initial_filling": {"metavar": "X", "type": float, "help": "at the first row (default: the emptiest is 0)"},
    },
    "gitt, pitt and cv; the first two also fit a model to eis": {
        "model": {"metavar": "NAME", "help": "sharp-interface or diffusion (default: by whether there is a plateau)"},
        "driving_force": {"metavar": "NAME", "help": "that M belongs to: nernst (the default) or zhu2010"},
        "resistance": {"metavar": "Q", "help": 'in series, if it is known, as in "25 ohm"'},
        "exchange_current": {"metavar": "Q", "help": 'if it is known, as in "0.3 A/g"'},
        "together": FLAG | {"help": "one set of values for all pulses"},
        "with_rest": FLAG | {"help": "fit the rest after each GITT pulse too"},
        "spread": {"metavar": "X|fit", "help": "of the sizes in a GITT: the standard deviation of ln(radius)"},
        "charge": {"metavar": "Q", "help": 'that a whole PITT step passes, for the Biot fits, as in "5 µAh"'},
    },
    "curve": {
        "case": {"metavar": "CASE.toml", "type": Path, "help": "the model and its starting values"},
        "free": REPEATED
        | {
            "metavar": "KEY",
            "help": 'a key to fit; or "KEY = LOW to HIGH", or "KEY = VALUE +- DEVIATION" (default: those that the '
            "data can determine)",
        },
        "set": REPEATED
        | {"metavar": "KEY=VALUE", "help": "replace a key of the case; 2:KEY=VALUE for the second FILE"},
    },
    "the rows to fit, for all but eis": {
        "cycles": {"metavar": "N", "help": 'as in "2-4"'},
        "steps": {"metavar": "N", "help": 'as in "1-10,12"'},
        "pulses": {"metavar": "N", "help": 'as in "1-20,25"'},
        "time": {"metavar": "RANGE", "help": 'as in "0 h to 30 h"'},
        "voltage": {"metavar": "RANGE", "help": 'as in "3.0 V to 3.6 V"'},
        "direction": {"metavar": "WORD", "help": "charge or discharge"},
        "skip": {"metavar": "Q", "help": 'the time to leave out after each jump, by default "1 s"'},
    },
    "the search, for all but eis": {
        "profile": REPEATED | {"metavar": "KEY", "help": "hold a fitted key at several values, and fit the others"},
        "jobs": {"metavar": "N", "type": int, "help": "the processes to use (default: one for each core)"},
    },
    "eis": {
        "circuit": {"metavar": "TEXT", "help": 'as in "R0-p(R1,C1)-Wo1" (default: that of Zhu\'s thesis)'},
        "guess": {"metavar": "X", "type": float, "nargs": "+", "help": "starting values, in the circuit's order"},
        "slope": {"metavar": "Q", "help": 'dE/dx, for the Warburg D, as in "0.5 V"'},
        "charge_transfer": {"metavar": "NAME", "help": "the resistor that is R_ct"},
        "weighting": {"metavar": "WORD", "help": "modulus or unit"},
        "frequencies": {"metavar": "Q", "nargs": 2, "help": 'the range to use, as in "10 mHz" "100 kHz"'},
        "filling": {"metavar": "X", "type": float, "nargs": "+", "help": "with --model: once, or for each spectrum"},
        "shell": {"metavar": "PHASE", "help": "with --model: beta (the default), or alpha after a charge"},
    },
}


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="find diffusivities, interface mobility or any key of a case from measurements",
        description="Fit a measurement, and write report.html, fit.csv and material.toml.",
    )
    parser.add_argument("technique", choices=["gitt", "pitt", "cv", "eis", "curve"], type=str.lower)
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="joined in natural order; for curve, each is one measurement"
    )
    add_folder(parser, "FILE-fit", no_plots="do not write report.html")
    parser.add_argument("--no-parts", action="store_true", help="try no side reaction, RC pair or other further part")
    for title, options in GROUPS.items():
        group = parser.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", **settings)
    add_reading_options(parser)
    parser.set_defaults(command=_fit)


def _fit(options: argparse.Namespace) -> int:
    fit = pfbattery.fit  # Starts MPI.

    from pfbattery.analysis.findings import FAILURE
    from pfbattery.cli.progress import reporting

    given = {name: value for own in GROUPS.values() for name in own if (value := getattr(options, name)) is not None}
    output = options.output or Path(f"{Path(options.files[0]).stem}-fit")
    given |= {"set": overrides(options)} if options.set else {}
    settings = {"force": options.force, "plots": not options.no_plots, "parts": not options.no_parts}
    try:
        with reporting(speak=speaks()) as progress:
            settings |= given | reading_options(options)
            result, code = fit(options.technique, options.files, output, progress=progress, **settings), 0
    except Interrupted as stop:
        result, code = stop.result, 130
    if speaks():
        failed = bool(result.warnings) and result.warnings[0].startswith(FAILURE)
        _warn(result.warnings[:failed])
        lines = {
            name: line for name, line in result.summary.items() if not (failed and line["note"] == FAILURE.lower())
        }
        width = max(map(len, lines), default=0)
        for name, line in lines.items():
            print(f"{name:{width}}  {_shown(line):62}  {line['note']}".rstrip(), flush=True)
        _warn(result.warnings[failed:])
        print(f"See {output / ('fit.csv' if options.no_plots else 'report.html')}")
    return code


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(textwrap.fill(f"warning: {warning}", 110, subsequent_indent="  "), file=sys.stderr, flush=True)


def _shown(line: dict[str, Any]) -> str:
    digits = ".4f" if line["unit"] == "V" else ".3g"
    value, low, high = (None if line[key] is None else format(line[key], digits) for key in ("value", "low", "high"))
    if value is None:
        return f"above {low} {line['unit']}" if low else f"below {high} {line['unit']}" if high else ""
    also = f"  = {1e4 * line['value']:.3g} cm²/s" if line["unit"] == "m²/s" else ""
    return f"{value} {line['unit']}" + (f"  ({low} to {high})" if low and high else "") + also
