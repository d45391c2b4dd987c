"""The misfits of a fit's trials, from as few solves as will do."""

from collections.abc import Sequence

import numpy as np

from pfbattery.analysis.fitting.basis import Basis
from pfbattery.analysis.fitting.optimise import Misfit, Problem
from pfbattery.analysis.fitting.trials import Trial
from pfbattery.analysis.fitting.unknowns import Unknowns
from pfbattery.constants import Array
from pfbattery.running.replay import Experiment, Replay

LONG = 6  # drives


class Batches:
    """All trials are in one mesh, except that a few long ones get their own: beside them the rest would idle."""

    def __init__(self, basis: Basis, trials: Sequence[Trial], unknowns: Unknowns) -> None:
        self._basis, self._trials, self._replays = basis, trials, []
        long = np.array([len(trial.drives) >= LONG for trial in trials])
        for members in filter(len, map(np.flatnonzero, (long, ~long))):
            experiments = [Experiment(basis.rests[trials[k].start], trials[k].drives) for k in members.tolist()]
            self._replays.append((members, Replay(basis.case, experiments, unknowns.varied)))
        starts = {name: values[0] for name, values in self._replays[0][1].values.items()} | unknowns.fixed
        self._values = {name: np.full(len(trials), value) for name, value in starts.items()}

    def close(self) -> None:
        for _, replay in self._replays:
            replay.close()

    def misfits(self, problems: Sequence[Problem]) -> dict[int, Misfit]:
        scales: dict[str, Array] = {}
        for problem in problems:
            for unknown, value in zip(problem.unknowns, problem.trial, strict=True):
                self._values[unknown.name][unknown.owners] = value
                scales.setdefault(unknown.name, np.zeros(len(self._trials)))[unknown.owners] = unknown.scale(value)
        wanted, misfits = [k for problem in problems for k in problem.experiments], {}
        for members, replay in self._replays:
            replay.values = {name: values[members] for name, values in self._values.items()}
            which = np.flatnonzero(np.isin(members, wanted)).tolist()
            for place, (values, slopes) in replay(which, {name: own[members] for name, own in scales.items()}).items():
                trial = self._trials[k := int(members[place])]
                if np.isfinite(values).all() and np.isfinite(slopes).all():
                    columns = dict(zip(scales, slopes.T * trial.weights, strict=True))
                    misfits[k] = Misfit((values - trial.measured) * trial.weights, columns, trial.floor)
        return misfits

    def in_charge(self, problems: Sequence[Problem]) -> dict[int, Misfit]:
        """The misfits in the charge, with a little of those in the current. Each is a share of its whole."""
        return {k: self._accumulated(misfit, self._trials[k]) for k, misfit in self.misfits(problems).items()}

    def _accumulated(self, misfit: Misfit, trial: Trial) -> Misfit:
        titration = self._basis.titration
        steps = np.diff(titration.series.time[trial.rows], prepend=titration.pulses[trial.pulses[0]].start)
        charge, current = np.ptp(np.cumsum(trial.measured * steps)), np.abs(trial.measured).max()

        def both(weighted: Array) -> Array:
            return np.r_[np.cumsum(weighted / trial.weights * steps) / charge, 0.1 * weighted / trial.weights / current]

        return Misfit(both(misfit.residuals), {name: both(slope) for name, slope in misfit.slopes.items()}, 5e-3)
