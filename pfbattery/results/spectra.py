"""The spectra of a run's Impedance steps: a table that grows as the curve does."""

from pfbattery.constants import Array, Complex
from pfbattery.results.curve import FILLING, TIME, VOLTAGE, Curve

NAME = "spectrum.csv"
FREQUENCY, REAL, IMAGINARY, SPECTRUM = (
    "Frequency / Hz",
    "Real Impedance / ohm",
    "Imaginary Impedance / ohm",
    "Spectrum / 1",
)


class SpectrumTable(Curve):
    def __init__(self) -> None:
        super().__init__([])
        self.names = [FREQUENCY, REAL, IMAGINARY, SPECTRUM, TIME, VOLTAGE, FILLING]

    def add(self, frequency: Array, impedance: Complex, state: list[float]) -> None:
        """`state` is the time, the voltage and the filling."""
        number = self.rows[-1][3] + 1 if self.rows else 1
        self.rows += [
            [f, z.real, z.imag, number, *state] for f, z in zip(frequency.tolist(), impedance.tolist(), strict=True)
        ]
