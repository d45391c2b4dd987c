"""How the solution changes with parameters: the derivative of each BDF step, solved with the step's own factors.

With σ = dx/dθ and T = dS/dθ = ∂S/∂x·σ + ∂S/∂θ,

    (shift·∂S/∂x + ∂R/∂x)·σ = −∂(shift·S + R)/∂θ − (the formula's sum over earlier T)
"""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import bsr_array

from pfbattery.constants import Array
from pfbattery.fem.kernels import Kernels
from pfbattery.solver.bdf import MAX_ORDER, rate_weights
from pfbattery.solver.stepper import Stepper

NUDGE = 1e-6  # of θ


class Derivatives:
    """Of linear forms, end to end, by several functions."""

    def __init__(self, forms: Sequence[ufl.Form], rows: Sequence[slice], by: Sequence[fem.Function]) -> None:
        pairs = [(i, j) for i, form in enumerate(forms) for j, u in enumerate(by) if u in form.coefficients()]
        self._kernels, self._size = Kernels([ufl.derivative(forms[i], by[j]) for i, j in pairs]), rows[-1].stop
        self._blocks = []
        for (i, j), block in zip(pairs, self._kernels.outputs, strict=True):
            shape = rows[i].stop - rows[i].start, by[j].x.array.size
            matrix = bsr_array((block.data.reshape(-1, *block.block_size), block.indices, block.indptr), shape=shape)
            self._blocks.append((rows[i], j, matrix))

    def along(self, changes: Sequence[Array]) -> Array:
        """The forms' change for each column of the functions' changes."""
        self._kernels()
        total = np.zeros((self._size, changes[0].shape[1]))
        for rows, j, matrix in self._blocks:
            total[rows] += matrix @ changes[j]
        return total


class Sensitivities:
    """Follows a stepper with a direct solver on one rank. `states` is σ, with a column for each θ."""

    def __init__(self, stepper: Stepper, parameters: fem.Function) -> None:
        self._stepper, self._parameters = stepper, parameters.x.array
        assembler = stepper.assembler
        storages = [equation.storage for equation in assembler.equations]
        self._residual = Derivatives(assembler.residuals, assembler.rows, [parameters])
        self._storage = Derivatives(storages, assembler.rows, [*assembler.unknowns, parameters])

    def begin(self, directions: Array, start: Callable[[], object]) -> None:
        """`directions` holds d(parameters)/dθ, and `start` sets the unknowns from the parameters."""
        self._directions = directions
        self.states = np.zeros((self._stepper.unknowns, directions.shape[1]))
        self._sides = [PETSc.Mat().createDense(self.states.shape, comm=PETSc.COMM_SELF).setUp() for _ in range(2)]
        self.carry(start)

    def carry(self, change: Callable[[], object]) -> None:
        """Make a change of the unknowns that is no time step, such as a new grid. It is called several times."""
        assembler, unchanged = self._stepper.assembler, self._parameters.copy()
        state = assembler.state()

        def storage(state: Array, parameters: Array) -> Array:
            self._parameters[:] = parameters
            assembler.load(state)
            change()
            assembler.system.refresh()
            return assembler.storage()

        pairs = zip(self.states.T, self._directions.T, strict=True)
        nudged = np.array([storage(state + NUDGE * dx, unchanged + NUDGE * dp) for dx, dp in pairs])
        self._stored = [(nudged - storage(state, unchanged)).T / NUDGE]

    def follow(self) -> None:
        """After each step."""
        stepper, (right, left) = self._stepper, self._sides
        _, *weights = rate_weights(stepper.past.ages[: stepper.past.order + 1])
        history = sum(weight * stored for weight, stored in zip(weights, self._stored, strict=False))
        right.getDenseArray()[:] = -(self._residual.along([self._directions]) + history)
        stepper.newton.snes.ksp.pc.getFactorMatrix().matSolve(right, left)
        self.states = np.array(left.getDenseArray(), order="C")
        changes = [*(self.states[rows] for rows in stepper.assembler.rows), self._directions]
        self._stored = [self._storage.along(changes), *self._stored[: MAX_ORDER - 1]]
