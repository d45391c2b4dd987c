"""What a fit of whole measurements has found, and whether it describes them."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pfbattery.analysis.findings import FAILURE, Attempt, Headline, Overlay, Parameter, Profile, Whole
from pfbattery.analysis.report.errors import errors
from pfbattery.analysis.whole.curve import RATE
from pfbattery.analysis.whole.one_phase import VARYING_PAIRS
from pfbattery.analysis.whole.verdict import failure, misfit
from pfbattery.case.nudging import leaves, numbers, quantity
from pfbattery.constants import BOLTZMANN, GAS_CONSTANT, HOUR, Array
from pfbattery.estimation.data import Data
from pfbattery.estimation.estimates import NORMAL, Estimate
from pfbattery.estimation.estimator import Solution
from pfbattery.estimation.intervals import WIDEST
from pfbattery.estimation.unknowns import keys_of
from pfbattery.measurements.records import Spectra, TimeSeries
from pfbattery.running.prediction import predict

DIGITS = 8
MEAN = "geometric mean over the filling"
STOPPED = "The fit was stopped, so these are the best values so far, and their intervals are rough."


def _rounded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    if isinstance(value, str):
        return re.sub(r"^\S+(?= )", lambda number: f"{float(number[0]):.{DIGITS}g}", value)
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


class Fitted:
    """The `case` has the digits that are written, and is the one that is drawn."""

    def __init__(self, solution: Solution) -> None:
        self.solution, point = solution, solution.point
        self._keys = _rounded(keys_of(point.problem.freedom, point.values))
        problem = replace(point.problem, freedom={})
        self._data = [replace(own, keys={**own.keys, **self._keys}) for own in problem.data]
        self._cases = [problem.case({}, own) for own in self._data]
        self._predictions = list(map(predict, self._cases))
        self.case, self.fillings = self._cases[0], self._predictions[0].rows[:, 2]
        self.overlays = list(map(_overlay, self._data, self._predictions, (own.temperature for own in self._cases)))
        reasons = [own.failure for own in self._predictions]
        self.failure = failure(self._data, self.overlays, reasons, solution)

    def estimate(self, name: str) -> Estimate | None:
        """None for what was not fitted."""
        found = self.solution.estimates.get(name)
        if rows := [k for k, own in enumerate(self.solution.point.values) if own.startswith(f"{name}, ")]:
            found = self._mean(rows) if not self.solution.point.problem.unknowns[rows[0]].scale else None
        return Estimate(flag=FAILURE.lower()) if found and self.failure else found

    def _mean(self, rows: list[int]) -> Estimate:
        """The geometric one, of a curve's knots."""
        values = np.array(list(self.solution.point.values.values()))
        weights = np.isin(np.arange(len(values)), rows) / len(rows)
        mean, half = np.exp(np.log(values[rows]).mean()), self.solution.uncertainty.half_widths(weights[None])[0]
        note = MEAN if len(rows) > 1 else list(self.solution.point.values)[rows[0]].partition(", ")[2]
        if half > WIDEST:
            return Estimate(flag="not determined")
        return Estimate(mean, mean * math.exp(-half), mean * math.exp(half), note)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        units = {own.name.partition(", ")[0]: own.unit for own in self.solution.point.problem.unknowns}
        written = dict(leaves(self._keys))
        found = {key: Parameter(own, units[key]) for key in self._keys if key in units and (own := self.estimate(key))}
        for key in (key for key in written if ".table." in key and (key in self.solution.estimates)):
            unit = written[f"{key.partition('.table.')[0]}.unit"] if key.endswith(".1") else ""
            found[key] = Parameter(self.estimate(key) or Estimate(), unit)
        return found

    @property
    def whole(self) -> Whole:
        solution, names = self.solution, list(self.solution.point.values)
        places = {key: names.index(key) for key in self.parameters if key in names}
        matrix, laws = solution.uncertainty.correlations, dict(self._laws())
        return Whole(
            overlays=self.overlays,
            parameters=self.parameters,
            correlations={(a, b): matrix[i, j] for a, i in places.items() for b, j in places.items() if i < j},
            attempts=[Attempt(own.name, *misfit(own.point), own.kept) for own in solution.attempts],
            profiles={key: Profile(*own) for key, own in solution.profiles.items()},
            arrhenius={key: dict(self._by_temperature(names.index(key), law)) for key, law in laws.items()},
            laws=laws,
            interrupted=solution.interrupted,
            failure=self.failure,
        )

    def _laws(self) -> Iterator[tuple[str, Any]]:
        known, values = numbers(self.case), self.solution.point.values
        if self.failure or np.ptp([own.temperature for own in self.overlays]) < 1:
            return
        for key in values:
            if (rate := RATE.fullmatch(key)) and (barrier := f"{rate[1]}.activation_energy") in known:
                energy, unit, _ = quantity(self.case, barrier, "")
                kelvins = energy / (BOLTZMANN if unit == "J" else GAS_CONSTANT)
                reference = quantity(self.case, f"{key.partition('material')[0]}material.reference_temperature", "")[0]
                yield key, partial(_arrhenius, values[key], kelvins, reference)

    def _by_temperature(self, k: int, law: Any) -> Iterator[tuple[float, Estimate]]:
        point = self.solution.point
        weighted = point.objective.weights(point.residuals) * point.slopes[:, k]
        counts = [sum(len(own.rows) for own in data.signals) for data in self._data]
        temperatures = np.repeat([own.temperature for own in self.overlays], counts)
        for T in np.unique(temperatures).tolist():
            known = weighted[rows := temperatures == T] @ point.slopes[rows, k] + 1e-300
            half = NORMAL * math.sqrt(self.solution.uncertainty.inflation(k) / known)
            value = float(law(T)) * math.exp(np.clip(-weighted[rows] @ point.residuals[rows] / known, -5, 5))
            yield T, Estimate(value, value * math.exp(-half), value * math.exp(half)) if half < 2 else Estimate()

    def tables(self) -> dict[str, Any]:
        """The fitted case, which replays redraw.csv."""
        tables = tomllib.loads(self.case.toml())
        if isinstance(self._data[0].record, TimeSeries):
            tables["protocol"] = {"measurement": "redraw.csv"}
        return tables

    def residual(self) -> Headline:
        """Of redraw.toml."""
        found = errors(self.overlays[0])
        held = found.get("rows_held", 0) > found["rows"] / 4
        key = "current_rms_percent" if held else "rms_mV" if "rms_mV" in found else "impedance_rms_percent"
        unit = "mV" if key == "rms_mV" else "%"
        if found[key] is None:
            return Headline("Residual", Estimate(flag="the model does not reach the end"), unit)
        note = "RMS of the whole measurement"
        more = f"; median {found['median_mV']:.2g} mV, 90 % within {found['p90_mV']:.2g} mV" if unit == "mV" else ""
        return Headline("Residual", Estimate(found[key]), unit, note + more)

    def lost(self) -> Iterator[Headline]:
        """The charge that has passed the terminals and is not in the material."""
        cell, series = self.case.cell, self._data[0].record
        if (cell.side_reaction or cell.first_charge_loss) and isinstance(series, TimeSeries) and not self.failure:
            time, current = (own[: len(self.fillings)] for own in (series.time, self._predictions[0].rows[:, 1]))
            rows = slice(len(time))  # Under a held voltage, a small error in the model's current adds up.
            current = np.where(self._data[0].held[rows], series.current[rows], current)
            passed = np.cumsum(np.diff(time, prepend=time[0]) * current)
            lost = abs(passed[-1] + (self.fillings[-1] - self.fillings[0]) * self.case.capacity)
            causes = {"a side reaction": cell.side_reaction, "the first charge": cell.first_charge_loss}
            cause = _listed([name for name, present in causes.items() if present])
            note = f"{100 * lost / np.ptp(passed):.2g} % of the capacity measured, lost to {cause}"
            yield Headline("Charge that does not come back", Estimate(1000 * lost / HOUR), "mAh", note)

    def warnings(self) -> Iterator[str]:
        yield from filter(None, [self.failure, STOPPED * self.solution.interrupted])
        if not (self.solution.point.converged or self.solution.interrupted or self.failure):
            yield "The search had not converged when it was ended, so better values may exist."
        for line in self.lost():
            yield f"{line.estimate.value:.3g} mAh does not come back: {line.basis}."
        if any(own.name == VARYING_PAIRS and own.kept for own in self.solution.attempts) and not self.failure:
            yield (
                "Much of the relaxation is not diffusion in one material, and is described by RC pairs that vary with "
                "the filling. D is then only an effective value. A blend, such as graphite with silicon, does this."
            )
        ends = [key for key, own in self.parameters.items() if "bound" in own.estimate.flag]
        if ends and not self.failure:
            yield f"These ended at a bound, and so have no value: {', '.join(ends)}."

    def assumptions(self) -> Iterator[str]:
        others = self.solution.attempts[1:]
        kept = [own.name for own in others if own.kept and not own.name.startswith("without")]
        yield (
            f"One set of values was fitted to the whole of {'the' if len(self.overlays) == 1 else 'each'} measurement. "
            + (f"The data ask for {_listed(kept)}." if kept else "The data ask for no further part." * bool(others))
        ).strip()
        yield (
            "Intervals are at 95 %. They allow for correlated residuals, for stretches of the data that disagree and "
            "for the solver's error, but not for an error in a value that was given, such as the size or the mass."
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _arrhenius(value: float, kelvins: float, reference: float, temperature: Array) -> Array:
    return value * np.exp(kelvins * (1 / reference - 1 / temperature))


def _overlay(data: Data, prediction: Any, temperature: float) -> Overlay:
    rows = np.pad(prediction.rows, [(0, len(data.used) - len(prediction.rows)), (0, 0)], constant_values=np.nan)
    record = data.record
    model: TimeSeries | Spectra
    if isinstance(record, Spectra):
        model = replace(record, impedance=rows[:, 0] + 1j * rows[:, 1])
    else:
        model = replace(record, voltage=rows[:, 0], current=rows[:, 1])
    return Overlay(
        name=data.name, measured=record, model=model, temperature=float(temperature), held=data.held, used=data.used
    )
