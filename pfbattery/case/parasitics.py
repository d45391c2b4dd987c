"""What a real cell has around its electrode."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pfbattery.inputs import units
from pfbattery.inputs.schema import Number, Section, measured
from pfbattery.inputs.units import Quantity
from pfbattery.materials.base import Voltage
from pfbattery.materials.curves import Curve, curve, positive

Resistance = Annotated[Quantity, measured(units.CELL_RESISTANCE, 0, 1e20)]


class RCPair(Section):
    resistance: Resistance
    """The pair's resistance; or an area-specific one, as in `"10 ohm*cm^2"`."""
    time_constant: Annotated[Quantity, measured(units.TIME, 0, 1e12)]
    """The resistance times the capacitance."""
    factor: Annotated[Curve, curve(units.SHARE, positive, unit="1")] | None = None
    """Multiplies the resistance: a curve against the electrode's mean filling."""

    def factor_at(self, filling: float) -> float:
        return float(self.factor(np.array([filling]))[0]) if self.factor else 1.0


class SideReaction(Section):
    current: Annotated[Quantity, measured(units.CURRENT, -1e6, 1e6)]
    """The current at `potential`. An oxidation is positive, and discharges a cell at rest; a reduction is negative."""
    transfer_coefficient: Annotated[Number, Field(ge=0, le=2)] = 0.0
    """Tafel's α: an oxidation grows e-fold for each kT/αe upward, and a reduction downward. Zero is a constant leak."""
    potential: Voltage | None = None
    """The voltage at which it draws `current`. A constant leak needs none."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("potential") if self.transfer_coefficient else self
