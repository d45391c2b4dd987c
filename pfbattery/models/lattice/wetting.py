"""Form the thin layer by which a wetted surface joins the starting state.

A start that is uniform right up to such a surface has no finite μ there, so its voltage would be the mesh's and not
the particle's. For a short while in a time τ of its own, the state follows  ∂c/∂τ = −(μ − μ_start − λ),  where λ
keeps each body's filling as it is.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import ufl

from pfbattery.errors import InputError
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.numbers import determined
from pfbattery.fem.system import System, Weight
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.models.lattice.sublattice import Sublattice, joined
from pfbattery.solver.newton import Newton

DURATION = 0.2  # The layer is then √(0.2 κ/ρkT) deep, under half of a phase boundary's width.
DRAINED = 30.0  # as a logit


def form_layers(volumes: ControlVolumes, groups: Sequence[Sequence[Sublattice]], *, keep_filling: bool) -> None:
    """Each group of lattices shares an unknown. Collective."""
    fields, numbers, dV = [], [], volumes.dV
    before = [part.values[:, 0].copy() for part in chain(*groups)]
    for parts in groups:
        rates: list[ufl.Form] = []
        for part in parts:
            start, shift = volumes.function(), volumes.bodies.numbers()
            start.x.array[:] = part.values[:, 1]
            excess = part.mu - start - shift
            rates.append(volumes.constant(part.share) * excess * part.v * dV + part.potential)
            numbers += [determined(shift, volumes, excess * dV)] * keep_filling
        fields.append(replace(joined(parts, rates), weight=Weight((1.0, 0.0)), stride=(1.0, np.inf), conserved=0.0))
    _relax(Assembler(System(equations=fields + numbers, time=volumes.constant(0), step=volumes.constant(0))))
    for part, w in zip(chain(*groups), before, strict=True):
        # A layer that takes all the lithium leaves the rest emptier than any real process would.
        change = part.values[:, 0].clip(np.minimum(w, -DRAINED), np.maximum(w, DRAINED)) - part.values[:, 0]
        change[volumes.rim] = 0
        part.values += change[:, None]


def _relax(assembler: Assembler) -> None:
    """By backward Euler, solved tightly: on a fine mesh μ magnifies every error in c."""
    newton = Newton(assembler, tolerance=1e-4, options={})
    try:
        for step in np.diff(DURATION * 4.0 ** np.arange(-18, 1), prepend=0):
            newton.forget()
            if newton.solve(assembler.state(), 1 / step, -assembler.storage() / step, limit=100) is None:
                raise InputError(
                    "material.lattices: the wetting fills or empties the surface by more than the starting state can "
                    "give. Start closer to the filling that the surface prefers, or weaken the wetting."
                )
    finally:
        newton.close()
