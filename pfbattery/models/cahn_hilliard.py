"""The Cahn-Hilliard reaction model, for any number of lattices that share a surface and its voltage.

Each lattice has a filling c and a chemical potential μ, in kT. Its share of all sites is s:

    ∂c/∂t = ∇·(D m(c) ∇μ)                      D m(c) ∇μ·n = j    on the surface, which rests at U − μ kT/e
    μ = ∂f/∂c + B (c − c̄) − ∇·(κ ∇c)          κ ∇c·n = −γ′

With test functions v and q, that is

    d/dt ∫ s c v dV + ∫ s D m(c) ∇μ·∇v dx − ∫ j v ds = 0
    ∫ (μ − ∂f/∂c − B (c − c̄)) q dV − ∫ κ ∇c·∇q dx − ∫ γ′ q ds = 0

f is the free energy for each site, and c̄ the mean over a body. In a uniform particle the gradients drop out. A platelet
takes up j all over, so without D its equation is Allen and Cahn's.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from ufl import Form, dot, grad, ln
from ufl.core.expr import Expr

from pfbattery.materials import laws
from pfbattery.materials.lattice_start import starting_state
from pfbattery.materials.lattices import LatticeMaterial
from pfbattery.materials.logit import derivative
from pfbattery.modelling import Equation, Output, Part, Particle, Relaxation
from pfbattery.models.strain import Strain

COARSEST = 2.0  # the spacing of nodes, in interface widths, beyond which a phase boundary catches on them
HOLD = 1e-2  # kT·m: an energy so stiff that it holds a surface at its filling, and still leaves μ's row a diagonal
WETTING_TIME = 0.2  # A wetted surface's layer is then √(0.2 κ) deep, under half of a phase boundary's width.
OVERWETTED = (
    "material.lattices: the wetting fills or empties the surface by more than the starting state can give. "
    "Start closer to the filling that the surface prefers, or weaken the wetting."
)


class Lattice(NamedTuple):
    share: Expr
    transport: Equation
    potential: Equation
    energy: Form

    @property
    def c(self) -> Expr:
        return self.transport.unknown


class CahnHilliard(LatticeMaterial):
    def equations(self, particle: Particle) -> list[Part]:
        """For each lattice the equations of c and of μ, and then the rest."""
        strain = Strain(particle, self) if self.elasticity and not particle.uniform else None  # That swells freely.
        starts = starting_state(self, particle, strain.uniform if strain else 0.0)
        lattices = [self._lattice(particle, k, *start) for k, start in enumerate(starts)]
        energy, potentials = sum(own.energy for own in lattices), [own.potential for own in lattices]
        further: list[Part] = []

        if self.staging:
            g = self._staging(particle)
            first, second = (own.c for own in lattices)
            slopes = derivative(lambda c: g(c, second))(first), derivative(lambda c: g(first, c))(second)
            potentials = [own - slope * own.test * particle.dV for own, slope in zip(potentials, slopes, strict=True)]
            energy += g(first, second) / 2 * particle.dV
        if strain:
            mu_elastic, elastic_energy, further = strain(sum(own.share * own.c for own in lattices))
            potentials = [own - mu_elastic * own.test * particle.dx for own in potentials]
            energy += elastic_energy
        if not particle.uniform:
            self._check_mesh(particle)
            if any(own.is_wetted(particle.section) for own in self.lattices):
                further.append(self._wetting_layers(particle, lattices, potentials))

        equations = [own for pair in zip((own.transport for own in lattices), potentials, strict=True) for own in pair]
        return [*equations, *further, Output("Free Energy / kT", energy)]

    def _lattice(self, particle: Particle, k: int, logits: Any, mu_start: Any) -> Lattice:
        lattice, dV, dx, ds, kT = self.lattices[k], particle.dV, particle.dx, particle.ds, particle.kT
        volts = particle.thermal_voltage

        def key(name: str) -> Expr:
            return particle.parameter(f"lattices.{k}.{name}", 0.0)

        s, per_volume = particle.constant(lattice.site_density / self.sites), key("site_density") * kT
        U, D = key("potential"), key("diffusivity") * particle.activation(f"lattices.{k}.activation_energy")
        kappa, B, m = key("gradient_penalty") / per_volume, key("mean_field_strain") / per_volume, lattice.mobility
        f = lattice.free_energy or partial(laws.regular_solution, omega=key("mixing_enthalpy") / kT)

        c, v = particle.fraction(f"filling_{k + 1}", logits=logits)
        # The error that counts is c's. Where that hardly changes, μ matters only through the voltage.
        mu, q = particle.field(f"chemical_potential_{k + 1}", mu_start, scale=math.inf, stride=2.0)
        entropy = derivative(f)(c) if lattice.free_energy else laws.ideal_potential(c)  # all of μ that goes with kT
        j = particle.reaction(c, U - volts * mu, mu, entropic=-volts / particle.T * entropy)
        uneven = c - particle.mean(c, particle.values(c)[particle.at_nodes]) if lattice.mean_field_strain else 0

        transport = s * m(c) * dot(D * grad(mu), grad(v)) * dx - j * v * ds
        potential = (mu - derivative(f)(c) - B * uneven) * q * dV - dot(kappa * grad(c), grad(q)) * dx
        energy = (f(c) - U / volts * c + B / 2 * uneven**2) * s * dV
        energy += s / 2 * dot(kappa * grad(c), grad(c)) * dx
        if lattice.is_wetted(particle.section):
            gamma, held, held_logit = self._wetting(particle, k)
            potential -= (gamma / per_volume + HOLD * (held * ln(c / (1 - c)) - held_logit)) * q * particle.rim
            energy += s * gamma / per_volume * c * particle.rim

        lithium = Equation(unknown=c, storage=s * c * v * dV, rate=transport, lithium=True)
        return Lattice(s, lithium, Equation(unknown=mu, rate=potential), energy)

    def _staging(self, particle: Particle) -> Any:
        """The energy of two alternate layers, for each pair of sites."""
        omegas = [particle.parameter(f"staging.{key}") / particle.kT for key in ("repulsion", "mixed_repulsion")]
        return lambda first, second: laws.staging(first, second, *omegas) + laws.BIAS * (second - first)

    def _wetting(self, particle: Particle, k: int) -> list[Expr]:
        """γ′; the share of the surface that is held at a filling; and that share times the filling's logit."""
        lattice = self.lattices[k]
        if not any(face.wetted for face in (particle.section.faces or {}).values()):
            if lattice.surface_filling is None:
                return [particle.parameter(f"lattices.{k}.surface_energy"), 0, 0]
            return [0, 1, laws.ideal_potential(particle.parameter(f"lattices.{k}.surface_filling"))]

        def term(n: int, own: Any) -> float:
            held = own.surface_filling
            return ((own.surface_energy or 0, 0, 0) if held is None else (0, 1, math.log(held / (1 - held))))[n]

        def on_face(n: int, face: Any) -> float | None:
            return term(n, face) if face.wetted else None

        return [particle.by_face(term(n, lattice), partial(on_face, n)) for n in range(3)]

    def _wetting_layers(self, particle: Particle, lattices: list[Lattice], potentials: list[Equation]) -> Relaxation:
        """A start that is even right up to a wetted surface has no finite μ there, so its voltage would be the mesh's.

        It first follows  ∂c/∂τ = −(μ − μ_start − λ)  for a short while, where λ keeps each body's filling.
        """
        flows = []
        for (s, transport, *_), potential in zip(lattices, potentials, strict=True):
            excess = potential.unknown - particle.coefficient(particle.values(potential.unknown))
            excess -= particle.mean(excess, 0.0) if particle.initial_voltage is None else 0
            rate = s * excess * transport.test * particle.dV
            flows.append(Equation(unknown=transport.unknown, storage=transport.storage, rate=rate))
        return Relaxation([*flows, *potentials], WETTING_TIME, OVERWETTED)

    def _check_mesh(self, particle: Particle) -> None:
        width, spacing = self.interface_width(particle.start_temperature), particle.spacing
        if spacing > COARSEST * width:
            finer = (
                f", or make the mesh {spacing / width:.3g} times finer (particle.resolution or refine)" if width else ""
            )
            particle.warn(
                f"The mesh has nodes {spacing * 1e9:.3g} nm apart, and a phase boundary is {width * 1e9:.3g} nm wide, "
                f"so it will catch on them. Raise gradient_penalty{finer}."
            )
