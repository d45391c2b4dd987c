"""The model of docs/own-model.md at commit 4059a2b. The stored checkpoints hold this file's checksum."""

from typing import Annotated

from ufl import dot, ln

from pfbattery.modelling import Equation, Model, Particle, Unit


class Traps(Model):
    potential: Annotated[float, Unit("V")]
    diffusivity: Annotated[float, Unit("m^2/s", low=1e-30)]
    release_time: Annotated[float, Unit("s", low=1e-9)]
    ratio: float = 1.0

    def equations(self, particle: Particle) -> list[Equation]:
        U0, D, tau, K = map(particle.parameter, ["potential", "diffusivity", "release_time", "ratio"])
        dV, dx, ds, grad = particle.dV, particle.dx, particle.ds, particle.grad

        start = particle.initial_filling / (1 + self.ratio)
        c, v = particle.field("mobile", start)
        s, w = particle.field("trapped", self.ratio * start)

        x = (1 + K) * c  # the share of the mobile sites that is filled
        j = particle.reaction(x, U0 - particle.thermal_voltage * ln(x / (1 - x)))
        r = (K * c - s) / tau

        transport = D * dot(grad(c), grad(v)) * dx - j * v * ds
        return [
            Equation(unknown=c, storage=c * v * dV, rate=transport + r * v * dV, lithium=True),
            Equation(unknown=s, storage=s * w * dV, rate=-r * w * dV, lithium=True),
        ]
