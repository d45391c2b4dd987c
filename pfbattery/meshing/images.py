"""Which pixels of a segmented micrograph or tomogram are particle."""

import logging
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from PIL import PngImagePlugin

from pfbattery.errors import InputError, quoted
from pfbattery.measurements.reading import natural
from pfbattery.meshing.extras import extra

SUFFIXES = (".png", ".tif", ".tiff")
BYTES_PER_PIXEL = 24  # at the peak, while the image is smoothed

type Lazy = tuple[tuple[int, ...], Callable[[], np.ndarray]]
"""An image's shape, from its header, and the function that loads it."""


def particle_pixels(path: Path, label: str | None) -> np.ndarray:
    """True in the particle, indexed by x (to the right), y (upward) and, in a stack, z (the slice)."""
    with _reading():
        shape, load = _stack(path) if path.is_dir() else _open(path)
        if (needed := BYTES_PER_PIXEL * math.prod(shape)) > (free := free_memory()):
            raise InputError(
                f"its {' × '.join(map(str, shape[::-1]))} pixels need about {needed / 1e9:.3g} GB, and "
                f"{free / 1e9:.3g} GB are free. Crop it to the particle, or bin it and raise --pixel."
            )
        if len(shape) not in (2, 3) or min(shape) < 2:
            raise InputError(f"has the shape {shape}, which is no picture or stack. Save one channel at one time.")
        image = load()
    return _select(image, label)[..., ::-1, :].T


def free_memory() -> float:
    """In bytes: what the system has available, or a container's limit if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name, pattern, scale in [
        ("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ]:
        with suppress(OSError):
            limits += [int(number) * scale for number in re.findall(pattern, Path(name).read_text())]
    return min(limits)


@contextmanager
def _reading() -> Iterator[None]:
    log = logging.getLogger("tifffile")
    disabled, log.disabled = log.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # The decoders fail in many ways on a damaged file.
        raise InputError(f"damaged, or not a PNG or TIFF image ({quoted(str(error))}). Export it again.") from None
    finally:
        log.disabled = disabled


def _stack(folder: Path) -> Lazy:
    files = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")]
    slices = {path.name: _open(path) for path in sorted(files, key=natural)}
    if not slices:
        raise InputError("the folder holds no PNG or TIFF slices. Check the path.")
    shapes = {shape: name for name, (shape, _) in slices.items()}
    if len(shapes) > 1:
        raise InputError(f"{' and '.join(list(shapes.values())[:2])} differ in size. Keep only the slices in it.")
    loads = [load for _, load in slices.values()]
    (shape,) = shapes
    return (shape, loads[0]) if len(loads) == 1 else ((len(loads), *shape), lambda: np.stack([f() for f in loads]))


def _open(path: Path) -> Lazy:
    return _png(path) if path.suffix.lower() == ".png" else _tiff(path)


def _png(path: Path) -> Lazy:
    # Not Image.open, whose own limit on the size knows nothing of the memory.
    def load() -> np.ndarray:
        with PngImagePlugin.PngImageFile(path) as image:
            pixels = np.asarray(image)
        return _grey(pixels) if pixels.ndim == 3 else pixels

    with PngImagePlugin.PngImageFile(path) as image:
        return image.size[::-1], load


def _tiff(path: Path) -> Lazy:
    tifffile = extra("tifffile")
    with tifffile.TiffFile(path) as file:
        first, count = file.series[0], len(file.series)
        if any(series.shape != first.shape for series in file.series):
            raise InputError("its pages differ in size. Save the slices alone, without a preview.")
        axes = "Z" + first.axes  # S is that of the colours.
        shape = tuple(n for n, axis in zip((count, *first.shape), axes, strict=True) if n > 1 and axis != "S")

    def load() -> np.ndarray:
        with tifffile.TiffFile(path) as file:
            pixels = np.stack([series.asarray() for series in file.series])
        return (_grey(np.moveaxis(pixels, axes.index("S"), -1)) if "S" in axes else pixels).reshape(shape)

    return shape, load


def _grey(pixels: np.ndarray) -> np.ndarray:
    """The brightness of colours, with what is transparent as black."""
    has_alpha = pixels.shape[-1] in (2, 4)
    colours = pixels[..., :-1] if has_alpha else pixels
    grey = colours.mean(axis=-1, dtype=np.float32).round()
    if has_alpha and np.ptp(alpha := pixels[..., -1]):
        return alpha if np.ptp(grey[alpha > 0]) == 0 else np.where(alpha > 0, grey, 0)
    return grey


def _select(image: np.ndarray, label: str | None) -> np.ndarray:
    values = np.unique(image)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        raise InputError("has no particle: all its pixels are alike. Segment it into particle and background.")
    shown = [f"{float(value):g}" for value in (values if len(values) <= 8 else values[[0, -1]])]
    found = f"the values {', '.join(shown)}" if len(values) <= 8 else f"{len(values)} values, from {' to '.join(shown)}"
    if label is None and len(values) > 2:
        raise InputError(
            f"has {found}, so it is not plain which are the particle. Segment it, or name them, as in "
            f"--label {float(values[len(values) // 2]):g}-{shown[-1]}."
        )
    inside = image == values[-1] if label is None else np.zeros(image.shape, bool)
    for part in [] if label is None else label.split(","):
        if not (match := re.fullmatch(r"\s*(-?\d+\.?\d*)\s*(?:-\s*(-?\d+\.?\d*)\s*)?", part)):
            raise InputError(f"--label: {quoted(part)} is not a value or a range. Write it as in --label 1,3,128-255.")
        inside |= (image >= float(match[1])) & (image <= float(match[2] or match[1]))
    if not inside.any():
        raise InputError(f"has no particle: it has {found}, and none is in --label {label}. Name one of them.")
    if inside.all():
        raise InputError(f"has no background: it has {found}, and all are in --label {label}. Name fewer.")
    return inside
