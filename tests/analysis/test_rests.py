"""The thermodynamics that exact rests give, wherever they fall against the plateau's ends."""

from dataclasses import replace

import numpy as np
import pytest
from support import LFP

from pfbattery.analysis.rested.curves import Rested
from pfbattery.analysis.rested.points import Point
from pfbattery.analysis.rested.states import beta_fractions
from pfbattery.analysis.rested.thermodynamics import two_phase
from pfbattery.case import load
from pfbattery.case.overrides import merge

LEVEL = 3.43
LINES = {"alpha": (3.68, 6.0), "beta": (6.04, 3.4)}


def limit(phase, voltage):
    return (LINES[phase][0] - voltage) / LINES[phase][1]


def rests(fillings, direction, barrier=1.0):
    """The barrier rises by 3 mV across the plateau, and by 8 mV more at its very end."""
    done = np.linspace(0, 1, 2001)
    voltage = LEVEL - direction * barrier * (1e-3 + 3e-3 * done + 8e-3 * done**30)
    share = done if direction > 0 else 1 - done
    x = (1 - share) * limit("alpha", voltage) + share * limit("beta", voltage)
    ends = [limit("alpha", 4.0), *x[::direction], limit("beta", 2.0)], [4.0, *voltage[::direction], 2.0]
    return [
        Point(time=0, passed=filling, voltage=float(np.interp(filling, *ends)), noise=1e-5, direction=direction)
        for filling in fillings
    ]


def found(points):
    """The material's equilibrium, and each rest's β fraction."""
    rested = Rested(points, np.array([point.passed for point in points]), 1.0)
    keys = two_phase(rested, rested.plateau(surely=False), "nernst", {}).material
    material = merge(LFP["material"], keys) | {"density": "3.6 g/cm^3", "site_density": "21190 mol/m^3"}
    case = LFP | {"material": material, "protocol": {"steps": ["Rest for 1 s"]}}
    equilibrium = load(case, {"material.preset": None}).material.equilibrium(298.15)
    return equilibrium, beta_fractions(equilibrium, rested.filling, rested.voltage)


@pytest.mark.parametrize("start", np.linspace(0, 0.015, 16, endpoint=False))
def test_the_last_rest_on_a_plateau_does_not_bend_the_line_beyond(start):
    fillings = np.arange(start, 0.9, 0.015)
    equilibrium, _ = found(rests(fillings, 1) + rests(fillings[-2::-1], -1))
    voltage = LEVEL + np.array([-0.01, 0.0, 0.01])
    for phase in LINES:
        filling = getattr(equilibrium, phase)(equilibrium.level - voltage)
        assert filling == pytest.approx(limit(phase, voltage), abs=1e-4)
        assert np.diff(filling) == pytest.approx(np.diff(limit(phase, voltage)), rel=0.01)


@pytest.mark.parametrize("voltage", [3.418, 3.427, 3.4285])
def test_a_front_that_turned_back_in_one_rest_does_not_move_the_equilibrium(voltage):
    fillings = np.arange(0, 0.9, 0.03)
    charge = rests(fillings[-2::-1], -1)
    first = next(k for k, point in enumerate(charge) if point.voltage > LEVEL)
    charge[first] = replace(charge[first], voltage=voltage)
    equilibrium, fractions = found(rests(fillings, 1) + charge)
    assert equilibrium.level == pytest.approx(LEVEL, abs=6e-4)
    assert fractions[2:25] == pytest.approx((fillings[2:25] - 0.042) / 0.726, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_a_plateau_with_no_hysteresis_begins_at_once(seed):
    fillings, draw = np.arange(0, 0.9, 0.03), np.random.default_rng(seed)
    exact = rests(fillings, 1, barrier=0) + rests(fillings[-2::-1], -1, barrier=0)
    _, fractions = found([replace(point, voltage=point.voltage + draw.normal(0, 1e-5)) for point in exact])
    lever = (np.array([point.passed for point in exact]) - limit("alpha", LEVEL)) / 0.726
    assert fractions == pytest.approx(lever.clip(0, 1), abs=0.005)


@pytest.mark.parametrize("excess", [-0.002, 0.002, 0.006])
def test_a_hold_that_was_still_ending_the_plateau_does_not_bend_the_line_beyond(excess):
    points = rests(np.r_[np.arange(0, 0.76, 0.02), np.arange(0.78, 0.8, 0.003)], 1)
    points[38] = replace(points[38], passed=points[38].passed + excess, pending=0.01, settled=False)
    equilibrium, _ = found(points)
    voltage = LEVEL - np.array([0.0, 0.03, 0.06])
    assert equilibrium.beta(equilibrium.level - voltage) == pytest.approx(limit("beta", voltage), abs=1e-4)


@pytest.mark.parametrize("drift", [-0.004, 0.004])
def test_charge_lost_beyond_the_plateau_does_not_bend_the_line_before_it(drift):
    fillings = np.r_[0.005, 0.015, 0.025, 0.035, np.arange(0.1, 0.85, 0.02)]
    back = [replace(point, passed=point.passed + drift) for point in rests(fillings[-2::-1] - 0.004, -1)]
    equilibrium, _ = found(rests(fillings, 1) + back)
    voltage = np.linspace(3.44, 3.64, 6)
    slopes = np.diff(equilibrium.alpha(equilibrium.level - voltage))
    assert slopes == pytest.approx(np.diff(limit("alpha", voltage)), rel=0.01)


@pytest.mark.parametrize(
    ("plateau", "seen"),
    [([0.6, 0.7], False), ([0.1, 0.7, 0.75], False), ([0.2, 0.4, 0.6], True), ([0.1, 0.12, 0.14, 0.68, 0.7], True)],
)
def test_few_rests_far_apart_leave_the_accommodation_to_the_transients(plateau, seen):
    fillings = np.array([0.02, 0.03, 0.04, *plateau, 0.78, 0.79, 0.8])
    rested = Rested(rests(fillings, 1), fillings, 1.0)
    assert ("plateau" not in two_phase(rested, rested.plateau(surely=False), "nernst", {}).unknown) == seen
