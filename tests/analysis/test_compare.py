"""`compare`: distances, files and bad input."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from cycled_cell import CHARGE, DISCHARGE, REST, record, save
from support import FICKIAN, run

import pfbattery
from pfbattery.cli import main
from pfbattery.measurements.records import PotentialCurve, Spectra, TimeSeries
from pfbattery.results.ownership import COMPARED, is_ours


def line(steps, **options):
    return record(steps, potential=lambda charge: 3 + charge, **options)


def distances(*sources, **options):
    return {key: column[0] for key, column in pfbattery.compare(sources, **options).table.items()}


def test_distances_are_integrals_whatever_the_rows():
    """The second voltage is too high by 0 to 12 mV, evenly over the time. Its rows crowd where that is small."""
    time = np.r_[np.linspace(0, 10, 500), 1000]
    a = TimeSeries(time=time[[0, -1]], voltage=np.full(2, 3.0), current=np.ones(2))
    found = distances(a, replace(a, time=time, voltage=3 + 12e-6 * time, current=np.full(501, 1.5)))
    exact = {"rms_mV": 12 / 3**0.5, "mean_mV": 6, "median_mV": 6, "p90_mV": 10.8, "max_mV": 12, "current_rms_A": 0.5}
    assert {key: found[key] for key in exact} == pytest.approx(exact, rel=2e-3)


def test_a_jump_between_sparse_rows_is_no_distance():
    steps = [REST, (1, 600), REST, (-1, 600)]
    a, b = (record(steps, interval=own, resistance=0.1, potential=lambda q: 3 + 0 * q) for own in (1, 200))
    assert distances(a, b)["max_mV"] < 1e-6


def test_against_capacity_each_half_cycle_counts_from_its_own_start():
    slow = line([CHARGE, DISCHARGE], interval=1)
    fast = line([REST, (2, 1800), REST, (-2, 900), REST], interval=1, resistance=0.01)
    found = pfbattery.compare([slow, fast], against="capacity")
    assert [*found.table["rms_mV"], *found.table["mean_mV"]] == pytest.approx([20, 20 / 3], rel=1e-3)
    assert found.table["length_ratio"] == pytest.approx([0.75]) and "covers 75 %" in found.warnings[0]


def test_cells_of_two_sizes():
    small = line([CHARGE, DISCHARGE], interval=2)
    large = replace(small, current=4 * small.current)
    assert distances(small, large, against="capacity")["rms_mV"] == pytest.approx(750 / 3**0.5, rel=1e-2)
    assert distances(small, large, against="fraction")["max_mV"] < 1e-6
    assert distances(small, large, mass=["1 g", "4000 mg"])["max_mV"] < 1e-6


def test_alignment_and_one_cycle():
    a, b = line([CHARGE, DISCHARGE] * 2), line([REST, *[CHARGE, DISCHARGE] * 2])
    assert "--align current" in pfbattery.compare([a, b]).warnings[0]
    assert distances(a, b)["rms_mV"] > 100 and distances(a, b, align="current")["max_mV"] < 1e-6
    c = line([(2, 1800), (-2, 1800), CHARGE, DISCHARGE])
    assert distances(a, c, cycle=2)["max_mV"] < 1e-6 < distances(a, c, cycle=1)["rms_mV"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_curve_with_no_times(order):
    share = np.linspace(0, 1, 11)[::order]
    table = PotentialCurve(capacity=share, capacity_unit="1", voltage=3.005 + share)
    found = pfbattery.compare([line([DISCHARGE], start=1, interval=1), table])
    assert found.against == "fraction" and found.table["mean_mV"] == pytest.approx([5], rel=1e-3)
    with pytest.raises(pfbattery.InputError, match="--against fraction"):
        pfbattery.compare([line([CHARGE]), table], against="capacity")


def test_a_run_beside_a_measured_spectrum(tmp_path):
    result = run(FICKIAN, "Impedance from 1 Hz to 1 mHz", output=tmp_path)
    rows = slice(None, None, -1)
    measured = Spectra(
        frequency=result.frequency[rows],
        impedance=result.impedance[rows] / 1.02,
        spectrum=np.ones(len(result.frequency), int),
    )
    found = pfbattery.compare([measured, result, tmp_path])
    assert found.table["rms_percent"] == pytest.approx([2, 2]) and len(found.plot().axes) == 4
    assert "Ω" in result.plot().axes[0].get_xlabel()
    with pytest.raises(pfbattery.InputError, match="Compare each kind by itself"):
        pfbattery.compare([measured, line([CHARGE])])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "a.csv", "=<b>$\\nothing$.csv"
    for name, resistance in zip(names, (0, 0.003), strict=True):
        save(tmp_path / name, line([CHARGE, DISCHARGE], resistance=resistance))
    return names


def test_a_folder_of_results(files, tmp_path, capsys):
    assert main(["compare", *files, "-o", "out"]) == 0
    assert "rms_mV" in capsys.readouterr().out and (tmp_path / "out/compare.png").is_file()
    (row,) = csv.DictReader((tmp_path / "out/compare.csv").read_text().splitlines())
    assert row["name"] == "'" + files[1] and float(row["rms_mV"]) == pytest.approx(3)
    stored = json.loads((tmp_path / "out/compare.json").read_text())
    assert stored["format"] == 1 and stored["distances"][0]["name"] == files[1]
    assert main(["compare", *files, "-o", "out"]) == 2
    assert main(["compare", *files, "-o", "out", "--force", "--no-plots"]) == 0


@pytest.mark.parametrize("name", ["x.png", "x.svg", "x.html", "x.csv", "x.json"])
def test_one_file_replaces_only_its_like(files, tmp_path, name):
    assert main(["compare", *files, "-o", name]) == 0 and is_ours(tmp_path / name, COMPARED)
    assert name != "x.html" or "&lt;b&gt;" in (tmp_path / name).read_text()
    assert main(["compare", *files, "-o", name]) == 2
    (tmp_path / name).write_text("mine")
    assert main(["compare", *files, "-o", name, "--force"]) == 2 and (tmp_path / name).read_text() == "mine"


def test_a_runs_own_picture_is_an_input(files, tmp_path):
    pfbattery.run(FICKIAN | {"protocol": {"steps": ["Discharge at 1C for 1 min"]}}, tmp_path / "run")
    with pytest.raises(pfbattery.InputError, match="would replace this input"):
        pfbattery.compare(["run", files[0]], "run/curve.png", force=True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "two or more"),
        (["b.csv"], "b.csv: No such file"),
        (["a.csv", "-o", "a.csv", "--force"], "would replace this input"),
        (["a.csv", "-o", "x.pdf"], "writes no .pdf"),
        (["a.csv", "--against", "charge"], "--against: unknown word"),
        (["a.csv", "--cycle", "2"], "a.csv: has no cycle 2"),
        (["a.csv", "--cycle", "0"], "count from 1"),
        (["a.csv", "--against", "time", "--mass", "1 g"], "--mass has no effect"),
        (["a.csv", *["--mass", "1 g"] * 3], "once for each of the 2"),
    ],
)
def test_bad_input(files, capsys, words, message):
    assert main(["compare", "a.csv", *words]) == 2
    assert message in capsys.readouterr().err
