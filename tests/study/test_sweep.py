"""Parameter studies, on cores, on ranks and in parts."""

import csv
import json
import os
import signal
import time

import pytest
from support import ANATASE, LFP, command, launch, run

import pfbattery
from pfbattery.cli import main
from pfbattery.study.table import as_csv
from pfbattery.study.variants import name, read_table, read_variation, variants

RADII = ["--vary", "particle.radius=10 nm,20 nm,30 nm", "--set", "protocol.steps.0=Discharge at 5C until 1.5 V"]


def table(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def written(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("cases/*/curve.csv")}


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("a=10 nm, 20 nm", ["10 nm", "20 nm"]),
        ("a=1,2.5,true", [1, 2.5, True]),
        ('a=["x, y", "z"],["w"]', [["x, y", "z"], ["w"]]),
        ("a=max(x, 0.1),'one, two'", ["max(x, 0.1)", "one, two"]),
        ("a=2024-01-01", ["2024-01-01"]),
    ],
)
def test_values_split_only_at_their_own_commas(option, values):
    assert read_variation(option) == ("a", values)


@pytest.mark.parametrize(
    "content",
    [
        "particle.radius,solver.tolerance\n10 nm,1e-3\n\n20 nm,\n",
        "\ufeff# radii\r\nparticle.radius / nm;solver.tolerance;\r\n10;1e-3;\r\n20\r\n",
        "particle.radius [nm]\tsolver.tolerance\n10\t0.001\n20\t\n",
    ],
)
def test_table_as_spreadsheets_save_it(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    wanted = [{"particle.radius": "10 nm", "solver.tolerance": 1e-3}, {"particle.radius": "20 nm"}]
    assert read_table(tmp_path / "t.csv") == wanted


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#¿NOMBRE?"])
def test_a_spreadsheets_error_is_no_comment(tmp_path, error):
    text = "particle.radius / nm,particle.symmetry\n# Small ones first!\n#5,TRUE\n10,FALSE\n"
    (path := tmp_path / "t.csv").write_text(text)
    assert read_table(path) == [{"particle.radius": "10 nm", "particle.symmetry": False}]
    path.write_text(f"{text}{error},TRUE\n")
    with pytest.raises(pfbattery.InputError, match=r"line 5: .* is a spreadsheet's error"):
        read_table(path)


def test_grid_runs_for_each_row_and_no_case_twice():
    assert variants({"b": [1, 2, 1]}, [{"a": 1}, {"a": 2}]) == [{"a": a, "b": b} for a in (1, 2) for b in (1, 2)]


def test_users_text_stays_text():
    assert name({"a": "../../x y", "b": "$(rm)"}).replace("_", "").isalnum()
    assert name({"a": "1 nm"}) != name({"a": "1nm"}) and name({"a": 1, "b": 2}) == name({"b": 2, "a": 1})
    assert as_csv([{"a": "=1+1", "b": -1.5, "c": "-x", "d": 'p, "q"'}]) == 'a,b,c,d\n\'=1+1,-1.5,\'-x,"p, ""q"""\n'


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "nothing to vary"),
        (["--vary", "particle.radius"], "write KEY=A,B,C"),
        (["--vary", "particle.radius=1 nm,,2 nm"], "a value is empty"),
        (["--vary", "particle.raduis=1 nm,2 nm"], "Did you mean 'radius'"),
        (["--vary", "particle.radius=1,2"], "has no unit"),
        ([*RADII, *RADII[:2]], "names a key twice"),
        ([*RADII, "--set", "particle.radius=5 nm"], "both set and varied"),
        ([*RADII, "--part", "0/2"], "count the parts from 1"),
        ([*RADII, "--jobs", "0"], "1 or more"),
        ([*RADII, "--ranks-per-case", "2"], "1 rank cannot form groups of 2"),
        (["--table", "absent.csv"], "absent.csv"),
        ([f"--vary={key}={','.join(map(str, range(50)))}" for key in "abc"], "125,000 cases are past the limit"),
    ],
)
def test_bad_input(tmp_path, capsys, options, message):
    assert main(["sweep", str(ANATASE), "-o", str(tmp_path / "out"), *options]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_faults_do_not_stop_the_rest_and_finished_cases_are_kept(tmp_path):
    def crash(_):
        os._exit(9)

    good, short = "Discharge at 5C until 1.5 V", "Discharge at 1C for 36 s"
    cases = [
        {"protocol.steps.0": good},
        {"protocol.steps.0": "Charge at 1C for 1 h"},
        {"protocol.steps.0": "Levitate"},
        {"particle.initial_filling": crash},
        {"protocol.steps.0": short, "particle.initial_filling": lambda x: 0.2},
    ]
    study = pfbattery.sweep(ANATASE, tmp_path, table=cases, jobs=1)
    rows = table(tmp_path)
    assert [row["status"] for row in rows] == ["done", "failed", "refused", "failed", "done"]
    assert "cannot give up lithium" in rows[1]["stop_reason"] and "crashed" in rows[3]["stop_reason"]
    assert rows[1]["Final Filling / 1"] == "" and len(study.unfinished) == 3
    assert float(rows[4]["Final Filling / 1"]) == pytest.approx(0.21)
    assert float(rows[4]["Discharging Capacity / Ah"]) == pytest.approx(0.01 * 335.6e-6, rel=1e-3)
    assert study.result(0).voltage == pytest.approx(run(ANATASE, good).voltage, abs=1e-9)
    assert (tmp_path / "sweep.png").stat().st_size > 20_000

    before = written(tmp_path)
    assert not pfbattery.sweep(ANATASE, tmp_path, table=cases[::-4], plots=False).unfinished
    with pytest.raises(pfbattery.InputError, match="temperature was"):
        pfbattery.sweep(ANATASE, tmp_path, table=cases, set={"temperature": "300 K"})
    with pytest.raises(pfbattery.InputError, match="over other keys"):
        pfbattery.sweep(ANATASE, tmp_path, vary={"temperature": ["300 K"]})
    assert written(tmp_path) == before


@pytest.mark.parametrize(("ranks", "group"), [(2, 1), pytest.param(4, 2, marks=pytest.mark.slow)])
def test_on_ranks(tmp_path, ranks, group):
    done = command("sweep", ANATASE, *RADII, "-o", tmp_path, "--ranks-per-case", group, "--no-plots", ranks=ranks)
    assert done.returncode == 0 and done.stderr.count(": done") == 3, done.stderr
    for row in table(tmp_path):
        alone = run(ANATASE, "Discharge at 5C until 1.5 V", particle__radius=row["particle.radius"])
        assert float(row["Final Filling / 1"]) == pytest.approx(alone.filling[-1], abs=1e-5)
        assert json.loads((tmp_path / row["folder"] / "summary.json").read_text())["ranks"] == group


@pytest.mark.slow
def test_parts_at_once_make_one_table_and_force_runs_all_anew(tmp_path):
    tasks = [launch("sweep", ANATASE, *RADII, "-o", tmp_path, "--part", f"{k}/2", "--jobs", 1) for k in (1, 2)]
    assert [task.communicate()[1].count(": done") for task in tasks] == [2, 1]
    assert [task.returncode for task in tasks] == [0, 0] and [row["status"] for row in table(tmp_path)] == ["done"] * 3
    before = written(tmp_path)
    assert main(["sweep", str(ANATASE), *RADII, "-o", str(tmp_path), "--set=temperature=310 K", "--force"]) == 0
    assert all(written(tmp_path)[path] > then for path, then in before.items())


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_sigterm_saves_the_running_cases(tmp_path, ranks):
    arguments = ["sweep", ANATASE, *RADII[:2], "--set=particle.dimension=3", "--set=particle.resolution=8"]
    with launch(*arguments, "-o", tmp_path, "--no-plots", ranks=ranks) as process:
        while not written(tmp_path):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        said = process.communicate(timeout=300)[1]
    assert process.returncode == 75 and "Traceback" not in said, said
    assert {row["status"] for row in table(tmp_path)} == {"unfinished"}
    assert command(*arguments, "-o", tmp_path, "--no-plots").returncode == 0
    assert any(json.loads(path.read_text())["restarts"] for path in tmp_path.glob("cases/*/summary.json"))


def test_a_models_own_warning_reaches_the_summary_of_its_case(tmp_path, caplog):
    fixed = {"protocol.steps": ["Hold at 3.7 V for 1 h"], "particle.resolution": 6}
    pfbattery.sweep(LFP, tmp_path, vary={"particle.radius": ["250 nm"]}, set=fixed, jobs=1, plots=False)
    (summary,) = tmp_path.glob("cases/*/summary.json")
    assert "α is below 0" in json.loads(summary.read_text("utf-8"))["warnings"][0]
    assert "α is below 0" not in caplog.text
