"""The rows of a measurement that a user chooses, by cycle, step, pulse, time, voltage or direction."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from pfbattery.constants import HOUR, Indices, Mask
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.inputs import units
from pfbattery.inputs.ranges import Numbered, Numbers, in_ranges
from pfbattery.measurements.drives import find_drives
from pfbattery.measurements.halves import find_halves
from pfbattery.measurements.holds import find_holds
from pfbattery.measurements.pairing import WAYS, pair
from pfbattery.measurements.pulses import find_pulses
from pfbattery.measurements.records import Measurement, TimeSeries
from pfbattery.measurements.sweeps import find_sweeps
from pfbattery.measurements.titration import Titration
from pfbattery.measurements.trace import of_measurement


def choose_rows(
    series: Measurement,
    *,
    cycles: Numbers | None = None,
    steps: Numbers | None = None,
    pulses: Numbers | None = None,
    time: str | None = None,
    voltage: str | None = None,
    direction: str | None = None,
    titration: Titration | None = None,
) -> Mask:
    """The rows that meet every choice that is given. A rest goes with the pulse or the half cycle before it.

    Args:
        series: A time series, as `pfbattery.read` gives it.
        cycles: As in "2-4" or [2, 3, 4], numbered as by `pfbattery cycles`.
        steps: Counted through the whole measurement, as its replay counts them.
        pulses: As in "1-20,25": current pulses, or else voltage steps, or else sweeps.
        time: The test time, as in "0 h to 30 h", "from 5 h" or "to 1 h, 3 h to 4 h".
        voltage: The measured one, as in "3.0 V to 3.6 V".
        direction: Of the half cycles: "charge" or "discharge".
        titration: The series' pulses, if they have been found already.
    """
    name = Path(series.files[0]).name if series.files else "the measurement"
    if not isinstance(series, TimeSeries):
        raise InputError(f"{name} is no time series, so its rows cannot be chosen in this way. Leave out the choice.")
    if direction is not None and str(direction) not in WAYS:
        raise InputError(f"--direction: unknown word {quoted(direction)}. {suggest(str(direction), WAYS)}")

    chosen: dict[str, Mask] = {}
    if cycles is not None or direction:
        cycle, sign = _half_cycles(series)
        if cycles is not None:
            chosen["--cycles"] = _numbered(cycle, cycles, "cycle", name)
        if direction:
            chosen["--direction"] = sign == WAYS[direction]
    if steps is not None:
        chosen["--steps"] = _numbered(_steps(series), steps, "step", name)
    if pulses is not None:
        chosen["--pulses"] = _numbered(_pulses(series, titration), pulses, "pulse", name)
    if time is not None:
        chosen["--time"] = in_ranges(series.time, time, "--time", units.TIME, "0 h to 30 h")
    if voltage is not None:
        chosen["--voltage"] = in_ranges(series.voltage, voltage, "--voltage", units.VOLTAGE, "3.0 V to 3.6 V")

    lacking = {
        "--direction": f"has no {direction}",
        "--time": f"runs from {series.time[0] / HOUR:.4g} h to {series.time[-1] / HOUR:.4g} h",
        "--voltage": f"lies between {series.voltage.min():.4g} V and {series.voltage.max():.4g} V",
    }
    rows = np.ones(len(series.time), bool)
    for option, own in chosen.items():
        if not own.any():
            raise InputError(
                f"{option}: no row is chosen. {name} {lacking.get(option, 'has none there')}. Widen the choice."
            )
        rows &= own
    if not rows.any():
        raise InputError(f"{name}: no row meets {' and '.join(chosen)} together. Widen one of them, or leave it out.")
    return rows


def _numbered(labels: Indices, given: Numbers, thing: str, name: str) -> Mask:
    """A row that belongs to none has the label 0."""
    wanted = Numbered(given, f"--{thing}s", thing)
    if not labels.any():
        raise InputError(f"--{thing}s: {name} has no {thing}s. Choose by --steps or --time.")
    return np.isin(labels, wanted.among(int(labels.max())))


def _half_cycles(series: TimeSeries) -> tuple[Indices, Indices]:
    """Each row's cycle, and its half cycle's direction."""
    trace = of_measurement(series)
    if not len(halves := find_halves(trace)):
        return np.zeros(len(series.time), int), np.zeros(len(series.time), int)
    logged = np.delete(np.arange(len(trace.time)), np.r_[trace.edges[:-1], trace.edges[1:] - 1])
    half = np.maximum(halves.first.searchsorted(logged, side="right") - 1, 0)
    return pair(halves, None).cycle[half], halves.direction[half]


def _steps(series: TimeSeries) -> Indices:
    stops = [stretch.stop for stretch in find_drives(series)[0]]
    return np.searchsorted(stops, np.arange(len(series.time)), side="right") + 1


def _pulses(series: TimeSeries, titration: Titration | None) -> Indices:
    for finder in (find_pulses, find_holds, find_sweeps):
        with suppress(InputError):
            titration = titration or finder(series)
    labels = np.zeros(len(series.time), int)
    for number, pulse in enumerate(titration.pulses if titration else (), start=1):
        labels[pulse.rows] = labels[pulse.after] = number
    return labels
