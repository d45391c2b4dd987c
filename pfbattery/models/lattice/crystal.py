"""Lattices that share a surface and its voltage, and with staging an energy too."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, Array, Expr
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.lattices import LatticeMaterial, Staging
from pfbattery.materials.laws import staging
from pfbattery.models import logit
from pfbattery.models.base import FILLING, Model
from pfbattery.models.lattice.start import starting_state
from pfbattery.models.lattice.sublattice import Sublattice
from pfbattery.models.surface import Surface
from pfbattery.solver.system import Equation

# Equal layers could stay equal where that is unstable, since an implicit step damps what grows faster than itself.
# So one is favoured by this many kT, which moves the voltage by 26 µV at most.
BIAS = 1e-3


class Crystal(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> None:
        material, uniform, kT = case.material, case.particle.uniform, BOLTZMANN * case.temperature
        assert isinstance(material, LatticeMaterial)
        self.volumes, surface = volumes, Surface(case, volumes, voltage, activity)
        self._at_nodes = volumes.particle if uniform else slice(None)

        # In 1D coupled lattices share one unknown, node by node, which keeps the matrix a band.
        width = 2 if material.staging and volumes.dimension == 1 else 1
        unknowns = [
            volumes.numbers((2 * width,)) if uniform else volumes.function(2 * width)
            for _ in material.lattices[::width]
        ]
        self._values = [u.x.array.reshape(-1, width, 2)[:, k] for u in unknowns for k in range(width)]
        pairs = [
            ((u[k], u[k + 1]), (test[k], test[k + 1]))
            for u in unknowns
            for test in [ufl.TestFunction(u.function_space)]
            for k in range(0, 2 * width, 2)
        ]
        self._parts = parts = [Sublattice(case, k, volumes, surface, *pair) for k, pair in enumerate(pairs)]
        energy = sum(part.free_energy for part in parts)
        if material.staging:
            energy += self._couple(material.staging, kT)

        influx = sum(part.influx for part in parts)
        self.equations = [
            *surface.equations(influx),
            *(_equation(u, parts[k * width : (k + 1) * width]) for k, u in enumerate(unknowns)),
            *(equation for part in parts for equation in part.numbers),
        ]
        self.uptake = influx * volumes.ds
        self.outputs = {FILLING: sum(part.filling for part in parts)}
        if case.output.free_energy:
            self.outputs["Free Energy / kT"] = energy
        potentials = [lattice.potential for lattice in material.lattices]
        self.potentials = min(potentials), max(potentials)

        voltages = []
        for U, part, values, (w, mu) in zip(
            potentials, parts, self._values, starting_state(case, volumes), strict=True
        ):
            values[self._at_nodes] = np.c_[w, mu]
            for mean in part.numbers:
                mean.unknown.x.array[:] = volumes.mean_of(logit.filling(w)) / volumes.count
            voltages.append(U - kT / CHARGE * volumes.highest(mu[volumes.surface]))
        self.start_voltage = float(np.mean(voltages))

    def _couple(self, strengths: Staging, kT: float) -> ufl.Form:
        """Add the layers' energy to both chemical potentials, and return it."""
        volumes, (first, second) = self.volumes, self._parts
        omegas = [volumes.parameters(f"staging.{key}", value) / volumes.constant(kT) for key, value in strengths]

        def of(own: Sublattice, other: Sublattice, *, derived: bool) -> Expr:
            def energy(c: Expr) -> Expr:
                return staging(c, other.c, *omegas)

            return logit.apply(logit.derivative(energy) if derived else energy, own.c, own.vacancy)

        for own, other, bias in ((first, second, -BIAS), (second, first, BIAS)):
            own.potential -= (of(own, other, derived=True) + bias) * own.q * volumes.dV
        return (of(first, second, derived=False) + BIAS * (second.c - first.c)) / 2 * volumes.dV

    def fields(self) -> dict[str, Array]:
        states = [values[self._at_nodes].T for values in self._values]
        fillings = [logit.filling(w) for w, _ in states]
        fields = {"filling": np.dot([part.share for part in self._parts], fillings)}
        for number, (filling, (_, mu)) in enumerate(zip(fillings, states, strict=True), start=1):
            fields |= {f"filling_{number}": filling, f"chemical_potential_{number}": mu}
        return fields


def _equation(unknown: fem.Function, parts: Sequence[Sublattice]) -> Equation:
    return Equation(
        unknown=unknown,
        storage=sum(part.storage for part in parts),
        rate=sum(part.transport + part.potential for part in parts),
        weight=_weight,
        stride=(1.0, 2.0),
        conserved=(1.0, 0.0),
        fourth_order=(lambda values: logit.slope(values[:, 0])) if len(parts) == 1 else None,
    )


def _weight(values: Array) -> Array:
    """Errors count as filling. Where that hardly changes, w and μ matter only through the voltage."""
    weights = np.zeros(values.shape)
    weights[:, 0::2] = logit.slope(values[:, 0::2])
    return weights
