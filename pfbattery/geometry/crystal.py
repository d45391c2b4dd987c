"""How a crystal lies in its mesh, and what sets its faces apart."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pfbattery.constants import Array
from pfbattery.errors import quoted
from pfbattery.inputs import units
from pfbattery.inputs.schema import Number, Section, measured
from pfbattery.inputs.units import Quantity

SurfaceEnergy = Annotated[Quantity, measured(units.SURFACE_ENERGY, -100, 100)]
SurfaceFilling = Annotated[Number, Field(ge=1e-9, le=1 - 1e-9)]


class Face(Section):
    """What it gives replaces the material's own value there."""

    alternatives: ClassVar = [("surface_energy", "surface_filling")]

    rate_constant: Annotated[Quantity, measured(units.CURRENT_DENSITY, 0, 1e12)] | None = None
    """Replaces the prefactor of the material's `kinetics`."""
    surface_energy: SurfaceEnergy | None = None
    """Replaces the wetting of every lattice."""
    surface_filling: SurfaceFilling | None = None
    """Replaces the wetting of every lattice."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("rate_constant", "surface_energy", "surface_filling")

    @property
    def wetted(self) -> bool:
        return self.surface_energy is not None or self.surface_filling is not None


def read_orientation(raw: Any, _: Path) -> list[Any]:
    axes_of(raw)
    return raw


def axes_of(orientation: Any) -> Array:
    """A row for each of x, y and z, with its parts along a, b and c. Those that are not given complete the rest."""
    if not isinstance(orientation, list) or not 1 <= len(orientation) <= 3:
        raise ValueError(
            f'expected the crystal\'s directions along x and y, as in ["a", "c"], not {quoted(orientation)}.'
        )
    given = np.array(list(map(_direction, orientation)))
    if (skew := np.abs(given @ given.T - np.eye(len(given))).max()) > 2e-3:
        raise ValueError(
            f"the directions are {np.degrees(np.arcsin(min(skew, 1))):.3g}° from perpendicular. Give their parts as "
            "lengths along a, b and c, not as Miller indices."
        )
    axes, triangle = np.linalg.qr(given.T, mode="complete")
    axes[:, : len(given)] *= np.sign(np.diag(triangle))
    if len(given) < 3:
        axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])
    return axes.T


def _direction(raw: Any) -> Array:
    if raw in ("a", "b", "c"):
        return np.eye(3)["abc".index(raw)]
    numbers = isinstance(raw, list) and len(raw) == 3 and all(type(part) in (int, float) for part in raw)
    if not numbers or not 1e-100 < max(map(abs, raw)) < 1e100 or np.isnan(raw).any():
        raise ValueError(f'{quoted(raw)} is not a direction. Write "a", "b", "c", or parts along them: [1, 0, 0.5].')
    return np.array(raw, float) / np.linalg.norm(np.array(raw, float))
