"""Separate bodies in one mesh behave as the same bodies in a population."""

import h5py
import meshio
import numpy as np
import pytest
from stopping import stopped
from support import LFP, command, read_frames, run, voltage_gap

import pfbattery
from pfbattery.case import load

GAP = 0.01  # between the strips, in units of the mesh: far less than a cell


def strips(path, lengths, cells=30, reacting=None, dimension=2):
    """Side by side, and reacting at their far ends. Each short one ends right beside the inside of a longer one."""
    points, simplices, ends = [], [], []
    for k, length in enumerate(lengths):
        first, x = len(points), np.linspace(0, length, cells + 1)
        if dimension == 1:
            points += [(a + sum(lengths[:k]) + k * GAP, 0, 0) for a in x]
            simplices += [(n, n + 1) for n in range(first, first + cells)]
        else:
            points += [(a, k * (0.1 + GAP) + y, 0) for a in x for y in (0, 0.1)]
            for n in range(first, first + 2 * cells, 2):
                simplices += [(n, n + 2, n + 3), (n, n + 3, n + 1)]
        if reacting is None or k in reacting:
            ends.append(range(len(points) - dimension, len(points)))
    blocks = list(zip(["vertex", "line", "triangle"][dimension - 1 :], map(np.array, (ends, simplices)), strict=False))
    tags = [np.full(len(block), tag) for tag, (_, block) in enumerate(blocks, start=1)]
    mesh = meshio.Mesh(np.array(points, float), blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    meshio.write(path, mesh, "gmsh22", binary=False)
    return str(path)


def means(values, count):
    """Over each strip, whose nodes follow each other."""
    along = values.reshape(count, 31, -1).mean(axis=2)
    return np.trapezoid(along, axis=1) / 30


def both(folder, material, nanometres, start, *steps, dimension=2):
    """Slabs of one and of two and a half times this size: as a mesh, and as a population."""
    mesh = {"mesh": strips(folder / "two.msh", [1, 2.5], dimension=dimension), "mesh_unit": f"{nanometres} nm"}
    slab = {"shape": "slab", "radius": f"{nanometres} nm"}
    case = {"material": material, "protocol": {"steps": list(steps)}}
    population = {"radii": [f"{nanometres} nm", f"{2.5 * nanometres} nm"]}
    return case | {"particle": mesh | start}, case | {"particle": slab | start, "population": population}


def particles(result):
    first = np.unique(result.fields["particle"][-1], return_index=True)[1]
    return result.fields["mean_filling"][-1][first]


SLOW_FRONT = LFP["material"] | {"beta": {"diffusivity": "1e-14 m^2/s"}, "alpha": {"diffusivity": "1e-14 m^2/s"}}
REST_STATE = SLOW_FRONT | {"kinetics": {"exchange_current": "0.02 A/g", "law": "rest-state"}}
STRAINED = {"preset": "lfp-phase-field"}
CYCLE = "Discharge at C/20 until filling 0.45", "Charge at C/20 for 2 h"


@pytest.mark.parametrize(
    ("material", "nanometres", "filling", "steps", "dimension"),
    [
        (SLOW_FRONT, 80, 0.03, CYCLE, 2),
        pytest.param(SLOW_FRONT, 80, 0.3, CYCLE, 1, marks=pytest.mark.slow),
        pytest.param(REST_STATE, 80, 0.03, CYCLE, 2, marks=pytest.mark.slow),
        ({"preset": "lfp-kasavajjula"}, 200, 1e-3, ["Discharge at 2C for 10 min", "Rest for 1 h"], 2),
        (STRAINED, 8, 0.03, ["Discharge at C/40 until filling 0.35"], 2),
    ],
    ids=["accommodation", "from a shell, in 1D", "rest state", "2008", "mean-field strain"],
)
def test_two_bodies_fill_as_two_particles(tmp_path, material, nanometres, filling, steps, dimension):
    cases = both(tmp_path, material, nanometres, {"initial_filling": filling}, *steps, dimension=dimension)
    mesh, population = map(run, cases)
    assert means(mesh.fields["filling"][-1], 2) == pytest.approx(particles(population), abs=3e-3)
    assert voltage_gap(mesh, population) < 1e-3


def test_wetting_takes_each_layer_from_its_own_body(tmp_path):
    case, _ = both(tmp_path, STRAINED, 8, {"initial_filling": 0.1}, "Rest for 1 ms")
    result = run(case, material__lattices__0__surface_filling=0.9)
    assert means(result.fields["filling"][0], 2) == pytest.approx([0.1, 0.1], abs=1e-6)


def test_a_body_with_no_reacting_surface_stays_as_it_is(tmp_path):
    case, alone = both(tmp_path, SLOW_FRONT, 80, {"initial_filling": 0.2}, "Hold at 3.41 V for 10 min")
    result = run(case, particle__mesh=strips(tmp_path / "idle.msh", [1, 2.5], reacting=[0]))
    alone.pop("population")
    assert means(result.fields["filling"][-1], 2) == pytest.approx([run(alone).filling[-1], 0.2], abs=2e-3)
    assert np.ptp(result.fields["beta_fraction"][:, 62:], axis=0).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("material", "nanometres"), [(REST_STATE, 80), (STRAINED, 8)])
def test_bodies_are_the_same_on_three_ranks(tmp_path, material, nanometres):
    case, _ = both(tmp_path, material, nanometres, {"initial_filling": 0.03}, CYCLE[0])
    (tmp_path / "case.toml").write_text(load(case).toml())
    assert command("run", tmp_path / "case.toml", "-o", tmp_path / "out", ranks=3).returncode == 0
    *_, last = read_frames(tmp_path / "out").values()
    assert means(last["filling"], 2) == pytest.approx(means(run(case).fields["filling"][-1], 2), abs=1e-4)


def test_a_checkpoint_with_one_mean_for_all_bodies_resumes(tmp_path):
    case, _ = both(tmp_path, STRAINED, 8, {"initial_filling": 0.03}, "Discharge at C/40 until filling 0.35")
    assert stopped(case, tmp_path / "out", 25) is None
    with h5py.File(tmp_path / "out" / "checkpoint.h5", "r+") as file:
        for name in ("unknowns/1", "past/1"):
            mean = np.average(file.pop(name), axis=0, weights=[1, 2.5])
            file[name] = mean[None]
    resumed = pfbattery.run(case, tmp_path / "out", resume=True, plots=False)
    assert resumed.voltage[-1] == pytest.approx(run(case).voltage[-1], abs=1e-4)
    assert resumed.summary["lithium_balance_error"] < 1e-7
