"""A discharge GITT of sample B by SciPy's method of lines: each layer on its own stretching grid, in a slab."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import solve_ivp

FARADAY, LEVEL, LENGTH = 96485.33212, 3.4292, 250e-9
RATES = 1e-16, 1e-17, 5.7e-15  # D of each phase, and M
LIMITS, SLOPES = ((3.68 - LEVEL) / 5.99, (6.04 - LEVEL) / 3.42), (1 / 5.99, 1 / 3.42)  # x = limit + slope·u
SEED = 1e-6  # the thickness at which a layer is born, and dies


def gap(u: float) -> float:
    return LIMITS[1] - LIMITS[0] + (SLOPES[1] - SLOPES[0]) * u


def excess(u: float, l: float, nernst: bool = False) -> tuple[float, float]:
    g = FARADAY * (gap(u) * u if nernst else gap(0) * LEVEL - gap(u) * (LEVEL - u))
    discharge, charge = (321.89 + x * (-811.45 + x * (1500.93 - 976.51 * x)) for x in (l, 1 - l))
    return g - discharge, -g - charge


class Stage:
    """The state is u at the nodes, then the front's position. `phases` count from the centre."""

    def __init__(self, phases: list[int], cells: int, rates: Sequence[float] = RATES, nernst: bool = False) -> None:
        conductivities, self.mobility = np.multiply(rates[:2], SLOPES) / LENGTH**2, rates[2] / LENGTH
        self.nernst, self.outward = nernst, 1 if phases[0] else -1  # the way in which β grows
        t = np.linspace(0, 1, cells + 1)
        self.phases, self.front = phases, cells
        if len(phases) == 1:
            self.fixed, self.moving = t + 0.95 * t * (1 - t), 0 * t
        else:
            shell = (t - 0.9 * np.sin(2 * np.pi * t) / (2 * np.pi))[1:]
            self.fixed, self.moving = np.r_[0 * t, shell], np.r_[t + 0.95 * t * (1 - t), 1 - shell]
        self.widths, self.stretch = np.diff(self.fixed), np.diff(self.moving)
        self.slope, self.conductivity = (
            np.repeat(np.take(values, phases), cells) for values in (SLOPES, conductivities)
        )
        self.drift = self.slope * (self.moving[1:] + self.moving[:-1]) / 4

    def rates(self, _: float, y: np.ndarray, current: float) -> np.ndarray:
        rise, widths = y[1:-1] - y[:-2], self.widths + y[-1] * self.stretch
        flux, half = self.conductivity * rise / widths, self.slope * widths / 2
        gain, capacity = np.zeros(len(y)), np.zeros(len(y))
        gain[:-2], gain[-2] = flux, current
        gain[1:-1] -= flux
        capacity[:-2], capacity[-1] = half, 1
        capacity[1:-1] += half
        if len(self.phases) == 2:
            forward, backward = excess(u := y[self.front], 1 - y[-1] if self.phases[0] else y[-1], self.nernst)
            gain[-1] = speed = self.outward * self.mobility * (max(forward, 0) - max(backward, 0))
            carried = speed * self.drift * rise
            gain[:-2] += carried
            gain[1:-1] += carried
            gain[self.front] -= self.outward * speed * gap(u)
        return gain / capacity

    def ends(self, _: float, y: np.ndarray, current: float) -> float:
        return -excess(y[-2], 1)[0] if self.phases == [0] else y[-1] - SEED if len(self.phases) == 2 else 1.0

    ends.terminal = True


def solve(
    segments: list[tuple[float, float, np.ndarray]], start: float, cells: int, tolerance: float, method: str
) -> np.ndarray:
    """Voltages at the sample times of segments (filling per second, duration, times); infinite on failure."""
    stage, y, voltages = Stage([0], cells), np.r_[np.full(cells + 1, LEVEL - start), 1.0], []
    for current, duration, times in segments:
        time = 0.0
        while time < duration:
            options = {"events": stage.ends, "args": (current,), "rtol": tolerance, "atol": tolerance / 100}
            found = solve_ivp(stage.rates, (time, duration), y, method, times[times > time], **options)
            if not found.success:
                return np.array(np.inf)
            voltages += list(LEVEL - found.y[-2]) if len(found.t) else []
            if found.status != 1:
                time, y = duration, found.y[:, -1]
                continue
            time, y = found.t_events[0][0], found.y_events[0][0]
            if stage.phases == [0]:
                stage, y = Stage([0, 1], cells), np.r_[y[:-1], np.full(cells, y[-2]), 1 - SEED]
            else:
                old, stage = stage.fixed + y[-1] * stage.moving, Stage([1], cells)
                y = np.r_[np.interp(stage.fixed, old, y[:-1]), 0.0]
    return np.array(voltages)
