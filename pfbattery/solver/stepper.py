"""Adaptive BDF of orders 1 to 5, applied to the storage, with events."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pfbattery.constants import Array
from pfbattery.solver.assembly import Assembler
from pfbattery.solver.bdf import MAX_ORDER, Past
from pfbattery.solver.events import Event
from pfbattery.solver.newton import Newton
from pfbattery.solver.system import System

INSTANT = 1e-12  # A step this short moves the algebraic unknowns alone.
FIRST_STEP = 1e-3
ATTEMPTS = 40
# The most that a step may grow, by order. High orders lose stability on very uneven steps.
GROWTH = {1: 10.0, 2: 2.5, 3: 2.0, 4: 1.8, 5: 1.5}


class StepFailure(ArithmeticError):
    """No step, however short, could be taken."""


class Stepper:
    """Steps a system on from its unknowns' present values. All methods are collective.

    `observe` gives a few numbers, the same on every rank, for the loaded state. They feed the events and can
    be interpolated within the last step.
    """

    def __init__(
        self,
        system: System,
        observe: Callable[[], Array],
        *,
        tolerance: float,
        options: Mapping[str, str] | None = None,
        max_order: int = MAX_ORDER,
    ) -> None:
        self._system, self._observe, self._max_order = system, observe, max_order
        self._assembler = Assembler(system)
        self.newton = Newton(self._assembler, tolerance=tolerance, options=options or {})
        self.unknowns = int(self._assembler.counts.sum())
        self.steps = self.rejections = 0
        self.time = 0.0
        self.reload()

    def reload(self) -> None:
        """Forget the past, and take the state from the system's unknowns."""
        state = self._assembler.state()
        self._assembler.load(state)
        self._system.advance()
        self._stored = self._assembler.storage()
        self._owed = np.zeros_like(state)
        self._begin(state)

    def save(self) -> tuple[Past, Array]:
        return self.past, self._owed

    def restore(self, saved: tuple[Past, Array]) -> None:
        """Return to a saved state, at time 0, ready for `restart`."""
        self._assembler.load(saved[0].states[0])
        self.reload()
        self.time, (self.past, self._owed) = 0.0, saved

    def restart(self, time: float = 0.0) -> None:
        """After a jump in the drive, make the algebraic unknowns fit it and begin anew at `time`."""
        self.time = self._system.time.value = time
        history = -(self._stored + self._owed) / INSTANT
        state = self.newton.solve(self.past.states[0], 1 / INSTANT, history, limit=200)
        if state is None:
            self._assembler.load(self.past.states[0])
            raise StepFailure
        self._stored, self._owed = self._assembler.storage(), np.zeros_like(state)
        self._begin(state)

    def step(self, end: float, events: Sequence[Event] = ()) -> Event | None:
        """Take one step, not past `end` or an event. Returns the first of the events that is met."""
        left = end - self.time
        step = left if left <= 1.05 * self._step else min(self._step, left / 2)
        for attempt in range(ATTEMPTS):
            if attempt > 1:
                self._order, self._steady = max(1, self._order - 1), 0
            state = self._solve(step)
            if state is None:
                step, self.rejections = step / 4, self.rejections + 1
                continue
            factors = self._factors(step, state)
            if factors[self._order] < 1:
                step, self.rejections = step * max(0.7 * factors[self._order], 0.05), self.rejections + 1
                continue
            stored = self._assembler.storage()
            past = self.past.after(step, self._order, state, stored - self._stored - self._owed, self._observe())
            distances = [event.remaining(past) for event in events]
            if passed := [event for event, distance in zip(events, distances, strict=True) if distance < -1]:
                step *= min(event.share_before(past) for event in passed)
                continue
            self._accept(past, stored)
            self.time = end if step == left else self.time + step
            self._plan(step, factors, grow=attempt == 0)
            return next((event for event, distance in zip(events, distances, strict=True) if distance <= 1), None)
        self._assembler.load(self.past.states[0])
        raise StepFailure

    def _begin(self, state: Array) -> None:
        self.past = Past.start(state, self._observe())
        self._step, self._order, self._steady = FIRST_STEP, 1, 0

    def _solve(self, step: float) -> Array | None:
        shift, rest = self.past.formula(step, self._order)
        self._system.time.value = self.time + step
        history = rest - shift * (self._stored + self._owed)
        return self.newton.solve(self.past.predict(step, self._order), shift, history, limit=8)

    def _factors(self, step: float, state: Array) -> dict[int, float]:
        """For this order and its neighbours, how much longer the step could have been within the tolerance."""
        ages, weights = self.past.ages, self.newton.weights
        if len(ages) == 1:  # With one point behind, the whole change stands in for the error.
            return {1: 1 / (float(self._assembler.norm((state - self.past.states[0]) * weights)) + 1e-10)}
        orders = range(max(1, self._order - 1), min(self._order + 1, len(ages) - 1, self._max_order) + 1)
        misses = self._assembler.norm((state - [self.past.predict(step, k) for k in orders]) * weights)
        return {
            k: (miss * step / (step + ages[k]) + 1e-10) ** (-1 / (k + 1))
            for k, miss in zip(orders, misses.tolist(), strict=True)
        }

    def _accept(self, past: Past, stored: Array) -> None:
        # What Newton's method left over of the conserved sum is owed to the next step, at the rows that are
        # changing. Otherwise it would add up over a long run.
        change = np.abs(stored - self._stored) * (self.newton.conserved > 0)
        share = -self.newton.leak / (float(self._assembler.total(change.sum())) + 1e-300)
        self._owed = change * max(-0.01, min(share, 0.01))
        past.storages[1:] -= self._owed
        self.past = past
        self._stored = self._assembler.storage() if self._system.advance() else stored
        self.steps += 1

    def _plan(self, step: float, factors: dict[int, float], *, grow: bool) -> None:
        """Choose the next order and step. An order is kept for a while before a higher one is tried."""
        self._steady += 1
        if self._steady <= self._order:
            factors.pop(self._order + 1, None)
        order = max(factors, key=lambda k: min(0.8 * factors[k], GROWTH[k]) + 1e-3 * k)
        if order != self._order:
            self._order, self._steady = order, 0
        self._step = step * min(0.8 * factors[order], GROWTH[order] if grow else 1.0)
