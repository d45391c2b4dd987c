"""A time step of one anatase lattice in a cube, at 35,000 unknowns, against FiPy's fastest solver.

Our figure is the mean over ten accepted steps, rejected ones included. FiPy repeats the last of them on as many cells.
"""

import sys
import warnings
from functools import partial

from mpi4py import MPI

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import pfbattery
from benchmarks import fipy_cube, table
from benchmarks.timing import in_turn, timed
from pfbattery.case import load
from pfbattery.constants import BOLTZMANN
from pfbattery.running.simulation import Simulation

SETTLE, STEPS = 250.0, 10
TOLERANCES, WITHIN = (1e-2, 1e-3, 1e-4, 1e-6), 0.05  # of the step's gain in filling


def main(nodes: int) -> None:
    first = load(pfbattery.example("anatase")).material.model_dump(exclude_none=True)["lattices"][:1]
    keys = {"particle.shape": "cube", "particle.resolution": nodes - 1, "particle.grading": 1}
    case = load(pfbattery.example("anatase"), keys | {"material.lattices": first})
    simulation = Simulation(case, MPI.COMM_SELF)
    stepper, model, R = simulation.cycler.stepper, simulation.cell.model, case.particle.radius
    simulation.cell.drive.set_current(0.5)
    stepper.restart()
    while stepper.time < SETTLE:
        stepper.step(np.inf)
    steps = [
        (timed(partial(stepper.step, np.inf))[0], {k: v.copy() for k, v in model.fields().items()})
        for _ in range(STEPS)
    ]
    ours, (before, after) = np.mean([seconds for seconds, _ in steps]), [fields for _, fields in steps[-2:]]
    dt, gain = stepper.past.ages[1], model.volumes.mean_of(after["filling"] - before["filling"])
    stepper.newton.close()
    print(
        f"One lattice in a cube, {stepper.unknowns:,} unknowns: {ours:.3f} s for a step. The last is {dt:.0f} s long."
    )

    def field(values: np.ndarray) -> RegularGridInterpolator:
        grid = np.full([nodes] * 3, np.nan)
        grid[*np.rint(model.volumes.points.T / R * (nodes - 1)).astype(int)] = values
        return RegularGridInterpolator([np.linspace(0, 1, nodes)] * 3, grid, bounds_error=False, fill_value=None)

    (lattice,), kT = case.material.lattices, BOLTZMANN * case.temperature
    kappa, mu = lattice.gradient_penalty / (lattice.site_density * kT * R**2), field(after["chemical_potential_1"])
    fields, usable = (field(before["filling"]), field(after["filling"]), mu), []
    for name, solver in fipy_cube.SOLVERS.items():
        cube = fipy_cube.Cube(nodes, lattice.diffusivity / R**2, lattice.mixing_enthalpy / kT, kappa, mu)
        for tolerance in TOLERANCES:  # The loosest that is accurate enough.
            seconds, gains = timed(step := partial(cube.step, *fields, dt, solver, tolerance))
            print(f"  FiPy, {name}, {tolerance:g}: {seconds:.2f} s, {gains.mean() / gain:.3f} times our gain")
            if abs(gains.mean() / gain - 1) < WITHIN:
                usable.append((np.median(in_turn(step, repeats=5)) if seconds < 5 else seconds, name))
                break
    theirs, name = min(usable)
    print(f"  The fastest is {name}: {theirs:.2f} s")
    table.faster(f"3D lattice step, {stepper.unknowns:,} unknowns", "FiPy", theirs / ours, 20)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # FiPy warns of each solver that does not converge.
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 26)
