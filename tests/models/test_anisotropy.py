"""Tensors, a crystal's orientation, and faces that differ."""

import meshio
import numpy as np
import pytest
from support import ANATASE, FICKIAN, LFP, command, read_curve, run, voltage_gap

import pfbattery
from pfbattery.case import load
from pfbattery.geometry.shapes import FACES, box

CRYSTAL = {
    "material": {
        "preset": "lfp-crystal",
        "lattices": [
            {
                "diffusivity": ["1e-18 m^2/s", "2e-17 m^2/s", "4e-18 m^2/s"],
                "gradient_penalty": ["2e-9 J/m", "5e-9 J/m", "3e-9 J/m"],
            }
        ],
    },
    "particle": {"shape": "box", "size": ["24 nm", "16 nm"], "resolution": 4, "initial_filling": 0.1},
    "protocol": {"steps": ["Discharge at 5C until filling 0.6"]},
}
SHARP = LFP | {
    "material": LFP["material"] | {"beta": {"diffusivity": ["1e-16 m^2/s", "1e-15 m^2/s", "3e-16 m^2/s"]}},
    "protocol": {"steps": ["Discharge at 2C until filling 0.6"]},
}


def write_box(path, size, turn=None, cells=4):
    """As a Gmsh file in nanometres, with its faces named."""
    grid = box(size, cells, 1, FACES[: 2 * len(size)])
    points, dimension = grid.points * grid.length, len(size)
    middles = points[grid.reacting].mean(axis=1) / size
    axis = np.abs(middles).argmax(axis=1)
    tags = 1 + 2 * axis + (middles[np.arange(len(axis)), axis] > 0)
    points = np.pad(points, ((0, 0), (0, 3 - dimension))) @ (np.eye(3) if turn is None else turn).T
    kinds, data = ["line", "triangle", "tetra"][dimension - 2 :], [tags, np.full(len(grid.cells), 9)]
    mesh = meshio.Mesh(
        points,
        [(kinds[0], grid.reacting), (kinds[1], grid.cells)],
        cell_data={"gmsh:physical": data, "gmsh:geometrical": data},
        field_data={name: [k + 1, dimension - 1] for k, name in enumerate(FACES[: 2 * dimension])},
    )
    meshio.gmsh.write(path, mesh, "2.2", binary=False)
    return {"mesh": str(path), "mesh_unit": "nm"}


