"""The step "Impedance from 10 kHz to 1 mHz", which takes no time and changes nothing."""

import math
import re
from dataclasses import dataclass

import numpy as np

from pfbattery.constants import Array
from pfbattery.errors import quoted
from pfbattery.inputs.units import NUMBER
from pfbattery.protocol.quantities import PREFIXES
from pfbattery.protocol.steps import Group, Step

EXAMPLE = "Impedance from 10 kHz to 1 mHz"
LOWEST, HIGHEST, MAX_POINTS = 1e-9, 1e9, 10_000
PER_DECADE = 10

_FREQUENCY = rf"({NUMBER}) ?([kmuµμn]?hz)"
_RANGE = re.compile(rf"impedance ?(?:from ?{_FREQUENCY} ?to ?{_FREQUENCY}|at ?{_FREQUENCY})", re.IGNORECASE)
_CLAUSE = re.compile(
    r"[ ,]*(?:with|at|and)? ?(?:(?P<count>\d+) ?(?:points?|frequencies)(?P<density> ?(?:per|/) ?decade)?"
    r"|(?:a|the)? ?(?P<interface>pinned|moving) ?interface)"
)


@dataclass(frozen=True, kw_only=True)
class Impedance(Step):
    """`moving` says how a sharp interface responds. None leaves that to the state."""

    first: float
    last: float
    points: int
    moving: bool | None = None

    @property
    def frequencies(self) -> Array:
        return np.geomspace(self.first, self.last, self.points)


def spectra_in(protocol: Group) -> list[Impedance]:
    return [step for step in protocol.leaves() if isinstance(step, Impedance)]


def read_impedance(written: str) -> Impedance:
    text = " ".join(written.replace("−", "-").split())
    if not (span := _RANGE.match(text)):
        raise ValueError("give the first and the last frequency, in Hz, kHz, MHz, mHz or µHz")
    words = [word for word in span.groups() if word]
    first, last = _hertz(*words[:2]), _hertz(*words[-2:])
    decades, rest = abs(math.log10(first / last)), text[span.end() :].lower()
    points, moving = None, None
    while rest:
        if not (clause := _CLAUSE.match(rest)):
            raise ValueError(
                f'{quoted(rest.strip())} cannot follow the frequencies; "with 50 points", "with 5 points per decade", '
                '"with a pinned interface" and "with a moving interface" can'
            )
        if (moving if clause["interface"] else points) is not None:
            raise ValueError(f"the {'interface is' if clause['interface'] else 'points are'} given twice")
        if clause["interface"]:
            moving = clause["interface"] == "moving"
        else:
            points = _spread(decades, int(clause["count"])) if clause["density"] else int(clause["count"])
        rest = rest[clause.end() :]
    points = _spread(decades, PER_DECADE) if points is None else points
    if not (2 <= points <= MAX_POINTS if decades else points == 1):
        raise ValueError(f"a spectrum has 2 to {MAX_POINTS:,} points, between two different frequencies")
    return Impedance(text=text, first=first, last=last, points=points, moving=moving)


def _spread(decades: float, density: int) -> int:
    return math.ceil(decades * density - 1e-9) + 1


def _hertz(number: str, unit: str) -> float:
    """The one place in a step where letter case counts: both MHz and mHz are in use."""
    value = float(number) * (1e6 if unit == "MHz" else PREFIXES[unit[:-2].lower()])
    if not LOWEST * (1 - 1e-9) <= value <= HIGHEST:
        raise ValueError(f"{number} {unit} is outside 1 nHz to 1000 MHz")
    return value
