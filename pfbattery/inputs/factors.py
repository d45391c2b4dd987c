"""Pint's conversions. Their factors are kept on disk, since importing Pint takes ten times as long as a 1D run."""

import hashlib
import json
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pfbattery.cache import cache_folder

FILE = "factors.json"


@cache
def _folder() -> Path:
    """Each installation of Pint has its own: what it keeps of its definitions names their files."""
    spec = find_spec("pint")
    assert spec and spec.origin
    installation = f"{spec.origin} {Path(spec.origin).stat().st_mtime_ns}"
    return cache_folder("units-" + hashlib.sha1(installation.encode()).hexdigest()[:8])


@cache
def registry() -> Any:
    import pint

    with suppress(OSError):
        try:
            return pint.UnitRegistry(cache_folder=_folder())
        except Exception:  # Pint writes in place, so another job, a kill or a full disk may have left half a file.
            shutil.rmtree(_folder())
    return pint.UnitRegistry()


@cache
def _known() -> dict[str, tuple[float, str]]:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        stored = json.loads((_folder() / FILE).read_bytes())
        return {key: (float(factor), str(si)) for key, (factor, si) in stored.items()}
    return {}


def _store() -> None:
    """If two jobs do so at once, one's factors are only worked out again."""
    with suppress(OSError):
        with tempfile.NamedTemporaryFile("w", dir=_folder(), delete=False) as file:
            json.dump(_known(), file)
        Path(file.name).replace(_folder() / FILE)


def in_units(number: float, unit: str, wanted: tuple[str, ...]) -> tuple[float, str] | None:
    """In the first of those that fits."""
    if (key := repr((unit, *wanted))) not in _known():
        given, quantity = registry().parse_units(unit), registry().Quantity
        if (si := next((own for own in wanted if quantity(1.0, given).is_compatible_with(own)), None)) is None:
            return None
        if quantity(0.0, given).to(si).magnitude:  # Degrees Celsius have no factor.
            return quantity(number, given).to(si).magnitude, si
        _known()[key] = quantity(1.0, given).to(si).magnitude, si
        _store()
    factor, si = _known()[key]
    return number * factor, si
