"""What commit 4059a2b wrote still opens and resumes, and a script for it still gives its numbers."""

import csv
import importlib.util
import json
import sys
import tarfile
import tomllib

import h5py
import numpy as np
import pytest
from support import ROOT, command, read_curve

import pfbattery
from pfbattery.case import load

FROZEN = ROOT / "tests" / "data" / "format-1"
NUMBERS = json.loads((FROZEN / "script.json").read_text())
TOLERANCE = 1e-4  # The solver's in all of these runs, for one time step
CURVE, FIELDS = 5 * TOLERANCE, 30 * TOLERANCE  # What other steps may add up to. A moving front magnifies it in a field.
MOVED = {
    "own": {"material.model": "traps.py"},
    "own-uniform": {"material.model": "traps.py"},
    "mesh-file": {"particle.mesh": "plate.xdmf"},
}
RUNS = [
    *["anatase", "mean-field-strain", "graphite", "elasticity", "film", "rest-state", "level-set", "population"],
    *["full-cell", *MOVED],
]


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(FROZEN / "stored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def moved(stored, name):
    return {key: str(stored / file) for key, file in MOVED.get(name, {}).items()}


def distance(curve, then, column):
    """The RMS gap over the run, in units of the column's own size if that is not about 1. Steps may jump."""
    gaps = []
    for step in np.unique(then["Step Count / 1"]):
        (t, values), (old_t, old) = (
            [own[name][own["Step Count / 1"] == step] for name in ("Test Time / s", column)] for own in (curve, then)
        )
        shares = np.linspace(0.01, 0.99, 100)
        gaps.append(
            np.interp(t[0] + shares * np.ptp(t), t, values) - np.interp(old_t[0] + shares * np.ptp(old_t), old_t, old)
        )
    size = 1.0 if column.endswith(("/ 1", "/ V")) else np.abs(then[column]).max() or 1.0
    return np.sqrt(np.mean(np.square(gaps))) / size


def check_curve(curve, then):
    assert curve["Test Time / s"][-1] == pytest.approx(then["Test Time / s"][-1], rel=CURVE)
    gaps = {column: distance(curve, then, column) for column in then if " / " in column}
    assert max(gaps.values()) < CURVE, gaps


def check_fields(fields, then):
    for name in (key.removeprefix("field ") for key in then if key.startswith("field ")):
        old = then[f"field {name}"]
        assert np.sqrt(np.mean((fields.at(name, -1) - old) ** 2)) <= FIELDS * max(np.abs(old).max(), 1e-3), name


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_resumes_to_the_same_end(stored, name):
    folder, then = stored / name, np.load(stored / f"{name}.npz")
    before = read_curve(folder / "curve.csv")
    result = pfbattery.run(folder / "case.toml", folder, set=moved(stored, name), resume=True, plots=False)
    assert result.summary["completed"] and result.summary["restarts"] == 1
    assert result.voltage[: len(before["Voltage / V"])] == pytest.approx(before["Voltage / V"], abs=1e-9)
    assert result.summary["lithium_balance_error"] < 1e-6
    check_curve(result.curve, then)
    check_fields(result.fields, then)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_stored_case_runs_anew_to_the_same_end(stored, name):
    result, then = pfbattery.run(stored / name / "case.toml", set=moved(stored, name)), np.load(stored / f"{name}.npz")
    check_curve(result.curve, then)
    check_fields(result.fields, then)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["elasticity", "full-cell"])
def test_it_resumes_on_two_ranks(stored, name):
    done = command("run", stored / name / "case.toml", "-o", stored / name, "--resume", "--no-plots", ranks=2)
    assert done.returncode == 0, done.stderr
    check_curve(read_curve(stored / name / "curve.csv"), np.load(stored / f"{name}.npz"))


def leaves(table, path=()):
    if not isinstance(table, dict | list):
        return {path: table}
    items = table.items() if isinstance(table, dict) else enumerate(table)
    return {place: leaf for key, value in items for place, leaf in leaves(value, (*path, key)).items()}


