"""An anatase discharge in both codes, at each of many settings, with its errors against a refined solution."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import pfbattery
from benchmarks import pybamm_anatase
from benchmarks.timing import Trial, timed

type Run = Callable[[], tuple[float, np.ndarray, np.ndarray]]


class Discharge:
    """`keys` change the shipped example, and `same` says the same to `pybamm_anatase.prepare`.

    The errors are the RMS of the voltage over the first 98 % of the discharge, and that of the final filling.
    """

    def __init__(self, keys: Mapping[str, Any], *, finest: int, **same: Any) -> None:
        self._keys, self._same = keys, same
        _, self._time, self._voltage = self.ours(finest, 20, 1e-7)()

    def ours(self, cells: int, grading: float, tolerance: float) -> Run:
        keys = {**self._keys, "particle.resolution": cells, "particle.grading": grading, "solver.tolerance": tolerance}
        keys["output.every"] = "step"  # PyBaMM keeps no profiles at all.

        def run() -> tuple[float, np.ndarray, np.ndarray]:
            result = pfbattery.run(pfbattery.example("anatase"), set=keys)
            return result.summary["solve_seconds"], result.time, result.voltage

        return run

    def theirs(self, *settings: Any) -> Run:
        solve = pybamm_anatase.prepare(*settings, **self._same)

        def run() -> tuple[float, np.ndarray, np.ndarray]:
            seconds, curve = timed(solve)
            return seconds, *curve

        return run

    def trial(self, prepare: Callable[..., Run], settings: tuple, repeats: int = 2) -> Trial:
        try:
            _, time, voltage = (run := prepare(*settings))()
        except (pfbattery.SolverError, pybamm_anatase.pybamm.SolverError):
            return Trial(settings, lambda: np.inf, np.inf, (np.inf, np.inf))
        samples = np.linspace(0.005, 0.98, 196) * self._time[-1]
        gaps = np.interp(samples, time, voltage) - np.interp(samples, self._time, self._voltage)
        filling = abs(time[-1] - self._time[-1]) * self._same.get("c_rate", 0.5) / 3600
        errors = float(np.sqrt(np.mean(gaps**2))), filling
        return Trial(settings, lambda: run()[0], min(run()[0] for _ in range(repeats)), errors)

    def with_backends(self, trials: list[Trial], accuracies: list[tuple[float, float]]) -> list[Trial]:
        """PyBaMM's trials, and the two fastest for each accuracy again with its other backends."""
        trials = sorted(trials, key=lambda trial: trial.seconds)
        best = {t.settings for limits in accuracies for t in [t for t in trials if t.within(limits)][:2]}
        return trials + [
            self.trial(self.theirs, (*own, backend)) for own in best for backend in pybamm_anatase.BACKENDS[1:]
        ]
