"""Equivalent circuits, on spectra of known circuits and on measured ones."""

import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import FARADAY

from pfbattery.analysis.eis import fit_spectra
from pfbattery.analysis.eis.circuit import impedance, parse
from pfbattery.analysis.electrode import Electrode
from pfbattery.errors import InputError
from pfbattery.measurements.reading import read
from pfbattery.measurements.records import Spectra

FREQUENCY = np.geomspace(1e5, 1e-2, 57)
S = 2j * np.pi * FREQUENCY
ELECTRODE = Electrode(name="lfp", density=3600, sites=21190, mass=8e-6, radius=2.5e-7, shape="slab", temperature=298)
TRUTH = {"R0_ohm": 5, "R1_ohm": 12, "CPE1_Q": 1e-5, "CPE1_alpha": 0.85, "CPE2_Q": 1e-3, "CPE2_alpha": 0.9}
TRUTH |= {"R2_ohm": 40, "W1_sigma": 8}
FILM = 1 / (1 / 12 + 1e-5 * S**0.85)
CELL = 5 + FILM + 1 / (1e-3 * S**0.9 + 1 / (40 + 8 * (1 - 1j) / np.sqrt(S.imag)))


def noisy(z, share=0.005, seed=0):
    return z + share * np.abs(z) * (np.random.default_rng(seed).standard_normal((len(z), 2)) @ [1, 1j])


def fit(*spectra, electrode=None, **options):
    numbers = np.concatenate([np.full(len(z), n) for n, z in enumerate(spectra, 1)])
    frequency = np.concatenate([FREQUENCY[: len(z)] for z in spectra])
    data = Spectra(frequency=frequency, impedance=np.concatenate(spectra), spectrum=numbers)
    return fit_spectra(data, electrode, temperature=298, **options)


def values(row, names):
    return {name: row[name].value for name in names}


def test_the_thesis_circuit_gives_its_values_and_what_follows_from_them():
    findings = fit(CELL, electrode=ELECTRODE, slope=-0.5)
    (row,) = findings.rows
    assert values(row, TRUTH) == pytest.approx(TRUTH, rel=1e-4)
    area = 8e-6 / 3600 / 2.5e-7
    assert row["exchange_current_A_m2"].value == pytest.approx(8.31446 * 298 / FARADAY / 40 / area, rel=1e-4)
    assert row["D_classical_m2_s"].value / (0.5 / 21190 / FARADAY / area / 8) ** 2 == pytest.approx(0.5, rel=1e-3)
    assert (list(row)[-1], row["flags"]) == ("flags", "")
    assert "plateau" in findings.warnings[0]


def test_the_intervals_hold_the_truth():
    rows = fit(*(noisy(CELL, 0.01, seed) for seed in range(8))).rows
    assert np.mean([row[name].low < value < row[name].high for row in rows for name, value in TRUTH.items()]) > 0.9
    assert all(row["R_ct_ohm"].high < 1.15 * row["R_ct_ohm"].low for row in rows)
    assert {row["flags"] for row in rows} == {"D_classical needs --slope --material --mass --radius"}


def test_a_single_arc_is_the_charge_transfer():
    (row,) = fit(noisy(CELL - FILM)).rows
    assert row["R_ct_ohm"].value == pytest.approx(40, rel=0.02)
    assert math.isnan(row["R1_ohm"].value) and row["flags"].startswith("one arc only")


def test_inductive_points():
    leads = CELL + 3e-5 * S
    findings = fit(leads, CELL)
    first, second = findings.rows
    assert values(first, [*TRUTH, "L0_H"]) == pytest.approx(TRUTH | {"L0_H": 3e-5}, rel=1e-3)
    assert list(first) == list(second) and math.isnan(second["L0_H"].value)
    assert any("In spectrum 1 the highest frequencies are inductive" in line for line in findings.assumptions)
    named = fit(leads, circuit="R0-p(R1,CPE1)-p(CPE2,R2-W1)")
    assert named.rows[0]["points"] == np.sum(leads.imag < 0)
    assert any("put an inductor" in line for line in named.assumptions)


