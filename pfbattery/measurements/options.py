"""What the user says about a file that leaves it open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pfbattery.errors import InputError, quoted, suggest
from pfbattery.measurements.columns.units import UNITS, factor

MEASURED = ("time", "step_time", "voltage", "current", "capacity", "frequency", "real", "imaginary", "modulus", "phase")
ROLES = (*MEASURED, "step", "mode", "spectrum")
SIGNS = ("charge-positive", "discharge-positive", "capacitive-negative", "capacitive-positive")


@dataclass(frozen=True, kw_only=True)
class Options:
    """`pfbattery.read` describes them."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sign: str | None = None
    electrode: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    scan_rate: float | None = None
    """In V/s."""

    area: float | None = None
    """In m²."""

    spectra: bool = False

    def __post_init__(self) -> None:
        for role in self.columns:
            _check("--columns", role, ROLES)
        for quantity, unit in self.units.items():
            _check("--units", quantity, UNITS)
            if factor(quantity, str(unit)) is None:
                raise InputError(f"--units: {quoted(unit)} is not a unit of {quantity}. {suggest('', UNITS[quantity])}")
        _check("--sign", self.sign, SIGNS)
        _check("--electrode", self.electrode, ("positive", "negative"))
        _check("--decimal", self.decimal, ("point", "comma"))


def _check(option: str, word: str | None, known: Iterable[str]) -> None:
    if word is not None and word not in known:
        raise InputError(f"{option}: unknown word {quoted(word)}. {suggest(str(word), known)}")
