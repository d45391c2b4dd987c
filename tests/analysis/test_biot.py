"""Li et al.'s PITT with a surface reaction."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support import FARADAY, FICKIAN, run

from pfbattery.analysis.classical.biot import biot_fits
from pfbattery.analysis.classical.biot_series import EARLIEST, modes, series_current
from pfbattery.analysis.electrode import POWERS, Electrode

FILM = Electrode(name="Si", density=2330, sites=3e5, mass=1e-8, radius=1e-7, shape="slab", temperature=298.15)
Q = 2e-3


def transient(time, diffusivity, biot, electrode=FILM):
    rate = diffusivity / electrode.radius**2
    return -Q * rate * series_current(rate * time, biot, POWERS[electrode.shape])


def estimates(fits):
    three = [getattr(fit, name) for fit in (fits.series, fits.short_time, fits.long_time) for name in vars(fit)]
    return [*three, fits.cottrell, fits.slope, fits.intercept, fits.charge]


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("biot", [1e-6, 0.05, 0.5, 1, 3, 49.4, 1e3, 1e7])
def test_the_series_passes_all_the_charge_and_meets_its_short_time_form(power, biot):
    before, after = series_current(EARLIEST * np.array([1 - 1e-9, 1]), biot, power)
    assert before == pytest.approx(after, rel=1e-4)
    roots, weights = modes(biot, power)
    head = quad(lambda s: 2 * s * series_current(np.array([s**2]), biot, power)[0], 0, 0.1, points=[1e-5, 1e-3])[0]
    assert head + np.sum(weights / roots**2 * np.exp(-0.01 * roots**2)) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("shape", POWERS)
def test_the_series_is_the_diffusion_model_for_a_small_step(shape):
    electrode = Electrode(name="", density=3000, sites=2e4, mass=1e-6, radius=1e-6, shape=shape, temperature=298.15)
    diffusivity, biot = 1e-12 / 3600, 5.0
    i0 = biot * diffusivity * electrode.thermal_voltage * FARADAY * electrode.sites / electrode.radius
    kinetics = {"exchange_current": f"{i0} A/m^2", "law": "butler-volmer"}
    result = run(FICKIAN, "Hold at 3.798 V for 1 h", particle__shape=shape, material__kinetics=kinetics)
    time, current, charge = result.time[result.time > 1], result.current[result.time > 1], 0.002 * electrode.capacity
    wanted = -charge / 3600 * series_current(time / 3600, biot, POWERS[shape])
    assert current == pytest.approx(wanted, abs=3e-3 * abs(wanted[0]))
    fit = biot_fits(time, current, electrode, charge=charge, slope=-1).series
    found = fit.diffusivity.value, fit.biot.value, fit.exchange_current.value
    assert found == pytest.approx((diffusivity, biot, i0), rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("method", "thickness", "diffusivity", "biot", "time"),
    [
        ("short_time", 1e-6, 1.4e-17, 49.4, np.arange(1.0, 400)),
        ("long_time", 1e-7, 1.0e-17, 45.7, np.arange(600.0, 3000, 5)),
        ("long_time", 1e-7, 1.0e-17, 45.7, np.arange(1.0, 3000)),
    ],
)
def test_the_rows_of_the_papers_table(method, thickness, diffusivity, biot, time):
    film = replace(FILM, radius=thickness)
    fits = biot_fits(time, transient(time, diffusivity, biot, film), film, charge=Q)
    for fit in (fits.series, getattr(fits, method)):
        assert (fit.diffusivity.value / diffusivity, fit.biot.value / biot) == pytest.approx((1, 1), rel=0.02)
        assert not fit.diffusivity.flag and fit.exchange_current.flag == "needs dE/dx"
    classical = [fits.cottrell] if method == "short_time" else [fits.slope, fits.intercept]
    assert all(0.75 < estimate.value / diffusivity < 1 for estimate in classical)


@pytest.mark.parametrize("shape", POWERS)
@pytest.mark.parametrize("biot", [0.3, 5, 300])
def test_every_fit_without_q(shape, biot):
    electrode, time = replace(FILM, shape=shape), np.geomspace(0.01, 3000, 150)
    current = transient(time, 1e-17, biot, electrode)
    fits, power = biot_fits(time, current, electrode), POWERS[shape]
    assert fits.charge.value == pytest.approx(Q, rel=1e-3)
    assert fits.fitted == pytest.approx(current, abs=1e-4 * abs(current[0]))
    for fit in (fits.series, fits.short_time, fits.long_time):
        assert (fit.diffusivity.value / 1e-17, fit.biot.value / biot) == pytest.approx((1, 1), rel=0.04)
    for estimate in (fits.cottrell, fits.slope, fits.intercept):
        assert estimate.flag == ("" if biot > 100 else "slow surface reaction")
    assert fits.slope.value / 1e-17 == pytest.approx(
        (modes(biot, power)[0][0] / modes(1e9, power)[0][0]) ** 2, rel=1e-3
    )


@pytest.mark.parametrize(("charge", "proportional"), [(Q, False), (None, True)])
def test_the_intervals_hold_the_truth(charge, proportional):
    time, draw, held = np.arange(2.0, 2500, 2), np.random.default_rng(0), []
    clean = transient(time, 1e-17, 10)
    for _ in range(20):
        current = clean + draw.standard_normal(len(time)) * (0.01 * clean if proportional else 0.001 * clean[0])
        fits = biot_fits(time, current, FILM, charge=charge)
        for fit in (fits.series, fits.short_time, fits.long_time):
            held += [fit.diffusivity.low < 1e-17 < fit.diffusivity.high, fit.biot.low < 10 < fit.biot.high]
        assert fits.series.diffusivity.high < 1.05e-17
    assert np.mean(held) > 0.88


def test_what_a_transient_cannot_show_is_left_as_a_bound():
    time, scatter = np.arange(5.0, 3000, 5), np.random.default_rng(0).normal(1, 0.01, 599)
    instant = biot_fits(time, transient(time, 1e-17, 1e6) * scatter, FILM, charge=Q, slope=1).series
    assert instant.diffusivity.value == pytest.approx(1e-17, rel=0.02, abs=0)
    assert math.isnan(instant.biot.value) and instant.biot.low > 20 and instant.exchange_current.low > 0
    stirred = biot_fits(time, transient(time, 1e-13, 1e-4) * scatter, FILM, charge=Q, slope=1).series
    assert math.isnan(stirred.diffusivity.value) and 1e-17 < stirred.diffusivity.low < 1e-13
    assert stirred.exchange_current.value == pytest.approx(1e-3 * 1e-7 * 2479 * 3e5, rel=0.02)


def test_failed_assumptions_are_flagged():
    time = np.arange(2.0, 3000, 2)
    nucleating = transient(time, 1e-17, 10) - 2e-6 * np.exp(-(((time - 800) / 300) ** 2))
    assert biot_fits(time, nucleating, FILM).slope.flag == "not one-phase diffusion"
    assert biot_fits(time, nucleating, FILM).series.biot.flag
    early = transient(time[:100], 1e-17, 10)
    fits = biot_fits(time[:100], early, FILM, charge=np.trapezoid(early, time[:100]))
    assert fits.series.exchange_current.flag == "needs dE/dx" and fits.charge.flag == "Q too small for this current"
    assert biot_fits(time[:100], early, FILM, charge=Q).long_time.biot.flag == "hold too short"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("charge", [None, Q, 0.0])
@pytest.mark.parametrize(
    "current",
    [[], [1, 0.5], np.zeros(50), np.ones(50), np.arange(50.0), np.full(50, np.nan), np.r_[1, np.zeros(49)]]
    + [np.random.default_rng(seed).standard_normal(50) for seed in range(6)],
)
def test_a_transient_that_cannot_be_fitted_gives_flags(current, charge):
    fits = biot_fits(np.arange(1.0, len(current) + 1), 1e-6 * np.array(current), FILM, charge=charge, slope=1)
    assert all(estimate.flag for estimate in estimates(fits)[:-1])