@pytest.mark.slow
@pytest.mark.parametrize(("case", "size"), [(CRYSTAL, [24, 16]), (CRYSTAL, [16, 12, 12]), (SHARP, [500, 300])])
def test_turning_the_mesh_and_the_crystal_together_changes_nothing(tmp_path, case, size):
    from scipy.spatial.transform import Rotation

    # A level set's cells switch phase at the ends of time steps, so frames give both of its runs the same steps.
    steps = {"solver__tolerance": 1e-3, "output__every": "1 s"} if case is SHARP else {"solver__tolerance": 1e-5}
    results, turns = [], [np.eye(3), Rotation.from_rotvec([0.4 * (len(size) - 2), 0, 0.6]).as_matrix()]
    for k, turn in enumerate(turns):
        particle = write_box(tmp_path / f"{k}.msh", size, turn, 3 if len(size) == 3 else 5)
        particle |= {"orientation": turn.tolist(), "initial_filling": 0.1 if case is CRYSTAL else 0.02}
        if len(size) == 3:  # With all faces alike, the solver's own errors would say when the symmetry breaks.
            particle["reacting"] = ["x+", "y+", "y-", "z+"]
        results.append(run(case | {"particle": particle}, **steps))
    unturned = run(case | {"particle": particle}, particle__orientation=None)
    assert voltage_gap(*results) < (1e-9 if case is SHARP else 5e-5) < 2e-4 < voltage_gap(results[0], unturned)
    first, second = (result.fields for result in results)
    assert second["filling"][-1] == pytest.approx(first["filling"][-1], abs=1e-3)
    if case is CRYSTAL:
        turned = turns[1] @ first["stress"][-1].reshape(-1, 3, 3) @ turns[1].T
        assert second["stress"][-1].reshape(-1, 3, 3) == pytest.approx(turned, abs=1e-3 * np.abs(turned).max())


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 3])
def test_equal_principal_values_give_the_earlier_result(dimension):
    keys = {"particle__dimension": dimension, "particle__resolution": 4 if dimension == 3 else 60}
    turned = {
        "material__lattices__0__diffusivity": ["1e-20 m^2/s"] * 3,
        "material__lattices__0__gradient_penalty": ["5.3e-8 J/m"] * 3,
        "particle__orientation": [[1, 1, 0], [1, -1, 2]],
    }
    assert voltage_gap(run(ANATASE, **keys), run(ANATASE, **keys, **turned, particle__symmetry=True)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_slab_has_the_diffusivity_across_it(dimension):
    keys = {"particle__dimension": dimension, "particle__resolution": 10}
    across = run(SHARP, material__beta__diffusivity="1e-15 m^2/s", **keys)
    assert voltage_gap(run(SHARP, particle__orientation=["b", "c"], **keys), across) < 1e-4
    assert voltage_gap(run(SHARP, **keys), across) > 1e-2


@pytest.mark.slow
def test_a_mode_decays_by_both_tensors():
    """With f = c²/2 and a constant mobility, at (k·D k)(1 + k·κ k)."""
    per_volume = 1.3793e28 * 1.380649e-23 * 298.15
    lattice = {
        "free_energy": "c^2/2",
        "mobility": "1",
        "diffusivity": [f"{D} nm^2/s" for D in (1, 50, 3)],
        "gradient_penalty": [f"{kappa * 1e-18 * per_volume} J/m" for kappa in (2, 50, 7)],
    }
    keys = {"material__elasticity": None, "particle__orientation": ["a", "c"]}
    keys |= {"material__kinetics__rate_constant": "1e-30 A/m^2", "particle__resolution": 20, "particle__grading": 1}
    start = "0.5 + 0.1*sin(pi*x/24e-9)*sin(pi*y/16e-9)"
    case = CRYSTAL | {"material": {"preset": "lfp-crystal", "lattices": [lattice]}}
    result = run(case, "Rest for 5 s", particle__initial_filling=start, solver__tolerance=1e-7, **keys)
    squares = (np.pi / np.array([24, 16])) ** 2
    wanted = np.exp(-5 * (squares @ [1, 3]) * (1 + squares @ [2, 7]))
    assert np.ptp(result.fields["filling"][-1]) / 0.2 == pytest.approx(wanted, rel=5e-3)


@pytest.mark.slow
def test_a_tensor_stretches_fickian_diffusion():
    """Four times the diffusivity along x is half the length."""
    keys = {"particle__shape": "box", "particle__resolution": 12, "particle__grading": 1}
    tensor = {"material__diffusivity": ["4 um^2/h", "1 um^2/h", "9 um^2/h"], "particle__size": ["4 um", "2 um"]}
    long, square = (
        run(FICKIAN, "Hold at 3.7 V for 10 min", **keys, **own) for own in (tensor, {"particle__size": ["2 um"] * 2})
    )
    assert long.filling[-1] == pytest.approx(square.filling[-1], abs=2e-4)


RATES = {"x-": {"rate_constant": "0 A/m^2"}, "y+": {"rate_constant": "5 A/m^2"}}


@pytest.mark.parametrize("from_file", [False, True])
def test_each_face_reacts_at_its_own_rate(tmp_path, from_file):
    particle = (
        write_box(tmp_path / "box.msh", [3000, 1000]) if from_file else {"shape": "box", "size": ["3 um", "1 um"]}
    )
    particle |= {"faces": RATES, "initial_filling": 0.2, "refine": 1} | ({} if from_file else {"resolution": 2})
    result = run(
        FICKIAN | {"particle": particle}, "Hold at 3.79 V for 1 s", material__kinetics__exchange_current="1 A/m^2"
    )
    per_volume = (1 * 0 + 1 * 1 + 3 * 1 + 3 * 5) / 3 * 1e6 * 2 * np.sinh(0.01 / 0.02569258 / 2)
    assert -result.current[0] == pytest.approx(per_volume * 1e-6 / 3000, rel=1e-6)


@pytest.mark.slow
def test_each_face_has_its_own_wetting():
    faces = {"x-": {"surface_filling": 0.08}, "x+": {"surface_energy": "0.002 J/m^2"}}
    case = {"material": {"preset": "lfp-phase-field"}, "particle": CRYSTAL["particle"] | {"faces": faces}}
    result = run(case, "Rest for 100 h", particle__initial_filling=0.05, particle__resolution=24)
    x, c = result.fields.points[:, 0], result.fields["filling"][-1]
    columns = np.unique(x)
    assert c[x == columns[0]] == pytest.approx(0.08, abs=1e-6)
    slope = (c[x == columns[-1]].mean() - c[x == columns[-2]].mean()) / (columns[-1] - columns[-2])
    assert slope == pytest.approx(-0.002 / 5.0148e-10, rel=0.15)


@pytest.mark.slow
def test_two_ranks_agree_on_faces_and_strain(tmp_path):
    faces = RATES | {"z+": {"surface_energy": "-0.05 J/m^2"}}
    particle = write_box(tmp_path / "box.msh", [16, 12, 12], cells=3) | {"faces": faces, "initial_filling": 0.1}
    (tmp_path / "case.toml").write_text(load(CRYSTAL | {"particle": particle}).toml())
    done = command("run", tmp_path / "case.toml", "-o", tmp_path / "out", "--no-plots", ranks=2)
    assert done.returncode == 0, done.stderr
    one, two = run(CRYSTAL | {"particle": particle}), read_curve(tmp_path / "out" / "curve.csv")
    assert np.interp(one.time, two["Test Time / s"], two["Voltage / V"]) == pytest.approx(one.voltage, abs=2e-4)


def test_a_coarse_mesh_is_reported():
    result = run(ANATASE, "Rest for 1 s", particle__radius="200 nm", particle__resolution=10)
    assert "times finer (particle.resolution" in result.summary["warnings"][0]


D = "material.lattices.0.diffusivity"
SKEW = [[f"{value} nm^2/s" for value in row] for row in ([2, 1, 0], [1, 2, 0], [0, 0, 1])]
ROUND = {"material.elasticity": None, "particle": {"shape": "sphere", "radius": "20 nm", "initial_filling": 0.1}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({D: ["1 nm^2/s", "0 nm^2/s", "1 nm^2/s"]}, "not positive definite.*blocked direction"),
        ({D: [["1 nm^2/s", "2 nm^2/s", "0 nm^2/s"], ["2 nm^2/s", "1 nm^2/s", "0 nm^2/s"], SKEW[2]]}, "not positive"),
        ({D: [SKEW[0], SKEW[0], SKEW[2]]}, "not symmetric"),
        ({D: ["1 nm^2/s", "2 nm^2/s"]}, "three for the axes"),
        ({D: SKEW, "material.elasticity": None}, "symmetry = false"),
        ({"particle.orientation": [[1, 1, 0], [-1, 1, 0]], "particle.symmetry": True}, "symmetry = false"),
        (ROUND, "a sphere in 1D takes as alike. Set particle.dimension = 3"),
        ({"particle": ROUND["particle"]}, "needs a particle in 2D or 3D"),
        ({"particle.orientation": ["a", [1, 1, 0]]}, "45° from perpendicular"),
        ({"particle.orientation": ["a", "d"]}, "'d' is not a direction"),
        ({"particle.orientation": ["a"]}, "Add the second"),
        ({"particle.faces": {"top": RATES["y+"]}}, "unknown face 'top'. Choose from: x-, x"),
        ({"particle.faces": RATES, "particle.reacting": ["y+"]}, "'x-' does not react"),
        ({"particle.faces": RATES, "particle.symmetry": True}, "opposite faces differ"),
        ({"particle.faces": dict.fromkeys(FACES[:4], RATES["x-"])}, "nothing is left to react"),
        ({"material.elasticity.stiffness.c12": "200 GPa"}, "stiffness is not positive definite"),
        ({"material.elasticity.stiffness.c44": None}, "those left out are zero"),
        ({"material.elasticity.stiffness.c21": "1 GPa"}, "lower digit first"),
        ({"material.elasticity.misfit": [5, 3.6, -1.9]}, "Write 5 % as 0.05"),
        ({"material.elasticity.young_modulus": "100 GPa"}, "poisson_ratio is missing"),
        ({"material.lattices.0.mean_field_strain": "0.2 GPa"}, "count twice"),
    ],
)
def test_bad_crystals(keys, message):
    with pytest.raises(pfbattery.InputError, match=message):
        pfbattery.run(CRYSTAL, set=keys)


def test_an_unknown_tag_names_the_known_ones(tmp_path):
    particle = write_box(tmp_path / "box.msh", [24, 16]) | {"faces": {"y++": RATES["y+"]}, "initial_filling": 0.1}
    with pytest.raises(pfbattery.InputError, match=r"which particle\.faces names. Did you mean 'y\+'"):
        run(CRYSTAL | {"particle": particle})