@pytest.mark.parametrize("name", [name for name in RUNS if name not in MOVED])
def test_a_case_file_keeps_every_key(stored, name):
    path = stored / name / "case.toml"
    assert leaves(tomllib.loads(path.read_text())).items() <= leaves(tomllib.loads(load(path).toml())).items()


def test_a_finished_run_opens_whole_and_starts_another(stored):
    folder = stored / "finished"
    summary, curve = json.loads((folder / "summary.json").read_text()), read_curve(folder / "curve.csv")
    result = pfbattery.run(folder / "case.toml", folder, resume=True, plots=False)
    assert result.summary == summary
    np.testing.assert_equal(result.curve, curve)
    with h5py.File(folder / "fields.h5", locking=False) as file:
        assert set(result.fields) == set(file["fields"])
        np.testing.assert_equal(result.fields.times, file["time"][()])
        np.testing.assert_equal([result.fields.points, result.fields.cells], [file["mesh/points"], file["mesh/cells"]])
        for name, frames in file["fields"].items():
            np.testing.assert_equal(result.fields[name], [frames[str(k)] for k in range(len(frames))])
    later = pfbattery.run(folder / "case.toml", set={"start_from": str(folder), "protocol.steps": ["Rest for 1 s"]})
    assert later.voltage[0] == pytest.approx(result.voltage[-1], abs=1e-8)
    assert later.summary.keys() >= summary.keys()


def test_a_sweep_is_taken_up_without_a_new_run(stored):
    folder = stored / "sweep"
    rows = list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
    written = {path: path.read_bytes() for path in folder.glob("cases/*/summary.json")}
    options = {"vary": {"particle.radius": ["1 um", "2 um"]}, "table": [{"temperature": "300 K"}], "plots": False}
    sweep = pfbattery.sweep(script().LAYERED, folder, set={"cell.resistance": "1 ohm"}, jobs=1, **options)
    assert written == {path: path.read_bytes() for path in folder.glob("cases/*/summary.json")}
    for then, now in zip(rows, csv.DictReader((folder / "sweep.csv").read_text().splitlines()), strict=True):
        for key, value in then.items():
            assert now[key] == value or float(now[key]) == pytest.approx(float(value), rel=1e-6), key
    assert sweep.result(1).voltage[-1] == float(rows[1]["Final Voltage / V"])


def test_a_fits_folder_is_replaced_by_one_with_the_same_entries(stored):
    then = leaves(json.loads((stored / "fit" / "fit.json").read_text()))
    pfbattery.fit("eis", stored / "spectrum.csv", stored / "fit", circuit="R0-p(R1,C1)", plots=False, force=True)
    now = leaves(json.loads((stored / "fit" / "fit.json").read_text()))
    wanted = {place: leaf for place, leaf in then.items() if place[0] == "summary" and place[-1] == "value" and leaf}
    assert wanted and {place: now[place] for place in wanted} == pytest.approx(wanted, rel=1e-4, abs=1e-6)
    assert {place[0] for place in now} >= {place[0] for place in then}


def test_a_fitted_material_redraws_the_same_curve(stored):
    check_curve(pfbattery.run(stored / "fit-gitt" / "redraw.toml").curve, np.load(stored / "redraw.npz"))


def test_an_xdmf_mesh_opens_whole(stored):
    report = pfbattery.mesh(stored / "plate.xdmf", unit="nm")
    assert (report.nodes, report.cells, report.tags) == (5, 4, {"wet": 1, "dry": 2})
    assert [report.volume, report.faces] == [pytest.approx(400 * 200), pytest.approx({"wet": 600, "dry": 400})]


def script():
    if "format_1_script" not in sys.modules:
        spec = importlib.util.spec_from_file_location("format_1_script", FROZEN / "script.py")
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])
    return sys.modules["format_1_script"]


@pytest.mark.parametrize(
    "part", [*(part for part in NUMBERS if part != "tools"), pytest.param("tools", marks=pytest.mark.slow)]
)
def test_a_script_gives_the_same_numbers(tmp_path, part):
    assert getattr(script(), part)(tmp_path) == pytest.approx(NUMBERS[part], rel=TOLERANCE, abs=CURVE)
