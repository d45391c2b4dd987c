"""Adaptive BDF of orders 1 to 5, applied to the storage, with events."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.system import System
from pfbattery.solver.bdf import Past
from pfbattery.solver.events import Event
from pfbattery.solver.newton import Newton, StepFailure
from pfbattery.solver.stability import LADDER, Stability

# A step this short moves the algebraic unknowns alone. The longer ones serve where it magnifies rounding too much.
INSTANTS = 1e-12, 1e-8, 1e-5
FIRST_STEP = 1000.0  # times the tolerance
SHORTEST = 1e-60
ATTEMPTS = 50  # at one step
CUTS = 16  # of one step, to end it at an event
STALL = 300  # rejections within a thousandth of the time
QUIET = 0.1  # tolerances: a prediction that misses by less has had no say in the step's length
SPEEDING, NOISE = 2.0, 1e-13  # a rise in speed that needs explaining, unless the move is as small as rounding
# The most that a step may grow, by order. High orders lose stability on very uneven steps.
GROWTH = {1: 10.0, 2: 2.5, 3: 2.0, 4: 1.8, 5: 1.5}
# What a checkpoint keeps of the stepper and of Newton's method. These names are part of its format.
REMEMBERED = "time", "steps", "rejections", "_debt", "_step", "_order", "_steady", "_taken", "_mark", "_lower"
NEWTON = "iterations", "linear_iterations", "curvature"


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
    ) -> None:
        self._system, self._observe = system, observe
        self._clock, self._length = system.time.value, system.step.value  # Views, which are quicker to set.
        self.assembler = Assembler(system)
        self.newton = Newton(self.assembler, tolerance=tolerance, options=options or {})
        self.stability = Stability(self.assembler, self.newton, tolerance)
        factors, self._tolerance = self.newton.conserved, tolerance
        self._conserving = 1.0 * (
            (factors > 0) & (np.count_nonzero(factors, axis=0) == 1)
        )  # For each sum, its own rows.
        self.unknowns = int(self.assembler.counts.sum())
        self.steps = self.rejections = 0
        self.time = self._step = 0.0
        self._debt = [0.0] * len(factors)
        self._order = self._steady = self._taken = 0  # steps at this order, and since the last restart
        self._mark, self._lower = (0, 0.0), False
        self._owed = np.zeros(factors.shape[1])  # See `_accept`. `_debt` is the part that has found no place yet.
        self.reload()

    def reload(self, *, afresh: bool = False) -> None:
        """Forget the past, and take the state from the system's unknowns. `afresh` if it is another run's."""
        state = self.assembler.state()
        self.assembler.load(state)
        self._stored = self.assembler.storage()
        unpaid = self.assembler.total(self.newton.conserved @ self._owed)
        self._debt = (np.add(self._debt, unpaid) * (not afresh)).tolist()
        self._owed = np.zeros_like(state)
        self._begin(state)

    def save(self) -> tuple[Past, Array, list[float]]:
        return self.past, self._owed, self._debt

    def restore(self, saved: tuple[Past, Array, list[float]]) -> None:
        """Return to a saved state, at time 0, ready for `restart`."""
        self.assembler.load(saved[0].states[0])
        self.reload()
        self.time, (self.past, self._owed, self._debt) = 0.0, saved

    def memory(self) -> tuple[dict[str, Any], Array]:
        """All that the next step depends on: plain numbers, and vectors of which the first is the state."""
        past = self.past
        vectors = np.vstack([past.states, past.storages, self._stored, self._owed])
        numbers = {name: getattr(self, name) for name in REMEMBERED} | {n: getattr(self.newton, n) for n in NEWTON}
        numbers |= {"ages": past.ages, "outputs": past.outputs, "past_order": past.order, "vectors": len(vectors)}
        numbers["stability"] = self.stability.memory()
        return {name: np.array(value).tolist() for name, value in numbers.items()}, vectors

    def recall(self, numbers: Mapping[str, Any], vectors: Array) -> None:
        """Go on from a `memory`."""
        for owner, names in ((self, REMEMBERED), (self.newton, NEWTON)):
            for name in names:
                setattr(owner, name, numbers[name])
        self.stability.recall(numbers)
        self._debt = np.ravel(self._debt).tolist()  # A checkpoint may hold a single one as a number.
        ages, outputs = numbers["ages"], np.array(numbers["outputs"])
        self.past = Past(ages, vectors[: len(ages)], vectors[len(ages) : -2], outputs, numbers["past_order"])
        self._stored, self._owed, self._clock[...] = vectors[-2], vectors[-1], self.time
        self.assembler.load(vectors[0])
        self._observe()

    def restart(self, time: float = 0.0, *, kink: bool = False) -> None:
        """After a jump in the drive, or a mere `kink`, make the algebraic unknowns fit it and begin anew at `time`."""
        self.time = self._clock[...] = time
        for instant in reversed(INSTANTS) if kink else INSTANTS:
            self.newton.forget()
            history = -(self._stored + self._owed) / instant
            if (state := self.newton.solve(self.past.states[0], 1 / instant, history, limit=150)) is not None:
                break
        else:
            self.assembler.load(self.past.states[0])
            raise StepFailure
        self._stored, self._owed = self.newton.stored, np.zeros_like(state)
        self.stability.begin()
        self._begin(state)

    def step(self, end: float, events: Sequence[Event] = ()) -> Event | None:
        """Take one step, not past `end` or an event. Returns the first of the events that is met."""
        if self._taken == 1:  # The state at the jump lies on no smooth curve with those that follow.
            self.past = Past.start(self.past.states[0], self.past.outputs[0])
        left = end - self.time
        step = left if left <= 1.05 * self._step else min(self._step, left / 2)
        cuts = outgrown = 0
        for attempt in range(ATTEMPTS if step > SHORTEST else 0):
            state = self._solve(step, patient=attempt > cuts + outgrown or len(self.past.ages) == 1)
            misses = {} if state is None else self._misses(step, state)
            if state is None or self._room(step, self._order, misses[self._order]) < 1:
                step = self._retreat(step, misses, failures=attempt - cuts - outgrown + 1)
                if self._stalled():
                    break
                continue
            speeding = misses[self._order] < QUIET and self._is_speeding(step, state)
            if (room := self.stability.room(step, speeding=speeding)) < 1:
                # The growth may have set in late in the step, so the rate at its end would cut it too short.
                step, outgrown = step * max(room / 2, 0.25), outgrown + 1
                self.rejections += 1
                continue
            stored = self.newton.stored
            past = self.past.after(step, self._order, state, stored - self._stored - self._owed, self._observe())
            distances = [event.remaining(past) for event in events]
            passed = [event for event, distance in zip(events, distances, strict=True) if distance < -1]
            # An output that jumps, by the error of the step before, cannot be located any closer.
            if passed and cuts < CUTS:
                # Where the interpolant keeps pointing past the event, it has a kink: fall short on purpose.
                share = min(event.share_before(past) for event in passed) / (1 if cuts < 2 else 2)
                step, cuts = step * max(share, 1e-3), cuts + 1
                self.newton.forget()
                continue
            self._plan(step, misses, grow=attempt == 0)
            self._accept(past, stored)
            self.time = end if step == left else self.time + step
            return next((event for event, distance in zip(events, distances, strict=True) if distance <= 1), None)
        self._length[...] = 0.0
        self.assembler.load(self.past.states[0])
        raise StepFailure

    def unfollowed_growth(self) -> float:
        """The rate of a mode that symmetry has kept from growing, or of an oscillation that the steps now damp."""
        stability, ages = self.stability, self.past.ages
        # The cheap tests are blind to a growing oscillation. With factors at hand, one more look costs little.
        if not stability.dormant and len(ages) > 1 and str(self.newton.settings) == "direct":
            mode = stability.measure(ages[1], LADDER[:3])
            return mode.real if abs(mode.imag) > mode.real > 1 / ages[1] else 0.0
        return stability.dormant

    def unrest(self) -> Array:
        """How far Newton's last iterate is from the last step but one, row by row, in tolerances."""
        before = self.past.states[min(1, len(self.past.states) - 1)]
        return np.abs(self.newton.snes.getSolution().array_r - before) * self.newton.weights

    def _retreat(self, step: float, misses: dict[int, float], failures: int) -> float:
        """The step to try after a failure. With no `misses` it was Newton's method that failed."""
        room = self._room(step, self._order, misses[self._order]) if misses else 0.0
        # Low orders are sturdier, but need far shorter steps, so the order falls only when all else has failed.
        if failures > (3 if misses else 1):
            self._order, self._steady = max(1, self._order - 1), 0
        if not misses:
            return step / 4
        return step * max(0.75 * room if failures == 1 else 0.5 * room**2, 0.02)

    def _is_speeding(self, step: float, state: Array) -> bool:
        """Whether an unknown has moved much faster than in the step before, as a mode does that nears λ = 1/h."""
        if len(self.past.ages) < 3:
            return False
        last, before = self.past.states[:2]
        moves = np.array([state - last, last - before]) * self.newton.weights
        now, then = self.assembler.norms(moves)
        return bool(((now > SPEEDING * then * step / self.past.ages[1]) & (then * self._tolerance > NOISE)).any())

    def _stalled(self) -> bool:
        """Count a rejected step. Steps can go on being taken and rejected while the time all but stands."""
        self.rejections += 1
        count, time = self._mark
        if self.rejections - count < STALL:
            return False
        self._mark = self.rejections, self.time
        return self.time < 1.001 * time

    def _begin(self, state: Array) -> None:
        self._mark = self.rejections, 0.0
        self.past = Past.start(state, self._observe())
        self._step, self._order, self._steady, self._taken = FIRST_STEP * self._tolerance, 1, 0, 0

    def _solve(self, step: float, *, patient: bool) -> Array | None:
        shift, rest = self.past.formula(step, self._order)
        self._clock[...], self._length[...] = self.time + step, step
        history = rest - shift * (self._stored + self._owed)
        guess = self.past.states[0]
        if len(self.past.ages) > 1:
            highest = min(self._order + 1, len(self.past.ages) - 1, self._system.max_order)
            self._degrees = range(max(1, self._order - 1), highest + 1)
            self._predictions = self.past.predict(step, self._degrees)
            guess = self.newton.within_reach(self._predictions[self._degrees.index(self._order)], guess)
        # Where a node runs empty, its exponent falls by tens within any step, and by one in each iteration.
        return self.newton.solve(guess, shift, history, limit=60 if patient and self._order == 1 else 8)

    def _misses(self, step: float, state: Array) -> dict[int, float]:
        """How far the predictions of this order and its neighbours missed the state, in tolerances."""
        if len(self.past.ages) == 1:
            # After a jump, potentials relax on every scale down to the mesh's. Following that would take half
            # of all steps, so the first two are held only to moving very little of what is conserved.
            moved = np.abs(self.newton.stored - self._stored - self._owed) @ self._conserving[0]
            return {1: float(self.assembler.total(moved)) / (0.3 * self._tolerance)}
        misses = self.assembler.norm((state - self._predictions) * self.newton.weights)
        return dict(zip(self._degrees, misses, strict=True))

    def _room(self, step: float, order: int, miss: float) -> float:
        """How much longer the step could have been within the tolerance."""
        if len(self.past.ages) == 1:
            return 1 / (miss + 1e-10)
        return (miss * step / (step + self.past.ages[order]) + 1e-10) ** (-1 / (order + 1))

    def _plan(self, step: float, misses: dict[int, float], *, grow: bool) -> None:
        """Choose the next order, as high as predictions keep improving, and the next step."""
        order, self._steady = self._order, self._steady + 1
        # Once is not enough to lower the order: a derivative may just be passing through zero.
        lower = misses.get(order - 1, math.inf) < misses[order]
        higher = not lower and misses.get(order + 1, math.inf) < 0.7 * misses[order]
        quiet = misses[order] < QUIET
        if self.stability.rate and quiet:  # The misses do not show a small mode, whose growth low orders overrate.
            lower, higher = order > 3, order < 3 and order + 1 in misses
        # A change of order leaves a kink in the past. Judged across it, the new order would be undone at once.
        if self._steady > min(order, 2):
            if lower and self._lower:
                self._order, self._steady = order - 1, 0
            elif higher:
                self._order, self._steady = order + 1, 0
        self._lower = lower
        growth = GROWTH[self._order] if grow and len(self.past.ages) > 1 else 1.0
        if self._order > order:
            growth = min(growth, 1.2)
        self._step = step * min(0.8 * self._room(step, self._order, misses[self._order]), growth)
        self._step = min(self._step, self.stability.accept(step, quiet=quiet))

    def _accept(self, past: Past, stored: Array) -> None:
        # What Newton's method left over of a conserved sum is owed to the next step, at the rows that are
        # changing. Otherwise it would add up over a long run.
        changes, newton = np.abs(stored - self._stored) * self._conserving, self.newton
        totals = self.assembler.total(np.vecdot(changes, newton.conserved)).tolist()
        debts = [debt - leak for debt, leak in zip(self._debt, newton.leaks, strict=True)]
        shares = [max(-0.01, min(debt / (total + 1e-300), 0.01)) for debt, total in zip(debts, totals, strict=True)]
        self._owed = np.dot(shares, changes)
        self._debt = [debt - share * total for debt, share, total in zip(debts, shares, totals, strict=True)]
        past.storages[1:] -= self._owed
        self.past = past
        self._stored = stored
        self._step = min(self._step, self._system.advance())
        self._length[...] = 0.0
        self.steps, self._taken = self.steps + 1, self._taken + 1
