"""The anatase sphere in PyBaMM: its finite volumes, μ as an algebraic unknown, and IDAKLU."""

import os
from collections.abc import Callable

import numpy as np

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

KT, CHARGE, RADIUS, SITES, K0 = 1.380649e-23 * 298, 1.602176634e-19, 20e-9, 1.419e28, 0.049
LATTICES = [(1.82, 1e-20, 0.6e-20, 5.3e-8), (1.56, 1e-21, 1.6e-20, 0.8e-8)]  # U, D, Ω, κ
C_RATE, START = 0.5, 0.01


def prepare(cells: int, tolerance: float, grading: float) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """Build and discretise. The function returned solves, and gives time and voltage."""
    model, thermal = pybamm.BaseModel(), KT / CHARGE
    voltage, total = pybamm.Variable("V"), 0
    zero = (pybamm.Scalar(0), "Neumann")
    for k, (potential, diffusivity, enthalpy, penalty) in enumerate(LATTICES):
        c, mu = pybamm.Variable(f"c{k}", domain="particle"), pybamm.Variable(f"mu{k}", domain="particle")
        omega, kappa, D = enthalpy / KT, penalty / (SITES * KT * RADIUS**2), diffusivity / RADIUS**2
        c_s, mu_s = pybamm.surf(c), pybamm.surf(mu)
        eta = (voltage - potential) / thermal + mu_s
        j = -2 * K0 / (CHARGE * SITES * RADIUS) * (1 - c_s) * pybamm.exp(mu_s / 2) * pybamm.sinh(eta / 2)
        model.rhs[c] = pybamm.div(D * (1 - c) * pybamm.grad(mu))
        model.algebraic[mu] = mu - pybamm.log(c / (1 - c)) - omega * (1 - 2 * c) + kappa * pybamm.div(pybamm.grad(c))
        model.boundary_conditions[c] = {"left": zero, "right": zero}
        model.boundary_conditions[mu] = {"left": zero, "right": (j / (D * (1 - c_s)), "Neumann")}
        model.initial_conditions[c] = pybamm.Scalar(START)
        model.initial_conditions[mu] = pybamm.Scalar(np.log(START / (1 - START)) + omega * (1 - 2 * START))
        total += j
    model.algebraic[voltage] = 3 * total / 2 * 3600 / C_RATE - 1
    model.initial_conditions[voltage] = pybamm.Scalar(1.75)
    model.variables = {"V": voltage}
    model.events = [pybamm.Event("cut-off", voltage - 1)]

    r = pybamm.SpatialVariable("r", domain="particle", coord_sys="spherical polar")
    s = np.linspace(0, 1, cells + 1)
    edges = s + (grading - 1) / (grading + 1) * s * (1 - s)
    submesh = pybamm.MeshGenerator(pybamm.UserSupplied1DSubMesh, {"edges": edges})
    geometry = {"particle": {r: {"min": pybamm.Scalar(0), "max": pybamm.Scalar(1)}}}
    mesh = pybamm.Mesh(geometry, {"particle": submesh}, {r: cells})
    pybamm.Discretisation(mesh, {"particle": pybamm.FiniteVolume()}).process_model(model)
    solver = pybamm.IDAKLUSolver(rtol=tolerance, atol=tolerance / 100)

    def solve() -> tuple[np.ndarray, np.ndarray]:
        solution = solver.solve(model, [0, 7200])
        return solution.t, solution["V"].entries

    return solve
