"""A first guess of the thermodynamics from a CV, which has no rests to read them from."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pfbattery.analysis.rested.branches import extended, line, mean_curve, table
from pfbattery.analysis.rested.thermodynamics import Thermodynamics
from pfbattery.constants import Array
from pfbattery.measurements.titration import Pulse, Titration

type Filling = Callable[[Array], Array]


def each_file_alone(titration: Titration) -> Titration:
    """Charge counted from each file's own emptiest point, since what passed between two files is not known."""
    starts = np.array(titration.series.starts)
    zero = np.repeat(np.minimum.reduceat(titration.passed, starts), np.diff([*starts, len(titration.passed)]))
    pulses = [replace(own, passed=tuple(own.passed - zero[own.rows.stop - 1])) for own in titration.pulses]
    return replace(titration, pulses=pulses, passed=titration.passed - zero)


def _slowest(titration: Titration, filling: Filling) -> dict[int, tuple[Array, Array]]:
    """The voltages, at even steps, and the fillings of the last of the slowest wide sweeps in each direction."""

    def width(sweep: Pulse) -> float:
        return abs(sweep.slope) * (sweep.end - sweep.start)

    found = {}
    for direction in (1, -1):
        if sweeps := [pulse for pulse in titration.pulses if pulse.slope * direction < 0]:
            wide = [sweep for sweep in sweeps if width(sweep) > 0.7 * max(map(width, sweeps))]
            sweep = min(reversed(wide), key=lambda sweep: round(np.log(abs(sweep.slope)), 1))
            time = np.linspace(sweep.start, sweep.end, 201)
            passed = np.interp(time, titration.series.time[sweep.rows], titration.passed[sweep.rows])
            found[direction] = sweep.level + sweep.slope * (time - sweep.start), filling(passed)
    return found


def single_phase_sweeps(titration: Titration, filling: Filling) -> Thermodynamics:
    sweeps = list(_slowest(titration, filling).values())
    voltage, x = (np.concatenate([own[::5] for own in both]) for both in zip(*sweeps, strict=True))
    # Numbered apart, since the one need not begin where the other ends.
    curve = mean_curve(x, voltage, np.repeat(2 * np.arange(len(sweeps)), len(x) // len(sweeps)))
    return Thermodynamics(
        material={"model": "diffusion", "potential": table(*extended(*curve, 0.5), "V")},
        assumptions=[
            "The material is one phase with Fick's law. Its potential curve is the mean of the slowest sweeps, as if "
            "they were at equilibrium. If they are not, D comes out too high: give the material.toml of a GITT."
        ],
    )


def two_phase_sweeps(titration: Titration, filling: Filling, force: str) -> Thermodynamics:
    """Each phase's capacity is the baseline ahead of its peak, and E_eq lies between the peaks' feet."""
    feet, capacities, gaps, highest = [], {}, [], -np.inf
    for direction, (V, x) in _slowest(titration, filling).items():
        capacity = -np.diff(x) / np.diff(V)
        peak = max(int(capacity.argmax()), 1)
        baseline = max(np.median(np.abs(capacity[: peak // 2 + 1]).clip(max=0.1 * capacity[peak])), 1e-3)
        foot = np.flatnonzero(np.r_[True, capacity[:peak] < baseline + 0.05 * capacity[peak]])[-1]
        feet.append(V[foot])
        capacities[direction], highest = baseline, max(highest, V.max())
        gaps.append(np.ptp(x) - baseline * np.ptp(V))
    level = float(np.mean(feet))
    alpha, beta = (capacities.get(direction, min(capacities.values())) for direction in (1, -1))
    lean = min(alpha * (highest - level) + 1e-3, 0.4)
    rich = min(lean + max(*gaps, 0.05), 0.99)
    return Thermodynamics(
        material={
            "model": "sharp-interface",
            "alpha": {"potential": line(lean, level, alpha)},
            "beta": {"potential": line(rich, level, beta)},
            "interface": {"driving_force": force, "equilibrium_potential": f"{level:.7g} V"},
        },
        assumptions=[
            "A CV has no rests, so each phase's curve is taken to be a line. The lines, E_eq and the accommodation "
            "energy (one cubic for both directions) were fitted with the rates. The material.toml of a GITT would "
            "pin them down."
        ],
        doubts={"alpha.slope": 1.0, "beta.slope": 1.0},
        unknown=frozenset(["plateau", "gap"]),
    )
