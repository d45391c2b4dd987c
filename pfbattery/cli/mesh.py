"""`pfbattery mesh`."""

import argparse
from pathlib import Path
from typing import Any

import pfbattery
from pfbattery.cli.common import print_notes

EXAMPLES = """examples:
  pfbattery mesh bipyramid --size "30 nm" "30 nm" "45 nm" -o crystal.msh    build a shape
  pfbattery mesh tomogram.tif --pixel "2 nm" -o particle.msh                mesh an image
  pfbattery mesh particle.inp -o particle.xdmf                              convert
  pfbattery mesh particle.msh --unit nm                                     check"""
LENGTHS = {"metavar": "Q", "nargs": "+"}
GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "any source": {
        "unit": {"help": "of the file's coordinates (default for a new mesh: nm)"},
        "cell": {"metavar": "Q", "help": 'the edge of a new mesh\'s cells, as in "1 nm" (default: by the shape)'},
        "layers": {"metavar": "N", "type": int, "help": "put this many layers of thin cells under the surface"},
        "grading": {"metavar": "X", "type": float, "help": "the thickest layer over the outermost (default: 4)"},
    },
    "shapes": {
        "size": LENGTHS | {"help": "the whole extent along x, y and z; one length for all, or two for 2D"},
        "mirrors": {"metavar": "PLANE", "nargs": "+", "help": "keep the part between these, as in z=0 x=y; or all"},
        "wall": {"metavar": "Q", "help": "the thickness of a hollow sphere's"},
        "count": {"metavar": "N", "type": int, "help": "an agglomerate's grains, each of --size (default: 8)"},
        "overlap": {"metavar": "X", "type": float, "help": "of the grains, in diameters (0.15); negative for a gap"},
        "seed": {"metavar": "N", "type": int, "help": "picks their arrangement"},
    },
    "images": {
        "pixel": LENGTHS | {"help": 'the size of a pixel, as in "2 nm"; or along x, y and z'},
        "label": {"metavar": "VALUES", "help": "of the particle, as in 0 or 1,3,128-255 (default: the higher of two)"},
    },
}


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "mesh",
        help="build, convert or check a mesh",
        description="Build a mesh from a shape or a segmented image, or read one. Print its volume, area, tags and\n"
        "cell quality, and with -o write it.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="ellipsoid, platelet, rod, bipyramid, hollow-sphere or agglomerate; a PNG or TIFF image, a TIFF stack or "
        "a folder of slices; or a mesh file",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="a .msh or .xdmf file; or .vtu, to look at")
    parser.add_argument("--force", action="store_true", help="replace an OUT that pfbattery wrote before")
    for title, options in GROUPS.items():
        group = parser.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument(f"--{name}", **settings)
    parser.set_defaults(command=_mesh)


def _mesh(options: argparse.Namespace) -> int:
    given = {name: getattr(options, name) for own in GROUPS.values() for name in own}
    report = pfbattery.mesh(options.source, options.output, force=options.force, **given)
    print(report)
    print_notes(report.notes)
    if options.output and options.output.suffix.lower() != ".vtu":
        unit = f'"{report.unit}"' if report.unit else "the unit of its coordinates"
        print(f'In a case\'s [particle], set mesh = "{options.output}" and mesh_unit = {unit}.')
    return 0
