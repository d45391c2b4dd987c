"""Dimensional values: text such as "20 nm" in, SI numbers out."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from pfbattery.constants import AVOGADRO
from pfbattery.errors import InputError, quoted
from pfbattery.inputs.factors import in_units, registry

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_VALUE = re.compile(rf"({NUMBER})\s*(.*)", re.DOTALL)
# Names, single small powers, and signs. Pint alone would drop commas and evaluate 9^9^9.
_UNIT = re.compile(r"(?:1\s*/)?(?:[^\W0-9]|[°⁻·*/() ]|\^\(?-?[0-9](?:\.[0-9]+)?\)?(?![\s)]*[\^0-9])){1,60}")


class Quantity(float):
    """A number in SI units that remembers how it was written."""

    text: str
    unit: str

    def __new__(cls, value: float, text: str = "", unit: str = "") -> Self:
        self = super().__new__(cls, value)
        self.text, self.unit = text, unit
        return self


def _for_pint(unit: str) -> str:
    """Pint's spelling of mOhm, Ohm.m2, cm2/s and /m3."""
    plain = " ".join(unit.replace("**", "^").split())
    plain = re.sub("Ohm|OHM|\N{OHM SIGN}", "ohm", plain)
    plain = re.sub(r"(?<=\w)\.(?=[^\W0-9])", "*", plain)
    return re.sub(r"(?<=[a-zA-Z])(-?[0-9])", r"^\1", re.sub(r"^/", "1/", plain))


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity. `units` are the SI units that it may come in, each with a factor to apply."""

    name: str
    example: str
    units: Mapping[str, float]

    def __call__(self, text: object) -> Quantity:
        hint = f'Write {self.name} with its unit, such as "{self.example}".'
        match = _VALUE.fullmatch(text.replace("−", "-").strip()) if isinstance(text, str) else None
        if isinstance(text, int | float) or (match and not match[2]):
            raise ValueError(f"{quoted(text)} has no unit. {hint}")
        if not match:
            raise ValueError(f"{quoted(text)} is not a number with a unit. {hint}")
        if re.match(r",[0-9]", match[2]):
            raise ValueError(f"{quoted(text)} has a comma in its number. Use a decimal point, and no grouping.")
        value, unit = self.convert(float(match[1]), match[2])
        if not math.isfinite(value):
            raise ValueError(f"{quoted(text)} is too large. {hint}")
        return Quantity(value, str(text).strip(), unit)

    def positive(self, text: object, option: str) -> Quantity:
        """The value of a command's `option`, which its errors name."""
        try:
            value = self(text)
        except ValueError as error:
            raise InputError(f"{option}: {error}") from None
        if value <= 0:
            raise InputError(f'{option}: must be above zero, as in "{self.example}".')
        return value

    def span(self, low: float, high: float) -> str:
        """For the manual. Bounds hold in each unit that has no factor."""
        others = "".join(f"; or in {unit}" for unit, factor in self.units.items() if factor != 1)
        return f"{low:g} to {high:g} {' or '.join(unit for unit, factor in self.units.items() if factor == 1)}{others}"

    def convert(self, number: float, unit: str) -> tuple[float, str]:
        """A number in `unit` as a number in the SI unit that fits, and that unit."""
        if unit == "1" and "" in self.units:
            return number, ""
        hint = f'Write {self.name} such as "{self.example}".'
        plain = _for_pint(unit)
        try:
            if not _UNIT.fullmatch(plain):
                raise ValueError
            fits = in_units(number, plain, tuple(self.units))
        except Exception:  # Pint's parser raises a dozen unrelated types.
            raise ValueError(f"unknown unit {quoted(unit)}. {hint}") from None
        if not fits:
            raise ValueError(f"{quoted(unit)} is not a unit of {self.name}. {hint}")
        return fits[0] * self.units[fits[1]], fits[1]


def differ_in_size(one: str, other: str) -> bool:
    """Whether both are known units of one dimension, and a number means something else in each."""
    with suppress(Exception):  # Pint's parser raises a dozen unrelated types.
        if one != other and _UNIT.fullmatch(_for_pint(other)):
            convert = dimension_of(other).convert
            return not math.isclose(convert(1.0, one)[0], convert(1.0, other)[0])
    return False


def dimension_of(unit: str) -> Dimension:
    """That of any unit. Its values come in SI base units."""
    base = registry().Quantity(1.0, _for_pint(unit)).to_base_units().units
    return Dimension(f"a quantity in {unit}", f"1 {unit}", {f"{base:~C}".replace("**", "^"): 1})


LENGTH = Dimension("a length", "20 nm", {"m": 1})
TEMPERATURE = Dimension("a temperature", "298 K", {"K": 1})
TIME = Dimension("a time", "10 min", {"s": 1})
VOLTAGE = Dimension("a voltage", "1.82 V", {"V": 1})
MASS = Dimension("a mass", "8 mg", {"kg": 1})
DENSITY = Dimension("a density", "3.6 g/cm^3", {"kg/m^3": 1})
AREA = Dimension("an area", "1.5 cm^2", {"m^2": 1})
RESISTANCE = Dimension("a resistance", "25 ohm", {"ohm": 1})
CELL_RESISTANCE = Dimension("a resistance", "25 ohm", {"ohm": 1, "ohm*m^2": 1})
DIFFUSIVITY = Dimension("a diffusivity", "1e-16 cm^2/s", {"m^2/s": 1})
SITE_DENSITY = Dimension("a site density", "21190 mol/m^3", {"1/m^3": 1, "mol/m^3": AVOGADRO})
SITE_ENERGY = Dimension("an energy for each site or mole", "0.6e-20 J", {"J": 1, "J/mol": 1 / AVOGADRO})
GRADIENT_PENALTY = Dimension("a gradient penalty", "5.3e-8 J/m", {"J/m": 1})
MOLAR_ENERGY = Dimension("a molar energy", "300 J/mol", {"J/mol": 1, "J": AVOGADRO})
SHARE = Dimension("a share", "0.5 1", {"": 1})
MOBILITY = Dimension("an interface mobility", "1e-14 m*mol/(J*s)", {"m*mol/(J*s)": 1})
FILM_RESISTANCE = Dimension("a resistance for each area", "0.02 ohm*m^2", {"ohm*m^2": 1})
SURFACE_ENERGY = Dimension("a surface energy", "0.03 J/m^2", {"J/m^2": 1})
PRESSURE = Dimension("an energy for each volume, or a stiffness", "0.19 GPa", {"Pa": 1})
CAPACITANCE = Dimension("a capacitance, in all or for each area or mass", "20 uF/cm^2", {"F": 1, "F/m^2": 1, "F/kg": 1})
CURRENT = Dimension("a current", "10 uA", {"A": 1})
CURRENT_DENSITY = Dimension("a current for each area", "0.05 A/m^2", {"A/m^2": 1})
EXCHANGE_CURRENT = Dimension("a current for each mass or area", "0.25 A/g", {"A/m^2": 1, "A/kg": 1})
