"""Sensitivities of any system, from twins that each have one parameter nudged and repeat the solver's own steps.

This is internal numerical differentiation. With x a step's solution, and Δ a twin's value at x + δ less the original's
at x, the twin's step is

    Δ(shift·S + R) + (the formula's sum over earlier ΔS) = 0

One Newton iteration with the original's matrix solves that to second order in the nudge. No step size, iteration count
or event differs between the two, so δ over the nudge is the derivative of the computed solution, free of the noise that
differences of separate runs have.

A twin has a clock of its own, so that it meets each event in the same step as the original does.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pfbattery.constants import Array
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.system import MAX_ORDER, System
from pfbattery.parallel.spread import Rows
from pfbattery.solver.bdf import Past, rate_weights, value_weights
from pfbattery.solver.events import Event
from pfbattery.solver.newton import Newton

ACCURACY, ITERATIONS = 1e-7, 600  # of an iterative linear solver
BRIEF = 1e-3  # of a step: the reach of a difference in time
# In fillings, volts and exponents. At a steep end the least delay takes a twin further from the original than this,
# where differences are no longer linear enough. Its clock is then set to bring it back.
NEAR = 1e-4
SETTLED, CORRECTIONS = 1e-6, 3  # A larger correction leaves its square, which would show, and so is repeated.


class TwinFailure(ArithmeticError):
    """The linear solver has failed on a twin's step."""


class Model(Protocol):
    system: System

    def observe(self) -> Array: ...

    def save(self) -> dict[str, Rows]:
        """The state that is no unknown."""

    def restore(self, saved: Mapping[str, Rows]) -> None: ...


class Trace(NamedTuple):
    """The outputs that the newest step interpolates, by age. Each has a row for the original, then each twin's Δ."""

    ages: list[float]
    outputs: Array

    def at(self, ages: Array) -> Array:
        return np.tensordot(_weights(self.ages, ages), self.outputs, 1)

    def rates(self, ages: Array) -> Array:
        return _rates(self.ages, ages, self.outputs)


def _weights(known: Sequence[float], ages: np.ndarray) -> Array:
    return np.transpose([weight + 0 * ages for weight in value_weights(known, ages)])


def _rates(known: Sequence[float], ages: Array, values: Sequence[Array] | Array) -> Array:
    """The time derivative, at each of `ages`, of the polynomial through values of `known` ages. By a complex step."""
    tiny = 1e-20 * known[-1] or 1.0
    return np.tensordot(_weights(known, ages - 1j * tiny).imag / tiny, np.subtract(values[: len(known)], values[0]), 1)


