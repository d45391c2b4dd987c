"""The 20 nm anatase sphere at 0.5C, against the same equations in PyBaMM.

For each accuracy, each code runs with the fastest of its settings that reaches it. Both get graded meshes.
Times are for the solve alone, without building or compiling, and are medians of alternating runs.
"""

import itertools
from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np

import pfbattery
from benchmarks import pybamm_anatase
from benchmarks.timing import Trial, compare

# RMS error of the voltage over the first 98 % of the discharge, and error of the final filling.
ACCURACIES = {"0.1 mV, 1e-4": (1e-4, 1e-4), "1 mV, 5e-4": (1e-3, 5e-4)}
CELLS, GRADINGS, TOLERANCES = (20, 30, 45, 60, 80, 100), (1, 4, 20), (3e-3, 1e-3, 3e-4, 1e-4, 1e-5)
REPEATS = 15

type Run = Callable[[], tuple[float, np.ndarray, np.ndarray]]


def ours(cells: int, grading: float, tolerance: float) -> Run:
    settings = {"particle.resolution": cells, "particle.grading": grading, "solver.tolerance": tolerance}

    def run() -> tuple[float, np.ndarray, np.ndarray]:
        result = pfbattery.run(pfbattery.example("anatase"), set=settings)
        return result.summary["solve_seconds"], result.time, result.voltage

    return run


def theirs(cells: int, grading: float, tolerance: float) -> Run:
    return partial(_timed, pybamm_anatase.prepare(cells, tolerance, grading))


def _timed(solve: Callable[[], tuple[np.ndarray, np.ndarray]]) -> tuple[float, np.ndarray, np.ndarray]:
    start = perf_counter()
    time, voltage = solve()
    return perf_counter() - start, time, voltage


def main() -> None:
    _, time, voltage = ours(800, 20, 1e-8)()
    samples = np.linspace(0.005, 0.98, 196) * time[-1]

    def errors(run: Run) -> tuple[float, float]:
        _, t, v = run()
        gaps = np.interp(samples, t, v) - np.interp(samples, time, voltage)
        return float(np.sqrt(np.mean(gaps**2))), abs(t[-1] - time[-1]) / 7200

    print("Anatase sphere, 20 nm, 0.5C. Settings are (cells, grading, tolerance).")
    rms, filling = errors(theirs(400, 20, 1e-7))
    print(f"  Refined, the two codes differ by {1e3 * rms:.3f} mV RMS and {filling:.0e} in the final filling.")

    def trial(prepare: Callable[..., Run], settings: tuple) -> Trial:
        try:
            found = errors(run := prepare(*settings))
        except (pfbattery.SolverError, pybamm_anatase.pybamm.SolverError):
            found = np.inf, np.inf
        usable = np.less_equal(found, max(ACCURACIES.values())).all()
        return Trial(settings, lambda: run()[0], min(run()[0] for _ in range(3)) if usable else np.inf, found)

    choices = list(itertools.product(CELLS, GRADINGS, TOLERANCES))
    mine, other = zip(*((trial(ours, settings), trial(theirs, settings)) for settings in choices), strict=True)
    for label, limits in ACCURACIES.items():
        compare(f"Within {label}", limits, mine, "PyBaMM", other, repeats=REPEATS)
    usual = trial(ours, (60, 20, 1e-4)), trial(theirs, (100, 1, 1e-6))
    found = [f"{1e3 * one.errors[0]:.2f} mV, {one.errors[1]:.0e}" for one in usual]
    label = f"Our defaults ({found[0]}) and an untuned PyBaMM script ({found[1]})"
    compare(label, (np.inf, np.inf), usual[:1], "PyBaMM", usual[1:], repeats=REPEATS)


if __name__ == "__main__":
    main()
