"""Coherency strain. The energy ½ (ε − ε⁰c):C:(ε − ε⁰c) for each m³ is least over the displacement u:

    ∇·σ = 0          σ = C:(ε − ε⁰c)          σ·n = 0 on the surface          μ gains −σ:ε⁰/ρ

With e for the strains that the mesh has, followed by c, that energy is ½ e·K e. So with a test function w,

    ∫ K e(u, c)·e(w, 0) dx = 0          and μ gains the last entry of K e.
"""

import math

import numpy as np
from ufl import Form, as_matrix, as_vector, dot, grad, inner
from ufl.core.expr import Expr

from pfbattery.materials.lattices import LatticeMaterial
from pfbattery.materials.tensors import von_mises
from pfbattery.modelling import Equation, Output, Part, Particle

# The misfit pulls on no rigid motion, so a spring this much weaker than the solid holds each at zero, in every body.
WEAK = 1e-7


class Strain:
    def __init__(self, particle: Particle, material: LatticeMaterial) -> None:
        assert material.elasticity
        self._particle, self._sites = particle, material.sites
        self._solid = solid = material.elasticity.on(particle.section, particle.dimension)
        particle.check_mirrors("elasticity", solid.stiffness, solid.odd)
        self.uniform = solid.uniform / material.sites
        """What μ gains for each unit of an even filling, in joules. It is zero but in plane strain."""

    def __call__(self, c: Expr) -> tuple[Expr, Form, list[Part]]:
        """For the filling over all lattices: what μ gains, the energy in kT for each site, and the further parts."""
        particle, solid, dx = self._particle, self._solid, self._particle.dx
        length, modulus = particle.constant(particle.length), solid.stiffness.max()
        K, in_kT = particle.constant(solid.stiffness / modulus), particle.constant(modulus / self._sites) / particle.kT

        def e(u: Expr, c: Expr) -> Expr:
            return as_vector([*(length * inner(as_matrix(part.tolist()), grad(u)) for part in solid.basis), c])

        # In units of the particle's size. Its error follows from that of c.
        u, w = particle.field("relative_displacement", 0.0, vector=True, scale=math.inf, shown=False)
        force, stress = K * e(u, c), dot(particle.constant(solid.stress), e(u, c))
        balance = Equation(unknown=u, rate=dot(force, e(w, 0)) * dx + WEAK * dot(u, w) * particle.dV)

        outputs = {
            "displacement": length * u,
            "stress": stress,
            "von_mises_stress": lambda: von_mises(np.reshape(particle.values(stress), (-1, 3, 3))),
        }
        energy = in_kT * dot(e(u, c), force) / 2 * dx
        return in_kT * force[len(solid.basis)], energy, [balance, *map(Output, outputs, outputs.values())]