def test_spoilt_high_frequencies_are_left_out():
    spoilt = noisy(CELL + 6 * (FREQUENCY / 1e5) ** 3, 0.001)
    assert fit(spoilt).rows[0]["points"] < 56
    assert values(fit(spoilt, frequencies=(0, 1e4)).rows[0], TRUTH) == pytest.approx(TRUTH, rel=0.1)


def test_a_finite_warburg_element_gives_d_or_its_bound():
    def cell(tau):
        return noisy(5 + 1 / (1e-4 * S + 1 / (40 + 10 * np.sqrt(tau) / np.sqrt(S * tau) / np.tanh(np.sqrt(S * tau)))))

    seen, unseen = fit(cell(20), cell(1e4), circuit="R0-p(C1,R1-Wo1)", radius=1e-6).rows
    assert seen["D_m2_s"].value / 5e-14 == pytest.approx(1, rel=0.05)
    assert math.isnan(unseen["D_m2_s"].value) and 1e-16 < unseen["D_m2_s"].high < 5e-14
    assert unseen["Wo1_sigma"].value == pytest.approx(10 / np.sqrt(2), rel=0.03)


@pytest.mark.parametrize(
    ("circuit", "truth", "resistance"),
    [
        ("R_s - p(R1, C1) - p(R2, C2)", [2, 10, 1e-5, 30, 1e-2], 30),
        ("L0-R0-Zarc1-Ws1", [1e-6, 2, 10, 1e-3, 0.8, 20, 3], 10),
        ("R0-p(C1,R1-p(R2,CPE2))", [2e3, 1e-9, 1e4, 5e4, 1e-6, 0.8], 1e4),
        ("La0-R0-K1-G1", [1e-10, 0.9, 1e-3, 2e-3, 1e-3, 3e-3, 1], 2e-3),
        ("R0-TLMQ1", [2, 30, 1e-3, 0.9], math.nan),
        ("R0-Gs1", [2, 30, 0.1, 0.7], math.nan),
        ("R0-T1", [2, 30, 10, 0.5, 0.2], math.nan),
    ],
)
def test_other_circuits_need_no_guess(circuit, truth, resistance):
    parsed = parse(circuit)
    (row,) = fit(impedance(parsed.root, np.array(truth), S.imag), circuit=circuit).rows
    assert list(values(row, parsed.columns).values()) == pytest.approx(truth, rel=1e-3)
    assert row["R_ct_ohm"].value == pytest.approx(resistance, rel=1e-3, nan_ok=True)


def test_the_elements_follow_their_formulas():
    root, beta = np.sqrt(S * 1e-3), np.sqrt(0.5 + S * 1e-3)
    for circuit, given, wanted in [
        ("Ws1", [3, 1e-3], 3 * np.tanh(root) / root),
        ("Gs1", [3, 1e-3, 0.7], 3 / np.sqrt(1 + root**2) / np.tanh(0.7 * np.sqrt(1 + root**2))),
        ("TLMQ1", [2, 5e-4, 1], 2 / root / np.tanh(root)),
        ("T1", [3, 2, 0.5, 1e-3], 3 / beta / np.tanh(beta) + 2 / beta / np.sinh(beta)),
    ]:
        assert impedance(parse(circuit).root, np.array(given), S.imag) == pytest.approx(wanted)


def test_drift_fails_the_kramers_kronig_check_and_noise_does_not():
    elapsed = np.cumsum(1 / FREQUENCY) / np.sum(1 / FREQUENCY)
    findings = fit(CELL + 15 * elapsed**0.5, noisy(CELL, 0.03))
    assert ["fails Kramers-Kronig" in row["flags"] for row in findings.rows] == [True, False]
    assert "fails for spectrum 1" in findings.warnings[0]


