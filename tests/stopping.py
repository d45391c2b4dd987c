"""Runs that are stopped on the way."""

import signal

import numpy as np
from support import read_frames

import pfbattery


def stopped(case, folder, after, number=signal.SIGUSR1, **options):
    """Resume, and signal this process after so many time steps. Returns the result if the run ends first."""
    steps = iter(range(after, 0, -1))

    def progress(*_):
        if next(steps, None) == 1:
            signal.raise_signal(number)

    try:
        return pfbattery.run(case, folder, resume=True, plots=False, progress=progress, **options)
    except pfbattery.Interrupted as stop:
        assert not stop.result.summary["completed"] and stop.result.time[-1] == stop.time
        return None


def same_files(first, second):
    assert (first / "curve.csv").read_text() == (second / "curve.csv").read_text()
    assert (first / "fields.xdmf").read_text() == (second / "fields.xdmf").read_text()
    np.testing.assert_equal(read_frames(first), read_frames(second))
