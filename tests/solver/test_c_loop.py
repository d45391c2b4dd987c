"""The loop in C: where it returns, what it records, and what becomes of errors within it."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from support import ANATASE

from pfbattery.case import load
from pfbattery.fem.system import Block, System
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.shapes import radial
from pfbattery.running.simulation import build
from pfbattery.solver import stepper as module
from pfbattery.solver.events import Distance, Event
from pfbattery.solver.preconditioner.blocks import BlockPreconditioner
from pfbattery.solver.stepper import Stepper


class TroubleError(Exception):
    pass


@pytest.fixture
def decay(monkeypatch):
    """Steppers for du/dt = −u from u = 1, whose outputs are u and 1 − u. `calls` hears of each call into Python."""
    monkeypatch.setattr(module, "MOST_SECONDS", np.inf)
    made = []

    def make(calls=lambda name: None, **options):
        volumes = ControlVolumes(MPI.COMM_SELF, radial(1.0, 0, 2, 1.0))
        u, v = volumes.function(), ufl.TestFunction(volumes.space)
        u.x.array[:] = 1.0
        system = System(
            equations=[Block(unknown=u, storage=u * v * volumes.dV, rate=u * v * volumes.dV)],
            time=volumes.constant(0),
            step=volumes.constant(0),
            refresh=lambda: calls("refresh"),
            advance=lambda: calls("advance") or np.inf,
        )

        def observe():
            calls("observe")
            return np.array([u.x.array[0], 1 - u.x.array[0]])

        made.append(Stepper(system, observe, tolerance=1e-8, options=options))
        made[-1].restart()
        return made[-1]

    yield make
    for one in made:
        one.newton.close()


def test_where_the_loop_returns_does_not_change_its_steps(decay):
    single, times = decay(), []
    while single.time < 5:
        single.step(5)
        times.append(single.time)
    for keywords in ({}, {"most": 7}, {"until": 1.0}, {"pauses": (Distance(0, level=0.5),)}):
        batched, seen = decay(), []
        while batched.time < 5:
            batched.advance(5, **keywords)
            seen += batched.journal.times.tolist()
        assert seen == times
        assert batched.past.states.tolist() == single.past.states.tolist()


def test_loop_returns_after_the_first_step_that_asks_for_it(decay, monkeypatch):
    for keywords in ({"until": np.log(2)}, {"pauses": (Distance(0, level=0.1), Distance(1, -1, 0.5))}):
        one = decay()
        assert one.advance(5, **keywords) is None
        assert one.journal.times[-2] < np.log(2) < one.journal.times[-1] == one.time
    one.advance(5, most=3)
    assert len(one.journal) == 3
    monkeypatch.setattr(module, "MOST_SECONDS", 0.0)
    (one := decay()).advance(5)
    assert one.steps == 1


@pytest.mark.parametrize(
    ("distance", "of_rates", "value"),
    [
        (Distance(0, level=0.3), False, 0.3),
        (Distance(0, level=0.1, absolute=True, centre=0.2, count=2), False, 0.9),
        (Distance(1, -1, 0.1, other=0, factor=-1.0), False, 0.45),
        (Distance(0, level=0.2, absolute=True), True, 0.2),
    ],
)
def test_event_as_data_is_located_as_its_function_is(decay, distance, of_rates, value):
    times = []
    for own in (distance, distance.__call__):
        one, event = decay(), Event("met", own, 1e-8, of_rates)
        while not one.advance(5, [event]) and one.time < 5:
            assert not event.met(one.past)
        times.append(one.time)
    assert times[0] == times[1] == pytest.approx(-np.log(value), abs=1e-5)


def test_journal_interpolates_within_each_step(decay):
    one = decay()
    one.advance(3)
    times = np.linspace(0.01, one.time, 200)
    assert one.journal.at(times) == pytest.approx(np.c_[times, np.exp(-times), 1 - np.exp(-times)], abs=1e-6)
    for floor, error in [(0.0, 1e-5), (0.01, 1e-4)]:
        rows = one.journal.by_curvature(10.0, np.array([1 / error, 0.0]), np.array([floor, 0.0]), 30)
        gaps = np.interp(times + 10, rows[:, 0], rows[:, 1]) - np.exp(-times)
        assert error / 2 < np.max(gaps / (np.exp(-times) + floor if floor else 1)) < 1.2 * error


def test_hook_sees_each_step(decay):
    one, seen, thirds = decay(), [], []
    one.after_steps(lambda: seen.append((one.time, one.past.states[0, 0])))
    one.after_steps(lambda: thirds.append(one.steps), 3)
    one.advance(1)
    assert thirds == list(range(3, one.steps + 1, 3))
    assert seen == list(zip(one.journal.times, one.journal.outputs[:, 0], strict=True)) and len(seen) > 10


@pytest.mark.parametrize("kind", [TroubleError, KeyboardInterrupt])
@pytest.mark.parametrize("place", ["refresh", "observe", "advance", "event", "hook", "preconditioner"])
def test_exception_in_a_callback_comes_through_as_itself(decay, monkeypatch, capfd, place, kind):
    error, armed, after = kind("from within"), [], []

    def calls(name):
        if after:
            after.append(name)
        if armed and name == place and one.steps >= 3:
            after.append(name)
            raise error

    apply = BlockPreconditioner.apply
    monkeypatch.setattr(BlockPreconditioner, "apply", lambda *given: calls("preconditioner") or apply(*given))
    one = decay(calls, **({"ksp_type": "gmres"} if place == "preconditioner" else {}))
    one.after_steps(lambda: calls("hook"))
    armed.append(True)
    with pytest.raises(kind) as caught:
        one.advance(5, [Event("never", lambda _: calls("event") or 1.0, 1e-3)])
    assert caught.value is error and after == [place]
    assert len(one.journal) == one.steps and capfd.readouterr().err == ""


def test_closed_solver_refuses_to_step(decay):
    (one := decay()).newton.close()
    with pytest.raises(ValueError, match="closed"):
        one.step(1)


@pytest.mark.parametrize("options", [{}, {"pc_factor_mat_solver_type": "mumps"}])
def test_memory_is_all_that_later_steps_depend_on(options):
    """Through anatase's second phase change, where the test for growing modes has a state of its own."""

    def make():
        cell = build(load(ANATASE, {"particle.resolution": 20}), MPI.COMM_SELF)
        cell.drive.set_current(0.1)
        return Stepper(cell.system, cell.observe, tolerance=1e-3, options=options)

    whole, broken = make(), make()
    with closing(whole.newton), closing(broken.newton):
        whole.restart()
        memories = []
        while whole.time < 24000:
            whole.step(24000)
            memories.append(whole.memory())
        for start in range(len(memories) - 4, 0, -5):
            broken.recall(*memories[start])
            for _ in range(3):
                broken.step(24000)
            assert broken.memory()[0] == memories[start + 3][0]


