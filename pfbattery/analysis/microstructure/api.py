"""`microstructure`: read a segmented image, measure it, and write the results."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from pfbattery.analysis.microstructure.measures import check_memory, measure
from pfbattery.analysis.microstructure.twin import porous_case, read_base
from pfbattery.case.loading import Source
from pfbattery.errors import InputError
from pfbattery.imaging.image import Image, read_image
from pfbattery.imaging.labels import Labels
from pfbattery.inputs import units
from pfbattery.inputs.code import permission
from pfbattery.inputs.sources import noting
from pfbattery.parallel.ranks import on_root
from pfbattery.results import notebook
from pfbattery.results.folder import locked, write_picture, writing
from pfbattery.results.output import as_json, check_free, write
from pfbattery.results.ownership import MEASURED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
SUMMARY, PICTURE, CASE = NAMES = "microstructure.json", "microstructure.png", "case.toml"
CUT_OFF = 0.05  # the share of a phase that may be out of reach before a note says so
FEWEST_VOXELS = 3  # along the median radius. Below that, a ball is barely round.
FEWEST_PARTICLES = 3  # median diameters along the shortest edge


@dataclass(frozen=True, repr=False, eq=False)
class Microstructure:
    """What `microstructure` returns, the same on every rank."""

    summary: dict[str, Any]
    """The figures of microstructure.json, in SI units."""
    case: str | None
    """The text of the porous-electrode case, unless a note says why there is none."""
    _image: Image
    _cuts: Sequence[np.ndarray | None]

    @property
    def porosity(self) -> float:
        return self.summary["porosity"]

    @property
    def specific_area(self) -> float:
        """The pores' surface for each volume of the image, in m²/m³."""
        return self.summary["specific_area_m2_m3"]

    @property
    def tortuosity(self) -> list[float | None]:
        """Along each of the array's axes; None where the pores do not connect."""
        return self.summary["tortuosity"]

    @property
    def notes(self) -> list[str]:
        return self.summary["notes"]

    def plot(self) -> "Figure":
        """The panels of microstructure.png."""
        from pfbattery.analysis.microstructure.picture import draw  # matplotlib is slow to import.

        return notebook.showable(draw(self._image, self.summary, self._cuts))

    def __repr__(self) -> str:
        summary, radii = self.summary, self.summary["radius_percentiles_m"]
        rows = {
            "Voxels": " × ".join(map(str, summary["shape"])),
            "Fractions": ", ".join(f"{name} {share:.4f}" for name, share in summary["fractions"].items() if share),
            "Specific area": f"{self.specific_area:.4g} m²/m³",
            "Tortuosity": ", ".join(f"{own:.4f}" if own else "no path" for own in self.tortuosity),
        }
        if radii:
            rows["Particle radius"] = (
                f"median {radii[50] * 1e6:.3g} µm, with 80 % from {radii[10] * 1e6:.3g} to {radii[90] * 1e6:.3g}; "
                f"Sauter's {summary['sauter_radius_m'] * 1e6:.3g} µm"
            )
        return "\n".join(f"{name:17}{value}" for name, value in rows.items())


def microstructure(
    image: str | os.PathLike[str] | np.ndarray,
    output: str | os.PathLike[str] | None = None,
    *,
    voxel: str | Sequence[str] | None = None,
    pores: Labels | None = None,
    active: Labels | None = None,
    binder: Labels | None = None,
    axis: int = 0,
    crop: str | None = None,
    case: Source | None = None,
    force: bool = False,
    plots: bool = True,
    no_code: bool = False,
    comm: MPI.Comm | None = None,
) -> Microstructure:
    """Measure a segmented image of an electrode, as `pfbattery microstructure` does.

    Args:
        image: A PNG or TIFF image, a TIFF stack, a folder of slices, or an array with two or three axes.
        output: The folder for the result files. Without one, nothing is written.
        voxel: The edge of a voxel, as in "0.4 um"; or one for each of the array's axes.
        pores: Their label; or several, as a list or as in "1,3,128-255".
        active: The active material's. By default, all that are neither pores nor binder.
        binder: The binder's.
        axis: That through the electrode's thickness, from the separator to the collector.
        crop: The voxels to keep along each axis, as in "0:64,100:164,:".
        case: A case whose material, electrolyte and protocol the porous-electrode case takes.
        force: Replace the results that `output` holds.
        plots: Draw microstructure.png.
        no_code: Refuse a `case` that would run a Python file.
        comm: The ranks that share the work, by default all. Only the first one reads the image.

    Raises:
        InputError: On every rank, for bad input, too little memory or a full disk.
    """
    comm, folder = MPI.COMM_WORLD if comm is None else comm, None if output is None else Path(output)
    source = Path(image) if isinstance(image, str | os.PathLike) else np.asarray(image)
    name = str(source) if isinstance(source, Path) else None
    texts = [] if voxel is None else voxel if isinstance(voxel, list | tuple) else [voxel]
    edges = [float(units.LENGTH.positive(text, "--voxel")) for text in texts]

    def begin() -> tuple[Image, dict[str, Any] | None]:
        with noting() as inputs:
            base = read_base(case)
        if folder:
            stack.enter_context(locked(folder))
            given = [Path(own) for own in (name, case) if not (own is None or isinstance(own, Mapping))]
            check_free(folder, [folder / own for own in NAMES], [*given, *inputs], force=force, kinds=MEASURED)
        return read_image(source, voxel=edges, pores=pores, active=active, binder=binder, axis=axis, crop=crop), base

    with ExitStack() as stack, permission(no_code=no_code):
        read, base = on_root(comm, begin)
        try:
            check_memory(comm, read)
        except InputError as error:
            raise InputError(f"{name or 'the image'}: {error}") from None
        figures, cuts = measure(comm, read)
        notes, text = [*read.notes, *_doubts(read, figures)], None
        try:
            text = on_root(comm, lambda: porous_case(figures, base))
        except InputError as error:
            notes.append(f"No porous-electrode case follows: {error}")
        result = Microstructure({"image": name, **figures, "notes": notes}, text, read, cuts)
        if folder:
            on_root(comm, lambda: _write(result, folder, plots=plots))
    return result


def _doubts(image: Image, figures: Mapping[str, Any]) -> Iterator[str]:
    for key, what, end in [
        ("pores_at_separator", "pores' volume", "separator, before the first"),
        ("active_at_collector", "active material", "collector, after the last"),
    ]:
        if (share := figures["connectivity"][key]) is not None and share < 1 - CUT_OFF:
            yield f"{1 - share:.0%} of the {what} has no path to the {end} layer of axis {image.axis}."
    if image.phases.ndim == 2:
        yield "The image is 2D, so its particles count as long rods. A section overstates a 3D electrode's tortuosity."
    if radii := figures["radius_percentiles_m"]:
        if radii[50] < FEWEST_VOXELS * image.voxel.max():
            yield f"The median radius is under {FEWEST_VOXELS} voxels, so the area and the sizes are rough."
        if image.size.min() < FEWEST_PARTICLES * 2 * radii[50]:
            yield f"The image is under {FEWEST_PARTICLES} particles wide, so it may not stand for the electrode."


def _write(result: Microstructure, folder: Path, *, plots: bool) -> None:
    with writing(folder):
        for name in NAMES:
            (folder / name).unlink(missing_ok=True)
    write(folder / SUMMARY, as_json("microstructure", FORMAT, result.summary))
    if result.case:
        write(folder / CASE, result.case)
    if plots:
        write_picture(folder / PICTURE, result.plot())
