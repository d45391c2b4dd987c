"""`mesh`: check the options, make or read the mesh, write it, and measure it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.geometry.files import FORMATS
from pfbattery.geometry.mirrors import read_planes
from pfbattery.imaging.files import SUFFIXES
from pfbattery.inputs import units
from pfbattery.inputs.sources import with_data
from pfbattery.meshing import formats, images
from pfbattery.meshing.layers import layered
from pfbattery.meshing.report import MeshReport, report
from pfbattery.meshing.simplices import Mesh
from pfbattery.meshing.solids import ONLY_3D, SHAPES, Recipe, mirror_planes, solid
from pfbattery.meshing.tracing import traced
from pfbattery.results.folder import check_writable, writing
from pfbattery.results.ownership import MESHES, check_ours, check_unread

type Lengths = str | Sequence[str]

OPTIONS = {shape: ["size", "cell", "mirrors"] for shape in SHAPES} | {
    "hollow-sphere": ["size", "cell", "mirrors", "wall"],
    "agglomerate": ["size", "cell", "count", "overlap", "seed"],
    "image": ["pixel", "cell", "label"],
    "mesh file": [],
}
GRADING = 4.0  # of layers, as in a case's own shapes. On anatase the error hardly changes from 2 to 4.


def mesh(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    size: Lengths | None = None,
    wall: str | None = None,
    count: int | None = None,
    overlap: float | None = None,
    seed: int | None = None,
    pixel: Lengths | None = None,
    label: str | int | None = None,
    cell: str | None = None,
    mirrors: str | Sequence[str] | None = None,
    layers: int | None = None,
    grading: float | None = None,
    unit: str | None = None,
    force: bool = False,
) -> MeshReport:
    """Build, convert or check a mesh, as `pfbattery mesh` does.

    Args:
        source: A shape's name; a PNG or TIFF image, a TIFF stack or a folder of slices; or a mesh file.
        output: The .msh, .xdmf or .vtu file to write. Without one, the mesh is only measured.
        size: A shape's extent along x, y and z: one length for all, or two for 2D. In an agglomerate, a grain's.
        wall: The thickness of a hollow sphere's.
        count: An agglomerate's grains, by default 8.
        overlap: Of its neighbours, in diameters; by default 0.15. Below zero they are separate bodies.
        seed: Picks their arrangement.
        pixel: An image's pixel size, or one for each axis.
        label: The pixel values that are particle, as in "1,3,128-255". By default the higher of two.
        cell: The length of the cells' edges.
        mirrors: The planes to cut a shape by, such as ["x=0", "x=y"]; or "all" that it has.
        layers: The number of layers of thin cells to put under the reacting faces.
        grading: The thickest of those layers over the one at the surface; by default 4.
        unit: Of the file's coordinates. A new mesh is written in nm by default.
        force: Replace an `output` that pfbattery wrote before.

    Raises:
        InputError: For bad input, a missing library or a full disk.
    """
    given: dict[str, Any] = {"size": size, "wall": wall, "count": count, "overlap": overlap, "seed": seed}
    given |= {"pixel": pixel, "label": label, "cell": cell, "mirrors": mirrors}
    given = {name: value for name, value in given.items() if value is not None}
    path, kind = Path(source), _kind(source)
    if stray := [name for name in given if name not in OPTIONS[kind]]:
        takes = ", ".join(f"--{name}" for name in [*OPTIONS[kind], "layers", "grading", "unit"])
        raise InputError(f"--{stray[0]} does not apply to {source}, which takes {takes}. Remove it.")
    unit = unit or (None if kind == "mesh file" else "nm")
    if unit and not str(unit).isalpha():
        raise InputError(f"--unit: {quoted(unit)} is not a unit's name. Write it as in --unit nm.")
    metres = _length("unit", f"1 {unit}") if unit else 1.0
    edge = None if cell is None else _length("cell", cell) / metres
    _check_layers(layers, grading)
    if output is not None:
        _check_free(Path(output), path, force=force)

    try:
        if kind == "mesh file":
            made, notes = formats.read(path)
        elif kind == "image":
            made, notes = _from_image(path, _lengths("pixel", pixel), metres, label, edge)
        else:
            made, notes = _from_shape(kind, given, metres, edge), []
        if layers:
            made, further = layered(made, layers, grading or GRADING)
            notes += further
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or source}: {error.strerror or error}. Check the path.") from None
    except MemoryError:
        raise InputError(f"{source}: the memory ran out. Raise --cell, or use a smaller file.") from None
    if output is not None:
        try:
            formats.write(made, Path(output))
        except OSError as error:
            raise InputError(f"{output}: cannot write it: {error.strerror or error}. Choose another with -o.") from None
    return report(made, unit, notes)


def _kind(source: str | os.PathLike[str]) -> str:
    path = Path(source)
    if isinstance(source, str) and source.lower() in SHAPES:
        return source.lower()
    if os.path.isdir(source) or path.suffix.lower() in SUFFIXES:  # noqa: PTH112, since Path("") is a folder
        return "image"
    if path.suffix.lower() in FORMATS.keys() | meshio.extension_to_filetypes:
        return "mesh file"
    if path.suffix:
        raise InputError(f"{source}: not a mesh, or a PNG or TIFF image, by its name. Save it as one of those.")
    raise InputError(f"{quoted(str(source))} is no shape, file or folder. {suggest(str(source), SHAPES)}")


def _check_free(output: Path, source: Path, *, force: bool) -> None:
    if output.suffix.lower() not in formats.WRITTEN:
        raise InputError(f"{output}: name a .msh or .xdmf file for a case, or a .vtu file to look at.")
    check_writable(output.parent, output.name)
    with writing(output):
        check_unread(paths := formats.companions(output), with_data(source))
        check_ours(paths, MESHES)
    for path in filter(os.path.lexists, paths):
        if not force:
            raise InputError(f"{path}: exists already. Add --force to replace it, or choose another with -o.")


def _check_layers(layers: Any, grading: Any) -> None:
    if layers is not None and not (isinstance(layers, int) and 1 <= layers <= 1000):
        raise InputError(f"--layers: {quoted(layers)} is not a number of layers. Give 1 to 1000.")
    if grading is not None and layers is None:
        raise InputError("--grading is that of the layers under the surface. Add their number, as in --layers 12.")
    if grading is not None and not (isinstance(grading, int | float) and 1 <= grading <= 1e4):
        raise InputError(f"--grading: {quoted(grading)} is not the thickest layer over the thinnest. Give 1 to 10000.")


def _planes(given: Any, shape: str, size: Array) -> list[str]:
    own = mirror_planes(shape, size)
    try:
        planes = own if given in ("all", ["all"], ("all",)) else read_planes(given, len(size))
    except ValueError as error:
        raise InputError(f"--mirrors: {error} Or give all.") from None
    for plane in (plane for plane in planes if plane not in own):
        raise InputError(f"--mirrors: {plane} is no mirror plane of it at this --size. It has {', '.join(own)}.")
    return planes


def _length(option: str, text: Any) -> float:
    try:
        length = units.LENGTH(text)
    except ValueError as error:
        raise InputError(f"--{option}: {error}") from None
    if not 1e-12 <= length <= 1:
        raise InputError(f"--{option}: {quoted(text)} is outside 1 pm to 1 m. Check its unit.")
    return length


def _lengths(option: str, texts: Any) -> Array:
    listed = [] if texts is None else list(texts) if isinstance(texts, list | tuple) else [texts]
    lengths = np.array([_length(option, text) for text in listed])
    if not 1 <= len(lengths) <= 3:
        raise InputError(f'--{option}: give one length, as in --{option} "20 nm", or one for each axis.')
    if lengths.max() > 1000 * lengths.min():
        raise InputError(f"--{option}: the lengths differ more than 1000-fold. Check their units.")
    return lengths


def _from_image(
    path: Path, pixel: Array, metres: float, label: str | int | None, cell: float | None
) -> tuple[Mesh, list[str]]:
    inside = images.particle_pixels(path, None if label is None else str(label))
    if len(pixel) not in (1, inside.ndim):
        raise InputError(f"--pixel: the image is {inside.ndim}D. Give one length, or {inside.ndim}.")
    pixel = np.resize(pixel, inside.ndim)
    made, notes = traced(inside, pixel / metres, cell)
    return made, [*images.against_calibration(path, pixel), *notes]


def _from_shape(shape: str, given: dict[str, Any], metres: float, cell: float | None) -> Mesh:
    size = _lengths("size", given.get("size")) / metres
    if shape in ONLY_3D and len(size) < (1 if shape == "bipyramid" and len(size) == 1 else 3):
        raise InputError('--size: give its extent along x, y and z, as in --size "40 nm" "40 nm" "20 nm".')
    count, overlap, seed = given.get("count", 8), given.get("overlap", 0.15), given.get("seed", 0)
    if not (isinstance(count, int) and 1 <= count <= 200):
        raise InputError(f"--count: {quoted(count)} is not a number of grains. Give 1 to 200.")
    if not (isinstance(overlap, int | float) and (0.02 <= overlap <= 0.4 or -2 <= overlap <= -0.02)):
        raise InputError("--overlap: give 0.02 to 0.4 for grains with necks, or -2 to -0.02 for separate ones.")
    if not (isinstance(seed, int) and seed >= 0):
        raise InputError(f"--seed: {quoted(seed)} is not a whole number from 0 up. Give one.")
    scale = size.max()
    wall = _length("wall", given["wall"]) / metres / scale if "wall" in given else 0.0
    size = np.resize(size, 2 if len(size) == 2 else 3) / scale
    recipe = Recipe(size, wall, count, overlap, seed, _planes(given.get("mirrors", []), shape, size))
    made = solid(shape, recipe, cell and cell / scale)
    return replace(made, points=made.points * scale)
