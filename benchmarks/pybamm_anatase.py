"""Anatase spheres in PyBaMM: its finite volumes, μ as an algebraic unknown, and IDAKLU.

As a script, `python -m benchmarks.pybamm_anatase CELLS GRADING TOLERANCE FILE.csv` writes one sphere's curve.
"""

import os
import sys
from collections.abc import Callable, Sequence

import numpy as np

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

KT, CHARGE, SITES, K0 = 1.380649e-23 * 298, 1.602176634e-19, 1.419e28, 0.049
LATTICES = [(1.82, 1e-20, 0.6e-20, 5.3e-8), (1.56, 1e-21, 1.6e-20, 0.8e-8)]  # U, D, Ω, κ
BACKENDS = "rust", "casadi", "compiled"  # The last is CasADi with its functions compiled ahead.
START = 0.01
SIZE = pybamm.SpatialVariable("s", domain="sizes", coord_sys="cartesian")  # with one cell for each particle


def equations(radii: np.ndarray, c_rate: float) -> pybamm.BaseModel:
    """Particles at one voltage. Each has its own radius as its unit of length."""
    model, thermal, many = pybamm.BaseModel(), KT / CHARGE, len(radii) > 1
    where = {"domain": "particle", "auxiliary_domains": {"secondary": "sizes"} if many else None}
    R = pybamm.Interpolant((np.arange(len(radii)) + 0.5) / len(radii), radii, SIZE) if many else radii[0]
    R_inside = pybamm.PrimaryBroadcast(R, "particle") if many else R
    voltage, uptake = pybamm.Variable("V"), 0
    zero = (pybamm.Scalar(0), "Neumann")
    for k, (potential, D, enthalpy, penalty) in enumerate(LATTICES):
        c, mu = pybamm.Variable(f"c{k}", **where), pybamm.Variable(f"mu{k}", **where)
        omega, kappa = enthalpy / KT, penalty / (SITES * KT * R_inside**2)
        c_s, mu_s = pybamm.surf(c), pybamm.surf(mu)
        eta = (voltage - potential) / thermal + mu_s
        j = -2 * K0 / (CHARGE * SITES * R) * (1 - c_s) * pybamm.exp(mu_s / 2) * pybamm.sinh(eta / 2)
        model.rhs[c] = D / R_inside**2 * pybamm.div((1 - c) * pybamm.grad(mu))
        model.algebraic[mu] = mu - pybamm.log(c / (1 - c)) - omega * (1 - 2 * c) + kappa * pybamm.div(pybamm.grad(c))
        model.boundary_conditions[c] = {"left": zero, "right": zero}
        model.boundary_conditions[mu] = {"left": zero, "right": (j * R**2 / (D * (1 - c_s)), "Neumann")}
        model.initial_conditions[c] = pybamm.Scalar(START)
        model.initial_conditions[mu] = pybamm.Scalar(np.log(START / (1 - START)) + omega * (1 - 2 * START))
        uptake += 3 * j / 2
    if many:
        uptake = pybamm.Integral(R**3 / np.mean(radii**3) * uptake, SIZE)
    model.algebraic[voltage] = uptake * 3600 / c_rate - 1
    model.initial_conditions[voltage] = pybamm.Scalar(1.75)
    model.variables = {"V": voltage}
    model.events = [pybamm.Event("cut-off", voltage - 1)]
    return model


def prepare(
    cells: int,
    grading: float,
    tolerance: float,
    backend: str = "rust",
    *,
    radii: Sequence[float] = (20e-9,),
    c_rate: float = 0.5,
) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """Build and discretise. The function returned solves, and gives time and voltage."""
    model = equations(np.array(radii), c_rate)
    model.convert_to_format = "rust" if backend == "rust" else "casadi"
    r = pybamm.SpatialVariable("r", domain="particle", coord_sys="spherical polar")
    even, span = np.linspace(0, 1, cells + 1), {"min": pybamm.Scalar(0), "max": pybamm.Scalar(1)}
    edges = even + (grading - 1) / (grading + 1) * even * (1 - even)
    submeshes = {
        "particle": pybamm.MeshGenerator(pybamm.UserSupplied1DSubMesh, {"edges": edges}),
        "sizes": pybamm.Uniform1DSubMesh,
    }
    mesh = pybamm.Mesh({"particle": {r: span}, "sizes": {SIZE: span}}, submeshes, {r: cells, SIZE: len(radii)})
    pybamm.Discretisation(mesh, {name: pybamm.FiniteVolume() for name in submeshes}).process_model(model)
    options = {"compile": backend == "compiled", "silence_sundials_errors": True}
    solver = pybamm.IDAKLUSolver(rtol=tolerance, atol=tolerance / 100, output_variables=["V"], options=options)

    def solve() -> tuple[np.ndarray, np.ndarray]:
        solution = solver.solve(model, [0, 3600 / c_rate])
        return solution.t, solution["V"].entries

    return solve


if __name__ == "__main__":
    np.savetxt(sys.argv[4], np.c_[prepare(int(sys.argv[1]), *map(float, sys.argv[2:4]))()], delimiter=",")
