"""The porous layers of a cell, and the electrolyte that fills them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pfbattery.constants import Expr
from pfbattery.errors import quoted, suggest
from pfbattery.inputs import units
from pfbattery.inputs.formula import NUMPY, Formula, Functions
from pfbattery.inputs.schema import Count, Number, Parsed, Section, default, measured
from pfbattery.inputs.units import Dimension, Quantity
from pfbattery.materials.base import Activation

MOLAR = 1000.0  # mol/m³
CONCENTRATION = Dimension("a concentration", "1 mol/L", {"mol/m^3": 1})
CONDUCTIVITY = Dimension("a conductivity", "1.1 S/m", {"S/m": 1})
Share = Annotated[Number, Field(gt=0, le=1)]
Diffusivity = Annotated[Quantity, measured(units.DIFFUSIVITY, 1e-20, 1)]


@dataclass(frozen=True)
class Property:
    """A number, or a formula in the salt's concentration m, in mol/L. `source` is how a case file writes it."""

    scale: float
    source: Any
    formula: Formula | None = None

    def __call__(self, m: Expr, functions: Functions = NUMPY) -> Expr:
        """Over `scale`."""
        return self.formula({"m": m}, functions) if self.formula else 1.0


def _property(dimension: Dimension | None) -> Parsed:
    def read(raw: Any, _: Path) -> Property:
        if dimension is None:
            if isinstance(raw, int | float) and not isinstance(raw, bool):
                return Property(float(raw), raw)
            return Property(1.0, raw, Formula(str(raw), ["m"]))
        if not isinstance(raw, Mapping):
            return Property(value := dimension(raw), value.text)
        for key in raw.keys() - {"formula", "unit"}:
            raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), ['formula', 'unit'])}")
        if len(raw) < 2:
            raise ValueError(
                f'give a formula in m and its unit: {{ formula = "...", unit = "{next(iter(dimension.units))}" }}.'
            )
        return Property(dimension.convert(1.0, str(raw["unit"]))[0], dict(raw), Formula(str(raw["formula"]), ["m"]))

    constant = f"a value in {next(iter(dimension.units))}" if dimension else "a number"
    return Parsed(read, lambda value: value.source, f"{constant}, or a formula in m")


class Electrolyte(Section):
    """Dilute, by its two ions' diffusivities; or concentrated, by the salt's properties."""

    alternatives: ClassVar = [
        (ion, key)
        for ion in ("cation_diffusivity", "anion_diffusivity")
        for key in ("conductivity", "transference_number", "thermodynamic_factor")
    ]

    concentration: Annotated[Quantity, measured(CONCENTRATION, 1e-3, 1e5)] = default("1 mol/L")
    """At the start."""
    cation_diffusivity: Diffusivity | None = None
    """Of a dilute electrolyte."""
    anion_diffusivity: Diffusivity | None = None
    """Of a dilute electrolyte."""
    diffusivity: Annotated[Property, _property(units.DIFFUSIVITY)] | None = None
    """Of the salt in a concentrated one. A formula is written `{ formula = "...", unit = "..." }`; `m` is in mol/L."""
    transference_number: Annotated[Property, _property(None)] | None = None
    """Of the cation, t₊."""
    conductivity: Annotated[Property, _property(CONDUCTIVITY)] | None = None
    """By default Nernst and Einstein's."""
    thermodynamic_factor: Annotated[Property, _property(None)] | None = None
    """Θ; by default 1."""
    activation_energy: Activation | None = None
    """Of the diffusivities and the conductivity, by Arrhenius's law about 298.15 K."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.cation_diffusivity or self.anion_diffusivity:
            if self.diffusivity:
                raise ValueError("diffusivity follows from those of the two ions. Keep it, or them.")
            return self._require("cation_diffusivity")._require("anion_diffusivity")
        self._require("diffusivity", "cation_diffusivity")._require("transference_number")
        for key, value in self:
            if isinstance(value, Property):
                with np.errstate(all="ignore"):
                    at_start = value.scale * value(np.float64(self.concentration / MOLAR))
                low, high = (-10, 1) if key == "transference_number" else (0, np.inf)
                if not low < at_start < high:
                    rule = "below 1" if key == "transference_number" else "above zero"
                    raise ValueError(f"{key} is {at_start:.4g} at {self.concentration.text}, but must be {rule}.")
        return self


class Layer(Section):
    alternatives: ClassVar = [("tortuosity", "bruggeman")]

    thickness: Annotated[Quantity, measured(units.LENGTH, 1e-9, 1)]
    """Of the layer."""
    porosity: Share
    """ε, the electrolyte's share of its volume."""
    tortuosity: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    """Transport goes with ε/τ."""
    bruggeman: Annotated[Number, Field(ge=1, le=20)] | None = None
    """Or with ε to this power. With neither key it is 1.5."""
    resolution: Annotated[Count, Field(ge=1, le=100_000)] = 20
    """The electrolyte's cells in this layer."""
    grading: Annotated[Number, Field(ge=1, le=1e3)] = 1.0
    """The widest of them over the one at the separator or, within that, at the cathode."""

    @property
    def openness(self) -> float:
        """What multiplies the free electrolyte's diffusivity and conductivity."""
        return self.porosity / self.tortuosity if self.tortuosity else self.porosity ** (self.bruggeman or 1.5)


class Porous(Layer):
    active_fraction: Share
    """The active material's share of the electrode's whole volume."""
    conductivity: Annotated[Quantity, measured(CONDUCTIVITY, 1e-12, 1e9)] | None = None
    """The solid's effective conductivity. By default it is perfect."""
    slabs: Annotated[Count, Field(ge=1, le=10_000)] = 10
    """Each slab has its own particles, which see its mean potential and concentration."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (total := self.porosity + self.active_fraction) > 1 + 1e-12:
            raise ValueError(
                f"porosity {self.porosity:g} and active_fraction {self.active_fraction:g} add up to {total:g} of the "
                "electrode's volume, which is more than all of it. Lower one."
            )
        return self


class Lithium(Section):
    exchange_current: Annotated[Quantity, measured(units.CURRENT_DENSITY, 1e-9, 1e9)] = default("1e9 A/m^2")
    """It goes with √m, where m is the concentration in mol/L. By default the foil has no loss."""
    activation_energy: Activation | None = None
    """Of that, by Arrhenius's law about 298.15 K."""
