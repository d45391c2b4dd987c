"""The synthetic GITT fitted pulse by pulse with SciPy: the method of lines, and least squares by differences.

It is spared much of what `pfbattery fit` does. It is given the true curves and accommodation energy and a guess
within a factor of three, it leaves out the pulses in which a phase is born or dies, and it gives no intervals.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

from benchmarks.scipy_gitt import FARADAY, LEVEL, LIMITS, SLOPES, Stage, gap

CAPACITY, START = FARADAY * 21190 * 8e-6 / 3600, 0.01  # coulombs, and the first filling
GUESS = np.array([2e-16, 3e-16, 3e-14, 100.0])  # D of each phase, M, and the resistance


def pulses(path: Path) -> Iterator[tuple[list[int], float, float, float, np.ndarray, np.ndarray]]:
    """The phases, u and the front's position at rest, the current, and the rows' times and voltages."""
    time, voltage, current = np.loadtxt(path, delimiter=",", skiprows=1).T
    filling = START - np.cumsum(np.diff(time, prepend=0) * current) / CAPACITY
    for before, last in np.flatnonzero(np.diff(current)).reshape(-1, 2):
        u, charging = LEVEL - voltage[before - 4 : before + 1].mean(), current[last] > 0
        beta = (filling[[before, last]] - LIMITS[0] - SLOPES[0] * u) / gap(u)
        if beta.min() > 0.02 and beta.max() < 0.98:
            phases, position = ([1, 0], beta[0]) if charging else ([0, 1], 1 - beta[0])
        elif filling[[before, last]].max() < LIMITS[0] or filling[[before, last]].min() > LIMITS[1] + 0.01:
            phases, position = [int(beta[0] > 0.5)], 1.0
        else:
            continue
        rows = slice(before + 1, last + 1)
        yield phases, u, position, current[last], time[before : last + 1] - time[before], voltage[rows]


def fit_pulse(pulse: tuple, cells: int, tolerance: float) -> np.ndarray:
    """The four values, NaN where the pulse has no such phase, and the RMS residual."""
    phases, u, position, current, times, voltages = pulse
    free = [0, 1, 2, 3] if len(phases) == 2 else [phases[0], 3]
    start, values = np.r_[np.full(len(phases) * cells + 1, u), position], GUESS.copy()

    def residuals(logs: np.ndarray) -> np.ndarray:
        values[free] = GUESS[free] * np.exp(logs - 1)
        rates, options = Stage(phases, cells, values, nernst=True).rates, {"rtol": tolerance, "atol": tolerance / 100}
        states = odeint(rates, start, times, (-current / CAPACITY,), tfirst=True, mxstep=5000, **options)
        return 1e3 * (LEVEL - states[1:, -2] + values[3] * current - voltages)

    found = least_squares(residuals, np.ones(len(free)), bounds=(-7, 9), diff_step=0.02, ftol=1e-3, xtol=1e-3)
    values[:], values[free] = np.nan, GUESS[free] * np.exp(found.x - 1)
    return np.r_[values, np.sqrt(np.mean(found.fun**2))]


def fit(path: Path, cells: int, tolerance: float) -> dict[str, np.ndarray]:
    """Columns as in `fit.csv`."""
    found = list(pulses(path))
    columns = np.array([fit_pulse(pulse, cells, tolerance) for pulse in found]).T
    return dict(zip(["D_alpha_m2_s", "D_beta_m2_s", "mobility_m_mol_J_s", "R", "rms_mV"], columns, strict=True)) | {
        "region": np.array(["two-phase" if len(pulse[0]) == 2 else "single-phase" for pulse in found]),
        "direction": np.array(["charge" if pulse[3] > 0 else "discharge" for pulse in found]),
    }
