"""One lattice's equations. With μ in units of kT:

    μ = f′(c) + B(c − c̄) − ∇·(κ∇c)          ∂c/∂t = ∇·(D m(c) ∇μ)
    D m(c) ∇μ·n = j/(eρ)          κ∇c·n = −γ′(c)          on the surface

c̄ is the mean over each body. The unknown is the logit w of c, from which both c and 1 − c follow with all their
digits: a surface can be full to one part in 10²⁰ and still set the voltage. In a uniform particle w and μ are numbers,
and the gradients drop out. A platelet takes up j all over, so without D its equation is Allen and Cahn's.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import ufl
from dolfinx import fem
from ufl import dot

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, Expr
from pfbattery.fem.faces import Faces
from pfbattery.fem.numbers import body_mean
from pfbattery.fem.system import Block, Weight
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.crystal import Face
from pfbattery.materials.lattices import Lattice, LatticeMaterial
from pfbattery.materials.laws import ideal_potential, regular_solution
from pfbattery.models import logit
from pfbattery.models.anisotropy import directions
from pfbattery.models.surface import Surface

# In a lattice that is full, or empty, to sixteen digits, c no longer determines w. This trace of storage does.
TRACE = 1e-10
# A surface is held at its filling by an energy this stiff, in kT·m. Unlike a constraint it leaves μ's row a diagonal.
HOLD = 1e-2


def free_energy(lattice: Lattice, omega: Expr) -> Callable[[Expr], Expr]:
    return lattice.free_energy or partial(regular_solution, omega=omega)


class Sublattice:
    """The forms for (w, μ), which are the pair at `place` in `unknown`. `numbers` are any further equations."""

    def __init__(
        self, case: Case, index: int, volumes: ControlVolumes, surface: Surface, unknown: fem.Function, place: int
    ) -> None:
        assert isinstance(case.material, LatticeMaterial)
        lattice, kT = case.material.lattices[index], BOLTZMANN * case.temperature
        test, pair = ufl.TestFunction(unknown.function_space), slice(2 * place, 2 * place + 2)
        (w, mu), (v, q) = list(unknown)[pair], list(test)[pair]
        self.unknown, self.mu, self.v, self.q = unknown, mu, v, q
        self.values = unknown.x.array.reshape(-1, len(unknown))[:, pair]
        dV, dx, ds, dl, grad = volumes.dV, volumes.dx, volumes.ds, volumes.dl, volumes.grad
        self.share = lattice.site_density / case.material.sites
        share = volumes.constant(self.share)
        self.numbers: list[Block] = []

        def parameter(key: str, unit: float = 1.0) -> Expr:
            value = volumes.parameters(f"lattices.{index}.{key}", getattr(lattice, key) or 0)
            return value if unit == 1 else value * volumes.constant(1 / unit)

        def tensor(key: str, unit: float = 1.0) -> Expr:
            factor = directions(getattr(lattice, key), f"lattices.{index}.{key}", case.particle, volumes)
            return parameter(key, unit) * factor

        U, f = parameter("potential"), free_energy(lattice, parameter("mixing_enthalpy", kT))
        self.c, self.vacancy = c, vacancy = logit.expand(w)
        self.influx = j = logit.apply(surface.influx, c, vacancy, mu, surface.eta(U) + mu)

        self.storage = share * (c + TRACE * w) * v * dV
        self.transport = -j * v * ds
        self.potential = (mu - logit.apply(logit.derivative(f), c, vacancy)) * q * dV
        self.filling = share * c * dV
        self.free_energy = share * (logit.apply(f, c, vacancy) - U * volumes.constant(CHARGE / kT) * c) * dV

        per_volume = lattice.site_density * kT
        self.wetted = lattice.is_wetted(case.particle)
        if self.wetted:
            gamma, hold, held = _wetting(lattice, surface.faces, parameter)
            gamma *= volumes.constant(1 / per_volume)
            self.potential -= (gamma + HOLD * (hold * w - held)) * q * dl
            self.free_energy += share * gamma * c * dl
        if case.particle.uniform:
            return

        # Between the nodes, c is the interpolant of its nodal values.
        cs, vacancies = zip(*map(logit.expand, volumes.at_vertices(w)), strict=True)
        D, kappa, grad_c = tensor("diffusivity"), tensor("gradient_penalty", per_volume), volumes.slope(cs)
        self.in_cell = volumes.mean(cs)
        m = logit.apply(lattice.mobility, self.in_cell, volumes.mean(vacancies))
        self.transport += share * m * dot(D * grad(mu), grad(v)) * dx
        self.potential -= dot(kappa * grad_c, grad(q)) * dx
        self.free_energy += share / 2 * dot(kappa * grad_c, grad_c) * dx
        if lattice.mean_field_strain:
            B, mean = parameter("mean_field_strain", per_volume), volumes.bodies.numbers()
            self.numbers.append(body_mean(mean, volumes, c * dV))
            self.potential -= B * (c - mean) * q * dV
            self.free_energy += share * B / 2 * (c - mean) ** 2 * dV


def _wetting(lattice: Lattice, faces: Faces, parameter: Callable[[str], Expr]) -> tuple[Expr, Expr, Expr]:
    """γ′; the share of the surface that is held; and that share times the logit at which it is."""
    if not any(face.wetted for face in faces.given.values()):
        if lattice.surface_filling is None:
            return parameter("surface_energy"), 0, 0
        return 0, 1, ideal_potential(parameter("surface_filling"))

    def terms(own: Lattice | Face) -> tuple[float, float, float]:
        held = own.surface_filling
        return (own.surface_energy or 0.0, 0.0, 0.0) if held is None else (0.0, 1.0, math.log(held / (1 - held)))

    def blend(k: int) -> Expr:
        return faces.blend(terms(lattice)[k], lambda face: terms(face)[k] if face.wetted else None)

    return blend(0), blend(1), blend(2)


def joined(parts: Sequence[Sublattice], rates: Sequence[ufl.Form]) -> Block:
    """The equation of the lattices that share an unknown."""
    return Block(
        unknown=parts[0].unknown,
        storage=sum(part.storage for part in parts),
        rate=sum(rates),
        # Errors count as filling. Where that hardly changes, w and μ matter only through the voltage.
        weight=Weight((1.0, 0.0), logit=(True, False)),
        stride=(1.0, 2.0),
        conserved=(1.0, 0.0),
        fourth_order=(lambda values: logit.slope(values[:, 0])) if len(parts) == 1 else None,
    )
