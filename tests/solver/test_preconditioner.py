"""The preconditioner finds its structure in the matrix. Each solve is checked against a known solution."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import linear_systems as systems
import numpy as np
import pytest
from linear_systems import MODELS, Body, built, cahn_hilliard, cubes

from pfbattery.fem.numbers import determined
from pfbattery.solver.preconditioner.fields import Fields

ERROR = 1e-3  # ten times the solver's tolerance


@pytest.fixture(autouse=True)
def _close_solvers():
    with systems.OPEN:
        yield


@pytest.mark.parametrize("cells", [12, pytest.param(24, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", MODELS)
def test_iterations_do_not_grow_with_the_mesh(model, cells):
    bodies = built(model, 6), built(model, cells)
    (few, _), (many, error) = (body.solve() for body in bodies)
    assert many <= min(few + 3, 13) and error < ERROR
    assert str(bodies[1].newton.settings) == "gmres with block multigrid"


def test_the_order_sign_and_scale_of_equations_do_not_matter():
    usual, rearranged = (built(model, 6).solve() for model in (cahn_hilliard, systems.cahn_hilliard_rearranged))
    assert rearranged[0] == usual[0] and rearranged[1] == pytest.approx(usual[1], rel=0.3)


def test_one_cycle_serves_the_numbers_of_all_bodies(monkeypatch):
    cycles, solve = [], Fields.__call__
    monkeypatch.setattr(Fields, "__call__", lambda *arguments: cycles.append(1) or solve(*arguments))
    iterations, error = built(cahn_hilliard, 3, count=12, strain=True).solve()
    assert iterations <= 6 and error < ERROR
    assert len(cycles) == iterations + 1 + 2  # for the right-hand side, the voltage and the mean fillings


def test_numbers_of_regions_that_touch_are_kept_apart():
    """The field is diagonal, so an exact Schur complement makes the preconditioner the inverse."""
    body = Body(volumes := cubes(2))
    middles = body.x[volumes.space.dofmap.list].mean(axis=1)
    (c, v), mean = body.field(), volumes.grouped((middles > 0.5).astype(int), 2, ())
    body.add(c, c * v * body.dV + 3 * mean * v * body.dx)
    body.numbers.append(determined(mean, volumes, (mean + c) * body.dx))
    iterations, error = body.solver().solve()
    assert iterations == 1 and error < 1e-10


def test_a_stiffness_that_changes_is_followed():
    body = built(systems.swelling, 6)
    before, _ = body.solve()
    body.blocks[1].unknown.x.array[:] = -6 * body.x
    after, error = body.solve()
    assert after <= before + 3 and error < ERROR


def test_more_fields_than_one_group_holds():
    body = Body(cubes(4))
    fields = [body.field() for _ in range(10)]
    for (c, v), (other, _) in zip(fields, fields[1:] + fields[:1], strict=True):
        body.add(c, body.flux(1, c, v) + (c - other) * v * body.dV, c * v * body.dV)
    iterations, error = body.solver().solve()
    assert iterations < 10 and error < ERROR


def test_lu_takes_over_where_the_cycle_fails():
    """Convection by central differences, with next to no diffusion."""
    body = Body(volumes := cubes(8))
    c, v = body.field()
    body.add(c, body.flux(1e-3, c, v) + 100 * volumes.grad(c)[0] * v * body.dx + body.reaction(c, v), c * v * body.dV)
    _, error = body.solver().solve()
    assert error < 1e-6 and str(body.newton.settings).endswith("then direct")
    assert body.solve()[0] == 1


def test_only_repeated_failures_bring_in_lu():
    body = built(cahn_hilliard, 6)
    body.solve()
    body.newton.snes.ksp.setTolerances(max_it=1)
    for _ in range(4):
        with pytest.raises(ArithmeticError):
            body.solve()
    assert body.solve()[1] < 1e-8 and str(body.newton.settings).endswith("then direct")


@pytest.mark.slow
def test_on_three_ranks():
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    words = [launcher, "-n", "3", sys.executable, systems.__file__]
    done = subprocess.run(words, capture_output=True, text=True, timeout=400, env=dict(os.environ), check=True)
    iterations, errors = np.transpose(json.loads(done.stdout))
    assert len(errors) == len(MODELS) + 2 and iterations.min() > 1 and iterations.max() <= 20 and errors.max() < ERROR
