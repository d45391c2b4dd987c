"""Whole fits of cells that leak and relax: one simulated by another code, and real ones."""

import os
from pathlib import Path

import numpy as np
import pytest
from instrument import near

import pfbattery

pytestmark = pytest.mark.slow
SYNTHETIC = Path(__file__).parents[1] / "data" / "synthetic"
RATES = {
    "material.alpha.diffusivity": 5e-16,
    "material.beta.diffusivity": 1.5e-16,
    "material.interface.mobility": 2e-14,
}


def test_coin_cell(tmp_path):
    file = SYNTHETIC / "lfp_gitt_coin_cell.csv"
    fit = pfbattery.fit("gitt", file, tmp_path, material="lfp", mass="10 mg", radius="600 nm", plots=False)
    print(fit.summary, fit.redraw)
    for key, truth in RATES.items():
        found = fit.parameters[key]
        assert found["value"] == near(truth, 0.1) and found["low"] < truth < found["high"]
    pairs = sorted(own["value"] for key, own in fit.parameters.items() if key.endswith("time_constant"))
    assert pairs == near([300, 5000], 0.1) and "cell.first_charge_loss" not in fit.parameters
    said = " ".join(fit.warnings)
    assert "side reaction" in said and "pulse 6" in said and fit.redraw["median_mV"] < 0.3
    misses = pfbattery.run(tmp_path / "redraw.toml").voltage - pfbattery.read(file).voltage
    assert 1000 * np.median(np.abs(misses)) == near(fit.redraw["median_mV"], 1e-6)


@pytest.mark.parametrize("pulses", [None, ",".join(str(n) for n in range(1, 35) if n % 3 != 2)], ids=["all", "2 of 3"])
def test_real_lithium_iron_phosphate(pulses):
    """The last two pulses are both fitted: they alone show the steep end, which nothing else could predict."""
    if not (file := os.environ.get("PFBATTERY_LFP_GITT")):
        pytest.skip("set PFBATTERY_LFP_GITT to GITT.csv of the repository Citron-pas01/GITT-Calculation")
    fit = pfbattery.fit("gitt", file, material="lfp", mass="51.45 mg", radius="3.5 um", pulses=pulses)
    print(fit.summary, fit.redraw)
    errors = fit.redraw["not_used"] if pulses else fit.redraw
    assert errors["median_mV"] < 3 and errors["p90_mV"] < 20 and "does not come back" in " ".join(fit.warnings)


def errors(folder):
    """In mV RMS for each measurement: over the first nine tenths of its time, and over all of it."""
    found = []
    for name in ("redraw.csv", "redraw-2.csv", "redraw-3.csv"):
        rows = np.genfromtxt(folder / name, delimiter=",", names=True)[1:]
        misses, time = 1000 * (rows["Model_Voltage__V"] - rows["Voltage__V"]), rows["Test_Time__s"]
        found.append([np.sqrt(np.mean(own**2)) for own in (misses[time <= 0.9 * time[-1]], misses)])
    print(found)
    return np.array(found)


def test_real_18650_cell(shared_data, tmp_path):
    files = [shared_data / "measurements" / "lfp" / f"18650_discharge_{rate}.csv" for rate in ("Co20", "1C", "2C")]
    case = {"cell": {"bpx": str(shared_data / "bpx" / "about_energy" / "lfp_18650_cell_BPX.json")}}
    pfbattery.fit("curve", files, tmp_path, case=case, plots=False)
    assert (errors(tmp_path) < [10, 30]).all()


def test_real_pouch_cell_beats_its_published_model(shared_data, tmp_path):
    folder = shared_data / "bpx" / "about_energy"
    files = [folder / f"NMC_25degC_{rate}.csv" for rate in ("Co20", "1C", "2C")]
    case = {"cell": {"bpx": str(folder / "nmc_pouch_cell_BPX.json")}}
    pfbattery.fit("curve", files, tmp_path, case=case, plots=False)
    assert (errors(tmp_path) < [[8.6, 16.1], [11.2, 13.4], [22.9, 24.5]]).all()


@pytest.mark.parametrize(
    "electrode",
    [
        {"electrode": "positive", "material": "nmc", "mass": "60.8 mg", "radius": "5.22 um"},
        {"electrode": "negative", "material": "graphite", "mass": "36.7 mg", "radius": "5.86 um"},
    ],
    ids=lambda own: own["electrode"],
)
def test_real_three_electrode_cell(shared_data, tmp_path, electrode):
    fit = pfbattery.fit("gitt", shared_data / "measurements" / "gitt" / "lgm50_three_electrode", tmp_path, **electrode)
    print(fit.summary, fit.redraw)
    measured = np.genfromtxt(tmp_path / "redraw.csv", delimiter=",", names=True)["Voltage__V"]
    assert np.sqrt(np.mean((pfbattery.run(tmp_path / "redraw.toml").voltage - measured) ** 2)) < 0.005
    assert len(fit.table["pulse"]) == 40
    assert ("effective value. A blend" in " ".join(fit.warnings)) == (electrode["electrode"] == "negative")
