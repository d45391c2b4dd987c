"""GITT against known parameters, and on real files."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from instrument import ELECTRODE, OXIDE, TRUTH, near, noisy, simulate

import pfbattery
from pfbattery.analysis.fitting import misfits
from pfbattery.running import cycler

SYNTHETIC = Path(__file__).parents[1] / "data" / "synthetic" / "lfp_gitt.csv"
ALPHA, BETA, MOBILITY = TRUTH
OTHER = {"material": None, "density": "4.75 g/cm^3", "site_density": "48828.125 mol/m^3"}


def pulses(count, way="Discharge", current="64 uA", length="1 h"):
    return [f"{way} at {current} for {length}", "Rest for 4 h"] * count


def covered(table, key, truth):
    """For each row with an interval or a bound, whether it holds the truth."""
    low, high = table[f"{key}_low"], table[f"{key}_high"]
    return ~((low > truth) | (high < truth))[np.isfinite(low) | np.isfinite(high)]


@pytest.fixture(scope="module")
def oxide():
    steps = ["Rest for 10 min", *pulses(4, length="20 min"), *pulses(2, "Discharge", "256 uA", "5 min")]
    return noisy(simulate([*steps, *pulses(3, "Charge", length="20 min")], 4.1, OXIDE, "sphere"), 0, volts=2e-5)


def fit_oxide(series, output=None, **options):
    return pfbattery.fit("gitt", series, output, **ELECTRODE | {"material": "nmc", "shape": "sphere"} | options)


def test_synthetic_gitt_gives_its_parameters_and_is_redrawn(tmp_path):
    fit = pfbattery.fit("gitt", SYNTHETIC, tmp_path, material="lfp", plots=False, **ELECTRODE)
    table = fit.table
    plateau, charge = table["region"] == "two-phase", table["direction"] == "charge"
    assert (
        table["region"].tolist()
        == ["alpha"] * 3 + ["two-phase"] * 15 + ["beta"] * 2 + ["two-phase"] * 15 + ["alpha"] * 3
    )
    for key, rows in ((MOBILITY, plateau), (BETA, plateau & ~charge), (ALPHA, plateau & charge)):
        assert np.nanmedian(table[key][rows]) == near(TRUTH[key], 0.05)
        assert covered(table, key, TRUTH[key]).mean() > 0.85
    assert np.median(table["rms_mV"]) < 0.12
    assert not any("not converged" in flags for flags in table["flags"])
    assert np.median(table["D_classical_m2_s"][plateau]) < TRUTH[BETA] / 1000
    # Deep inside a shell, the core's D hardly shows.
    assert np.isnan(table[ALPHA][15]) and "D_alpha not determined" in table["flags"][15]

    # The file's filling starts at 0.010 on the true lines, 3.68 − 5.99x and 6.04 − 3.42x.
    found = {name: line["value"] for name, line in fit.summary.items()}
    assert found["E_eq"] == pytest.approx(3.4292, abs=2e-4)
    assert [found["x_α"], found["x_β"]] == pytest.approx([0.0419 - 0.0100, 0.7634 - 0.0100], abs=5e-4)
    l, f = np.array(fit.material["interface"]["accommodation_discharge"]["table"]).T
    assert f == pytest.approx(321.89 - 811.45 * l + 1500.93 * l**2 - 976.51 * l**3, abs=10)

    assert [found[name] for name in ("D_α", "D_β", "M")] == near(list(TRUTH.values()), 0.02)
    assert not [key for key in fit.parameters if key.startswith(("cell.", "population")) and key != "cell.resistance"]
    misses = pfbattery.run(tmp_path / "redraw.toml").voltage - np.loadtxt(SYNTHETIC, delimiter=",", skiprows=1)[:, 1]
    assert 1000 * np.sqrt(np.mean(misses**2)) == near(fit.redraw["rms_mV"], 1e-6) and found["Residual"] < 0.11


def test_one_phase_gives_its_diffusivity_whatever_the_mass(oxide, tmp_path):
    fit, light = fit_oxide(oxide, tmp_path, plots=False), fit_oxide(oxide, mass="0.1 mg", **OTHER)
    assert set(fit.table["region"]) == {"single-phase"} and np.isnan(fit.table[MOBILITY]).all()
    assert fit.table[ALPHA] == near(2e-17, 0.05)
    assert light.table[ALPHA] == near(fit.table[ALPHA], 0.01)
    assert light.table["filling"] == pytest.approx(80 * fit.table["filling"])
    assert "times what this mass" in light.warnings[0] and not fit.warnings
    redrawn = pfbattery.run(tmp_path / "redraw.toml")
    assert redrawn.voltage == pytest.approx(oxide.voltage, abs=7e-4)


def test_known_resistance_frees_the_exchange_current(oxide):
    fit = fit_oxide(oxide, resistance="25 ohm", together=True, with_rest=True)
    assert fit.summary["i_0"]["value"] == near(0.3, 0.02)
    assert fit.table[ALPHA] == near(2e-17, 0.01) and len(set(fit.table[ALPHA])) == 1
    assert fit_oxide(oxide, exchange_current="0.3 A/g").summary["Series resistance"]["value"] == near(25, 0.03)


def test_filling_follows_the_options(oxide):
    usual, moved = (
        fit_oxide(oxide, **more).table["filling"] for more in ({}, {"active_share": 0.5, "initial_filling": 0.2})
    )
    assert usual[0] == near(64e-6 * 1200 / (96485.33 * 48828 * 8e-6 / 4750), 1e-4)
    assert moved == pytest.approx(0.2 + 2 * usual)


def test_classical_formula_holds_for_a_short_pulse_in_a_slab():
    series = simulate(["Rest for 10 min", *pulses(3, current="640 uA", length="100 s")], 4.1, OXIDE)
    table = fit_oxide(series, shape="slab").table
    assert table["D_classical_m2_s"] == near(2e-17, 0.05) and set(table["flags"]) == {""}


def test_a_pulse_that_cannot_be_fitted_costs_its_own_row(oxide, monkeypatch):
    replay, seen = misfits.replay, []

    def failing(case, nudged, cell, **more):
        """The third pulse that is fitted, and no other, runs out of time steps."""
        if not any(case.protocol is own for own in seen):
            seen.append(case.protocol)
        with monkeypatch.context() as patch:
            patch.setattr(
                cycler, "TRIAL_STEPS", 5 if len(seen) > 2 and case.protocol is seen[2] else cycler.TRIAL_STEPS
            )
            return replay(case, nudged, cell, **more)

    monkeypatch.setattr(misfits, "replay", failing)
    cut = {key: getattr(oxide, key)[150:] for key in ("time", "voltage", "current")}
    table = fit_oxide(replace(oxide, **cut, step_time=None, step=None)).table
    assert np.flatnonzero(np.isnan(table[ALPHA])).tolist() == [0, 3]
    assert "no rest before" in table["flags"][0] and "could not follow" in table["flags"][3]


def test_a_pulse_that_follows_another_at_once_is_fitted_with_it():
    steps = ["Rest for 10 min", *pulses(3)[:-1], *pulses(2, "Charge", length="30 min")]
    table = fit_oxide(noisy(simulate(steps, 4.1, OXIDE, "sphere"), 0, volts=2e-5)).table
    assert table[ALPHA] == near(2e-17, 0.05) and "fitted as one with 3 to 4" in table["flags"][3]


def test_short_rests_are_reported():
    steps = ["Rest for 10 min", *["Discharge at 640 uA for 5 min", "Rest for 3 min"] * 4]
    fit = fit_oxide(simulate(steps, 4.1, OXIDE, "sphere"))
    assert all("rest after it not settled" in flags for flags in fit.table["flags"]) and "4 of 5" in fit.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"together": True}, {"with_rest": True}])
def test_synthetic_gitt_in_other_ways(options):
    fit = pfbattery.fit("gitt", SYNTHETIC, material="lfp", **ELECTRODE, **options)
    for key, truth in TRUTH.items():
        assert np.nanmedian(fit.table[key]) == near(truth, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
def test_one_branch_with_one_rest_in_alpha(shape):
    series = noisy(simulate(["Rest for 10 min", *pulses(17)], 3.6, shape=shape), 0, volts=1e-4)
    fit = pfbattery.fit("gitt", series, material="lfp", **ELECTRODE | {"shape": shape})
    assert fit.summary["M"]["value"] == near(1e-14, 0.06)
    assert fit.summary["D_β"]["value"] == near(1e-16, 0.06)
    assert fit.summary["x_α"]["value"] == pytest.approx((3.6 - 3.4292) / 5.99, abs=2e-3)
    assert "Hysteresis" not in fit.summary and any("one direction only" in text for text in fit.assumptions)


@pytest.mark.slow
def test_reversal_on_the_plateau_needs_the_limit_that_it_never_reached():
    series = noisy(simulate(["Rest for 10 min", *pulses(10), *pulses(4, "Charge")], 3.6), 0, volts=1e-4)
    alone = pfbattery.fit("gitt", series, material="lfp", **ELECTRODE)
    assert "never reaches β" in alone.warnings[0] and "solubility limit assumed" in alone.table["flags"][5]
    given = pfbattery.fit("gitt", series, material="lfp-zhu-b", driving_force="nernst", **ELECTRODE).table
    assert np.nanmedian(given[MOBILITY]) == near(1e-14, 0.05)
    assert "nested layers" in given["flags"][-1] and np.median(given["rms_mV"]) < 0.12


@pytest.mark.slow
def test_a_slow_core_that_turns_the_first_front_back():
    truth = dict(zip(TRUTH, (1.7e-16, 2.7e-17, 1.35e-14), strict=True))
    rates = {
        "material.alpha.diffusivity": "1.7e-16 m^2/s",
        "material.beta.diffusivity": "2.7e-17 m^2/s",
        "material.interface.mobility": "1.35e-14 m*mol/(J*s)",
    }
    steps = [step for way in ("Discharge", "Charge") for step in [f"{way} at C/20 for 36 min", "Rest for 2 h"] * 30]
    series = noisy(simulate(["Rest for 10 min", *steps], 3.65, **rates), 0, volts=5e-5)
    table = pfbattery.fit("gitt", series, material="lfp", **ELECTRODE).table
    assert table["rest_voltage_V"][34] < table["rest_voltage_V"][12]  # After a charge, below the discharge's plateau.
    for key, value in truth.items():
        assert np.nanmedian(table[key][table["region"] == "two-phase"]) == near(value, 0.05)


def sizes(spread):
    radii = [f"{250 * size:.4f} nm" for size in misfits.spread_sizes(spread)]
    return {"population": {"radii": radii, "shares": [1.0] * len(radii)}}


def test_spread_of_sizes_in_one_phase():
    steps = ["Rest for 10 min", *["Discharge at 64 uA for 20 min", "Rest for 12 h"] * 3]
    series = noisy(simulate(steps, 4.1, OXIDE, "sphere", **sizes(0.5)), 0, volts=2e-5)
    assert fit_oxide(series, spread=0.5).table[ALPHA] == near(2e-17, 0.03)
    found = fit_oxide(series, spread="fit", with_rest=True).summary
    assert (found["Spread"]["value"], found["D"]["value"]) == near((0.5, 2e-17), 0.03)
    assert fit_oxide(series, with_rest=True, parts=False).summary["Residual"]["value"] > 3 * found["Residual"]["value"]


@pytest.mark.slow
def test_spread_of_sizes_on_the_plateau(tmp_path):
    steps = ["Rest for 10 min", *pulses(2, length="10 min"), *pulses(7, length="2 h"), *pulses(3, length="40 min")]
    series = noisy(simulate(steps, 3.6, shape="sphere", **sizes(0.5)), 0, volts=1e-4)
    fit = pfbattery.fit("gitt", series, tmp_path, material="lfp", spread="fit", **ELECTRODE | {"shape": "sphere"})
    print(fit.summary)
    assert [fit.summary[name]["value"] for name in ("Spread", "D_β", "M")] == near([0.5, 1e-16, 1e-14], 0.05)
    redrawn = pfbattery.run(tmp_path / "redraw.toml")
    misses = redrawn.voltage - series.voltage
    assert np.std(misses) < 5e-4


def test_real_positive_electrode(shared_data):
    folder = shared_data / "measurements" / "gitt" / "lgm50_three_electrode"
    table = pfbattery.fit("gitt", folder, electrode="positive", material="nmc", mass="60.8 mg", radius="5.22 um").table
    assert len(table["pulse"]) == 40 and np.median(table["rms_mV"]) < 1
    assert np.mean(np.abs(np.log10(table[ALPHA] / 4e-15)) < 1) > 0.7


@pytest.mark.slow
def test_a_real_full_cell_gives_a_row_for_each_pulse(shared_data, tmp_path):
    file = shared_data / "measurements" / "gitt" / "full_cell_charge_discharge.csv"
    pfbattery.fit("gitt", file, tmp_path, material="nmc", mass="20 mg", radius="5.86 um")
    with (tmp_path / "fit.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 187 and all(float(row["rms_mV"]) > 0 for row in rows)
    assert (tmp_path / "report.html").read_text().count('class="small"') == 187
    assert json.loads((tmp_path / "fit.json").read_text())["format"] == 1
    assert pfbattery.run(tmp_path / "redraw.toml").summary["completed"]
