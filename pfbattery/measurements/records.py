"""What an instrument's file holds, in SI units."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pfbattery.constants import Array, Indices
from pfbattery.results.curve import CURRENT, TIME, VOLTAGE


@dataclass(frozen=True, kw_only=True)
class Measurement:
    files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What the reader assumed or passed over, in sentences for the user."""


@dataclass(frozen=True, kw_only=True)
class TimeSeries(Measurement):
    """Time never falls, and current is positive on charge."""

    time: Array
    voltage: Array
    current: Array
    step_time: Array | None = None
    """The instrument's step clock: the seconds since each row's step began."""

    step: Indices | None = None
    """The instrument's step number. It changes where a new step begins."""

    starts: tuple[int, ...] = (0,)
    """The first row of each file."""

    def columns(self) -> dict[str, Array | Indices]:
        return {TIME: self.time, VOLTAGE: self.voltage, CURRENT: self.current}


@dataclass(frozen=True, kw_only=True)
class Spectra(Measurement):
    """The imaginary part is negative when capacitive. `spectrum` counts from 1."""

    frequency: Array
    impedance: npt.NDArray[np.complex128]
    spectrum: Indices

    def columns(self) -> dict[str, Array | Indices]:
        columns: dict[str, Array | Indices] = {
            "Frequency / Hz": self.frequency,
            "Real Impedance / ohm": self.impedance.real,
            "Imaginary Impedance / ohm": self.impedance.imag,
        }
        return columns | {"Spectrum / 1": self.spectrum} if self.spectrum.max() > 1 else columns


@dataclass(frozen=True, kw_only=True)
class PotentialCurve(Measurement):
    capacity: Array
    capacity_unit: str
    """Either "Ah" or, if normalised, "1"; or "mAh/g"."""

    voltage: Array

    def columns(self) -> dict[str, Array | Indices]:
        return {f"Capacity / {self.capacity_unit}": self.capacity, VOLTAGE: self.voltage}


type Record = TimeSeries | Spectra | PotentialCurve
