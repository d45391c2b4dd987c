"""Runs that are stopped, killed and taken up again, and runs that start where another ended."""

import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from stopping import same_files, stopped
from support import ANATASE, ROOT, command, launch, read_curve, read_frames, run

import pfbattery
from pfbattery.cli import main
from pfbattery.results.folder import locked

FIXTURE = ROOT / "tests" / "data" / "checkpoint-1"
NESTED = [
    "Discharge at 2C for 5 min",
    {"steps": ["Discharge at 1C for 4 min", "Rest until 5 mV/h"], "until": "filling 0.35"},
    "Discharge at 1C until 3.6 V",
    {
        "steps": ["Charge at 1C for 1 min", {"steps": ["Sweep to 3.4 V at 1 mV/s", "Hold at 3.5 V for 9 s"]}],
        "repeat": 2,
    },
]


@pytest.mark.parametrize(
    ("name", "keys", "after"),
    [
        ("anatase", {"output.every": "7 min"}, 60),
        ("lfp-gitt", {"protocol": {"steps": NESTED}}, 200),
        ("lfp-square", {"particle.resolution": 5}, 150),
    ],
)
def test_broken_run_writes_the_same_files_to_the_last_digit(tmp_path, name, keys, after):
    case = pfbattery.example(name)
    whole = pfbattery.run(case, tmp_path / "whole", set=keys, plots=False)
    while not (result := stopped(case, tmp_path / "broken", after, set=keys)):
        pass
    assert result.summary["restarts"] >= 2
    for key in ("time_steps", "newton_iterations", "skipped_steps", "stop_reason", "lithium_balance_error"):
        assert result.summary[key] == whole.summary[key]
    assert result.voltage == pytest.approx(whole.voltage, abs=1e-9)
    same_files(tmp_path / "whole", tmp_path / "broken")


