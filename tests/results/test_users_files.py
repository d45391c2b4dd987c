"""Only what pfbattery wrote is replaced or removed, and never an input."""

import errno
import fcntl
import os
import shutil

import pytest
import tomli_w
from matplotlib.figure import Figure
from support import FICKIAN, ROOT

import pfbattery
from pfbattery.analysis import api as fitting
from pfbattery.cli import main
from pfbattery.results import hdf5
from pfbattery.results.folder import FILES, replacing, write_picture
from pfbattery.results.ownership import is_ours

CASE = FICKIAN | {"protocol": {"steps": ["Discharge at 1C for 1 min"]}}
PLATE = ROOT / "meshes" / "plate.msh"
ELECTRODE = {"material": "nmc", "mass": "8 mg", "radius": "250 nm"}
LOG = "time/s,Ewe/V,I/mA\n0,3.5,0\n10,3.4,-1\n20,3.3,-1\n30,3.45,0\n"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(folder, message, function, *arguments, **options):
    before = contents(folder)
    with pytest.raises(pfbattery.InputError, match=message):
        function(*arguments, force=True, **options)
    assert contents(folder) == before


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    pfbattery.run(CASE, folder := tmp_path_factory.mktemp("finished"), plots=False)
    return folder


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


@pytest.mark.parametrize("name", FILES)
def test_a_users_file_with_a_results_name_is_kept(tmp_path, name):
    (tmp_path / name).write_text("Test Time / s,Voltage / V,Current / A\n0,3.4,0\n")
    refused(tmp_path, f"{name}: pfbattery did not write this", pfbattery.run, CASE, tmp_path)


def test_also_among_results_and_behind_a_link(out, finished):
    (out / "spectrum.csv").write_text("1000,20,-3\n")
    refused(out, "spectrum.csv: pfbattery did not", pfbattery.run, CASE, out)
    (out / "spectrum.csv").unlink()
    (out / "spectrum.csv").symlink_to(out / "not yet there.csv")
    refused(out, "spectrum.csv: pfbattery did not", pfbattery.run, CASE, out)


def test_a_run_removes_its_own_files_and_no_others(out):
    index = (out / "fields.xdmf").read_text()
    mine = {"fields-copy.xdmf": index, ".lock": "", ".curve.csv.partial": "x", "notes.txt": "x"}
    stale = {
        "fields-anode.xdmf": index.replace(index.split('<Grid Name="')[1].split('"')[0], "anode"),
        ".checkpoint.h5.0123456789abcdef.partial": "x",
    }
    for name, text in (mine | stale).items():
        (out / name).write_text(text)
    os.truncate(out / "checkpoint.h5", 2000)  # Damaged, it is still ours.
    pfbattery.run(CASE, out, force=True, plots=False)
    assert {name: (out / name).read_text() for name in mine} == mine
    assert not any((out / name).exists() for name in stale)


def test_the_index_of_a_further_part_does_not_replace_a_users(tmp_path):
    case, keys = pfbattery.example("anatase-electrode"), {"protocol.steps": ["Rest for 1 s"]}
    pfbattery.run(case, tmp_path, set=keys, plots=False)
    (index,) = tmp_path.glob("fields-*.xdmf")
    assert is_ours(index)
    index.write_text("<Xdmf>mine</Xdmf>")
    refused(tmp_path, "did not write this", pfbattery.run, case, tmp_path, set=keys)


def test_pictures_are_told_apart(tmp_path):
    write_picture(tmp_path / "curve.png", Figure(figsize=(1, 1)))
    Figure(figsize=(4.8, 1), dpi=130).savefig(tmp_path / "spectrum.png")  # as version 0.1.0 did
    Figure().savefig(tmp_path / "sweep.png")
    assert [is_ours(tmp_path / f"{name}.png") for name in ("curve", "spectrum", "sweep")] == [True, True, False]


def test_a_folder_of_the_first_format_is_replaced_by_force(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "checkpoint-1", tmp_path / "old")
    assert pfbattery.run(CASE, folder, force=True, plots=False).time[-1] == 60


@pytest.mark.parametrize("route", ["name", "dots", "link", "hard link", "linked folder"])
def test_a_result_that_is_an_input_is_kept(out, tmp_path, route):
    (tmp_path / "link").symlink_to(out / "curve.csv")
    (tmp_path / "hard link").hardlink_to(out / "curve.csv")
    (tmp_path / "there").symlink_to(out)
    names = {"name": "out/curve.csv", "dots": "out/../out/curve.csv", "linked folder": "there/curve.csv"}
    step = {"protocol.steps.0": f"Hold at [{tmp_path / names.get(route, route)}] V"}
    refused(tmp_path, "curve.csv: the results would replace this input", pfbattery.run, CASE, out, set=step)


def test_the_folders_own_case_is_kept(out, tmp_path):
    stored = out / "case.toml"
    text = stored.read_text()
    pfbattery.run(stored, out, force=True, plots=False)
    assert stored.read_text() == text
    refused(out, "replace this input", pfbattery.run, stored, out, set={"temperature": "300 K"})
    preset = CASE | {"material": {"preset": str(stored), "density": "4 g/cm^3"}}
    refused(out, "replace this input", pfbattery.run, preset, out)
    stored.write_text(text + "# my remark\n")
    refused(out, "replace this input", pfbattery.run, stored, out)


def test_a_mesh_and_a_start_are_inputs_with_all_their_files(out, tmp_path):
    shutil.copy(out / "fields.xdmf", mesh := out / "mesh.xdmf")  # Its arrays are in fields.h5.
    particle = {"mesh": mesh, "mesh_unit": "m", "initial_filling": 0.2}
    refused(out, "fields.h5: the results would replace", pfbattery.run, CASE | {"particle": particle}, out)
    (tmp_path / "start").mkdir()
    (tmp_path / "start" / "checkpoint.h5").symlink_to(out / "checkpoint.h5")
    refused(out, "checkpoint.h5: the results would", pfbattery.run, CASE | {"start_from": tmp_path / "start"}, out)


