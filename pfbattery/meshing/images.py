"""Which pixels of a segmented micrograph or tomogram are particle."""

from pathlib import Path

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import InputError
from pfbattery.imaging.files import CALIBRATION_TOLERANCE, calibration, pixels
from pfbattery.imaging.labels import describe, named, values_of

BYTES_PER_PIXEL = 24  # at the peak, while the image is smoothed


def particle_pixels(path: Path, label: str | None) -> np.ndarray:
    """True in the particle, indexed by x (to the right), y (upward) and, in a stack, z (the slice)."""
    image = pixels(path, BYTES_PER_PIXEL, "Crop it to the particle, or bin it and raise --pixel.")
    return _select(image, label)[..., ::-1, :].T


def against_calibration(path: Path, pixel: Array) -> list[str]:
    """A note for each axis along which the file itself states another size than `pixel`, in m."""
    return [
        f"--pixel is {1e9 * given:.4g} nm along {axis}, but the file says {1e9 * stated:.4g} nm. Check which is right."
        for axis, given, stated in zip("xyz", pixel, calibration(path)[::-1], strict=False)
        if stated and abs(given / stated - 1) > CALIBRATION_TOLERANCE
    ]


def _select(image: np.ndarray, label: str | None) -> np.ndarray:
    values = values_of(image)
    if len(values) < 2:
        raise InputError("has no particle: all its pixels are alike. Segment it into particle and background.")
    found = describe(values)
    if label is None and len(values) > 2:
        raise InputError(
            f"has {found}, so it is not plain which are the particle. Segment it, or name them, as in "
            f"--label {float(values[len(values) // 2]):g}-{float(values[-1]):g}."
        )
    inside = image == values[-1] if label is None else named(image, label, "--label")
    if not inside.any():
        raise InputError(f"has no particle: it has {found}, and none is in --label {label}. Name one of them.")
    if inside.all():
        raise InputError(f"has no background: it has {found}, and all are in --label {label}. Name fewer.")
    return inside
