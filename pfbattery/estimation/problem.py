"""A case with some of its keys free, and how far it is from the measurements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pfbattery.case import Case
from pfbattery.case.loading import Source, load
from pfbattery.case.nudging import NUDGE, Nudged
from pfbattery.constants import Array
from pfbattery.errors import InputError
from pfbattery.estimation.data import Data
from pfbattery.estimation.unknowns import Freedom, Unknown, Values, keys_of, unknowns_of
from pfbattery.protocol.steps import Group
from pfbattery.running.prediction import Prediction, predict
from pfbattery.running.sensitivities import unheard

SMOOTH, ABRUPT = 5.0, 1.5
"""For the objective's c: with a model that can follow every row, and with one whose events make cliffs."""
TWINS = 40  # that follow one run. Each is a cell, which takes time to build, and MPI's communicators.
RUNAWAY = 1.5  # V beyond all that was measured
SOLVER_ERROR = 0.2, 1e-3  # in a voltage, as a share of the solver's tolerance; and as a share of any other value


class Misfit(NamedTuple):
    """Of all signals, end to end: the model less the measurement, and its slopes by some unknowns' z.

    With a `failure` the solver has given up early, and the rows after that count as far off.
    """

    residuals: Array
    slopes: Array
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Problem:
    """`keys` replace those of the `source`, and each measurement's own and the free ones replace those in turn.

    While it is `softened`, steep ends and wild rows count less, so that the search can find its way.
    """

    source: Source
    data: Sequence[Data]
    freedom: Freedom = field(default_factory=dict)
    keys: Mapping[str, Any] = field(default_factory=dict)
    softened: bool = True

    ordinary: float = SMOOTH

    @property
    def c(self) -> float:
        """The objective's."""
        return ABRUPT if self.softened else self.ordinary

    @cached_property
    def unknowns(self) -> list[Unknown]:
        return unknowns_of(self.freedom)

    @property
    def starts(self) -> dict[str, float]:
        return {own.name: own.start for own in self.unknowns}

    def values(self, z: Array) -> dict[str, float]:
        return {own.name: own.clipped(own.value(at)) for own, at in zip(self.unknowns, z.tolist(), strict=True)}

    def z(self, values: Values) -> Array:
        """An unknown that has no value here is at its start."""
        return np.array([own.z(own.clipped(values.get(own.name, own.start))) for own in self.unknowns])

    @cached_property
    def bounds(self) -> Array:
        return np.array([(own.z(own.low), own.z(own.high)) for own in self.unknowns]).reshape(-1, 2).T

    @cached_property
    def spreads(self) -> Array:
        return np.array([own.spread for own in self.unknowns])

    @cached_property
    def signals(self) -> list[slice]:
        """Each one's place among the residuals."""
        ends = np.cumsum([len(own.rows) for data in self.data for own in data.signals]).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def floors(self) -> list[float]:
        """The solver's own error in each signal."""
        volts = SOLVER_ERROR[0] * self.case(self.starts, self.data[0]).solver.tolerance
        return [SOLVER_ERROR[1] if own.relative else volts for data in self.data for own in data.signals]

    def case(self, values: Values, data: Data, protocol: Group | None = None) -> Case:
        keys = {**self.keys, **data.keys, **keys_of(self.freedom, values), "protocol": protocol or data.protocol}
        with unheard():
            return load(self.source, keys)

    def predict(self, values: Values, data: Data) -> Prediction:
        """At all of a measurement's rows."""
        return predict(self.case(values, data))

    def misfit(self, z: Array, columns: Sequence[int] = ()) -> Misfit:
        """Raises InputError if the values make no case, or one that takes no step."""
        if len(columns) > TWINS:
            shares = np.array_split(columns, math.ceil(len(columns) / TWINS))
            misfits = [self.misfit(z, own.tolist()) for own in shares]
            return misfits[0]._replace(slopes=np.hstack([own.slopes for own in misfits]))
        residuals, slopes, failures = zip(*(self._misfit(z, columns, data) for data in self.data), strict=True)
        return Misfit(np.concatenate(residuals), np.concatenate(slopes), next(filter(None, failures), ""))

    def _misfit(self, z: Array, columns: Sequence[int], data: Data) -> Misfit:
        case = self.case(self.values(z), data, data.compared)
        rows, slopes, failure = predict(case, [self._nudged(z, k, data) or Nudged(str(k), case, 1.0) for k in columns])
        if not len(rows):
            raise InputError(f"the model cannot begin {data.name}: {failure}")
        parts = []
        for own in data.signals:
            at, reached = np.minimum(own.rows, len(rows) - 1), own.rows < len(rows)
            model, measured = rows[at, own.column], own.measured
            if not own.relative:  # A voltage that has run away says no more than that.
                charging = rows[at, 1] > 0
                limits = np.where(charging, measured.max() + RUNAWAY, measured.min() - RUNAWAY)
                reached &= (model < limits) == charging
                reached |= (own.rows < len(rows)) & (rows[at, 1] == 0)
                model = np.where(reached, model, limits)
            slope = 1.0 * reached
            if self.softened:
                (model, softness), (measured, _) = own.softened(model), own.softened(measured)
                slope *= softness
            parts.append(np.vstack([model - measured, slope * slopes[at, own.column].T]) / own.sizes)
        both = np.nan_to_num(np.hstack(parts), posinf=0.0, neginf=0.0)
        return Misfit(both[0], both[1:].T, failure)

    def _nudged(self, z: Array, k: int, data: Data) -> Nudged | None:
        """Upward, unless that leaves what is allowed."""
        for change in (NUDGE, -NUDGE) if z[k] + NUDGE < self.bounds[1, k] else (-NUDGE,):
            try:
                values = self.values(z + change * (np.arange(len(z)) == k))
                return Nudged(str(k), self.case(values, data, data.compared), change)
            except InputError:
                continue
        return None
