"""One lattice in the octant of a cube, in FiPy: its cell-centred volumes, with c and μ coupled."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np

os.environ["FIPY_SOLVERS"] = "petsc"
import fipy
from fipy.solvers import petsc

# SSOR and CGS do not converge on this matrix, and SciPy's incomplete LU finds it singular.
KRYLOV: dict[str, Callable] = {
    f"{method} with {name}": partial(solver, precon=preconditioner(), tolerance=1e-12)
    for method, solver in (("GMRES", petsc.LinearGMRESSolver), ("BiCG", petsc.LinearBicgSolver))
    for name, preconditioner in (("ILU", petsc.ILUPreconditioner), ("Jacobi", petsc.JacobiPreconditioner))
}
LU = partial(petsc.LinearLUSolver, tolerance=1e-3)

type Field = Callable[[np.ndarray], np.ndarray]


class Cube:
    """Lengths are in half-widths. It is spared the reaction and the voltage: μ on the surface is given."""

    def __init__(self, cells: int, D: float, omega: float, kappa: float, surface: Field) -> None:
        self._mesh = mesh = fipy.Grid3D(*[1 / cells] * 3, *[cells] * 3)
        self._c, self._mu = c, mu = fipy.CellVariable(mesh, hasOld=True), fipy.CellVariable(mesh, hasOld=True)
        mu.constrain(surface(mesh.faceCenters.value.T), mesh.facesRight | mesh.facesTop | mesh.facesBack)
        slope, curvature = fipy.numerix.log(c / (1 - c)) + omega * (1 - 2 * c), 1 / (c * (1 - c)) - 2 * omega
        transport = fipy.TransientTerm(var=c) == fipy.DiffusionTerm(D * (1 - c.faceValue), var=mu)
        potential = fipy.ImplicitSourceTerm(1.0, var=mu) == (
            fipy.ImplicitSourceTerm(curvature, var=c) + (slope - curvature * c) - fipy.DiffusionTerm(kappa, var=c)
        )
        self._equations = transport & potential

    def step(self, c: Field, mu: Field, dt: float, solver: Callable, iterations: int) -> np.ndarray:
        """A single sweep of backward Euler, so one Newton iteration. Returns the gain in each cell."""
        centres = self._mesh.cellCenters.value.T
        self._c.value, self._mu.value = c(centres), mu(centres)
        self._c.updateOld()
        self._equations.sweep(dt=dt, solver=solver(criterion="initial", iterations=iterations))
        return self._c.value - self._c.old.value
