"""A segmented image of an electrode: its phases and the size of its voxels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import InputError, quoted
from pfbattery.imaging import files
from pfbattery.imaging.labels import FEW, Labels, describe, named, values_of

PORE, ACTIVE, BINDER = 0, 1, 2
PHASES = {"pores": PORE, "active": ACTIVE, "binder": BINDER}
BYTES_TO_READ = 8  # for each voxel: two copies of 32 bits
VOXELS = (1e-12, 1e-2)  # m: beyond these, the unit is wrong
MOST_STRETCHED = 100  # a voxel's longest edge over its shortest


@dataclass(frozen=True, eq=False)
class Image:
    """Every axis is the array's: pages (in 3D), rows, columns."""

    phases: np.ndarray
    """PORE, ACTIVE or BINDER for each voxel."""
    voxel: Array
    """Its edge along each axis, in m."""
    axis: int = 0
    """Through the electrode's thickness. The separator lies before the first layer, the collector after the last."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""

    @property
    def size(self) -> Array:
        return self.voxel * self.phases.shape


def read_image(
    source: Path | np.ndarray,
    *,
    voxel: float | Sequence[float] | None,
    pores: Labels | None,
    active: Labels | None = None,
    binder: Labels | None = None,
    axis: int = 0,
    crop: str | None = None,
    prefix: str = "--",
) -> Image:
    """`voxel` is in m, and `crop` as in "0:64,10:74,:". Messages put `prefix` before each argument's name."""
    stated: Sequence[float | None]
    try:
        if isinstance(source, np.ndarray):
            values, stated = _checked(source), (None,) * source.ndim
        else:
            values = files.pixels(source, BYTES_TO_READ, "Save a part of it, or bin it.", labelled=True)
            stated = files.calibration(source)[-values.ndim :]
        edges = _edges(voxel, stated, f"{prefix}voxel")
        if isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not 0 <= axis < values.ndim:
            axes = "0 (pages), 1 (rows) or 2 (columns)" if values.ndim == 3 else "0 (rows) or 1 (columns)"
            raise InputError(f"{prefix}axis: this {values.ndim}D image has no axis {quoted(axis)}. Give {axes}.")
        if crop is not None:
            values = values[_window(crop, values.shape, f"{prefix}crop")]
        phases, notes = _segment(values, {"pores": pores, "active": active, "binder": binder}, prefix)
    except InputError as error:
        raise InputError(f"{'the image' if isinstance(source, np.ndarray) else source}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or source}: {error.strerror or error}. Check the path.") from None
    return Image(phases, edges, int(axis), notes)


def _checked(values: np.ndarray) -> np.ndarray:
    if values.ndim not in (2, 3) or min(values.shape) < 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"has the shape {values.shape} and the type {values.dtype}. Give numbers on 2 or 3 axes of 2 or more."
        )
    return values


def _edges(voxel: float | Sequence[float] | None, stated: Sequence[float | None], key: str) -> Array:
    edges = np.array([] if voxel is None else voxel, float).ravel()
    if len(edges) not in (1, len(stated)):
        raise InputError(f'{key}: give one length, as in "0.4 um", or one for each of the image\'s {len(stated)} axes.')
    if not all(VOXELS[0] <= edge <= VOXELS[1] for edge in edges):
        raise InputError(f"{key}: must lie between 1 pm and 1 cm. Check its unit.")
    if edges.max() > MOST_STRETCHED * edges.min():
        raise InputError(f"{key}: the lengths differ more than {MOST_STRETCHED}-fold. Check their units.")
    edges = np.resize(edges, len(stated))
    for axis, (edge, own) in enumerate(zip(edges, stated, strict=True)):
        if own and abs(edge / own - 1) > files.CALIBRATION_TOLERANCE:
            raise InputError(
                f"{key} is {edge * 1e6:.4g} um along axis {axis}, but the file says {own * 1e6:.4g} um. Give that "
                "(one length for each axis, if they differ), or correct the file in ImageJ's Image > Properties."
            )
    return edges


def _window(crop: str, shape: tuple[int, ...], key: str) -> tuple[slice, ...]:
    parts = [re.fullmatch(r"\s*([0-9]{0,9})\s*:\s*([0-9]{0,9})\s*", part) for part in str(crop).split(",")]
    if len(parts) != len(shape) or not all(parts):
        example = ",".join(f"0:{min(n, 64)}" for n in shape)
        raise InputError(f'{key}: {quoted(crop)} is not a range of voxels for each axis. Write it as in "{example}".')
    window = tuple(slice(int(m[1] or 0), int(m[2] or n)) for m, n in zip(parts, shape, strict=True) if m)
    for axis, (part, count) in enumerate(zip(window, shape, strict=True)):
        if not part.start + 2 <= part.stop <= count:
            raise InputError(
                f"{key}: {part.start}:{part.stop} does not fit axis {axis}. Keep at least 2 voxels, within 0:{count}."
            )
    return window


def _segment(image: np.ndarray, given: dict[str, Labels | None], prefix: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Unless `active` is given, it is whatever the other phases leave."""
    if not np.isfinite(image).all():
        raise InputError("some voxels are not numbers (NaN or infinite). Give them a phase's label, or crop them off.")
    values = values_of(image)
    found = f"it has {describe(values)}"
    if given["pores"] is None:
        raise InputError(f"{prefix}pores is missing: {found}. Name that of the pores.")
    taken: dict[str, np.ndarray] = {}
    for name, labels in given.items():
        if labels is None:
            continue
        own = named(values, labels, prefix + name)
        if not own.any():
            raise InputError(f"{prefix}{name}: no voxel has the label {quoted(labels)}: {found}. Name one of them.")
        for other, theirs in taken.items():
            if (both := own & theirs).any():
                raise InputError(
                    f"{prefix}{other} and {prefix}{name} both name {describe(values[both])}. Give each to one phase."
                )
        taken[name] = own
    rest = ~np.any(list(taken.values()), axis=0)
    notes: tuple[str, ...] = ()
    if "active" in taken:
        if rest.any():
            raise InputError(
                f"no phase has {describe(values[rest])}. Add to {prefix}pores, {prefix}active or {prefix}binder."
            )
    elif rest.sum() > FEW and taken["pores"].sum() == 1:
        raise InputError(
            f"{found}, so it does not seem to be segmented. Segment it, give {prefix}pores a range of grey values, "
            f"or, if each particle has a label of its own, name their range in {prefix}active."
        )
    else:
        taken["active"] = rest
        if 1 < rest.sum() <= FEW and "binder" not in taken:
            several = describe(values[rest]).capitalize()
            notes = (f"{several} all count as active material. If one is binder, name it in {prefix}binder.",)
    phases = np.zeros(image.shape, np.uint8)
    for name in taken.keys() - {"pores"}:
        phases[np.isin(image, values[taken[name]])] = PHASES[name]
    return phases, notes
