"""A small titration, and ways to write it to a file."""

import numpy as np
import pytest

import pfbattery

# Rest, discharge, rest, charge, rest. Each step has 12 rows, the first one 10 s after it begins.
STEP = np.repeat(np.arange(1, 6), 12)
STEP_TIME = np.tile(np.arange(1, 13) * 10.0, 5)
TIME = np.arange(1, 61) * 10.0
CURRENT = np.repeat([0, -1.25e-3, 0, 1.25e-3, 0], 12)
VOLTAGE = (3.4 + 40 * CURRENT + 0.5 * np.cumsum(CURRENT)).round(6)
HEADER = ["Time (s)", "Voltage (V)", "Current (A)"]


def table(header=HEADER, columns=(TIME, VOLTAGE, CURRENT), separator=","):
    rows = [[cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row] for row in zip(*columns, strict=True)]
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def hms(seconds, days=""):
    """`days` is the text between days and hours, if days are to be shown."""
    return [
        (f"{t // 86400:.0f}{days}{t // 3600 % 24:02.0f}" if days else f"{t // 3600:02.0f}")
        + f":{t // 60 % 60:02.0f}:{t % 60:02.0f}"
        for t in seconds
    ]


def modes(rest, discharge, charge):
    return np.repeat([rest, discharge, rest, charge, rest], 12)


def read(folder, content, encoding="utf-8", **options):
    path = folder / "data.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return pfbattery.read(path, **options)


def check(series, time=TIME, voltage=VOLTAGE, current=CURRENT):
    assert series.time == pytest.approx(time, abs=1e-3)
    assert series.voltage == pytest.approx(voltage, abs=1e-6)
    assert series.current == pytest.approx(current, rel=1e-6)