@pytest.mark.filterwarnings("error")
def test_a_bad_spectrum_costs_only_its_row_and_all_are_drawn():
    holed = np.where(np.arange(57) % 9 == 4, np.nan, CELL)
    findings = fit(CELL[:3], CELL.conj(), np.full(20, np.nan + 0j), np.full(57, 5 + 0j), holed)
    flags = [row["flags"].split(";")[0] for row in findings.rows]
    assert flags[:3] == ["too few frequencies", "too few capacitive points", "too few frequencies"]
    assert [row["R_ct_ohm"].value for row in findings.rows] == pytest.approx([math.nan] * 4 + [40], 1e-3, nan_ok=True)
    assert len({tuple(row) for row in findings.rows}) == 1
    pictures = list(findings.pictures())
    assert [picture.section for picture in pictures] == ["All spectra"] * 2 + ["Fits"] * 4
    for picture in pictures[:3]:
        picture.figure.savefig(io.BytesIO(), dpi=30)
    assert pictures[-1].figure.axes[0].get_aspect() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"circuit": ""}, "ends where an element"),
        ({"circuit": "R0-p(R1,C1"}, "not closed"),
        ({"circuit": "R0-Q1"}, "'Q1' is not an element"),
        ({"circuit": "R0-R0"}, "R0 is there twice"),
        ({"circuit": "R0+C1"}, r"'\+' is out of place"),
        ({"circuit": "print(1)"}, "'print' is not an element"),
        ({"circuit": "p(" * 2000}, "more than 40"),
        ({"guess": [1, 2]}, "--guess has 2 values"),
        ({"guess": {"R9": 1}}, "no value 'R9'"),
        ({"guess": {"R1": -1}}, "positive"),
        ({"slope": 0}, "--slope"),
        ({"slope": [1, 2]}, "--slope"),
        ({"charge_transfer": "CPE1"}, "resistors are R0, R1, R2"),
        ({"weighting": "modulos"}, "Did you mean 'modulus'"),
        ({"frequencies": (1e7, 1e8)}, "0.01 to 100000 Hz"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit(CELL, **options)


def test_the_published_circuit(shared_data):
    folder = shared_data / "measurements"
    published = json.loads((folder / "expected.json").read_text())["eis/li_ion_cell.csv"]["published"]
    spectra, columns = read([folder / "eis/li_ion_cell.csv"]), parse(published["circuit"]).columns
    wanted = dict(zip(columns, map(published.get, ["R0", "R1", "C1", "R2", "Wo1_Z0", "Wo1_tau_s", "C2"]), strict=True))
    (row,) = fit_spectra(spectra, None, temperature=298, circuit=published["circuit"]).rows
    # The published Z₀ and τ are a local minimum. The best fit has a longer τ, and only σ = Z₀/√(2τ) is determined.
    for column, value in wanted.items():
        assert row[column].low < value if column.startswith("Wo") else row[column].value == pytest.approx(value, 0.03)
    assert row["Wo1_sigma"].value == pytest.approx(0.0631 / np.sqrt(2 * 233), rel=0.05)
    options = {"circuit": published["circuit"], "guess": published["initial_guess"]}
    (guided,) = fit_spectra(spectra, None, temperature=298, **options).rows
    assert values(guided, columns) == pytest.approx(wanted, rel=0.03)
    assert "R_ct is not the slowest arc" in row["flags"]
    assert row["rms_percent"] < guided["rms_percent"]


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("eis/li_ion_cell.csv", 0.005, 0.012),
        ("eis/lg_mj1_anode_36_spectra.parquet", 1.2, 3),
        ("autolab/eis.txt", 0.008, 0.014),
        ("biologic/peis.mpt", 44, 50),
    ],
)
def test_measured_spectra_give_the_width_of_their_slow_arc(shared_data, name, low, high):
    spectra = read([shared_data / "measurements" / name])
    some = spectra.spectrum % 17 == 1
    spectra = replace(spectra, **{key: getattr(spectra, key)[some] for key in ("frequency", "impedance", "spectrum")})
    assert all(low < row["R_ct_ohm"].value < high for row in fit_spectra(spectra, None, temperature=298).rows)
