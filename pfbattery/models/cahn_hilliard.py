"""The Cahn-Hilliard reaction model. For each lattice, with μ in units of kT:

    μ = f′(c) − κ∇²c          ∂c/∂t = ∇·(D m(c) ∇μ)          D m(c) ∇μ·n = j/(eρ)  and  ∇c·n = 0  on the surface

The lattices share the voltage and nothing else. The unknown is the logit w of c, from which both c and 1 − c
follow with all their digits: a surface can be full to one part in 10²⁰ and still set the voltage.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import ufl
from ufl import dot

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, Array, Expr
from pfbattery.errors import InputError
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.lattices import Lattice, LatticeMaterial
from pfbattery.materials.laws import regular_solution
from pfbattery.models import logit
from pfbattery.models.base import FILLING, Model, starting_filling
from pfbattery.solver.system import Equation

# In a lattice that is full, or empty, to sixteen digits, c no longer determines w. This trace of storage does.
TRACE = 1e-10


class Sublattice:
    """One lattice's unknowns (w, μ) and forms."""

    def __init__(self, case: Case, lattice: Lattice, volumes: ControlVolumes, voltage: Expr) -> None:
        material, kT = case.material, BOLTZMANN * case.temperature
        assert material.kinetics and material.kinetics.law
        constant, dV, dx, ds, grad = volumes.constant, volumes.dV, volumes.dx, volumes.ds, volumes.grad
        self._volumes, self._lattice = volumes, lattice
        self.share = lattice.site_density / material.sites
        share, D, U = constant(self.share), constant(lattice.diffusivity), constant(lattice.potential)
        kappa, thermal = constant(lattice.gradient_penalty / (lattice.site_density * kT)), constant(kT / CHARGE)
        k0 = constant(material.kinetics.prefactor(material.density / volumes.area) / (CHARGE * lattice.site_density))
        alpha = constant(material.kinetics.transfer_coefficient)

        f: Callable[[Expr], Expr]
        f = lattice.free_energy or partial(regular_solution, omega=constant((lattice.mixing_enthalpy or 0) / kT))
        self.potential = logit.derivative(f)

        self.unknown = volumes.function(2)
        w, mu = self.unknown
        v, q = ufl.TestFunction(self.unknown.function_space)
        c, vacancy = logit.expand(w)
        # Between the nodes, c is the interpolant of its nodal values.
        cs, vacancies = zip(*map(logit.expand, volumes.at_vertices(w)), strict=True)
        grad_c = volumes.slope(cs)
        m = logit.apply(lattice.mobility, volumes.mean(cs), volumes.mean(vacancies))

        eta = (voltage - U) / thermal + mu
        j = k0 * logit.apply(material.kinetics.law, c, vacancy, mu, eta, alpha)

        stored = share * (c + TRACE * w) * v * dV
        transport = share * D * m * dot(grad(mu), grad(v)) * dx - share * j * v * ds
        potential = (mu - logit.apply(self.potential, c, vacancy)) * q * dV - kappa * dot(grad_c, grad(q)) * dx

        self.equation = Equation(
            unknown=self.unknown,
            storage=stored,
            rate=transport + potential,
            weight=_weight,
            stride=(1.0, 2.0),
            conserved=(1.0, 0.0),
            fourth_order=lambda values: logit.slope(values[:, 0]),
        )
        self.uptake = share * j * ds
        self.filling = share * c * dV
        bulk = logit.apply(f, c, vacancy) - U / thermal * c
        self.free_energy = share * bulk * dV + share * kappa / 2 * dot(grad_c, grad_c) * dx
        self.values = self.unknown.x.array.reshape(-1, 2)

    def start(self, case: Case) -> float:
        """Set the starting state, and return the voltage with which its surface is in equilibrium."""
        volumes, U, thermal = self._volumes, self._lattice.potential, BOLTZMANN * case.temperature / CHARGE
        if (voltage := case.particle.initial_voltage) is None:
            c = starting_filling(case, volumes, margin=1e-12)
            w = np.log(c / (1 - c))
        else:
            w = np.full(len(self.values), logit.equilibrium(self.potential, (U - voltage) / thermal))
            if volumes.highest(w) == np.inf:
                raise InputError(
                    f"particle.initial_voltage: no filling of the lattice at {U.text} is in equilibrium with "
                    f"{voltage.text}. Start closer to it, or give initial_filling."
                )
        mu = logit.evaluate(self.potential, w)
        if volumes.highest(~np.isfinite(mu)):
            raise InputError("material.lattices: free_energy has no finite slope at the starting filling. Check it.")
        if not logit.evaluate(self._lattice.mobility, np.linspace(-7, 7, 29)).min() >= 0:
            raise InputError("material.lattices: mobility must be zero or more at every filling. Check it.")
        self.values[:, 0], self.values[:, 1] = w, mu
        return U - thermal * volumes.highest(mu[volumes.surface])


def _weight(values: Array) -> Array:
    """Errors count as filling. Where that hardly changes, w and μ matter only through the voltage."""
    weights = np.zeros(values.shape)
    weights[:, 0] = logit.slope(values[:, 0])
    return weights


class CahnHilliard(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr) -> None:
        assert isinstance(case.material, LatticeMaterial)
        lattices = case.material.lattices
        self.volumes = volumes
        self._lattices = parts = [Sublattice(case, lattice, volumes, voltage) for lattice in lattices]
        self.equations = [part.equation for part in parts]
        self.uptake = sum(part.uptake for part in parts)
        self.outputs = {FILLING: sum(part.filling for part in parts)}
        if case.output.free_energy:
            self.outputs["Free Energy / kT"] = sum(part.free_energy for part in parts)
        potentials = [lattice.potential for lattice in lattices]
        self.potentials = min(potentials), max(potentials)

        self.start_voltage = float(np.mean([part.start(case) for part in parts]))

    def fields(self) -> dict[str, Array]:
        fields = {"filling": np.sum([part.share * logit.filling(part.values[:, 0]) for part in self._lattices], axis=0)}
        for number, part in enumerate(self._lattices, start=1):
            fields[f"filling_{number}"] = logit.filling(part.values[:, 0])
            fields[f"chemical_potential_{number}"] = part.values[:, 1]
        return fields