def test_sweep(tmp_path, finished):
    vary = {"temperature": ["300 K"]}
    for name in ("sweep.csv", "sweep.json", "sweep.png"):
        (tmp_path / name).write_text("temperature / K\n300\n")
        refused(tmp_path, f"{name}: pfbattery did not", pfbattery.sweep, CASE, tmp_path, vary=vary)
        refused(tmp_path, "replace this input", pfbattery.sweep, CASE, tmp_path, table=tmp_path / name)
        (tmp_path / name).unlink()
    own = shutil.copytree(finished, tmp_path / "cases" / pfbattery.study.variants.name({"temperature": "300 K"}))
    refused(tmp_path, "replace this input", pfbattery.sweep, CASE, tmp_path, vary=vary, set={"start_from": own})


@pytest.mark.parametrize("name", ["fit.csv", "fit.json", "material.toml", "redraw.toml", "report.html"])
def test_fit(tmp_path, name):
    (log := tmp_path / "log.csv").write_text(LOG)
    (tmp_path / name).write_text("mine")
    refused(tmp_path, f"{name}: pfbattery did not", pfbattery.fit, "gitt", log, tmp_path, **ELECTRODE)


def test_fit_keeps_the_material_behind_its_material(tmp_path):
    (log := tmp_path / "log.csv").write_text(LOG)
    (tmp_path / "material.toml").write_text("# Fitted by pfbattery.\n" + tomli_w.dumps(FICKIAN))
    (mine := tmp_path / "mine.toml").write_text('[material]\npreset = "material.toml"\n')
    refused(tmp_path, "replace this input", pfbattery.fit, "gitt", log, tmp_path, **ELECTRODE | {"material": mine})


def test_read(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(LOG)
    refused(tmp_path, "did not write this", pfbattery.read, tmp_path / "a.csv", tmp_path / "b.csv")


@pytest.mark.parametrize("suffix", [".msh", ".xdmf", ".vtu"])
def test_mesh_replaces_only_its_own(tmp_path, suffix):
    for _ in range(2):
        pfbattery.mesh(PLATE, made := tmp_path / f"made{suffix}", force=True)
    shutil.copy(PLATE, made)
    refused(tmp_path, "did not write this", pfbattery.mesh, PLATE, made)


def test_mesh_keeps_the_arrays_of_its_source(tmp_path):
    pfbattery.mesh(PLATE, made := tmp_path / "made.xdmf")
    source = made.rename(tmp_path / "renamed.xdmf")
    refused(tmp_path, "made.h5: the results would replace this input", pfbattery.mesh, source, made)


@pytest.mark.parametrize("place", ["file/out", "n" * 300, "new/" + "n" * 300 + "/out", "loop/out", "closed/out"])
@pytest.mark.parametrize("command", ["run", "sweep", "fit", "read", "mesh"])
def test_a_bad_place_is_refused_before_the_work(tmp_path, monkeypatch, capsys, command, place):
    if place == "closed/out" and os.geteuid() == 0:
        pytest.skip("root may write anywhere")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text(tomli_w.dumps(CASE))
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "closed").mkdir(mode=0)
    # The work would fail on these with another message, or run.
    words = {
        "run": ["file"],
        "sweep": ["file", "--vary", "temperature=300 K"],
        "fit": ["gitt", "absent.csv", *(f"--{key}={value}" for key, value in ELECTRODE.items())],
        "read": ["absent.csv"],
        "mesh": ["absent.msh"],
    }
    assert main([command, *words[command], "-o", place + ".msh"]) == 2
    said = capsys.readouterr().err
    assert "cannot write" in said and said.count("\n") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["closed", "file", "loop"]


def test_two_fits_do_not_share_a_folder(tmp_path, monkeypatch):
    (log := tmp_path / "log.csv").write_text(LOG)
    monkeypatch.setattr(fitting, "_analyse", lambda *_: pfbattery.fit("gitt", log, tmp_path, **ELECTRODE))
    refused(tmp_path, "another run is writing here", pfbattery.fit, "gitt", log, tmp_path, **ELECTRODE)


def test_two_writers_do_not_share_a_temporary_name(tmp_path):
    path = tmp_path / ("n" * 255)
    with replacing(path) as first:
        first.write_text("first")
        with replacing(path) as second:
            second.write_text("second")
    assert contents(tmp_path) == {path: b"first"}


def like_glibc_on_nfs(descriptor, start, size):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND:
        raise OSError(errno.EBADF, "Bad file descriptor")
    os.pwrite(descriptor, b"\0", start + size - 1)


def failing(number):
    def allocate(*_):
        raise OSError(number, os.strerror(number))

    return allocate


@pytest.mark.parametrize("allocate", [like_glibc_on_nfs, failing(errno.EOPNOTSUPP), failing(errno.EINVAL)])
def test_a_file_system_that_cannot_allocate(tmp_path, monkeypatch, finished, allocate):
    monkeypatch.setattr(os, "posix_fallocate", allocate, raising=False)
    result = pfbattery.run(CASE, tmp_path, plots=False)
    assert (result.fields["filling"] == pfbattery.Result.read(finished, {}).fields["filling"]).all()


def test_a_full_disk_is_still_met_outside_hdf5(out, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", failing(errno.ENOSPC), raising=False)
    before = contents(out)
    with pytest.raises(OSError, match="No space"), hdf5.extended(out / "fields.h5", 1000):
        pass
    assert contents(out) == before
