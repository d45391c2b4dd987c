"""One implicit step, shift·S(x) + history + R(x) = 0, by PETSc's SNES."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from pfbattery.constants import Array
from pfbattery.solver.assembly import Assembler
from pfbattery.solver.linear import Settings

Reason = PETSc.SNES.ConvergedReason

ACCURACY = 0.05  # of the time stepper's tolerance
LEAK = 1e-8  # the most of the conserved sum that an unfinished iteration may leave over


class Newton:
    """Judges by the weighted size of the update: the rows' residuals have no common scale."""

    def __init__(self, assembler: Assembler, *, tolerance: float, options: Mapping[str, str]) -> None:
        self._assembler, self._tolerance = assembler, tolerance
        strides = assembler.per_row([equation.stride for equation in assembler.equations])
        self._strides = np.minimum(strides, 1e100)
        self.conserved = assembler.per_row([equation.conserved for equation in assembler.equations])

        self._x, self._f = assembler.matrix.createVecs()
        self._history = self.weights = np.zeros_like(strides)
        self._updates: list[float] = []
        self._limit, self._stale = 0, True
        self.leak = 0.0
        self.iterations = self.linear_iterations = 0

        self.snes = PETSc.SNES().create(assembler.comm)
        self.snes.setFunction(self._residual, self._f)
        self.snes.setJacobian(self._jacobian, assembler.matrix)
        self.snes.setConvergenceTest(self._converged)
        self.snes.setLineSearchPreCheck(self._shorten)
        self.settings = Settings(assembler, options)
        self.settings.apply(self.snes)

    def solve(self, guess: Array, shift: float, history: Array, *, limit: int) -> Array | None:
        """The solution, left loaded in the assembler; or None if `limit` iterations do not find it."""
        self._assembler.shift.value = shift
        self._history, self._limit = history, limit
        self._updates, self._stale = [], True
        self._x.array[:] = guess
        try:
            with np.errstate(all="ignore"):  # A wild iterate is rejected below.
                self.snes.solve(None, self._x)
        except PETSc.Error as error:
            if error.__cause__:  # Raised in one of the callbacks.
                raise error.__cause__ from None
            self.settings.blame(error)
        self.iterations += self.snes.getIterationNumber()
        self.linear_iterations += self.snes.getLinearSolveIterations()
        return self._x.array_r.copy() if self.snes.getConvergedReason() > 0 else None

    def close(self) -> None:
        """Free the solver now: its callbacks form a cycle that would wait for the garbage collector."""
        self.snes.destroy()
        self.settings.withdraw()

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._assembler.load(x.array_r)
        residual = self._assembler.residual(f.array_w)
        residual += self._history

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        # An untouched matrix keeps its factors.
        if self._stale:
            self.weights = self._assembler.weights(x.array_r) / self._tolerance
            self._assembler.jacobian()
            self._stale = False

    def _shorten(self, _: PETSc.Vec, update: PETSc.Vec) -> bool:
        """Take the logarithm of long updates, which Newton's method makes when it climbs an exponential."""
        step = update.array
        self._updates.append(float(self._assembler.norm(step * self.weights)))
        step[:] = self._strides * np.arcsinh(step / self._strides)
        return True

    def _converged(self, _: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if iteration == 0 or not self._updates:
            return Reason.ITERATING
        last = self._updates[-1]
        rate = last / (self._updates[-2] + 1e-300) if len(self._updates) > 1 else 0.5
        remaining = last * rate / (1 - rate) if rate < 0.5 else last
        if remaining < ACCURACY:
            self.leak = float(self._assembler.total(self.conserved @ self._f.array_r) / self._assembler.shift.value)
            if abs(self.leak) < LEAK:
                return Reason.CONVERGED_SNORM_RELATIVE
        if iteration >= self._limit or not np.isfinite(last):
            return Reason.DIVERGED_MAX_IT
        self._stale = rate > 0.1 if iteration > 1 else last > 100
        return Reason.ITERATING
