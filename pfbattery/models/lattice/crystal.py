"""Lattices that share a surface and its voltage, and with staging an energy too."""

import numpy as np
import ufl

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, Array, Expr
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.materials.lattices import LatticeMaterial, Staging
from pfbattery.materials.laws import BIAS, staging
from pfbattery.models import logit
from pfbattery.models.base import FILLING, Model, Profile
from pfbattery.models.lattice.resolution import too_coarse
from pfbattery.models.lattice.start import starting_state
from pfbattery.models.lattice.strain import Strain
from pfbattery.models.lattice.sublattice import Sublattice, joined
from pfbattery.models.lattice.wetting import form_layers
from pfbattery.models.surface import Surface


class Crystal(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> None:
        material, uniform, kT = case.material, case.particle.uniform, BOLTZMANN * case.temperature
        assert isinstance(material, LatticeMaterial)
        self.volumes, surface = volumes, Surface(case, volumes, voltage, activity)
        self._particle, self._at_nodes = case.particle, volumes.particle if uniform else slice(None)

        # In 1D coupled lattices share one unknown, node by node, which keeps the matrix a band.
        width, groups = 2 if material.staging and volumes.dimension == 1 else 1, []
        for first in range(0, len(material.lattices), width):
            unknown = volumes.numbers((2 * width,)) if uniform else volumes.function(2 * width)
            groups.append([Sublattice(case, first + k, volumes, surface, unknown, k) for k in range(width)])
        self._parts = parts = [part for group in groups for part in group]
        self._strain = strain = None
        if material.elasticity and not uniform:  # A uniform particle swells freely.
            self._strain = strain = Strain(case, volumes, sum(volumes.constant(p.share) * p.in_cell for p in parts))
        self._start(case, material, groups)

        energy = sum(part.free_energy for part in parts)
        if material.staging:
            energy += self._couple(material.staging, kT)
        if strain:
            energy += strain.free_energy
            for part in parts:
                part.potential -= strain.potential * part.q * volumes.dx

        influx = sum(part.influx for part in parts)
        self.equations = [
            *surface.equations(influx),
            *(joined(group, [part.transport + part.potential for part in group]) for group in groups),
            *([strain.equation] if strain else []),
            *(number for part in parts for number in part.numbers),
        ]
        self.uptake = influx * volumes.ds
        self.outputs = {FILLING: sum(part.filling for part in parts)}
        if case.output.free_energy:
            self.outputs["Free Energy / kT"] = energy
        potentials = [lattice.potential for lattice in material.lattices]
        self.potentials = min(potentials), max(potentials)
        self.warnings = [] if uniform else too_coarse(material.interface_width(case.temperature), volumes)

    def _start(self, case: Case, material: LatticeMaterial, groups: list[list[Sublattice]]) -> None:
        volumes, voltages = self.volumes, []
        states = starting_state(case, volumes, self._strain.uniform if self._strain else 0.0)
        for lattice, part, (w, mu) in zip(material.lattices, self._parts, states, strict=True):
            part.values[self._at_nodes] = np.c_[w, mu]
            for mean in part.numbers:
                mean.unknown.x.array[:] = volumes.bodies.means(logit.filling(w))
            at_surface = volumes.highest(mu[volumes.surface])
            voltages.append(lattice.potential - BOLTZMANN * case.temperature / CHARGE * at_surface)
        self.start_voltage = float(np.mean(voltages))
        if any(part.wetted for part in self._parts) and not case.particle.uniform:
            form_layers(volumes, groups, keep_filling=case.particle.initial_voltage is None)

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

    def profiles(self) -> list[Profile]:
        def of(values: Array) -> Profile:
            potential = None if self._particle.thickness else lambda: values[:, 1]
            return Profile(self.volumes, lambda: logit.filling(values[:, 0]), potential)

        return [] if self._particle.uniform else [of(part.values) for part in self._parts]

    def fields(self) -> dict[str, Array]:
        states = [part.values[self._at_nodes].T for part in self._parts]
        fillings = [logit.filling(w) for w, _ in states]
        fields = {"filling": np.dot([part.share for part in self._parts], fillings)}
        for number, (filling, (_, mu)) in enumerate(zip(fillings, states, strict=True), start=1):
            fields |= {f"filling_{number}": filling, f"chemical_potential_{number}": mu}
        return fields | (self._strain.fields() if self._strain else {})
