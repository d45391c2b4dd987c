"""A DOLFINx mesh goes in, and functions come out. Run as a script, it checks on several ranks."""

import pickle
import signal
import sys
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import pfbattery
from pfbattery import InputError
from tests.support import FICKIAN, ROOT, command

CASE = FICKIAN | {"protocol": {"steps": ["Discharge at 0.1C for 2 h"]}}
MICRONS = {"particle.mesh_unit": "um"}


def bar(comm=MPI.COMM_SELF, kind="triangle", length=1.0, cells=12, **options):
    """From x = 0 to `length`. Its facets at the far end have the tag 5, and its cells past the middle the tag 2."""
    kind = mesh.CellType[kind]
    if (dimension := mesh.cell_dim(kind)) == 1:
        domain = mesh.create_interval(comm, cells, [0, length], **options)
    else:
        create = mesh.create_rectangle if dimension == 2 else mesh.create_box
        corners = np.array([[0, 0, 0], [length, length / 6, length / 6]])[:, :dimension]
        domain = create(comm, corners, [cells, 2, 2][:dimension], kind, **options)
    ends = mesh.locate_entities_boundary(domain, dimension - 1, lambda x: x[0] > 0.999 * length)
    half = mesh.locate_entities(domain, dimension, lambda x: x[0] > 0.499 * length)
    return domain, mesh.meshtags(domain, dimension, half, 2), mesh.meshtags(domain, dimension - 1, ends, 5)


def integral(domain, expression):
    return domain.comm.allreduce(fem.assemble_scalar(fem.form(expression * ufl.dx(domain))))


def check_parabola(function, length=1.0):
    """The exact profile of a slab at a steady current."""
    x = function.function_space.tabulate_dof_coordinates()[:, 0] / length
    assert function.x.array == pytest.approx(0.4 + 0.1 * (x**2 / 2 - 1 / 6), abs=6e-4)


def check_folder(folder, comm):
    given = *bar(comm), {"end": (1, 5), "outer": (2, 2)}
    options = {"set": MICRONS | {"particle.reacting": ["end"]}, "plots": False, "resume": True}
    with pytest.raises(pfbattery.Interrupted):
        pfbattery.run(CASE, folder, mesh=given, progress=lambda *_: signal.raise_signal(signal.SIGUSR1), **options)
    with pytest.raises(InputError, match="had another one"):
        pfbattery.run(CASE, folder, mesh=(*bar(comm, cells=10), given[3]), **options)
    for _ in ("goes on", "is finished"):
        function = pfbattery.run(CASE, folder, mesh=given, **options).fields.function("filling")
        assert function.function_space.mesh is given[0]
        check_parabola(function)
    for output in (None, folder):
        again = pfbattery.run(folder / "case.toml", output, resume=bool(output), plots=False, comm=comm)
        check_parabola(again.fields.function("filling"), 1e-6)


@pytest.mark.parametrize("kind", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_exact_profile_comes_back_on_the_given_mesh(kind):
    given = bar(kind=kind, length=1e-6)
    result = pfbattery.run(CASE, mesh=given)
    function = result.fields.function("filling")
    assert function.function_space.mesh is given[0] and function.name == "filling"
    check_parabola(function, 1e-6)
    assert result.fields.function("filling", 0).x.array == pytest.approx(0.2)
    check_parabola(pickle.loads(pickle.dumps(result)).fields.function("filling"), 1e-6)


def test_its_folder_resumes_and_runs_again(tmp_path):
    check_folder(tmp_path, MPI.COMM_SELF)


def test_the_case_file_resumes_without_the_mesh(tmp_path):
    with pytest.raises(pfbattery.Interrupted):
        pfbattery.run(CASE, tmp_path, mesh=bar(kind="hexahedron"), set=MICRONS, wall_time="1 ms")
    result = pfbattery.run(tmp_path / "case.toml", tmp_path, resume=True, plots=False)
    assert result.summary["restarts"] == 1
    check_parabola(result.fields.function("filling"), 1e-6)


def test_with_no_tags_all_of_a_submesh_reacts():
    whole, cells, _ = bar(kind="interval", length=4.0, cells=48, dtype=np.float32)
    part = mesh.create_submesh(whole, 1, cells.indices)[0]
    function = pfbattery.run(CASE, mesh=part, set=MICRONS).fields.function("filling")
    x = function.function_space.tabulate_dof_coordinates()[:, 0] - 3
    assert function.x.array == pytest.approx(0.4 + 0.1 * (x**2 / 2 - 1 / 6), abs=6e-4)


def test_sensitivities_are_those_on_the_given_mesh():
    result = pfbattery.run(CASE, mesh=bar(kind="interval"), set=MICRONS, sensitivities=["material.diffusivity"])
    drop = 0.1 / 3  # of the surface's potential, which is in proportion to 1/D
    assert result.sensitivities["material.diffusivity"]["Voltage / V"][-1] == pytest.approx(drop * 3600e12, rel=0.01)


def test_a_refined_mesh_gives_the_finer_function():
    function = pfbattery.run(CASE, mesh=bar(), set=MICRONS | {"particle.refine": 1}).fields.function("filling")
    assert len(function.x.array) == 25 * 5
    check_parabola(function, 1e-6)


def test_curved_cells_from_gmsh_with_their_names(tmp_path):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.08)
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 0.2)
        gmsh.model.occ.synchronize()
        for dimension, entity, name in [(2, 1, "bar"), (1, 2, "end"), (1, 1, "side")]:
            gmsh.model.addPhysicalGroup(dimension, [entity], name=name)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        data = model_to_mesh(gmsh.model, MPI.COMM_SELF, 0)
    finally:
        gmsh.finalize()
    result = pfbattery.run(CASE, tmp_path, mesh=data, set=MICRONS | {"particle.reacting": ["end"]}, plots=False)
    check_parabola(result.fields.function("filling"))
    assert "higher order" in result.summary["warnings"][0]
    assert pfbattery.mesh(tmp_path / "case-mesh.xdmf").faces == pytest.approx({"end": 0.2, "side": 1.0})