class Twins[M: Model]:
    """`models` are a copy of the original, and then its twins, all at their starts. All methods are collective.

    The copy leaves the run itself untouched, and still has the state that is no unknown as it was before a step.
    `ahead` is how far each twin's clock is past the original's.
    """

    def __init__(self, models: Sequence[M], *, tolerance: float, options: Mapping[str, str]) -> None:
        self._models, self._assemblers = models, [Assembler(model.system) for model in models]
        self._original = original = self._assemblers[0]
        self._newton = Newton(original, tolerance=tolerance, options=options)
        self._ksp = self._newton.snes.ksp
        self._ksp.setOperators(original.jacobian.matrix)
        self._ksp.setTolerances(rtol=ACCURACY, max_it=ITERATIONS)
        self._right, self._solution = original.jacobian.matrix.createVecs()
        self._scales = self._per_stride = 1 / original.per_row([equation.stride for equation in original.equations])
        self._last_speeds: list[dict[str, Array]] = []
        self.ahead = np.zeros(len(models) - 1)

    def close(self) -> None:
        self._newton.close()

    @property
    def trace(self) -> Trace:
        return Trace(self._ages, np.array(self._outputs[: len(self._ages)]))

    @property
    def moving(self) -> bool:
        """Whether a step has been taken since the last jump."""
        return len(self._ages) > 1

    def load(self, state: Array, saved: Mapping[str, Rows]) -> None:
        """Give all models one start."""
        for model, assembler in zip(self._models, self._assemblers, strict=True):
            model.restore(saved)
            assembler.load(state)

    def begin(self) -> None:
        """Take each model's unknowns as they are, and forget the past."""
        states = np.array([assembler.state() for assembler in self._assemblers])
        self._states, self._changes, self._ages = states[:1], states[1:] - states[0], [0.0]
        stored, outputs = self._evaluate()
        self._stored, self._outputs = [stored], [outputs]

    def carry(self, change: Callable[[M], object]) -> None:
        """Make a change that is no time step, such as a new grid, to each model."""
        self._evaluate()
        for model in self._models:
            change(model)
        self.begin()

    def restart(self, state: Array, time: float, shift: float) -> None:
        """After a jump, which the original has followed to `state` by a step of no length and this `shift`."""
        self._states, self._ages = state[None], [0.0]
        self._set_clocks(time, self.ahead)
        self._solve(0.0, shift, -shift * self._stored[0][1:])
        self._outputs = [self._evaluate()[1]]

    def follow(self, past: Past, time: float, weights: Array, *, kink: bool) -> None:
        """Take the step that the original has just taken. `weights` turn changes of its state into errors.

        If it ends on a `kink` in time, no twin may pass that.
        """
        if kink and self.moving:
            self.move(-self.ahead)
        self._set_clocks(time, self.ahead * (not kink))
        self._scales = weights + self._per_stride
        self._ages, self._states = past.ages[: past.order + 1], past.states[: past.order + 1]
        shift, *earlier = rate_weights(self._ages)
        self._solve(self._ages[1], shift, np.tensordot(earlier, self._stored[: past.order], 1)[1:])
        stored, outputs = self._evaluate()
        self._stored, self._outputs = [stored, *self._stored[:MAX_ORDER]], [outputs, *self._outputs[:MAX_ORDER]]
        self._advance()

    def meet(self, events: Sequence[Event]) -> None:
        """Move each twin to where its own event is as near as the original's, which comes first in `events`."""
        trace, reach = self.trace, BRIEF * self._ages[1]
        now, earlier = trace.rates(np.array([0.0, reach]))
        if not events[0].of_rates:  # Back along the tangent on which `move` goes, so that the event is met exactly.
            now, earlier = trace.outputs[0], trace.outputs[0] - reach * now
        distance = events[0].distance(now[0])
        slope = (distance - events[0].distance(earlier[0])) / reach
        gaps = [event.distance(now[0] + change) - distance for event, change in zip(events[1:], now[1:], strict=True)]
        self.move(-np.array(gaps) / (slope or np.inf))

    def keep_near(self) -> None:
        """Bring back each twin that has strayed, if it has mostly strayed along the original's own path."""
        original, scales = self._original, self._scales
        changes = self._changes * scales
        strayed = original.total(np.count_nonzero(np.abs(changes) > NEAR, axis=1)) > 0
        if strayed.any() and len(self._ages) > 2:
            rates = _rates(self._ages, np.zeros(1), self._states)[0] * scales
            along, speed, size = map(original.total, (changes @ rates, rates @ rates, np.vecdot(changes, changes)))
            self.move(np.where(strayed & (along**2 > speed * size / 2), -along / (speed or np.inf), 0.0))

    def move(self, seconds: Array) -> None:
        """Put each twin, with its past, so much further on in time."""
        if not seconds.any():
            return
        self.ahead = self.ahead + seconds
        self._set_clocks(float(self._models[0].system.time.value), self.ahead)
        self._changes += np.outer(seconds, _rates(self._ages, np.zeros(1), self._states)[0])
        for history in (self._stored, self._outputs):
            rates = _rates(self._ages, np.array(self._ages), [own[0] for own in history])
            for own, rate in zip(history, rates, strict=False):
                own[1:] += np.outer(seconds, rate)
        for model, time in zip(self._models[1:], seconds, strict=True):
            if speeds := self._speeds():
                saved = model.save()
                moved = {k: Rows(saved[k].numbers, saved[k].values + time * v) for k, v in speeds.items()}
                model.restore(saved | moved)

    def _set_clocks(self, time: float, ahead: Array) -> None:
        for model, own in zip(self._models, [0.0, *ahead], strict=True):
            model.system.time.value = time + own

    def _advance(self) -> None:
        """Move the state that is no unknown, and note how fast the original's has moved."""
        before = {k: rows.values.copy() for k, rows in self._models[0].save().items() if rows.values.dtype.kind == "f"}
        for model in self._models:
            model.system.advance()
            model.system.step.value = 0.0
        after = self._models[0].save() if before else {}
        speeds = {name: np.nan_to_num(after[name].values - values) / self._ages[1] for name, values in before.items()}
        self._last_speeds = [speeds, *self._last_speeds[:1]]

    def _speeds(self) -> dict[str, Array]:
        """Such state may also jump, which is no speed: none counts for more than twice that of the step before."""
        now, before = self._last_speeds[0], self._last_speeds[-1]
        return {name: own.clip(-2 * np.abs(before[name]), 2 * np.abs(before[name])) for name, own in now.items()}

    def _solve(self, step: float, shift: float, history: Array) -> None:
        """For each δ, from the last one: the original may rest on a kink, and a twin has to stay on its side."""
        original, state = self._original, self._states[0]

        def residual(assembler: Assembler, state: Array) -> Array:
            assembler.shift.value, assembler.system.step.value = shift, step
            assembler.load(state)
            return assembler.residual()

        usual = residual(original, state)
        original.jacobian.assemble()
        for twin, change, known in zip(self._assemblers[1:], self._changes, history, strict=True):
            for _ in range(CORRECTIONS):
                self._right.array_w[:] = residual(twin, state + change) - usual + known
                self._ksp.solve(self._right, self._solution)
                if self._ksp.getConvergedReason() < 0:
                    raise TwinFailure
                change -= self._solution.array_r
                if not original.total(np.count_nonzero(np.abs(self._solution.array_r) * self._scales > SETTLED)):
                    break

    def _evaluate(self) -> tuple[Array, Array]:
        """The storage and the outputs: the original's, and then each twin's Δ."""
        found = []
        for model, assembler, change in zip(self._models, self._assemblers, [0.0, *self._changes], strict=True):
            assembler.load(self._states[0] + change)
            found.append((assembler.storage(), model.observe()))
        stored, outputs = (np.array(own) for own in zip(*found, strict=True))
        stored[1:] -= stored[0]
        outputs[1:] -= outputs[0]
        return stored, outputs
