"""A cycler's records, of a cell whose capacities and derivatives are known exactly."""

from dataclasses import replace

import numpy as np

from pfbattery.measurements.records import TimeSeries

PLATEAUS, SHARES, WIDTH = np.array([3.45, 3.7, 3.95]), np.array([0.2, 0.35, 0.25]), 0.012
GRID = np.linspace(3.0, 4.2, 12001)


def stored(voltage):
    """In Ah: three logistic steps on a slope, from 0 at 3 V to 1 at 4.2 V."""
    steps = 1 / (1 + np.exp((PLATEAUS - np.asarray(voltage)[..., None]) / WIDTH))
    return steps @ SHARES + 0.2 * (voltage - 3) / 1.2


def open_circuit(charge):
    return np.interp(charge, stored(GRID), GRID)


def record(steps, *, start=0.0, interval=30.0, resistance=0.0, clock=True, potential=open_circuit):
    """Each step is (amperes, seconds), or (amperes, seconds, time constant) for a hold that decays from there.

    As on most cyclers, a step's first row comes one interval after it begins, and its last row as it ends.
    """
    parts, now, charge, held = [], 0.0, start, 0.0
    for number, (amperes, seconds, *decay) in enumerate(steps):
        since = np.r_[np.arange(interval, seconds - 1e-9, interval), seconds]
        current = amperes * np.exp(-since / decay[0]) if decay else np.full(len(since), float(amperes))
        passed = charge + ((amperes - current) * decay[0] if decay else amperes * since) / 3600
        voltage = np.full(len(since), held) if decay else potential(passed) + resistance * current
        parts.append([now + since, voltage, current, since, np.full(len(since), number)])
        now, charge, held = now + seconds, passed[-1], voltage[-1]
    time, voltage, current, since, step = np.concatenate(parts, axis=1)
    clocks = {"step_time": since, "step": step.astype(int)} if clock else {}
    return TimeSeries(time=time, voltage=voltage, current=current, **clocks)


def noisy(series, volts=0.0, amperes=0.0, seed=0):
    random = np.random.default_rng(seed).normal(size=(2, len(series.time)))
    return replace(series, voltage=series.voltage + volts * random[0], current=series.current + amperes * random[1])


def save(path, series):
    columns = np.c_[series.time, series.voltage, series.current, series.step_time]
    np.savetxt(path, columns, "%.9g", ",", header="Test Time (s),Voltage (V),Current (A),Step Time (s)", comments="")
    return path


CHARGE, DISCHARGE, REST = (1, 3600), (-1, 3600), (0, 600)
