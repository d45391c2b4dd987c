"""The 20 nm anatase sphere at 0.5C, against the same equations in PyBaMM.

For each accuracy, each code runs with the fastest of its settings that reaches it. Both get graded meshes.
Times are for the solve alone, without building or compiling, and are medians of alternating runs.
"""

import itertools
from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter

import numpy as np

import pfbattery
from benchmarks import pybamm_anatase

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
    trials: dict[str, list[tuple[float, tuple[float, float], tuple, Run]]] = {"pfbattery": [], "PyBaMM": []}
    for settings in itertools.product(CELLS, GRADINGS, TOLERANCES):
        for name, prepare in (("pfbattery", ours), ("PyBaMM", theirs)):
            try:
                found = errors(run := prepare(*settings))
            except (pfbattery.SolverError, pybamm_anatase.pybamm.SolverError):
                continue
            if np.less_equal(found, max(ACCURACIES.values())).all():
                trials[name].append((min(run()[0] for _ in range(3)), found, settings, run))

    def compare(label: str, *pair: tuple[tuple, Run]) -> None:
        times = np.array([[run()[0] for _, run in pair] for _ in range(REPEATS)])
        (mine, _), (other, _) = pair
        print(
            f"  {label}: pfbattery {mine} {median(times[:, 0]):.3f} s, PyBaMM {other} {median(times[:, 1]):.3f} s, "
            f"ratio {median(times[:, 0] / times[:, 1]):.2f}"
        )

    for label, limits in ACCURACIES.items():
        enough = [[trial for trial in found if np.less_equal(trial[1], limits).all()] for found in trials.values()]
        compare(f"Within {label}", *(min(found, key=lambda trial: trial[0])[2:] for found in enough))
    usual = ((60, 20, 1e-4), ours(60, 20, 1e-4)), ((100, 1, 1e-6), theirs(100, 1, 1e-6))
    found = ["{:.2f} mV, {:.0e}".format(*np.multiply(errors(run), (1e3, 1))) for _, run in usual]
    compare(f"Our defaults ({found[0]}) and a plain PyBaMM script ({found[1]})", *usual)


if __name__ == "__main__":
    main()
