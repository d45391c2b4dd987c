"""`cycles`: dQ/dV, dV/dQ and their peaks."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from cycled_cell import CHARGE, DISCHARGE, GRID, PLATEAUS, REST, noisy, record, stored

import pfbattery
from pfbattery.analysis.cycling.peaks import find_peaks


def peaks(found, curve="dQ/dV", direction="charge", column="voltage_V"):
    table = found.peaks
    return table[column][(table["curve"] == curve) & (table["direction"] == direction) & (table["cycle"] == 1)]


def test_curves_are_the_exact_derivatives():
    found = pfbattery.cycles(record([CHARGE, DISCHARGE], interval=1), smooth="1 mV")
    slope = np.gradient(stored(GRID), GRID)
    for way, sign, first in (("charge", 1, 0), ("discharge", -1, 1)):
        voltage, dqdv = (found.dqdv[key][found.dqdv["direction"] == way] for key in ("voltage_V", "dQdV_Ah_V"))
        inner = (voltage > 3.01) & (voltage < 4.19)
        assert dqdv[inner] == pytest.approx(sign * np.interp(voltage[inner], GRID, slope), rel=0.01)
        assert np.trapezoid(dqdv, voltage) == pytest.approx(sign, rel=1e-3)
        capacity, dvdq = (found.dvdq[key][found.dvdq["direction"] == way] for key in ("capacity_Ah", "dVdQ_V_Ah"))
        middle = abs(first - stored(PLATEAUS))
        assert np.interp(middle, capacity, dvdq) == pytest.approx(1 / np.interp(PLATEAUS, GRID, slope), rel=0.02)
        assert peaks(found, direction=way, column="capacity_Ah") == pytest.approx(middle[::sign], abs=1e-3)
    assert peaks(found, column="height_Ah_V") == pytest.approx(np.interp(PLATEAUS, GRID, slope), rel=0.01)
    assert peaks(found, column="width_V") == pytest.approx(3.525 * 0.012, rel=0.02)


@pytest.mark.parametrize(
    ("interval", "volts", "digit"), [(30, 0, 1e-9), (1, 2e-3, 1e-9), (10, 1e-3, 1e-9), (5, 0, 1e-3), (2, 3e-4, 5e-3)]
)
@pytest.mark.parametrize("seed", range(3))
def test_noise_and_rounding_neither_hide_nor_add_a_peak(interval, volts, digit, seed):
    series = noisy(record([CHARGE, REST, DISCHARGE], interval=interval, resistance=0.03), volts, seed=seed)
    found = pfbattery.cycles(replace(series, voltage=(series.voltage / digit).round() * digit))
    assert peaks(found) == pytest.approx(PLATEAUS + 0.03, abs=2e-3)
    assert peaks(found, direction="discharge") == pytest.approx(PLATEAUS[::-1] - 0.03, abs=2e-3)
    assert peaks(found, "dV/dQ", column="capacity_Ah") == pytest.approx(stored(np.array([3.575, 3.825])), abs=0.01)


@pytest.mark.parametrize("volts", [0, 1e-4, 2e-3])
@pytest.mark.parametrize("interval", [1, 30])
def test_a_plain_slope_has_no_peaks(volts, interval):
    series = record([CHARGE, DISCHARGE] * 5, interval=interval, potential=lambda charge: 3 + charge**2 / 4 + charge)
    assert not len(pfbattery.cycles(noisy(series, volts)).peaks["cycle"])


@pytest.mark.parametrize("volts", [0, 5e-4])
@pytest.mark.parametrize("seconds", [3600, 1800])
def test_a_flat_plateau_is_one_peak_with_its_charge(volts, seconds):
    """Even if the step ends on it."""
    flat = record([(1, seconds)], interval=3, potential=lambda q: np.interp(q, [0, 0.1, 0.9, 1], [3, 3.43, 3.43, 4]))
    found = pfbattery.cycles(noisy(flat, volts))
    assert peaks(found) == pytest.approx([3.43], abs=3e-4) and not len(peaks(found, "dV/dQ"))
    near = np.abs(found.dqdv["voltage_V"] - 3.43) < 0.02
    area = np.trapezoid(found.dqdv["dQdV_Ah_V"][near], found.dqdv["voltage_V"][near])
    assert area == pytest.approx(0.808 if seconds == 3600 else 0.4047, abs=0.001)  # with 20 mV of each slope


@pytest.mark.parametrize("clock", [True, False])
def test_a_hold_is_no_peak(clock):
    series = noisy(record([(1, 3450), (1, 900, 200), REST], interval=3, clock=clock), 2e-4)
    assert peaks(pfbattery.cycles(series)) == pytest.approx(PLATEAUS, abs=1e-3)


@pytest.mark.parametrize("clock", [True, False])
def test_a_peak_that_a_change_of_current_makes_is_flagged(clock):
    """The voltage falls back by 50 mV, on the slope between two plateaus, and passes through that range twice."""
    series = record([(2, 534), (1, 2532)], interval=2, resistance=0.05, clock=clock)
    found = pfbattery.cycles(series, smooth="3 mV")
    flagged = peaks(found, column="flags") != ""
    assert peaks(found)[~flagged] == pytest.approx(PLATEAUS + np.array([0.1, 0.05, 0.05]), abs=1e-3)
    assert flagged.sum() == 1 and found.dvdq["dVdQ_V_Ah"].min() > 0
    assert peaks(found, "dV/dQ")[-1] == pytest.approx(3.825 + 0.05, abs=0.01)


def test_a_titration_is_differentiated_at_the_ends_of_its_pulses():
    series = record([(1, 45), (0, 30)] * 80, interval=3)
    found = pfbattery.cycles(replace(series, voltage=series.voltage + 0.01 * series.current * series.step_time**0.5))
    assert peaks(found) == pytest.approx(PLATEAUS + 0.01 * 45**0.5, abs=2e-3)


def test_peaks_are_those_of_scipy():
    values = np.convolve(np.random.default_rng(0).random(3000) ** 4, np.ones(7), "same")
    values[[0, 1000, 1001, -1]] = np.inf
    places, shape = scipy.signal.find_peaks(values, height=(0.5, 1e300), prominence=0.1 * values, width=0)
    ours = find_peaks(values, 0.5, 0.1)
    assert len(places) > 100 and ours[0].tolist() == places.tolist()
    assert ours[1] == pytest.approx(shape["prominences"]) and ours[2] == pytest.approx(shape["widths"])


@pytest.mark.parametrize("name", ["arbin/graphite_half_cell.xlsx", "biologic/graphite_half_cell.mpt"])
def test_graphite_shows_its_stages(shared_data, name):
    """Its three plateaus lie near 85, 120 and 210 mV, and a little under half of the charge lies below stage 2."""
    found = pfbattery.cycles(shared_data / "measurements" / name)
    up, down = peaks(found), np.sort(peaks(found, direction="discharge"))[:3]
    assert (up > down).all() and (up + down) / 2 == pytest.approx([0.085, 0.12, 0.21], abs=0.008)
    step = peaks(found, "dV/dQ", column="capacity_Ah")[0]
    assert step / found.table["charge_Ah"][0] == pytest.approx(0.45, abs=0.05)
