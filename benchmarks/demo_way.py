"""The anatase equations as the DOLFINx Cahn-Hilliard demo would solve them: mixed P1, Newton, MUMPS."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from ufl import dot, grad

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE
from pfbattery.fem.volumes import ControlVolumes


class DemoStep:
    """A backward Euler step at a given voltage, which spares it the current's equation."""

    def __init__(self, case: Case, volumes: ControlVolumes) -> None:
        mesh, lattices, kT, L = (
            volumes.mesh,
            case.material.lattices,
            BOLTZMANN * case.temperature,
            volumes.length,
        )
        element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1)
        space = fem.functionspace(mesh, basix.ufl.mixed_element([element] * 2 * len(lattices)))
        self._u, self._before = fem.Function(space), fem.Function(space)
        self._dt, self._voltage = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)
        self._nodal, self._shares = volumes.function(), volumes.shares.x.array
        u, before, tests = ufl.split(self._u), ufl.split(self._before), ufl.TestFunctions(space)
        dx, ds = ufl.dx(degree=2), volumes.ds.measure

        F = 0
        for k, lattice in enumerate(lattices):
            c, mu, v, q = u[2 * k], u[2 * k + 1], tests[2 * k], tests[2 * k + 1]
            D, kappa = (
                lattice.diffusivity / L**2,
                lattice.gradient_penalty / (lattice.site_density * kT * L**2),
            )
            eta = (self._voltage - float(lattice.potential)) * CHARGE / kT + mu
            k0 = case.material.kinetics.rate_constant / (CHARGE * lattice.site_density * L)
            j = -2 * k0 * (1 - c) * ufl.exp(mu / 2) * ufl.sinh(eta / 2)
            F += (
                (c - before[2 * k]) * v + self._dt * D * (1 - c) * dot(grad(mu), grad(v))
            ) * dx - self._dt * j * v * ds
            slope = ufl.ln(c / (1 - c)) + lattice.mixing_enthalpy / kT * (1 - 2 * c)
            F += ((mu - slope) * q - kappa * dot(grad(c), grad(q))) * dx

        # Its own stopping rule, on the update, but loosened from 1e-10 to about our tolerance.
        options = {
            "snes_linesearch_type": "none",
            "snes_stol": 1e-5,
            "snes_atol": 0,
            "snes_rtol": 0,
            "snes_max_it": 8,
        }
        options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        self._problem = NonlinearProblem(F, self._u, petsc_options=options, petsc_options_prefix="demo_")

    def _set(self, u: fem.Function, fields: list[np.ndarray]) -> None:
        for k, values in enumerate(fields):
            self._nodal.x.array[:] = values
            u.sub(k).interpolate(self._nodal)

    def solve(self, before: list[np.ndarray], guess: list[np.ndarray], dt: float, voltage: float) -> tuple[float, int]:
        """From (c, μ) of each lattice. Returns the mean filling (NaN on failure) and Newton's iterations."""
        self._set(self._before, before)
        self._set(self._u, guess)
        self._dt.value, self._voltage.value = dt, voltage
        self._problem.solve()
        if self._problem.solver.getConvergedReason() <= 0:
            return np.nan, max(self._problem.solver.getIterationNumber(), 1)
        fillings = []
        for k in range(0, len(before), 2):
            self._nodal.interpolate(self._u.sub(k))
            fillings.append(self._shares @ self._nodal.x.array)
        return float(np.mean(fillings)), self._problem.solver.getIterationNumber()
