"""Which fields are saved and when, how their file grows, and meshes that no rank holds whole."""

import io

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from support import ANATASE, ROOT, command, read_frames, run

import pfbattery
from pfbattery.case import load
from pfbattery.geometry.building import build_grid
from pfbattery.geometry.grid import boundary, count_rows
from pfbattery.parallel.spread import Rows
from pfbattery.results import hdf5
from pfbattery.results.fields import Fields
from pfbattery.results.parts import FieldWriter, Part

STEPS = "Discharge at 2C for 150 s", "Rest for 100 s"


@pytest.mark.parametrize(
    ("every", "times"), [("1 min", [0, 60, 120, 180, 240, 250]), ("50 s", range(0, 251, 50)), ("step", [0, 150, 250])]
)
def test_frames_come_when_they_are_asked_for(every, times):
    result = run(ANATASE, *STEPS, output__every=every, output__fields=["filling_2"])
    assert result.fields.times == pytest.approx(list(times), abs=1e-9)
    assert list(result.fields) == ["filling", "filling_2"]
    means = np.trapezoid(result.fields["filling"], (result.fields.points[:, 0] / 20e-9) ** 3)
    assert means == pytest.approx(0.01 + np.minimum(list(times), 150) / 1800, abs=2e-4)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("fields", ["filing_1"], "Did you mean 'filling_1'"),
        ("every", 10, "has no unit"),
        ("every", "0 s", "above zero"),
    ],
)
def test_bad_choice(tmp_path, key, value, message):
    with pytest.raises(pfbattery.InputError, match=f"output.{key}: .*{message}"):
        pfbattery.run(ANATASE, tmp_path / "out", set={f"output.{key}": value})
    assert not (tmp_path / "out").exists()


def two_parts(clock):
    """A line and a triangle, whose rows come in no order."""
    line = Part(
        Rows(np.array([1, 0]), np.array([[1e-6, 0, 0], [0, 0, 0]])),
        Rows(np.array([0]), np.array([[0, 1]])),
        lambda: {"filling": np.array([2.0, 1.0, np.nan]) + clock[0]},
    )
    points = Rows(np.arange(3), np.eye(3) * 1e-6)
    return {"line": line, "plane": Part(points, Rows(np.array([0]), np.array([[0, 1, 2]])), lambda: {"u": np.eye(3)})}


@pytest.mark.parametrize("in_memory", [False, True])
def test_several_parts_and_more_frames_than_there_was_room_for(tmp_path, in_memory):
    writer = FieldWriter(MPI.COMM_SELF, two_parts(clock := [0]), None if in_memory else tmp_path, None)
    for clock[0] in range(110):
        writer.write(float(clock[0]))
    fields = Fields(writer.close())
    assert fields["filling"].tolist() == [[time + 1, time + 2] for time in range(110)]
    assert list(fields.parts) == ["plane"] and fields.parts["plane"].at("u", -1).tolist() == np.eye(3).tolist()
    if not in_memory:
        frames = read_frames(tmp_path, "fields-plane.xdmf")
        assert list(frames) == list(range(110)) and frames[0]["Geometry"] == pytest.approx(np.eye(3) * 1000)
        with h5py.File(tmp_path / "fields.h5") as file:
            assert len(file["fields/filling"]) == 110


def test_a_kill_between_any_two_of_hdf5s_writes_spares_the_earlier_frames(tmp_path, monkeypatch):
    path, states, opening = tmp_path / "fields.h5", [], h5py.File

    class Watched(io.FileIO):
        def write(self, data):
            count = super().write(data)
            states.append((writer.frames, path.read_bytes()))
            return count

    def watched(name, mode, **options):
        return opening(Watched(name, "r+"), mode) if name == path and mode == "r+" else opening(name, mode, **options)

    writer = FieldWriter(MPI.COMM_SELF, two_parts(clock := [0]), tmp_path, None)
    with monkeypatch.context() as patch:
        patch.setattr(hdf5.h5py, "File", watched)
        for clock[0] in range(12):
            writer.write(float(clock[0]))
    assert len(states) > 50
    for frames, data in states:
        path.write_bytes(data)
        assert Fields(path)["filling"][:frames].tolist() == [[time + 1, time + 2] for time in range(frames)]
    for frames, data in states[-len(states) // 11 :]:
        path.write_bytes(data)
        writer.resume(frames)
        writer.write(11.0)
        assert Fields(path)["filling"][:, 0].tolist() == list(range(1, 13))


def sizes(points, simplices):
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.mT))


def mesh_keys(name):
    return {"particle.mesh": ROOT / "meshes" / name, "particle.mesh_unit": "nm"}


@pytest.mark.parametrize("keys", [mesh_keys("plate.msh"), mesh_keys("bar.xdmf"), {"particle.shape": "cube"}])
def test_refined_mesh_fills_the_same_body(keys):
    keys |= {} if "particle.mesh" in keys else {"particle.resolution": 3}
    coarse, fine = (build_grid(load(ANATASE, keys | {"particle.refine": levels}).particle, 10**6) for levels in (0, 2))
    dimension = coarse.points.shape[1]
    assert len(fine.cells) == 4**dimension * len(coarse.cells) and len(np.unique(fine.cells)) == len(fine.points)
    for part in ("cells", "reacting"):
        assert sizes(fine.points, getattr(fine, part)).sum() == pytest.approx(
            sizes(coarse.points, getattr(coarse, part)).sum()
        )
    skin = boundary(fine.cells)  # A hanging node would add to it.
    assert len(skin) == 4 ** (dimension - 1) * len(boundary(coarse.cells))
    assert len(count_rows(np.concatenate([skin, fine.reacting]))[0]) == len(skin)


def test_refined_sphere_stays_round():
    errors = []
    for levels in range(3):
        keys = {"particle.dimension": 3, "particle.resolution": 4, "particle.refine": levels}
        grid = build_grid(load(ANATASE, keys).particle, 10**6)
        assert np.linalg.norm(grid.points[grid.reacting], axis=-1) == pytest.approx(1)
        errors.append(1 - sizes(grid.points, grid.cells).sum() / np.pi)
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)
    with pytest.raises(pfbattery.InputError, match=r"particle\.refine: 9 gives about"):
        run(ANATASE, particle__dimension=3, particle__refine=9)


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("bar.xdmf", 2),
        *(pytest.param(name, 5, marks=pytest.mark.slow) for name in ("bar.xdmf", "bar.msh", "plate.msh")),
    ],
)
def test_mesh_is_read_and_refined_alike_on_any_ranks(tmp_path, name, ranks):
    keys = mesh_keys(name) | {"particle.refine": 1, "protocol.steps.0": "Discharge at 1C for 0.01 s"}
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    done = command("run", ANATASE, "-o", tmp_path, *settings, "--no-plots", ranks=ranks)
    assert done.returncode == 0, done.stderr
    alone, spread = pfbattery.run(ANATASE, set=keys).fields, Fields(tmp_path / "fields.h5")
    assert np.array_equal(spread.points, alone.points) and np.array_equal(spread.cells, alone.cells)
    assert spread.at("filling", -1) == pytest.approx(alone.at("filling", -1), abs=1e-4)
