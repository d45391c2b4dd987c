"""A time series cut into the stretches that a fit replays."""

from dataclasses import dataclass

from pfbattery.constants import Array
from pfbattery.measurements.records import TimeSeries


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """A stretch under one drive: a constant current, a held voltage, or a sweep."""

    start: float
    end: float
    """When the drive began and ended, which need not be at a row."""

    rows: slice
    before: slice
    after: slice
    """The rests next to it. Either is empty if there is none."""

    direction: int
    """1 for discharge, which fills the material, and −1 for charge."""

    level: float
    """The mean current in A, the held voltage, or a sweep's voltage at `start`."""

    slope: float = 0.0
    """Of a sweep, in V/s."""

    passed: tuple[float, float]
    """`Titration.passed` at `start` and at `end`."""

    start_known: bool = True
    """False if the file begins within it."""

    flags: tuple[str, ...] = ()
    """A few words on each thing that is unusual about it."""


@dataclass(frozen=True, kw_only=True)
class Titration:
    series: TimeSeries
    pulses: list[Pulse]

    current: Array
    """Each row's current less the instrument's offset. It is zero at rest."""

    passed: Array
    """The charge in C that has gone into the material (discharge positive) by each row, pulses or not."""

    notes: tuple[str, ...] = ()
