"""How the solution changes with parameters: the derivative of each BDF step, solved with the step's own factors.

With σ = dx/dθ and T = dS/dθ = ∂S/∂x·σ + ∂S/∂θ,

    (shift·∂S/∂x + ∂R/∂x)·σ = −∂(shift·S + R)/∂θ − (the formula's sum over earlier T)
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import csr_array

from pfbattery.constants import Array
from pfbattery.fem.assembly import routines
from pfbattery.fem.routines import Kernel, Routine, kernels
from pfbattery.fem.system import MAX_ORDER
from pfbattery.solver.bdf import rate_weights
from pfbattery.solver.stepper import Stepper

NUDGE = 1e-6  # of θ


class Derivatives:
    """Of a routine's rows, by the functions that it names."""

    def __init__(self, kernel: Kernel, routine: Routine) -> None:
        self._kernel, shape = kernel, (sum(routine.rows), sum(routine.columns))
        self._matrix = csr_array((np.empty(kernel.size), kernel.columns, kernel.starts), shape=shape)

    def along(self, changes: Sequence[Array]) -> Array:
        """The rows' change for each column of the functions' changes."""
        self._matrix.data = self._kernel()
        return self._matrix @ np.concatenate(changes)


class Sensitivities:
    """Follows a stepper with a direct solver on one rank. `states` is σ, with a column for each θ."""

    def __init__(self, stepper: Stepper, parameters: fem.Function) -> None:
        self._stepper, self._parameters = stepper, parameters.x.array
        assembler = stepper.assembler
        own = routines(assembler.equations, assembler.shift)
        derived = {
            "residual": replace(own["residual"], by=[(0, parameters)]),
            "storage": replace(own["storage"], by=list(enumerate([*assembler.unknowns, parameters]))),
        }
        self._residual, self._storage = map(Derivatives, kernels(derived).values(), derived.values())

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