def test_signal_after_the_last_step_is_not_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("pfbattery.running.api.write_summary", lambda *_: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(pfbattery.Interrupted, match="SIGTERM") as stop:
        run(ANATASE, "Rest for 1 s", output=tmp_path)
    assert stop.value.result.summary["completed"] and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    monkeypatch.undo()
    assert pfbattery.run(tmp_path / "case.toml", tmp_path, resume=True, plots=False).summary["restarts"] == 0
    assert (tmp_path / "summary.json").exists()


def test_what_came_after_the_checkpoint_is_dropped(tmp_path):
    run(ANATASE, output=tmp_path / "whole")
    folder = tmp_path / "broken"
    stopped(ANATASE, folder, 30, signal.SIGTERM)
    early = (folder / "checkpoint.h5").read_bytes()
    stopped(ANATASE, folder, 60, signal.SIGTERM)
    (folder / "checkpoint.h5").write_bytes(early)
    with (folder / "curve.csv").open("a") as file:
        file.write("12.5,1.")
    assert pfbattery.run(ANATASE, folder, resume=True, plots=False).summary["restarts"] == 1
    same_files(tmp_path / "whole", folder)


def test_wall_time_stops_the_run_and_a_finished_one_is_left_alone(tmp_path, capsys):
    arguments = ["run", str(ANATASE), "-o", str(tmp_path), "--no-plots", "--resume"]
    assert main([*arguments, "--wall-time", "1 ms"]) == 75
    assert "stopped by the wall time at" in capsys.readouterr().err
    assert main([*arguments, "--wall-time", "1-00:00:00"]) == 0
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert main(arguments) == 0 and "finished already" in capsys.readouterr().err
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    (tmp_path / "checkpoint.h5").unlink()
    assert main(arguments) == 0 and "finished already" in capsys.readouterr().err


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    stopped(ANATASE, folder := tmp_path_factory.mktemp("unfinished"), 3)
    return folder


def flip_a_byte(folder):
    with h5py.File(folder / "checkpoint.h5") as file:
        place = file["unknowns/0"].id.get_chunk_info(0).byte_offset
    data = bytearray((folder / "checkpoint.h5").read_bytes())
    data[place] ^= 1
    (folder / "checkpoint.h5").write_bytes(data)


def from_the_future(folder):
    with h5py.File(folder / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = 2


@pytest.mark.parametrize(
    ("harm", "options", "message"),
    [
        (None, {"set": {"particle.radius": "21 nm"}}, "particle.radius was '20 nm', and is now '21 nm'"),
        (None, {"set": {"cell.area": "1 cm^2"}}, "cell.area was not given"),
        (lambda folder: (folder / "case.toml").unlink(), {"set": {"temperature": "300 K"}}, "temperature was"),
        (None, {"force": True}, "Keep one"),
        (None, {"wall_time": "10:00"}, "--wall-time: '10:00' is ambiguous"),
        (None, {"checkpoint_every": "0 s"}, "--checkpoint-every: '0 s' must be above zero"),
        (flip_a_byte, {}, "checkpoint.h5: damaged"),
        (lambda folder: os.truncate(folder / "checkpoint.h5", 3000), {}, "checkpoint.h5: damaged"),
        (from_the_future, {}, "reads format 1, not 2"),
        (lambda folder: (folder / "curve.csv").write_text("edited"), {}, "curve.csv: missing or changed"),
        (lambda folder: (folder / "fields.h5").unlink(), {}, "fields.h5: missing or damaged"),
    ],
)
def test_refused_resume_changes_nothing(tmp_path, unfinished, harm, options, message):
    shutil.copytree(unfinished, tmp_path, dirs_exist_ok=True)
    if harm:
        harm(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(pfbattery.InputError, match=message):
        pfbattery.run(ANATASE, tmp_path, resume=True, **options)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_mesh_file_may_move_but_not_change(tmp_path):
    text = (ROOT / "meshes" / "plate.msh").read_text()
    (tmp_path / "moved.msh").write_text(text)
    keys = {"particle.mesh": ROOT / "meshes" / "plate.msh", "particle.mesh_unit": "nm"}
    stopped(ANATASE, tmp_path / "out", 2, set=keys)
    assert not stopped(ANATASE, tmp_path / "out", 2, set=keys | {"particle.mesh": tmp_path / "moved.msh"})
    with pytest.raises(pfbattery.InputError, match="the mesh has changed"):
        stopped(ANATASE, tmp_path / "out", 2, set=keys | {"particle.mesh": ROOT / "meshes" / "ellipse.msh"})


def test_two_runs_do_not_share_a_folder(tmp_path):
    with locked(tmp_path), pytest.raises(pfbattery.InputError, match="another run is writing here"):
        pfbattery.run(ANATASE, tmp_path, force=True)


def test_checkpoint_of_the_first_format_still_opens(tmp_path):
    """Never write this fixture anew: it stands for the runs that users have left unfinished."""
    folder = shutil.copytree(FIXTURE, tmp_path / "old")
    result = pfbattery.run(folder / "case.toml", folder, resume=True, plots=False)
    whole = pfbattery.run(folder / "case.toml")
    assert result.summary["restarts"] == 1 and result.time[-1] == pytest.approx(whole.time[-1], rel=1e-4)
    assert result.fields["filling"][-1] == pytest.approx(whole.fields["filling"][-1], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("anatase", "Discharge at 2C for 15 min", "Sweep to 1.9 V at 1 mV/s"),
        ("lfp-gitt", "Discharge at 1C for 30 min", "Charge at 1C for 10 min"),
    ],
)
def test_start_from_is_as_if_the_protocol_went_on(tmp_path, name, first, second):
    case = pfbattery.example(name)
    both = run(case, protocol={"steps": [first, second]})
    run(case, output=tmp_path, protocol={"steps": [first]})
    later = run(case, protocol={"steps": [second]}, start_from=tmp_path)
    wanted = both.step == 2
    assert later.time[0] == 0 and later.summary["lithium_balance_error"] < 1e-7
    assert later.time[-1] == pytest.approx(np.ptp(both.time[wanted]), rel=1e-6)
    assert later.voltage[[0, -1]] == pytest.approx(both.voltage[wanted][[0, -1]], abs=1e-4)
    assert later.fields["filling"][-1] == pytest.approx(both.fields["filling"][-1], abs=1e-3)


def test_start_from_refuses_what_does_not_fit(tmp_path, unfinished):
    run(ANATASE, "Discharge at 5C for 2 min", output=tmp_path / "done")
    for keys, message in [
        ({"start_from": tmp_path}, "has no checkpoint.h5"),
        ({"start_from": unfinished}, "has not finished"),
        ({"particle.radius": "21 nm"}, "another mesh"),
        ({"material.lattices.0.site_density": "1e28 1/m^3"}, "ended at a filling of 0.176667, but"),
    ]:
        with pytest.raises(pfbattery.InputError, match=f"start_from: .*{message}"):
            pfbattery.run(ANATASE, tmp_path / "new", set={"start_from": tmp_path / "done"} | keys)
    with pytest.raises(pfbattery.InputError, match="would replace those"):
        pfbattery.run(ANATASE, tmp_path / "done", set={"start_from": tmp_path / "done"}, force=True)
    assert not (tmp_path / "new").exists()


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)


def rows(folder):
    return (folder / "curve.csv").read_bytes().count(b"\n") if (folder / "curve.csv").exists() else 0


def assert_whole(folder):
    """The files open, and hold one series."""
    if rows(folder) > 1:
        assert (np.diff(read_curve(folder / "curve.csv")["Test Time / s"]) >= 0).all()
    if (folder / "fields.xdmf").exists():
        frames = read_frames(folder)
        assert list(frames) == sorted(frames) and (folder / "fields.xdmf").read_text().count("<Time ") == len(frames)
        assert all(frame["filling"].min() > 0 for frame in frames.values())


def assert_close(whole, folder, voltage, field):
    assert_whole(folder)
    one, two = (read_curve(place / "curve.csv") for place in (whole, folder))
    times = np.linspace(0.01, 0.95, 200) * one["Test Time / s"][-1]
    gaps = np.subtract(*(np.interp(times, curve["Test Time / s"], curve["Voltage / V"]) for curve in (one, two)))
    last = [read_frames(place).popitem()[1]["filling"] for place in (whole, folder)]
    found = np.sqrt(np.mean(gaps**2)), abs(one["Filling / 1"][-1] - two["Filling / 1"][-1]), np.ptp(last, axis=0).max()
    print("RMS voltage {:.1e} V, final filling {:.1e}, last field {:.1e}".format(*found))
    assert np.less(found, (voltage, 1e-4, field)).all()
    assert json.loads((folder / "summary.json").read_text())["lithium_balance_error"] < 1e-7


# With the gaps that another number of ranks alone may make: the voltage's RMS, and the largest in the last field.
KINDS = {
    "lattice-3d": ("anatase", ["particle.dimension=3", "particle.resolution=4", "particle.refine=1"], 1e-4, 1e-3),
    "front-on-a-mesh": ("lfp-square", ["particle.resolution=10"], 3e-4, 0.03),
    "electrode": ("anatase-electrode", ["output.every=10 s"], 1e-4, 1e-3),
}


def arguments_for(kind):
    name, settings, *_ = KINDS[kind]
    return ["run", pfbattery.example(name), *(f"--set={text}" for text in settings), "--no-plots", "--resume"]


@pytest.mark.parametrize(
    ("kind", "number", "ranks"),
    [
        ("front-on-a-mesh", signal.SIGTERM, 2),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("electrode", signal.SIGTERM, 2),
                *((kind, signal.SIGTERM, ranks) for kind in KINDS for ranks in (1, 3)),
                ("front-on-a-mesh", signal.SIGUSR1, 2),
                ("front-on-a-mesh", signal.SIGINT, 2),
            ]
        ),
    ],
)
def test_signal_and_resume_on_another_number_of_ranks(tmp_path, kind, number, ranks):
    arguments, folder = arguments_for(kind), tmp_path / "broken"
    assert main([*map(str, arguments), "-o", str(tmp_path / "whole")]) == 0
    with launch(*arguments, "-o", folder, ranks=ranks, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as process:
        wait_until(lambda: rows(folder) > rows(tmp_path / "whole") / 4, process)
        process.send_signal(number)
        said = process.communicate(timeout=300)[1]
    assert process.returncode == (130 if number == signal.SIGINT else 75), said
    assert said.count("--resume goes on") == 1 and "Traceback" not in said
    if ranks > 1:
        assert main([*map(str, arguments), "-o", str(folder)]) == 0
    else:
        assert command(*arguments, "-o", folder, ranks=2).returncode == 0
    assert_close(tmp_path / "whole", folder, *KINDS[kind][2:])


def family(pid):
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
    return [pid, *(member for child in children for member in family(int(child)))]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_killed_at_twenty_random_moments(tmp_path, kind):
    """With a checkpoint after every time step, most moments fall within the writing of some file."""
    arguments, folder, draw = arguments_for(kind), tmp_path / "broken", random.Random(6)
    assert main([*map(str, arguments), "-o", str(tmp_path / "whole")]) == 0
    marks = sorted(draw.uniform(0, 0.8) * rows(tmp_path / "whole") for _ in range(20))
    for kill, mark in enumerate(marks):
        every = draw.choice(["1 ms", "1 ms", "0.3 s"])
        with launch(*arguments, "-o", folder, "--checkpoint-every", every, ranks=1 + kill % 2) as process:
            while "unknowns on" not in process.stderr.readline():
                assert process.poll() is None
            members = family(process.pid)
            wait_until(lambda: rows(folder) > mark, process)  # noqa: B023
            time.sleep(draw.uniform(0, 0.05))
            for member in reversed(members):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(member, signal.SIGKILL)
        assert_whole(folder)
    assert command(*arguments, "-o", folder, ranks=3).returncode == 0
    assert_close(tmp_path / "whole", folder, *KINDS[kind][2:])
