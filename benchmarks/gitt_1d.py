"""A GITT of 40 pulses and rests on LiFePO4, against SciPy's method of lines.

For each accuracy, each code runs with the fastest of its settings that reaches it, SciPy's three stiff integrators
included. Times are for the solve alone, and are medians of alternating runs.
"""

import itertools
from functools import partial
from time import perf_counter

import numpy as np

import pfbattery
from benchmarks import scipy_gitt, table
from benchmarks.timing import Trial, compare

PULSES, PULSE, REST, START = 40, 3600.0, 14400.0, 3.6
RATE = 3.5 * 3600 / (96485.33212 * 21190)  # 3.5 mA/g, in filling per second
SEGMENTS = [(rate, span, np.geomspace(5, span, 20)) for rate, span in [(RATE, PULSE), (0.0, REST)] * PULSES]
ACCURACIES = {"0.1 mV RMS": 1e-4, "0.03 mV RMS": 3e-5}
CELLS = 56, 72, 144


def ours(cells: int, tolerance: float) -> tuple[float, np.ndarray]:
    case = {
        "material": {"preset": "lfp-zhu-b"},
        "particle": {"shape": "slab", "radius": "250 nm", "initial_voltage": f"{START} V", "resolution": cells},
        "protocol": {"repeat": PULSES, "steps": [f"Discharge at 3.5 mA/g for {PULSE} s", f"Rest for {REST} s"]},
        "solver": {"tolerance": tolerance},
        "output": {"every": "step"},  # SciPy keeps no profiles at all.
    }
    result, voltages = pfbattery.run(case), []
    for step, (_, _, times) in enumerate(SEGMENTS, start=1):
        time, voltage = result.time[result.step == step], result.voltage[result.step == step]
        voltages.append(np.interp(times, time - time[0], voltage))
    return result.summary["solve_seconds"], np.concatenate(voltages)


def theirs(cells: int, tolerance: float, method: str) -> tuple[float, np.ndarray]:
    start = perf_counter()
    voltages = scipy_gitt.solve(SEGMENTS, START, cells // 2, tolerance, method)
    return perf_counter() - start, voltages


def main() -> None:
    _, reference = ours(400, 1e-6)

    def trial(solve: partial) -> Trial:
        seconds, voltages = solve()
        return Trial(solve.args, lambda: solve()[0], seconds, (np.sqrt(np.mean((voltages - reference) ** 2)),))

    print("GITT of 40 pulses, sample B. Settings are (cells, tolerance).")
    print(
        f"  Refined, the two codes differ by {1e3 * trial(partial(theirs, 200, 1e-6, 'LSODA')).errors[0]:.3f} mV RMS."
    )
    mine = [trial(partial(ours, *settings)) for settings in itertools.product(CELLS, (1e-3, 5e-4, 2e-4, 1e-4, 3e-5))]
    choices = itertools.product(CELLS, (1e-2, 3e-3, 1e-3, 1e-4), ("LSODA", "BDF", "Radau"))
    other = [trial(partial(theirs, *settings)) for settings in choices]
    for label, limit in ACCURACIES.items():
        ratio = compare(f"Within {label}", (limit,), mine, "SciPy", other, repeats=5)
        table.faster(f"A GITT of 40 pulses, within {label}", "SciPy's method of lines", 1 / ratio)


if __name__ == "__main__":
    main()
