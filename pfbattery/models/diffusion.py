"""Fickian diffusion in one phase, with a potential curve U(c):

∂c/∂t = ∇·(D(c) ∇c)          D ∇c·n = j/(eρ)  on the surface, where j follows from η = V − U(c)

In a uniform particle c is one number, and only the reaction is left.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl import dot

from pfbattery.case import Case
from pfbattery.constants import Array, Expr
from pfbattery.errors import InputError
from pfbattery.fem.nodal import NodalCurves
from pfbattery.fem.system import Block
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.materials.curves import Curve, invert
from pfbattery.materials.laws import ideal_potential
from pfbattery.materials.solution import SolidSolution
from pfbattery.models.anisotropy import directions
from pfbattery.models.base import FILLING, Model, Rest, starting_filling
from pfbattery.models.surface import Surface, inside

SLACK = 1e-4  # how far past the end of its curve the surface may stray


class Diffusion(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> None:
        material = case.material
        assert isinstance(material, SolidSolution)
        dV, dx, ds, grad = volumes.dV, volumes.dx, volumes.ds, volumes.grad
        self.volumes, self._potential = volumes, material.potential
        uniform, surface = case.particle.uniform, Surface(case, volumes, voltage, activity)
        self._c = c = volumes.numbers() if uniform else volumes.function()
        self._at_nodes = volumes.particle if uniform else np.arange(len(c.x.array))
        v = ufl.TestFunction(c.function_space)
        self._curves = curves = NodalCurves(c, c.x.array, volumes)
        tangent = material.potential.tangent
        U, _ = curves.add_number(tangent) if uniform else curves.add(tangent, volumes.surface)
        U += volumes.parameters("potential_shift", 0.0)

        j = surface.influx(inside(c), ideal_potential(inside(c)), surface.eta(U))
        rate = -j * v * ds
        self._diffusion = None if uniform or case.particle.thickness else material.diffusivity
        if material.diffusivity and not uniform:
            factor = directions(material.diffusivity.tensor, "diffusivity", case.particle, volumes)
            rate += self._diffusivity(material.diffusivity) * dot(factor * grad(c), grad(v)) * dx
        self.equations = [*surface.equations(j), Block(unknown=c, storage=c * v * dV, rate=rate, conserved=1.0)]
        self.uptake = j * ds
        self.outputs = {FILLING: c * dV}

        x, potentials = material.potential.samples()
        low, high = x[0], x[-1]
        ending = "where the potential curve ends. Add a voltage limit"
        self.events = {
            f"the surface's filling fell to {round(low, 6):g}, {ending}": SLACK / 10,
            f"the surface's filling rose to {high:.4g}, {ending}": SLACK / 10,
        }
        c.x.array[self._at_nodes] = self._start(case)
        if min(self.distances()) < SLACK / 2:
            key = "initial_filling" if case.particle.initial_filling else "initial_voltage"
            raise InputError(
                f"particle.{key}: outside material.potential, which runs from {potentials[0]:.4g} V at a filling of "
                f"{round(low, 6):g} to {potentials[-1]:.4g} V at {high:.4g}. Start within it."
            )
        self.potentials = potentials[-1], potentials[0]
        self.start_voltage = volumes.highest(material.potential(c.x.array[self._at_nodes[volumes.surface]]))

    def _diffusivity(self, curve: Curve) -> Expr:
        if curve.constant:
            return self.volumes.parameters("diffusivity", curve.samples()[1][0])
        return self.volumes.mean(self._curves.add(curve.tangent)[1])

    def _start(self, case: Case) -> Array | float:
        if case.particle.initial_filling is not None:
            return starting_filling(case, self.volumes)
        assert case.particle.initial_voltage is not None
        return float(invert(self._potential, case.particle.initial_voltage))

    def settle(self, rests: Sequence[Rest]) -> None:
        fillings = invert(self._potential, np.array([rest.voltage for rest in rests]))
        self._c.x.array[self._at_nodes] = fillings[self.volumes.particle]

    def surface_time(self) -> float:
        if not self._diffusion:
            return 0.0
        filling = self._c.x.array[self.volumes.surface]
        return self.volumes.skin() ** 2 / self.volumes.lowest(self._diffusion(filling))

    def refresh(self) -> None:
        self._curves.refresh()

    def distances(self) -> Array:
        volumes = self.volumes
        surface = self._c.x.array[self._at_nodes[volumes.surface]]
        if volumes.count == 1:
            low, high = np.array([[volumes.lowest(surface)], [volumes.highest(surface)]])
        else:
            low, high = (sign * volumes.bodies.highest(sign * surface, volumes.surface) for sign in (-1, 1))
        return np.concatenate([low - self._potential.low + SLACK, self._potential.high + SLACK - high])

    def fields(self) -> dict[str, Array]:
        filling = self._c.x.array[self._at_nodes]
        return {"filling": filling, "potential": self._potential(filling)}
