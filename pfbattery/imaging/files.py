"""The pixels of a PNG or TIFF image, a TIFF stack or a folder of slices."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from PIL import PngImagePlugin

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.sources import natural
from pfbattery.parallel.memory import free_memory

SUFFIXES = (".png", ".tif", ".tiff")
# ImageJ's names. Its inches and centimetres are a printer's resolution, not a calibration.
IMAGEJ_UNITS = {"nm": 1e-9, "um": 1e-6, "micron": 1e-6, "microns": 1e-6, "µm": 1e-6, "\\u00B5m": 1e-6, "mm": 1e-3}
CALIBRATION_TOLERANCE = 0.02  # covers a size rounded to two digits, such as 0.4 for 0.398

type Grey = Callable[[np.ndarray], np.ndarray]
type Lazy = tuple[tuple[int, ...], Callable[[], np.ndarray]]
"""An image's shape, from its header, and the function that loads it."""


def pixels(path: Path, bytes_per_pixel: float, remedy: str, *, labelled: bool = False) -> np.ndarray:
    """Indexed by page (in a stack), row and column. Colours become their brightness.

    `remedy` is for an image that the memory cannot hold. In a `labelled` one, no two colours may become one value.
    """
    grey = _labels if labelled else _grey
    with _reading():
        shape, load = _stack(path, grey) if path.is_dir() else _open(path, grey)
        if (needed := bytes_per_pixel * math.prod(shape)) > (free := free_memory()):
            raise InputError(
                f"its {' × '.join(map(str, shape[::-1]))} pixels need about {needed / 1e9:.3g} GB, and "
                f"{free / 1e9:.3g} GB are free. {remedy}"
            )
        if len(shape) not in (2, 3) or min(shape) < 2:
            raise InputError(f"has the shape {shape}, which is no picture or stack. Save one channel at one time.")
        return load()


def calibration(path: Path) -> tuple[float | None, ...]:
    """The size in m of a voxel along the pages, rows and columns, where ImageJ has left it in the file."""
    if path.is_dir() or path.suffix.lower() == ".png":
        return None, None, None
    with _reading(), tifffile.TiffFile(path) as file:
        stated = file.imagej_metadata or {}
        if not (unit := IMAGEJ_UNITS.get(stated.get("unit", ""))):
            return None, None, None
        tags = [file.pages.first.tags.valueof(name) for name in ("YResolution", "XResolution")]
        plane = [unit * tag[1] / tag[0] if tag and all(tag) else None for tag in tags]
        spacing = stated.get("spacing") if "zunit" not in stated else None
        return unit * abs(spacing) if spacing else None, *plane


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


def _stack(folder: Path, grey: Grey) -> Lazy:
    files = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")]
    slices = {path.name: _open(path, grey) for path in sorted(files, key=natural)}
    if not slices:
        raise InputError("the folder holds no PNG or TIFF slices. Check the path.")
    shapes = {shape: name for name, (shape, _) in slices.items()}
    if len(shapes) > 1:
        raise InputError(f"{' and '.join(list(shapes.values())[:2])} differ in size. Keep only the slices in it.")
    loads = [load for _, load in slices.values()]
    (shape,) = shapes
    return (shape, loads[0]) if len(loads) == 1 else ((len(loads), *shape), lambda: np.stack([f() for f in loads]))


def _open(path: Path, grey: Grey) -> Lazy:
    return _png(path, grey) if path.suffix.lower() == ".png" else _tiff(path, grey)


def _png(path: Path, grey: Grey) -> Lazy:
    # Not Image.open, whose own limit on the size knows nothing of the memory.
    def load() -> np.ndarray:
        with PngImagePlugin.PngImageFile(path) as image:
            pixels = np.asarray(image)
        return grey(pixels) if pixels.ndim == 3 else pixels

    with PngImagePlugin.PngImageFile(path) as image:
        return image.size[::-1], load


def _tiff(path: Path, grey: Grey) -> Lazy:
    with tifffile.TiffFile(path) as file:
        first, count = file.series[0], len(file.series)
        if any(series.shape != first.shape for series in file.series):
            raise InputError("its pages differ in size. Save the slices alone, without a preview.")
        axes = "Z" + first.axes  # S is that of the colours.
        shape = tuple(n for n, axis in zip((count, *first.shape), axes, strict=True) if n > 1 and axis != "S")

    def load() -> np.ndarray:
        with tifffile.TiffFile(path) as file:
            pixels = np.stack([series.asarray() for series in file.series])
        return (grey(np.moveaxis(pixels, axes.index("S"), -1)) if "S" in axes else pixels).reshape(shape)

    return shape, load


def _grey(pixels: np.ndarray) -> np.ndarray:
    """The brightness of colours, with what is transparent as black."""
    has_alpha = pixels.shape[-1] in (2, 4)
    colours = pixels[..., :-1] if has_alpha else pixels
    grey = colours.mean(axis=-1, dtype=np.float32).round()
    if has_alpha and np.ptp(alpha := pixels[..., -1]):
        return alpha if np.ptp(grey[alpha > 0]) == 0 else np.where(alpha > 0, grey, 0)
    return grey


def _labels(pixels: np.ndarray) -> np.ndarray:
    grey = _grey(pixels)
    _, first, alike = np.unique(grey, return_index=True, return_inverse=True)
    colours = pixels.reshape(grey.size, -1)
    if (colours != colours[first][alike.ravel()]).any():
        raise InputError("two of its colours are equally bright, and would be one phase. Save it as grey labels.")
    return grey