@pytest.mark.slow
def test_c_is_clean_under_the_sanitizers():
    """All C is built anew with them, the forms' kernels too, since the cache keeps each set of flags apart."""
    runtime = subprocess.run(["cc", "-print-file-name=libasan.so"], capture_output=True, text=True, check=False).stdout
    if not Path(runtime.strip()).is_absolute():
        pytest.skip("the compiler has no libasan")
    flags = "-fsanitize=address,undefined -fno-sanitize-recover=all"
    # The sanitizer wraps C++'s throw, so that library must be there when it starts.
    preload = f"{runtime.strip()} libstdc++.so.6"
    environment = {"CFLAGS": flags, "LDFLAGS": flags, "LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0"}
    script = """
import pfbattery
from pfbattery.solver.native import library
assert b"__asan_report" in open(library().__file__, "rb").read()
short = {"protocol.steps": ["Discharge at 1C for 1 min"]}
for name, keys in [
    ("anatase", {}),
    ("anatase", {"particle.dimension": 3, "particle.resolution": 3} | short),
    ("anatase", {"protocol.steps": ["Discharge at 1C for 5 min (7 second period)", "Hold at 2 V for 1 h"]}),
    ("lfp-cv", {}),
    ("diffusion-gitt", short),
    ("lfp-stress", {"particle.resolution": 3} | short),
    ("anatase-electrode", short),
]:
    assert pfbattery.run(pfbattery.example(name), set=keys).summary["completed"]
"""
    here = Path(__file__).parent
    tests = __file__, here / "test_preconditioner.py", here.parent / "fem" / "test_curves_in_c.py"
    for command in (["-c", script], ["-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "not slow", *tests]):
        done = subprocess.run(
            [sys.executable, *command], env=os.environ | environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
