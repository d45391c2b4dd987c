"""One implicit step, shift·S(x) + history + R(x) = 0, by PETSc's SNES."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from pfbattery.constants import Array
from pfbattery.fem.assembly import Assembler
from pfbattery.solver.linear import Settings

Reason = PETSc.SNES.ConvergedReason

ACCURACY = 0.05  # of the time stepper's tolerance
FAR = 100  # tolerances: after so long an update, the Jacobian and the weights are out of date
LEAK = 1e-8  # the most of the conserved sum that an unfinished iteration may leave over
ROUNDING = 1e-10  # of that sum in one step. If the rates fail to cancel by more, the model itself has a leak.
AUDIT = 8  # solves, from one look for such a leak to the next


class StepFailure(ArithmeticError):
    """No step, however short, could be taken."""


class Newton:
    """Judges by the weighted size of the update: the rows' residuals have no common scale.

    After a solve, `stored` is the solution's storage, and `leaks` what the unfinished iteration has left it
    too much of each `conserved` sum. What the model's own rates gain or lose is no part of that.
    """

    def __init__(self, assembler: Assembler, *, tolerance: float, options: Mapping[str, str]) -> None:
        self._assembler, self._tolerance = assembler, tolerance
        strides = assembler.per_row([equation.stride for equation in assembler.equations])
        self._strides = np.minimum(strides, 1e100)
        self._reach = 3 * self._strides
        # An exponent has to converge even where its value is too small to count as an error.
        self._floor = self._scales = 3 / self._strides
        sums = [
            assembler.per_row(factors)
            for factors in zip(*((e.conserved, e.counter) for e in assembler.equations), strict=True)
        ]
        self.conserved = np.array(sums[: 1 + any(np.any(equation.counter) for equation in assembler.equations)])

        self._x, self._f = assembler.jacobian.matrix.createVecs()
        self._history = self.weights = self.stored = np.zeros_like(strides)
        self._shift_view, self._shift, self.leaks = assembler.shift.value, 0.0, [0.0] * len(self.conserved)
        self._branch: Array | None = None
        self._updates: list[float] = []
        self.curvature = 1.0  # the second update over the square of the first, when last seen
        self._limit, self._stale, self._done = 0, True, False
        self.unaudited = 0  # the solves that may yet take the rates' cancelling on trust
        self._unbalanced, self.keenness = 0.0, 1.0
        self.iterations = self.linear_iterations = 0

        self.snes = PETSc.SNES().create(assembler.comm)
        self.snes.setFunction(self._residual, self._f)
        self.snes.setJacobian(self._jacobian, assembler.jacobian.matrix)
        self.snes.setConvergenceTest(self._converged)
        self.snes.setLineSearchPreCheck(self._shorten)
        self.settings = Settings(assembler, options)
        self.settings.apply(self.snes)

    def solve(self, guess: Array, shift: float, history: Array, *, limit: int) -> Array | None:
        """The solution, left loaded in the assembler; or None if `limit` iterations do not find it."""
        self._shift_view[...] = self._shift = shift
        self._history, self._limit = history, limit
        self._updates, self._stale, self._done, self._unbalanced = [], True, False, 0.0
        self._x.array_w[:] = guess
        try:
            with np.errstate(all="ignore"):  # A wild iterate is rejected below.
                self.snes.solve(None, self._x)
        except PETSc.Error as error:
            if error.__cause__:  # Raised in one of the callbacks.
                raise error.__cause__ from None
            self.settings.blame(error)
        self.iterations += len(self._updates)
        self.linear_iterations += self.snes.getLinearSolveIterations()
        if not self._done:
            self.forget()
        return self._x.array_r.copy() if self._done else None

    def within_reach(self, guess: Array, state: Array) -> Array:
        """The guess, but no more than a few strides from a known state."""
        return np.minimum(np.maximum(guess, state - self._reach), state + self._reach)

    def forget(self) -> None:
        """Trust no single iteration until two have been seen again."""
        self.curvature, self.unaudited = 1.0, 0

    def close(self) -> None:
        """Free the solver now: its callbacks form a cycle that would wait for the garbage collector."""
        self.snes.destroy()
        self.settings.withdraw()

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        assembler = self._assembler
        assembler.load(x.array_r)
        close = bool(self._updates) and not self._passed_a_kink() and self._error() < ACCURACY
        if close:
            # The last iterate needs no residual, only its storage, as long as the rates cancel in the conserved sum.
            self.stored = assembler.storage()
            self.leaks = assembler.total(self.conserved @ (self.stored + self._history / self._shift)).tolist()
            self.unaudited -= 1
            self._done = self.unaudited > 0 and max(map(abs, self.leaks)) < LEAK
        if not self._done:
            residual = np.add(assembler.residual(), self._history, out=f.array_w)
            if close:
                self._audit(assembler.total(self.conserved @ residual) / self._shift)

    def _audit(self, left: Array) -> None:
        """`left` is the conserved sum of the whole residual, rates and all."""
        before, self._unbalanced = self._unbalanced, np.abs(left - self.leaks).max()
        # Rates that meet in an algebraic equation cancel only as that is solved. A leak outlasts an iteration.
        if self._unbalanced < max(ROUNDING, before / 2):
            self.unaudited = AUDIT
        elif before:
            self.leaks, self.unaudited = left.tolist(), 0
        else:
            self.unaudited = 0
            return
        self._done = max(map(abs, self.leaks)) < LEAK

    def _passed_a_kink(self) -> bool:
        """If so, the last update says nothing of the error, and the Jacobian is of no further use."""
        branch = self._assembler.branch
        if branch is None or self._updates[-1] < 1e-4 * ACCURACY:
            return False
        passed = bool(self._assembler.total(np.count_nonzero(branch() != self._branch)))
        self._stale |= passed
        return passed

    def _error(self) -> float:
        """What is left after the last update, from how fast the updates shrink."""
        *earlier, last = self._updates[-2:]
        # A first update that is long only because of a linear unknown would promise too much.
        rate = max(last / (earlier[0] + 1e-300), 0.01) if earlier else max(self.curvature * last, 0.002)
        # Rounding can keep the updates from shrinking. Within the tolerance, that is as good as it gets.
        return last * min(2 * rate, 1.0 if len(self._updates) < 5 else 2 * ACCURACY)

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        # An untouched matrix keeps its factors.
        if self._stale:
            if not self._updates or self._updates[-1] > FAR:
                self.weights = self.keenness * self._assembler.weights(x.array_r) / self._tolerance
                self._scales = self.weights + self._floor
            self._assembler.jacobian.assemble()
            self._branch = self._assembler.branch() if self._assembler.branch else None

    def _shorten(self, _: PETSc.Vec, update: PETSc.Vec) -> bool:
        """Take the logarithm of long updates, which Newton's method makes when it climbs an exponential."""
        step, updates = update.array, self._updates
        updates.append(size := self._assembler.norm(step * self._scales))
        step[:] = self._strides * np.arcsinh(step / self._strides)
        if not self._stale and size > max(updates[-2], 1):
            step[:] = 0  # The iterate has passed a kink, of which the old Jacobian knows nothing.
        if len(updates) == 1:
            self.curvature *= 1.5  # The estimate ages, so that it is measured again every few steps.
            self._stale = size > FAR
        else:
            self._stale = size > 0.1 * updates[-2]
        if len(updates) == 2:
            self.curvature = max(size / (updates[0] ** 2 + 1e-300), 1e-5)
        return True

    def _converged(self, _: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if self._done:
            return Reason.CONVERGED_SNORM_RELATIVE
        return Reason.ITERATING if iteration < self._limit else Reason.DIVERGED_MAX_IT
