"""Rate laws against their formulas, and the film."""

from math import erfc, exp, log, pi, sqrt

import numpy as np
import pytest
from support import ANATASE, FARADAY, FICKIAN, LFP, run, voltage_gap

import pfbattery
from pfbattery.case import load
from pfbattery.materials.laws import RATE_LAWS

THERMAL = 8.314462618 * 298.15 / FARADAY
LAMBDA = {"reorganization_energy": f"{8 * THERMAL} eV"}


def K(z, l=8):
    return sqrt(pi * l) / (1 + exp(-z)) * erfc((l - sqrt(1 + sqrt(l) + z**2)) / (2 * sqrt(l)))


def stated(name, c, mu, h, a_e, alpha=0.5, l=8):
    z, marcus = h + log(a_e / c), (1 + log(a_e / c) / l) / 2
    both = exp(-alpha * h) - exp((1 - alpha) * h)
    return {
        "butler-volmer": both,
        "concentration": (a_e * (1 - c)) ** (1 - alpha) * c**alpha * both,
        "activity": a_e ** (1 - alpha) * exp(mu) ** alpha * (1 - c) * both,
        "layered": a_e ** (1 - alpha) * exp(mu) ** alpha * c * (1 - c) * both,
        "marcus": (1 - c)
        * a_e ** ((3 - 2 * marcus) / 4)
        * c ** ((1 + 2 * marcus) / 4)
        * exp(-(h**2) / (4 * l))
        * (exp(-marcus * h) - exp((1 - marcus) * h)),
        "marcus-hush-chidsey": (1 - c) / K(0) * sqrt(exp(mu) / c) * (a_e * K(-z) - c * K(z)),
        "coupled-transfer": (1 - c) / sqrt(4 * pi * l) * (a_e * K(-z) - c * K(z)),
    }[name]


def law_of(law, **more):
    kinetics = {"rate_constant": "1 A/m^2", "law": law, **more}
    return load(ANATASE, {"material.kinetics": kinetics}).material.kinetics.law


def needs(name):
    return LAMBDA if name.startswith(("marcus", "coupled")) else {}


@pytest.mark.parametrize("name", RATE_LAWS)
def test_laws_follow_their_formulas_and_vanish_at_equilibrium(name):
    law = law_of(name, **needs(name))
    for h in (-9.0, -0.3, 2.0):
        assert float(law(0.3, 1.2, h, 0.4, a_e=0.6, lam=8.0)) == pytest.approx(stated(name, 0.3, 1.2, h, 0.6, 0.4))
    assert float(law(0.3, 1.2, 0.0, 0.4, a_e=0.6, lam=8.0)) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(
    ("law", "wanted"),
    [
        (lambda filling, potential, h, a: -h * filling, 0.6),
        (lambda c, mu, eta, alpha, a_e: -eta * a_e, 1.0),
        ("-eta*c", 0.6),
        ("-eta*a_e*erfc(0*c)", 1.0),
    ],
)
def test_own_laws_get_the_activity_if_they_name_it(law, wanted):
    assert float(law_of(law)(0.3, 1.2, -2.0, 0.5, a_e=0.5, lam=0.0)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("law", "more", "message"),
    [
        ("marcus", {}, "reorganization_energy is missing"),
        ("-eta/lam", {}, "reorganization_energy is missing"),
        ("activity", LAMBDA, "has no reorganization_energy"),
        ("marcus", {"reorganization_energy": "5 eV"}, "above 80 kT"),
        ("activity", {"film_resistance": "1 ohm"}, "a resistance for each area"),
        (lambda c, eta: -eta, {}, r"must take \(c, mu, eta, alpha\)"),
    ],
)
def test_bad_kinetics(law, more, message):
    with pytest.raises(pfbattery.InputError, match=message):
        law_of(law, **more)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["marcus", "marcus-hush-chidsey", "coupled-transfer"])
@pytest.mark.parametrize(
    ("case", "keys"), [(FICKIAN, {}), (FICKIAN, {"particle__dimension": 0}), (LFP, {"particle__initial_filling": 0.02})]
)
def test_laws_in_materials_with_a_curve(case, keys, name):
    kinetics = {"rate_constant": "0.01 A/m^2", "law": name} | LAMBDA
    potential, c, mass_per_area = (3.8, 0.2, 1e-3) if case is FICKIAN else (3.68 - 5.99 * 0.02, 0.02, 9e-4)
    result = run(case, f"Hold at {potential - 0.05} V for 1 s", material__kinetics=kinetics, **keys)
    wanted = 0.01 * stated(name, c, log(c / (1 - c)), -0.05 / THERMAL, 1.0)
    assert -result.current[0] == pytest.approx(wanted * 1e-6 / mass_per_area, rel=1e-4)


@pytest.mark.slow
def test_a_current_past_the_limiting_one():
    case = pfbattery.example("lfp-uniform")
    assert run(case, "Discharge at 1e5C until 3 V").summary["skipped_steps"][0]["reason"] == "3 V is already met"
    with pytest.raises(pfbattery.SolverError, match="limiting current"):
        run(case, "Discharge at 1e5C for 1 s")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("case", "mass_per_area", "keys"),
    [
        (FICKIAN, 1e-3, {}),
        slow(FICKIAN, 1e-3, {"particle__dimension": 0}),
        slow(FICKIAN, 1e-3, {"particle__dimension": 3, "particle__resolution": 8}),
        slow(LFP, 9e-4, {}),
        slow(ANATASE, 3764 * 20e-9 / 3, {}),
        slow(ANATASE, 3764 * 20e-9 / 3, {"particle__dimension": 3, "particle__resolution": 8}),
        slow(ANATASE, 3764 * 5e-9, {"particle__shape": "slab", "particle__thickness": "10 nm"}),
    ],
)
def test_a_film_on_an_even_surface_is_a_series_resistance(case, mass_per_area, keys):
    """Here it takes about 50 mV."""
    film, steps = 0.05 / (100 * mass_per_area), ["Discharge at 0.1 A/g for 10 min", "Charge at 0.1 A/g for 2 min"]
    keys = keys | {"material__kinetics__rate_constant": "0.5 A/m^2"}
    covered = run(case, *steps, material__kinetics__film_resistance=f"{film} ohm*m^2", **keys)
    bare = run(case, *steps, cell__resistance="500 ohm", **keys)
    assert voltage_gap(covered, bare) < (1e-3 if keys.get("particle__dimension") == 3 else 1e-4)
    assert covered.summary["lithium_balance_error"] < 1e-7
    assert np.ptp(covered.voltage) > 0.1
