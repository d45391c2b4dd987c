"""Which of an image's values a user means."""

import re
from collections.abc import Sequence

import numpy as np

from pfbattery.errors import InputError, quoted

FEW = 8  # values: no more than a segmentation has, and than a message lists

type Labels = int | str | Sequence[int]
"""One value, several, or text such as "1,3,128-255"."""


def values_of(image: np.ndarray) -> np.ndarray:
    values = np.unique(image)
    return values[np.isfinite(values)]


def describe(values: np.ndarray) -> str:
    if len(values) > FEW:
        return f"{len(values)} values, from {float(values[0]):g} to {float(values[-1]):g}"
    return f"the value{'s' * (len(values) != 1)} {', '.join(f'{float(value):g}' for value in values)}"


def named(image: np.ndarray, labels: Labels, key: str) -> np.ndarray:
    """True where the image has one of the labels."""
    found = np.zeros(image.shape, bool)
    for part in map(str, labels) if isinstance(labels, list | tuple) else str(labels).split(","):
        if not (match := re.fullmatch(r"\s*(-?\d+\.?\d*)\s*(?:-\s*(-?\d+\.?\d*)\s*)?", part)):
            raise InputError(f'{key}: {quoted(part)} is not a value or a range. Write it as in "1,3,128-255".')
        low, high = sorted(map(float, (match[1], match[2] or match[1])))
        found |= (image >= low) & (image <= high)
    return found
