"""Units as instruments spell them. Pint would read "MA" as megaamperes and "Min" as a million inches."""

import math
import re
import unicodedata

from pfbattery.inputs.units import NUMBER

UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0},
    "voltage": {"V": 1.0, "mV": 1e-3, "uV": 1e-6},
    "current": {"A": 1.0, "mA": 1e-3, "uA": 1e-6, "nA": 1e-9, "pA": 1e-12},
    "capacity": {"Ah": 1.0, "mAh": 1e-3, "uAh": 1e-6, "C": 1 / 3600, "mAh/g": 1.0, "Ah/g": 1e3, "1": 1.0, "%": 0.01},
    "frequency": {"Hz": 1.0, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "rad/s": 1 / math.tau},
    "impedance": {"ohm": 1.0, "mohm": 1e-3, "uohm": 1e-6, "kohm": 1e3, "Mohm": 1e6},
    "phase": {"deg": math.pi / 180, "rad": 1.0},
}

_SPELLINGS = {
    r"[\s.·*]": "",
    r"μ|micro": "u",
    r"milli": "m",
    r"Ω|ohms?": "ohm",
    r"sec(ond)?s?$|^秒$": "s",
    r"^min(ute)?s?$|^分钟?$": "min",
    r"(hours?|hrs?|小时)$": "h",
    r"^(days?|天)$": "d",
    r"volts?$": "V",
    r"amp(ere)?s?": "A",
    r"hertz": "Hz",
    r"^(°|degrees?)$": "deg",
    r"^(Ah/kg|mAhg\^?[-−]1)$": "mAh/g",
    r"^-$": "1",
}

SQUARE_CENTIMETRE = 1e-4  # m². Instruments that write values per area assume this area until they are told another.
_SQUARES = {"m": 1.0, "dm": 1e-2, "cm": SQUARE_CENTIMETRE, "mm": 1e-6}
_DIVIDED = r"(.+?)(?:[\s_]*(?:/|per)[\s_]*|[\s.·⋅∙*_]*)([dcm]?m)\s*(?:\^|\*\*)?[({]?[-−–]?2[)}]?"
_MULTIPLIED = r"(.*?(?:ohms?|Ω))[\s.·⋅∙•*×x_-]*([dcm]?m)\s*(?:\^|\*\*)?[({]?2[)}]?"
# A current is divided by the area and an impedance is multiplied by it, so the area enters with these powers.
_PER_AREA = {"current": (_DIVIDED, 1), "capacity": (_DIVIDED, 1), "impedance": (_MULTIPLIED, -1)}


def spelling(quantity: str, unit: str) -> str | None:
    """The entry of `UNITS` that the unit stands for."""
    unit = unicodedata.normalize("NFKC", unit)
    for pattern, plain in _SPELLINGS.items():
        unit = re.sub(pattern, plain, unit, flags=re.IGNORECASE)
    if unit in UNITS[quantity]:
        return unit
    # Letter case matters only where it tells milli from mega.
    matches = [known for known in UNITS[quantity] if known.lower() == unit.lower()]
    return matches[0] if len(matches) == 1 else None


def split(unit: str) -> tuple[float, str]:
    """A unit may have a number before it, which turns a current for each gram or area into a current."""
    match = re.fullmatch(rf"({NUMBER})\s*([^\d\s.].*)", unit.strip())
    return (float(match[1]), match[2]) if match else (1.0, unit)


def per_area(quantity: str, unit: str) -> tuple[str, float] | None:
    """Of a unit such as mA/cm² or Ω·cm², the part before the area, and that area in m²."""
    if quantity not in _PER_AREA:
        return None
    unit = re.sub(r"sq\.?\s*([dcm]?m)$", r"\g<1>2", unicodedata.normalize("NFKC", unit).strip())
    match = re.fullmatch(_PER_AREA[quantity][0], unit, re.IGNORECASE)
    return (match[1], _SQUARES[match[2].lower()]) if match else None


def factor(quantity: str, unit: str, area: float = SQUARE_CENTIMETRE) -> float | None:
    """The factor to SI units. For a unit per area, that of an electrode of this `area`."""
    multiple, unit = split(unit)
    if parts := per_area(quantity, unit):
        unit, multiple = parts[0], multiple * (area / parts[1]) ** _PER_AREA[quantity][1]
    known = spelling(quantity, unit)
    return multiple * UNITS[quantity][known] if known and 0 < multiple < math.inf else None
