"""The solver alone, on equations with known solutions."""

import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from support import ANATASE, orders

from pfbattery.case import load
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.compiler import compile_form
from pfbattery.fem.kernels import Kernels
from pfbattery.fem.system import Block, System
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.shapes import radial
from pfbattery.running.simulation import build
from pfbattery.solver.events import Event
from pfbattery.solver.native import library
from pfbattery.solver.stepper import StepFailure, Stepper


def exact(t, x=0):
    return np.sin(t + 2 * x) + 0.5


@pytest.fixture
def stepper():
    """Steppers for d/dt e^u + u = s(t), with s manufactured from `exact`, or else a constant."""
    made = []

    def make(tolerance, max_order=5, source=None):
        volumes = ControlVolumes(MPI.COMM_SELF, radial(1.0, 0, 2, 1.0))
        u, v, t = volumes.function(), ufl.TestFunction(volumes.space), volumes.constant(0)
        u.x.array[:], phase = exact(0, volumes.points[:, 0]), t + 2 * ufl.SpatialCoordinate(volumes.mesh)[0]
        manufactured = ufl.exp(ufl.sin(phase) + 0.5) * ufl.cos(phase) + ufl.sin(phase) + 0.5
        rate = (u - manufactured if source is None else -source) * v * volumes.dV
        system = System(
            equations=[Block(unknown=u, storage=ufl.exp(u) * v * volumes.dV, rate=rate)],
            time=t,
            step=volumes.constant(0),
            max_order=max_order,
        )
        made.append(Stepper(system, lambda: u.x.array[volumes.points[:, 0] == 0], tolerance=tolerance))
        made[-1].restart()
        return made[-1]

    yield make
    for one in made:
        one.newton.close()


def integrate(stepper, end):
    worst = 0.0
    while stepper.time < end:
        stepper.step(end)
        worst = max(worst, abs(stepper.past.outputs[0, 0] - exact(stepper.time)))
    return worst


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_formula_has_its_order_on_uneven_steps(order):
    errors = []
    for scale in (0.04, 0.02, 0.01):
        steps = scale * np.array([1.0, 0.7, 1.3, 0.9, 1.2, 0.8])
        ages, weights = np.cumsum(np.r_[0, steps[1:]]), library().ffi.new("double[]", order + 1)
        library().lib.bdf_formula(ages.tolist(), order, steps[0], weights)
        errors.append(abs(np.dot(list(weights), np.exp(-np.r_[0, steps[0] + ages[:order]])) - 1))
    assert orders(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_stepper_has_its_order(stepper, order):
    """With a tolerance that the steps asked for never meet, and once the start has been forgotten."""
    errors = []
    for step in (0.1, 0.05, 0.025):
        one = stepper(1e-2, order)
        gaps = [integrate(one, end) for end in step * np.arange(1, round(50 / step))]
        errors.append(np.sqrt(np.mean(np.square(gaps[round(43.7 / step) :]))))
    assert orders(errors) == pytest.approx(order, abs=0.3)


def test_error_follows_the_tolerance_and_the_order_rises(stepper):
    for tolerance, most in [(1e-5, 110), (1e-7, 220), (1e-9, 450)]:
        one = stepper(tolerance)
        assert integrate(one, 10.0) < 1.5 * one.steps * tolerance
        assert one.steps < most


def test_event_is_located(stepper):
    one, event = stepper(1e-9), Event("high", lambda outputs: 1.0 - outputs[0], 1e-9)
    while not one.step(10.0, [event]):
        pass
    assert one.past.outputs[0, 0] == pytest.approx(1.0, abs=1e-9)
    assert one.time == pytest.approx(np.pi / 6, abs=2e-7)


def test_event_on_a_rate_is_located(stepper):
    one = stepper(1e-9)
    integrate(one, 0.1)
    while not one.step(10.0, [Event("slow", lambda rates: rates[0] - 0.5, 1e-5, of_rates=True)]):
        pass
    assert one.time == pytest.approx(np.pi / 3, abs=1e-4)


def test_solution_that_ceases_to_exist_fails_there(stepper):
    one = stepper(1e-6, source=-1.0)  # e^u falls to zero
    with pytest.raises(StepFailure):
        for _ in range(100_000):
            one.step(10.0)
    assert one.time == pytest.approx(np.exp(0.5), rel=1e-4)


def cell_in_a_random_state(dimension):
    keys = {"particle.shape": "slab", "particle.dimension": dimension, "particle.resolution": 3}
    cell = build(load(ANATASE, keys), MPI.COMM_SELF)
    assembler, random = Assembler(cell.system), np.random.default_rng(dimension)
    state = assembler.state() + 0.05 * random.standard_normal(assembler.counts.sum())
    assembler.load(state)
    assembler.shift.value = 0.3
    return assembler, state, random


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_own_loop_agrees_with_dolfinx(dimension):
    assembler, *_ = cell_in_a_random_state(dimension)
    lattice, _, circuit = assembler.equations
    forms = [lattice.rate, circuit.rate, ufl.derivative(lattice.rate, lattice.unknown)]
    kernels = Kernels(forms)
    kernels()
    for form, ours in zip(forms, kernels.outputs, strict=True):
        if isinstance(ours, la.Vector):
            ours, theirs = ours.array, fem.assemble_vector(compile_form(form)).array
        else:
            ours, theirs = ours.data, fem.assemble_matrix(compile_form(form)).data
        assert ours == pytest.approx(theirs, rel=1e-10, abs=1e-13 * np.abs(theirs).max())


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_jacobian_is_the_residuals_derivative(dimension):
    assembler, state, random = cell_in_a_random_state(dimension)
    assembler.jacobian.assemble()
    direction, product = assembler.jacobian.matrix.createVecs()
    direction.array[:] = random.standard_normal(len(state))
    assembler.jacobian.matrix.mult(direction, product)
    sides = []
    for sign in (1, -1):
        assembler.load(state + sign * 1e-6 * direction.array)
        sides.append(assembler.residual())
    assert product.array == pytest.approx((sides[0] - sides[1]) / 2e-6, rel=1e-5, abs=1e-10)


def test_solver_imports_nothing_of_batteries():
    sources = [module.__file__ for name, module in sys.modules.items() if name.startswith("pfbattery.solver.")]
    assert sources
    for source in sources:
        with open(source, encoding="utf-8") as file:  # noqa: PTH123
            imported = {line.split()[1].split(".")[1] for line in file if line.startswith("from pfbattery.")}
        assert imported <= {"solver", "fem", "cache", "constants", "errors", "parallel"}
