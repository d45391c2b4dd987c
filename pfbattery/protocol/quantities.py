"""The quantities in a step, from lower-case text.

Letter case carries no meaning there, so m is milli and the units are a table of their own, not Pint's.
"""

import math
import re
from collections.abc import Mapping

from pfbattery.errors import quoted
from pfbattery.inputs.units import NUMBER
from pfbattery.protocol.steps import Current

MAX_VOLTS = 20.0

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
SECONDS = {
    name: seconds
    for names, seconds in [
        ("ms millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("week weeks", 604800.0),
    ]
    for name in names.split()
}
VOLTS = {f"{prefix}v": factor for prefix, factor in PREFIXES.items()} | {"volt": 1.0, "volts": 1.0}
AMPERES = {f"{prefix}a": factor for prefix, factor in PREFIXES.items()}
WATTS = {f"{prefix}w": factor for prefix, factor in PREFIXES.items()}
OHMS = {
    prefix + name: factor
    for prefix, factor in (PREFIXES | {"milli": 1e-3, "kilo": 1e3, "mega": 1e6}).items()
    for name in ("ohm", "ohms", "ω")
}
KILOGRAMS = {"kg": 1.0, "g": 1e-3, "mg": 1e-6}
SQUARE_METRES = {
    name + square: metres**2 for name, metres in [("m", 1.0), ("cm", 1e-2), ("mm", 1e-3)] for square in ("2", "^2", "²")
}

_QUANTITY = re.compile(rf"({NUMBER}) ?([^\W\d]+)(?: ?/ ?([^\W\d]+(?:\^?2)?))?")


def plain(text: str) -> str:
    """In lower case, with single spaces. Loads of both MOhm and mOhm are in use, so that M is spelt out first."""
    text = re.sub("M(?=[Oo]hm|Ω|\N{OHM SIGN})", "mega", text)
    return " ".join(text.lower().replace("−", "-").split())


def measure(text: str, units: Mapping[str, float], per: Mapping[str, float] | None = None) -> float | None:
    match = _QUANTITY.fullmatch(text)
    if not match or match[2] not in units or (match[3] not in per if per else match[3]):
        return None
    return float(match[1]) * units[match[2]] / (per[match[3]] if per else 1)


def bounded(value: float | None, text: str, what: str, most: float) -> float:
    if value is None:
        raise ValueError(f"{quoted(text)} is not {what}")
    if not 0 <= value <= most:
        raise ValueError(f"{quoted(text)} is {'negative' if value < 0 else 'too large'}")
    return value


def read_voltage(text: str) -> float:
    value = measure(text, VOLTS)
    return math.copysign(bounded(None if value is None else abs(value), text, "a voltage", MAX_VOLTS), value or 1)


def read_current(text: str, what: str = "a current (0.5C, C/20, 48 µA, 6 mA/g or 1 mA/cm²)") -> Current:
    if match := re.fullmatch(rf"({NUMBER})? ?c(?: ?/ ?({NUMBER}))?|({NUMBER}) ?/ ?({NUMBER}) ?c", text):
        over, under = float(match[1] or match[3] or 1), float(match[2] or match[4] or 1)
        return Current(bounded(over / under if under else math.inf, text, what, 1e9), "C")
    if (current := electric(text, AMPERES, what)) is None:
        raise ValueError(f"{quoted(text)} is not {what}")
    return current


def electric(text: str, units: Mapping[str, float], what: str) -> Current | None:
    """So many `units` in all, for each mass, or for each area."""
    if (value := measure(text, units, KILOGRAMS)) is not None:
        return Current(bounded(value, text, what, 1e15), "A/kg")
    if (value := measure(text, units, SQUARE_METRES)) is not None:
        return Current(bounded(value, text, what, 1e15), "A/m^2")
    value = measure(text, units)
    return None if value is None else Current(bounded(value, text, what, 1e15), "A")
