"""`pfbattery cycles`: its files, its report, and bad input."""

import csv
import json
import re

import pytest
from cycled_cell import CHARGE, DISCHARGE, REST, record, save
from support import FICKIAN, run

import pfbattery
from pfbattery.analysis.cycling.api import FILES
from pfbattery.cli import main
from pfbattery.results.ownership import is_ours

NAME = "=<img src=x onerror=alert(1)> $\\nothing$ {{7*7}}.csv"


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    steps = [CHARGE, DISCHARGE, REST, CHARGE, (-2, 1800), CHARGE, (-1, 900)]
    return save(tmp_path_factory.mktemp("in") / NAME, record(steps, resistance=0.02))


def cycles(*words):
    return main(["cycles", *map(str, words)])


def test_files_and_report(cell, tmp_path, capsys):
    assert cycles(cell, "-o", tmp_path, "--mass", "5 g", "--show", "1,3") == 0
    assert "warning: The last cycle, 3, is cut off" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == set(FILES) and all(map(is_ours, tmp_path.iterdir()))
    rows = list(csv.DictReader((tmp_path / "cycles.csv").read_text().splitlines()))
    assert [[row[key] for key in ("cycle", "charge_Ah", "discharge_mAh_g", "efficiency")] for row in rows] == [
        ["1", "1", "200", "1"],
        ["2", "1", "200", "1"],
        ["3", "1", "50", ""],
    ]
    assert {row["cycle"] for row in csv.DictReader((tmp_path / "dqdv.csv").read_text().splitlines())} == {"1", "3"}
    stored = json.loads((tmp_path / "cycles.json").read_text())
    assert (stored["format"], stored["first"], stored["mass_g"]) == (1, "charge", 5)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;img src=x" in page and "{{7*7}}" in page and "is cut off" in page
    assert re.findall(r'<img src="?(.{14})', page) == ["data:image/png"] * 4

    assert cycles(cell, "-o", tmp_path, "--no-plots") == 2
    assert cycles(cell, "-o", tmp_path, "--no-plots", "--force") == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".json"}


@pytest.mark.parametrize("name", ["cycles.csv", "peaks.csv", "voltage.png", "report.html"])
def test_the_users_file_is_kept_and_named_before_any_reading(tmp_path, capsys, name):
    (tmp_path / name).write_text("cycle,charge_Ah\n1,2\n")
    assert cycles(tmp_path / "missing.csv", "-o", tmp_path, "--force") == 2
    assert f"{name}: pfbattery did not write this" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["cycle,charge_Ah\n1,2\n"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--mass", "8"], "--mass: '8' has no unit"),
        (["--mass", "0 g"], "--mass: must be above zero"),
        (["--smooth", "2 V"], "--smooth: '2 V' is not from"),
        (["--first", "charging"], "Did you mean 'charge'"),
        (["--show", "2-1"], "--show: '2-1' is no cycle's number"),
        (["--show", "1-4"], "there is no cycle 4"),
    ],
)
def test_bad_options(cell, tmp_path, capsys, words, message):
    assert cycles(cell, "-o", tmp_path / "out", *words) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_spectrum_is_refused(tmp_path):
    (path := tmp_path / "z.csv").write_text("freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm\n100,1,1\n10,2,2\n1,3,4\n")
    with pytest.raises(pfbattery.InputError, match=r"z\.csv: this is an impedance spectrum"):
        pfbattery.cycles(path)


def test_a_runs_folder(tmp_path):
    run(FICKIAN, "Discharge at 1C for 20 min", "Charge at 1C for 10 min", output=tmp_path)
    before = (tmp_path / "curve.csv").read_text()
    assert pfbattery.cycles(tmp_path, tmp_path, plots=False).table["efficiency"] == pytest.approx([0.5])
    assert (tmp_path / "curve.csv").read_text() == before
    with pytest.raises(pfbattery.InputError, match="a run cannot be joined"):
        pfbattery.cycles([tmp_path, tmp_path / "curve.csv"])

    (tmp_path / "summary.json").unlink()  # as after a kill
    found = pfbattery.cycles(tmp_path)
    assert "did not finish" in found.warnings[0] and found.table["flags"].tolist() == ["charge: cut off"]
    (tmp_path / "curve.csv").write_text(before + "1800,,1,2,0.3\n")
    with pytest.raises(pfbattery.InputError, match=rf"curve\.csv, line {len(before.splitlines()) + 1}: a value is"):
        pfbattery.cycles(tmp_path)


def test_every_figure_of_a_lone_hold_can_be_drawn():
    found = pfbattery.cycles(record([(1, 1), (1, 900, 300)], interval=300))
    for name in ("voltage", "capacity", "rates", "dqdv"):
        assert found.plot(name).axes[0].get_ylabel()
