"""Fickian diffusion in one phase, with a potential curve U(c):

∂c/∂t = ∇·(D(c) ∇c)          D ∇c·n = j/(eρ)  on the surface, where j follows from η = V − U(c)
"""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl import dot

from pfbattery.case import Case
from pfbattery.constants import Array, Expr
from pfbattery.errors import InputError
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.curves import invert
from pfbattery.materials.solution import SolidSolution
from pfbattery.models.base import FILLING, Model, Rest, starting_filling
from pfbattery.models.nodal import NodalCurves
from pfbattery.models.surface import influx, inside
from pfbattery.solver.system import Equation

SLACK = 1e-4  # how far past the end of its curve the surface may stray


class Diffusion(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr) -> None:
        material = case.material
        assert isinstance(material, SolidSolution)
        dV, dx, ds, grad = volumes.dV, volumes.dx, volumes.ds, volumes.grad
        self.volumes, self._potential = volumes, material.potential
        self._c = c = volumes.function()
        v = ufl.TestFunction(volumes.space)
        self._curves = curves = NodalCurves(c, c.x.array, volumes)
        U, _ = curves.add(material.potential.tangent, volumes.surface)
        if material.diffusivity.constant:
            D = volumes.parameters("diffusivity", material.diffusivity.samples()[1][0])
        else:
            D = volumes.mean(curves.add(material.diffusivity.tangent)[1])

        j = influx(case, volumes, voltage - U, inside(c), ufl.ln(inside(c) / (1 - inside(c))))
        transport = D * dot(grad(c), grad(v)) * dx - j * v * ds
        self.equations = [Equation(unknown=c, storage=c * v * dV, rate=transport, conserved=1.0)]
        self.uptake = j * ds
        self.outputs = {FILLING: c * dV}

        x, potentials = material.potential.samples()
        low, high = x[0], x[-1]
        ending = "where the potential curve ends. Add a voltage limit"
        self.events = {
            f"the surface's filling fell to {round(low, 6):g}, {ending}": SLACK / 10,
            f"the surface's filling rose to {high:.4g}, {ending}": SLACK / 10,
        }
        c.x.array[:] = self._start(case)
        if min(self.distances()) < SLACK / 2:
            key = "initial_filling" if case.particle.initial_filling else "initial_voltage"
            raise InputError(
                f"particle.{key}: outside material.potential, which runs from {potentials[0]:.4g} V at a filling of "
                f"{round(low, 6):g} to {potentials[-1]:.4g} V at {high:.4g}. Start within it."
            )
        self.potentials = potentials[-1], potentials[0]
        self.start_voltage = volumes.highest(material.potential(c.x.array[volumes.surface]))

    def _start(self, case: Case) -> Array | float:
        if case.particle.initial_filling is not None:
            return starting_filling(case, self.volumes)
        assert case.particle.initial_voltage is not None
        return float(invert(self._potential, case.particle.initial_voltage))

    def settle(self, rests: Sequence[Rest]) -> None:
        self._c.x.array[:] = invert(self._potential, np.array([rest.voltage for rest in rests]))[self.volumes.particle]

    def refresh(self) -> None:
        self._curves.refresh()

    def distances(self) -> Array:
        surface = self._c.x.array[self.volumes.surface]
        low, high = self.volumes.lowest(surface), self.volumes.highest(surface)
        return np.repeat([low - self._potential.low + SLACK, self._potential.high + SLACK - high], self.volumes.count)

    def fields(self) -> dict[str, Array]:
        return {"filling": self._c.x.array, "potential": self._potential(self._c.x.array)}