def test_vectors_and_tensors_obey_hookes_law():
    keys = {"particle.size": ["12 nm", "8 nm"], "particle.resolution": 3, "protocol.steps": ["Rest for 1 s"]}
    keys |= {"material.elasticity": {"young_modulus": "100 GPa", "poisson_ratio": 0.3, "misfit": 0.02}}
    fields = pfbattery.run(pfbattery.example("lfp-stripes"), set=keys).fields
    u, stress, c = map(fields.function, ["displacement", "stress", "filling"])
    domain = c.function_space.mesh
    assert (u.ufl_shape, stress.ufl_shape) == ((2,), (3, 3))
    assert integral(domain, 1.0) == pytest.approx(96e-18, rel=1e-9, abs=0)
    # With no mean stress in the plane, the mean strains and the stress along z are in a fixed ratio.
    assert integral(domain, stress[2, 2]) / integral(domain, ufl.div(u)) == pytest.approx(-100e9 / 2.6, rel=1e-4)


def test_a_populations_particles_lie_side_by_side():
    keys = {"population.count": 3, "protocol.steps": ["Discharge at 1C for 6 min"]}
    fields = pfbattery.run(pfbattery.example("lfp-population"), set=keys).fields
    radius = fields.function("radius")
    assert integral(radius.function_space.mesh, 1 / radius) == pytest.approx(3)
    with pytest.raises(KeyError, match="Did you mean 'filling'"):
        fields.function("filing")


def tilted():
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    return mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 2]]), element, np.eye(3))


@pytest.mark.parametrize(
    ("given", "keys", "message"),
    [
        (lambda: "particle.msh", MICRONS, "a str is no DOLFINx mesh"),
        (lambda: bar(), {}, "1 m across, which is no particle. Give its unit"),
        (lambda: (bar()[0], bar()[2]), MICRONS, "belong to another mesh"),
        (lambda: (own := bar()[0], mesh.meshtags(own, 2, np.array([0]), 0.5)), MICRONS, "no whole numbers"),
        (lambda: (bar()[0], [1, 2]), MICRONS, "followed by a list"),
        (lambda: (*bar(), {"end": 5}), MICRONS, "'end' needs its group's dimension and tag"),
        (lambda: mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1, mesh.CellType.prism), MICRONS, "has prisms"),
        (tilted, MICRONS, "does not lie in the plane"),
        (bar, MICRONS | {"particle.reacting": [6]}, "mesh: has no facets tagged 6"),
        (bar, MICRONS | {"particle.radius": "1 um"}, "the mesh takes its place"),
    ],
)
def test_what_cannot_be_used_is_refused(tmp_path, given, keys, message):
    with pytest.raises(InputError, match=message):
        pfbattery.run(CASE, tmp_path / "out", mesh=given(), set=keys)
    assert not (tmp_path / "out").exists()


def test_a_users_file_of_the_copys_name_is_kept(tmp_path):
    (tmp_path / "case-mesh.xdmf").write_text("mine")
    with pytest.raises(InputError, match="did not write this"):
        pfbattery.run(CASE, tmp_path, mesh=bar(), set=MICRONS, force=True)
    assert (tmp_path / "case-mesh.xdmf").read_text() == "mine"


@pytest.mark.slow
def test_on_two_ranks(tmp_path):
    done = command(tmp_path, ranks=2, module="tests.running.test_dolfinx_meshes", cwd=ROOT)
    assert done.stdout.count("checked") == 2, done.stderr
    check_parabola(
        pfbattery.run(
            CASE,
            tmp_path,
            mesh=(*bar(), {"end": (1, 5), "outer": (2, 2)}),
            set=MICRONS | {"particle.reacting": ["end"]},
            resume=True,
        ).fields.function("filling")
    )


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    check_folder(Path(sys.argv[1]), world)
    for own in (bar(world, "hexahedron", ghost_mode=mesh.GhostMode.shared_facet), bar()):
        check_parabola(pfbattery.run(CASE, mesh=own, set=MICRONS, comm=world).fields.function("filling"))
    with pytest.raises(InputError, match="spread over other ranks"):
        pfbattery.run(CASE, mesh=bar(world), set=MICRONS, comm=MPI.COMM_SELF)
    print("checked")
