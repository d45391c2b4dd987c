"""The heat that a model gives off, from its forms. It is in volts times the filling that moves each second.

With the inward flux j, the surface's potential at rest U, and the particle's voltage V,

    reaction = ∫ j (U − V) ds          entropic = −∫ j T ∂U/∂T ds

Lithium has the enthalpy −e (U − T ∂U/∂T). With that as the test function, the other terms of the lithium's equations
give the heat of mixing. The three then add up to the fall of the enthalpy, less the electrical work, on any mesh.
"""

from collections.abc import Callable, Sequence

import ufl

from pfbattery.case import Case
from pfbattery.constants import Expr
from pfbattery.errors import InputError
from pfbattery.modelling.blocks import symbols
from pfbattery.modelling.domain import Flux
from pfbattery.modelling.lowering import Context, Lowering, total
from pfbattery.modelling.particle import Particle
from pfbattery.modelling.parts import Equation, Heat

TOTAL, ENERGY = "Total Heat / W", "Heat Released / J"
PARTS = "Ohmic Heat / W", "Reaction Heat / W", "Entropic Heat / W", "Mixing Heat / W"
NO_MIXING = (
    "heat.mixing: this model does not say what heat its lithium gives off within the particle. Remove the key; or in a "
    "model of your own, return a Heat(form) with the equations."
)


def heat_forms(
    case: Case,
    particle: Particle,
    lowering: Lowering,
    lithium: Sequence[Equation],
    own: Sequence[Heat],
    over: Callable[..., ufl.Form],
) -> list[ufl.Form]:
    """The reaction's, the entropic, and if the case asks for it that of mixing. `over` sums over the reactions."""
    nothing = particle.volumes.constant(0) * particle.volumes.ds
    # Without kinetics there is no overpotential, and the stiff law that stands for that would only add noise.
    forms = [over(flux="reaction_heat") if case.material.kinetics else nothing, over(flux="entropic_heat")]
    if case.heat and case.heat.mixing:
        stated = [lowering.form(heat.form) for heat in own]
        forms.append(
            total(stated or [lowering.form(_mixing(particle, equation), Context(flux=0.0)) for equation in lithium])
        )
    return [nothing if form.empty() else form for form in forms]


def _mixing(particle: Particle, equation: Equation) -> ufl.Form:
    fluxes = (particle.definitions.get(own) for own in symbols(particle, equation.rate))
    potentials: set[Expr] = {flux.enthalpy for flux in fluxes if isinstance(flux, Flux)}
    if len(potentials) != 1:
        raise InputError(NO_MIXING)
    return -ufl.replace(equation.rate, {equation.test: particle.interpolant(potentials.pop())})
