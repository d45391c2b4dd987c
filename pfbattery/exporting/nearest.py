"""The solid solution that is nearest to a material of any model."""

from statistics import geometric_mean

from mpi4py import MPI

import numpy as np

from pfbattery.case import Case
from pfbattery.case.bpx.functions import FILLINGS, POTENTIALS
from pfbattery.constants import Array
from pfbattery.errors import SolverError
from pfbattery.materials.base import Material
from pfbattery.materials.curves import Curve, invert
from pfbattery.materials.lattices import LatticeMaterial
from pfbattery.materials.solution import SolidSolution
from pfbattery.materials.two_phase import TwoPhaseMaterial

ENDS = 1e-3  # how near to empty and to full a model is run for its potential
WALL = 1.5  # V
TILT = 1e-4  # V over all fillings, so that a plateau has one filling for each potential
QUICK = 10.0  # s, in which lithium crosses a particle that has no diffusivity


def potential(case: Case) -> Curve:
    """At the case's temperature, with a plateau where two phases coexist."""
    material = case.material
    if isinstance(material, SolidSolution):
        return material.potential_at(case.temperature)
    if isinstance(material, TwoPhaseMaterial):
        if material.potential:
            return material.potential
        x, U = _plateaus(material)
    else:
        x, U = _slow_cycle(case)
    x, first = np.unique(x, return_index=True)
    U = U[first] - TILT * (x - 0.5)
    return Curve(lambda at: np.interp(at, x, U), None, x[0], x[-1])


def _plateaus(material: TwoPhaseMaterial) -> tuple[Array, Array]:
    levels = [float(own.equilibrium_potential or 0) for own in material.interfaces.values()]
    curves, pieces = [own.potential for own in material.phases.values() if own.potential], []
    for k, curve in enumerate(curves):
        low = invert(curve, levels[k - 1]) if k else curve.low
        x = np.linspace(low, invert(curve, levels[k]) if k < len(levels) else curve.high, 200)
        pieces.append([x, curve(x)])
    x, U = np.hstack(pieces)
    keep = (POTENTIALS[0] < U) & (POTENTIALS[1] > U)
    return x[keep], U[keep]


def _slow_cycle(case: Case) -> tuple[Array, Array]:
    """The falling curve nearest to the mean of both directions, which is Maxwell's construction."""
    from scipy.optimize import isotonic_regression  # Slow to import, as is the solver.

    from pfbattery.running.api import run

    keys = case.model_dump(exclude_none=True, include={"material", "particle"})
    keys["particle"].pop("initial_voltage", None)
    keys["particle"]["initial_filling"] = ENDS
    if isinstance(case.material, LatticeMaterial):  # Its free energy is all that counts.
        keys["particle"] = {"shape": "sphere", "radius": "10 nm", "dimension": 0, "initial_filling": ENDS}
        for lattice in keys["material"]["lattices"]:
            lattice.pop("surface_filling", None), lattice.pop("surface_energy", None)
    steps = [f"Discharge at C/10000 until filling {1 - ENDS}", f"Charge at C/10000 until filling {ENDS}"]
    try:
        result = run(keys | {"temperature": case.temperature.text, "protocol": {"steps": steps}}, comm=MPI.COMM_SELF)
    except SolverError as error:
        result = error.result
    step, filling = result.curve["Step Count / 1"], result.filling
    x = filling.min() + np.ptp(filling) * FILLINGS[::4]
    both = [(filling[step == k][::way], result.voltage[step == k][::way]) for k, way in ((1, 1), (2, -1))]
    mean = np.mean([np.interp(x, *own) for own in both if len(own[0]) and np.ptp(own[0]) > 0.99 * np.ptp(x)], axis=0)
    U = isotonic_regression(mean, weights=np.gradient(x), increasing=False).x
    # Beyond the run it rises and falls steeply, so that a full or an empty surface reaches a cut-off.
    return np.r_[0, x, 1], np.r_[U[0] + WALL, U, U[-1] - WALL].clip(*POTENTIALS)


def diffusivity(case: Case, radius: float) -> float | dict[str, list[float]]:
    """A first guess, at the case's temperature. Lattices of different potentials fill in turn, each at its own rate."""
    material, T = case.material, case.temperature
    if isinstance(material, TwoPhaseMaterial):
        return geometric_mean(material.at(T, own) for own in material.phases.values())
    if isinstance(material, LatticeMaterial) and not (case.particle.uniform or case.particle.thickness):
        lattices = sorted(material.lattices, key=lambda own: -own.potential)
        rates = [(own.diffusivity or 0) * material.speedup(own, T) for own in lattices]
        edges = np.cumsum([0, *(own.site_density / material.sites for own in lattices)])
        x = np.c_[edges[:-1] + ENDS, edges[1:] - ENDS].ravel()
        return {"x": [0.0, *x[1:-1].tolist(), 1.0], "y": np.repeat(rates, 2).tolist()} if np.ptp(rates) else rates[0]
    return radius**2 / QUICK


def conductance(material: Material, salt: float, thermal_energy: float) -> float:
    """The rate law's slope at rest and half filling, for each kT/e of overpotential. `salt` is in mol/L."""
    kinetics, eta = material.kinetics, 1e-6
    assert kinetics and kinetics.law
    second = 0.5 if isinstance(material, TwoPhaseMaterial) else 0.0  # the reference filling, or μ
    extras = {"a_e": salt, "lam": (kinetics.reorganization_energy or 0) / thermal_energy}
    inward, outward = (kinetics.law(0.5, second, own, kinetics.transfer_coefficient, **extras) for own in (-eta, eta))
    return float(inward - outward) / (2 * eta)
