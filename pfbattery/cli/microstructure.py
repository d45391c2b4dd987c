"""`pfbattery microstructure`."""

import argparse
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import add_folder, print_notes, speaks
from pfbattery.parallel.launch import check_launch

OPTIONS: dict[str, dict[str, Any]] = {
    "voxel": {"metavar": "Q", "nargs": "+", "help": 'its edge, as in "0.4 um"; or one for each axis'},
    "pores": {"metavar": "LABEL", "help": "their value in the image, as in 0 or 1,3,128-255"},
    "active": {"metavar": "LABEL", "help": "the active material's (default: all that are not pores or binder)"},
    "binder": {"metavar": "LABEL", "help": "the binder's"},
    "axis": {"metavar": "N", "type": int, "default": 0, "help": "through the electrode's thickness (default: 0)"},
    "crop": {"metavar": "RANGES", "help": "the voxels to keep along each axis, as in 0:64,100:164,:"},
    "case": {"metavar": "CASE.toml", "type": Path, "help": "gives case.toml its material, electrolyte and protocol"},
}


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "microstructure",
        help="measure a segmented image of an electrode",
        description="Measure the fractions, connectivity, area, particle sizes and tortuosity of a segmented image, "
        "alone or under mpiexec, and write the porous-electrode case that follows. A stack's axes 0, 1 and 2 count "
        "its pages, rows and columns.",
    )
    parser.add_argument("image", type=Path, metavar="IMAGE", help="a PNG, a TIFF or TIFF stack, or a folder of slices")
    add_folder(parser, "IMAGE-microstructure", no_plots="do not draw microstructure.png")
    for name, settings in OPTIONS.items():
        parser.add_argument(f"--{name}", **settings)
    parser.set_defaults(command=_microstructure)


def _microstructure(options: argparse.Namespace) -> int:

    check_launch()
    output = options.output or Path(f"{options.image.stem}-microstructure")
    given = {name: getattr(options, name) for name in OPTIONS}
    result = pfbattery.microstructure(options.image, output, force=options.force, plots=not options.no_plots, **given)
    if speaks():
        print(f"{result}\nThe results are in {output}")
        print_notes(result.notes)
    return 0
