"""A real cell's parts, each with a first guess that is small beside what the measurement shows."""

from collections.abc import Sequence

import numpy as np

from pfbattery.analysis.options import WIDEST_SPREAD
from pfbattery.analysis.whole import curves
from pfbattery.case import Case
from pfbattery.constants import Array
from pfbattery.estimation.data import Data
from pfbattery.estimation.selection import Part
from pfbattery.estimation.unknowns import Free, Freedom, Unknown, between, fixed, plain, positive, written
from pfbattery.measurements.records import TimeSeries

SIDE_REACTION, FIRST_LOSS, SPREAD = "a side reaction", "a loss in the first charge", "a spread of sizes"
TRANSFER = 0.1  # the first guess of a side reaction's coefficient
SMALL = 0.003  # V at the usual current
PAIRS = {"an RC pair": 0.25, "a second RC pair": 2.5, "a third RC pair": 0.025, "a fourth RC pair": 0.7}
"""Each one's time constant, as a share of the usual step's duration."""
FACTORS = 1e-3, 1e3  # the bounds of one that varies with filling
SIZES = 9  # of a spread that the user asks for


class Scales:
    """The usual sizes of things in these measurements, of which at least one is a time series."""

    def __init__(self, data: Sequence[Data]) -> None:
        series = [(own, own.record) for own in data if isinstance(own.record, TimeSeries)]
        current = np.abs(np.concatenate([record.current for _, record in series]))
        self.current = float(np.median(current[current >= 0.1 * current.max()])) or 1e-12
        self.largest = float(current.max()) or 1e-12
        self.voltage = float(np.median(np.concatenate([record.voltage for _, record in series])).round(2))
        steps = [step for own, _ in series for step in own.protocol.leaves()]
        driven = [step.duration or 0 for step in steps if not step.text.startswith("Rest")]
        self.longest = max(step.duration or 0 for step in steps)
        self.duration = float(np.median(driven or [self.longest]))
        gaps = np.concatenate([np.diff(record.time) for _, record in series])
        self.shortest = min(float(np.quantile(gaps[gaps > 0], 0.05)), self.duration / 100)


def side_reaction(scales: Scales, current: float = 0.0) -> Freedom:
    """Of either sign."""
    size, most = max(abs(current), 0.003 * scales.current), 2 * scales.current
    amperes = Unknown("cell.side_reaction.current", current or size / 10, -most, most, "A", scale=size, spread=30)
    steepness = Unknown("cell.side_reaction.transfer_coefficient", TRANSFER, 0.0, 1.0, scale=0.1)
    return plain(amperes, steepness) | {"side": fixed({"cell.side_reaction.potential": written(scales.voltage, "V")})}


def first_loss(share: float = 0.002) -> Freedom:
    return plain(Unknown("cell.first_charge_loss", share, 0.0, 0.9, scale=0.05, spread=10))


def spread(start: float = 0.3) -> Freedom:
    return plain(Unknown("population.log_spread", start, 0.02, WIDEST_SPREAD, scale=0.3))


def double_layer(scales: Scales) -> Part:
    farads = positive("cell.double_layer", 3e-3 * scales.current * scales.duration, "F")
    return Part("a double layer", lambda *_: plain(farads) | {"layer": fixed({"cell.double_layer_in_time": True})})


def _time_constant(scales: Scales, number: int) -> Unknown:
    seconds = list(PAIRS.values())[number - 1] * scales.duration
    return between(f"cell.rc_pairs.rc{number}.time_constant", seconds, scales.shortest, 2 * scales.longest, "s", 2.0)


def pairs(scales: Scales) -> list[Part]:
    """The second is tried whatever becomes of the first, since they start far apart."""

    def pair(number: int, name: str) -> Part:
        def freedom(case: Case, residual: float) -> Freedom:
            if has_varying_pairs(case):
                return {}
            ohms = min(SMALL, 3 * residual) / scales.current
            resistance = positive(f"cell.rc_pairs.rc{number}.resistance", ohms, "ohm", reach=1e3)
            return plain(resistance, _time_constant(scales, number))

        return Part(name, freedom, list(PAIRS)[number - 2] if number > 2 else "", usual=number <= 2)

    return [pair(number, name) for number, name in enumerate(PAIRS, start=1)]


def has_varying_pairs(case: Case) -> bool:
    return any(own.factor for own in (case.cell.rc_pairs or {}).values())


def varying_pairs(scales: Scales, case: Case, x: Array) -> Freedom:
    """Three whose resistances have knots at these fillings. They take the place of any constant ones."""
    freedom = dict[str, Free]()
    for number in (1, 2, 3):
        key, known = f"cell.rc_pairs.rc{number}", (case.cell.rc_pairs or {}).get(f"rc{number}")
        ohms = written(known.resistance if known else SMALL / scales.current, "ohm")
        freedom |= plain(_time_constant(scales, number)) | {f"{key}.resistance": fixed({f"{key}.resistance": ohms})}
        freedom |= curves.varying(f"{key}.factor", x, np.ones_like(x), "1", FACTORS)
    return freedom
