"""Fickian diffusion in one phase, whose surface rests at the potential U(c):

    ∂c/∂t = ∇·(D(c) ∇c)          D ∇c·n = j    on the surface

With a test function v, that is

    d/dt ∫ c v dV + ∫ D(c) ∇c·∇v dx − ∫ j v ds = 0

In a uniform particle c is one number, and only the reaction is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ufl import dot, grad
from ufl.core.expr import Expr

from pfbattery.materials.curves import invert
from pfbattery.materials.equilibrium import Rest
from pfbattery.materials.solution import SLACK, SolidSolution
from pfbattery.modelling import Equation, Event, Output, Part, Particle, State

CURVE_ENDS = "where the potential curve ends. Add a voltage limit"


class Diffusion(SolidSolution):
    def equations(self, particle: Particle) -> list[Part]:
        dV, dx, ds = particle.dV, particle.dx, particle.ds
        U, D = particle.parameter("potential"), particle.parameter("diffusivity") if self.diffusivity else lambda _: 0
        arrhenius = particle.activation("activation_energy")

        c, v = particle.field("c", self.start(particle), shown=False)
        entropic = particle.parameter("entropic_coefficient")(c) if self.entropic_coefficient else 0
        potential = U(c) + entropic * (particle.T - particle.parameter("reference_temperature"))
        j = particle.reaction(c, potential)
        transport = arrhenius * dot(D(c) * grad(c), grad(v)) * dx - j * v * ds

        low, high = self.potential.low, self.potential.high
        ends = {
            f"fell to {round(low, 6):g}": c - particle.constant(low),
            f"rose to {high:.4g}": particle.constant(high) - c,
        }
        return [
            Equation(unknown=c, storage=c * v * dV, rate=transport, lithium=True),
            Output("potential", potential),
            *(
                Event(f"the surface's filling {end}, {CURVE_ENDS}", room + SLACK, SLACK / 10, surface=True)
                for end, room in ends.items()
            ),
            Measurable(self, particle, c),
        ]


@dataclass
class Measurable(State):
    """What titrations and spectra ask of the model."""

    material: SolidSolution
    particle: Particle
    c: Expr

    def settle(self, rests: Sequence[Rest]) -> None:
        fillings = invert(
            self.material.potential_at(self.particle.start_temperature), np.array([rest.voltage for rest in rests])
        )
        self.particle.values(self.c)[self.particle.at_nodes] = fillings[self.particle.volumes.particle]

    def surface_time(self) -> float:
        particle, volumes, D = self.particle, self.particle.volumes, self.material.diffusivity
        if not D or particle.uniform or particle.section.thickness:
            return 0.0
        slowest = volumes.lowest(D(particle.values(self.c)[volumes.surface]))
        return volumes.skin() ** 2 / (slowest * self.material.speedup(self.material, particle.start_temperature))
