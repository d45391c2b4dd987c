"""A measurement as a fit sees it: a protocol for the model, and numbers to compare at some of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from pfbattery.constants import Array, Indices, Mask
from pfbattery.measurements.records import Spectra, TimeSeries
from pfbattery.protocol.impedance import Impedance
from pfbattery.protocol.measurement import Measured, replaying
from pfbattery.protocol.steps import Group, Hold, Sweep

MOST_ROWS = 20_000  # of a measurement. More would cost time, and narrow no interval that matters.
UNEVEN = 0.3  # No current is taken to be more exact than one with this share of its step's typical size.
STEEP, SOFTNESS = 0.03, 0.1  # the share of the rows at either end that may be steep, and the V in which that fades
START_SIZE = 0.2
SMOOTHED = 15  # rows, whose median is a current's size. It leaves a steady decay as it is.
FAINT = 0.02  # Nor than one with this share of the whole measurement's.


@dataclass(frozen=True, kw_only=True)
class _Listed(Impedance):
    listed: tuple[float, ...]

    @property
    def frequencies(self) -> Array:
        return np.array(self.listed)


@dataclass(frozen=True)
class Signal:
    """Rows of one `column` of a prediction, with one kind of noise. A difference counts in units of `sizes`."""

    rows: Indices
    column: int
    measured: Array
    sizes: Array | float
    relative: bool

    def softened(self, values: Array) -> tuple[Array, Array]:
        """Voltages on a scale that is logarithmic beyond the usual ones, and its slope.

        A steep end is all but exponential in the charge, so on this scale it is nearly linear in a cell's capacity.
        """
        if self.relative:
            return values, np.ones_like(values)
        beyond = (values - (usual := values.clip(*np.quantile(self.measured, [STEEP, 1 - STEEP])))) / SOFTNESS
        return usual + SOFTNESS * np.arcsinh(beyond), 1 / np.hypot(1, beyond)


@dataclass(frozen=True, eq=False)
class Data:
    """`keys` of the case are this measurement's own, such as its temperature. Only `used` rows have weight."""

    name: str
    record: TimeSeries | Spectra
    protocol: Group
    used: Mask
    keys: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, record: TimeSeries | Spectra, keys: Mapping[str, Any] | None = None) -> "Data":
        if isinstance(record, TimeSeries):
            return cls(name, record, replaying(record), np.ones(len(record.time), bool), keys or {})
        listed = tuple(record.frequency.tolist())
        text = f"Impedance from {max(listed):.7g} Hz to {min(listed):.7g} Hz with {len(listed)} points"
        step = _Listed(text=text, first=max(listed), last=min(listed), points=len(listed), listed=listed)
        return cls(name, record, Group(steps=(step,)), np.ones(len(listed), bool), keys or {})

    @cached_property
    def steps(self) -> Indices:
        """Each row's step of the protocol."""
        return np.searchsorted([own.rows or len(self.used) for own in self.protocol.leaves()], self._all, side="right")

    @property
    def _all(self) -> Indices:
        return np.arange(len(self.used))

    @cached_property
    def held(self) -> Mask:
        """The rows at which the voltage was given."""
        return np.array([isinstance(step, Hold | Sweep) for step in self.protocol.leaves()])[self.steps]

    @cached_property
    def since(self) -> Array:
        """The seconds from the start of each row's step."""
        assert isinstance(self.protocol, Measured)
        starts = self.protocol.start + np.cumsum([0, *(step.duration or 0 for step in self.protocol.leaves())])
        return self.protocol.times - starts[self.steps]

    @property
    def starts_at_rest(self) -> bool:
        """Whether a current begins just after the first row."""
        current = np.abs(self.record.current[:5]) if isinstance(self.record, TimeSeries) else np.zeros(1)
        return bool(current[0] < 0.1 * current.max())

    @cached_property
    def rows(self) -> Indices:
        """Those that are compared."""
        rows = np.flatnonzero(self.used) if isinstance(self.protocol, Measured) else self._all
        return rows[np.unique(np.linspace(0, len(rows) - 1, MOST_ROWS).round().astype(int))]

    @cached_property
    def compared(self) -> Group:
        """The protocol with those rows alone, and no step after the last of them."""
        if not isinstance(self.protocol, Measured):
            return self.protocol
        steps = self.protocol.leaves()[: self.steps[self.rows[-1]] + 1]
        steps = [replace(step, rows=int(self.rows.searchsorted(step.rows or 0))) for step in steps]
        return replace(self.protocol, steps=tuple(steps), times=self.protocol.times[self.rows])

    @cached_property
    def signals(self) -> list[Signal]:
        record, rows = self.record, self.rows
        if isinstance(record, Spectra):
            Z = record.impedance[rows := rows[self.used]]
            return [Signal(rows, column, part, np.abs(Z), True) for column, part in enumerate([Z.real, Z.imag])]
        free, held = np.flatnonzero(~self.held[rows]), np.flatnonzero(self.held[rows])
        current, steps = record.current[rows[held]], self.steps[rows[held]]
        typical = np.bincount(steps, current**2)[steps] / np.bincount(steps)[steps]
        # Weights that followed the noise would favour the rows that it has made small, and so bias the fit.
        each = np.split(current, np.flatnonzero(np.diff(steps)) + 1)
        smooth = (
            np.concatenate([median_filter(own, SMOOTHED, mode="nearest") for own in each]) if len(held) else current
        )
        sizes = np.sqrt(smooth**2 + UNEVEN**2 * typical + FAINT**2 * np.sum(current**2) / max(len(held), 1)) + 1e-300
        # One row at rest may be all that shows the starting state, which is worth as much as a stretch of others.
        volts = np.where((rows[free] == 0) & self.starts_at_rest, START_SIZE, 1.0)
        signals = Signal(free, 0, record.voltage[rows[free]], volts, False), Signal(held, 1, current, sizes, True)
        return [own for own in signals if len(own.rows)]
