"""Columns of BioLogic's .mpr that only some techniques store."""

import numpy as np
import pytest
from measured import CURRENT, TIME, VOLTAGE, check, modes, read
from test_reading_makers import MPR, mpr

AMPERES = (8, "<f4", CURRENT * 1e3)


@pytest.mark.parametrize("number", [9, 441, 471])
def test_counter_electrode(tmp_path, number):
    content = mpr([*MPR, AMPERES, (number, "<f4", 3.5 - VOLTAGE)], 3)
    check(read(tmp_path, content, electrode="negative"), TIME, 3.5 - VOLTAGE, -CURRENT)


@pytest.mark.parametrize("version", [3, 11])
def test_spectra_stored_as_modulus_and_phase_within_a_time_series(tmp_path, version):
    frequency = np.tile(np.r_[np.zeros(18), np.logspace(4, -1, 12)], 2)
    z = np.where(frequency > 0, 6 + np.repeat([40, 55], 30) / (1 + 1e-2j * frequency), 0)
    polar = [(32, "<f4", frequency), (36, "<f4", np.abs(z)), (35, "<f4", np.angle(z, deg=True))]
    # Harmonics and energies lie before the spectrum's number, and are of two widths.
    others = [(473, "<f4", TIME), (880, "<f8", TIME), (469, "<u4", np.repeat([1, 2], 30))]
    content = mpr([*MPR, AMPERES, *polar, *others], version)
    spectra = read(tmp_path, content, spectra=True)
    assert spectra.impedance == pytest.approx(z[frequency > 0], rel=1e-6)
    assert spectra.spectrum.tolist() == [1] * 12 + [2] * 12
    assert "also holds" in " ".join(read(tmp_path, content).notes)


def test_current_of_a_hold_comes_from_the_charge_of_each_interval_and_not_of_the_step(tmp_path):
    charge = CURRENT * 10 / 3.6
    counters = [(23, "<f8", charge.reshape(5, 12).cumsum(axis=1).ravel()), (7, "<f8", charge)]
    check(read(tmp_path, mpr([(1, "u1", modes(3, 2, 2)), *MPR[1:], *counters], 3)))
