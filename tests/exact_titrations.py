"""Titrations of a particle with a constant D and a series resistance, from Crank's series and not from the solver."""

import math

import numpy as np
from scipy.special import jn_zeros

from pfbattery.analysis.classical.biot_series import series_current
from pfbattery.measurements.records import TimeSeries

RADIUS, SLOPE = 3e-6, 0.8  # m, and V for a whole filling
CAPACITY = 96485.33212 * 50000 * 12e-6 / 4500  # C
ELECTRODE = {"density": "4.5 g/cm^3", "site_density": "50000 mol/m^3", "mass": "12 mg", "radius": "3 um"}
SHAPES = ("slab", "cylinder", "sphere")


def _roots(power, count=400):
    turns = np.pi * np.arange(1, count + 1)
    roots = turns
    for _ in range(20):
        roots = turns + np.arctan(roots)
    return (turns, jn_zeros(1, count), roots)[power]


def gitt(diffusivity, step, *, shape="sphere", noise=0.0, seed=0, ohms=15.0, count=6, rows=60, bend=0.0):
    """Each pulse lowers the rested voltage by `step` volts. An infinite diffusivity leaves the particle uniform."""
    power, pulse, rest = SHAPES.index(shape), 900.0, 9000.0
    rate, roots = step / SLOPE / pulse, _roots(power)

    def rise(t):
        t = t.clip(min=0)
        if math.isinf(diffusivity):
            return rate * t
        decay = np.exp(-np.outer(diffusivity * t / RADIUS**2, roots**2)) @ (2 / roots**2)
        return rate * (t + (t > 0) * RADIUS**2 / ((power + 1) * diffusivity) * (1 / (power + 3) - decay))

    starts, share = pulse + (pulse + rest) * np.arange(count), np.arange(1, rows + 1) / rows
    time = np.r_[0, pulse * share, (starts[:, None] + np.r_[pulse * share, pulse + rest * share]).ravel()].round(6)
    filling = sum(rise(time - start) - rise(time - start - pulse) for start in starts)
    current = -rate * CAPACITY * sum((time > start) & (time <= start + pulse) for start in starts) + 0.0
    voltage = 3.9 - SLOPE * filling * (1 - bend * filling) + ohms * current
    return TimeSeries(time=time, voltage=np.random.default_rng(seed).normal(voltage, noise), current=current)


def pitt(diffusivity, step, *, shape="sphere", noise=0.0, seed=0, ohms=15.0, count=4, rows=150):
    """Each hold is `step` volts below the last. `noise` is a share of a hold's first current."""
    power, hold, constant = SHAPES.index(shape), 12000.0, ohms * CAPACITY / SLOPE
    since = hold * (np.arange(1, rows + 1) / rows) ** 2.5
    decay = np.exp(-since / constant)
    if math.isfinite(diffusivity):
        rate = diffusivity / RADIUS**2
        decay = rate * constant * series_current(rate * since, 1 / (rate * constant * (power + 1)), power)
    decays = np.random.default_rng(seed).normal(np.tile(decay, count), noise)
    rest, numbers = np.linspace(0, 600, 21), np.repeat(np.arange(count), rows)
    return TimeSeries(
        time=np.r_[rest, 600 + hold * numbers + np.tile(since, count)],
        voltage=3.9 - step * np.r_[0 * rest, numbers + 1],
        current=-step / ohms * np.r_[0 * rest, decays],
        step=np.r_[0 * rest, numbers + 1].astype(int),
        step_time=np.r_[rest, np.tile(since, count)],
    )
