"""The reaction on a surface that has a filling and a potential."""

import ufl

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Expr
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.inputs.units import Quantity
from pfbattery.materials.curves import EDGE

# Without kinetics the surface is at the particle's voltage. A linear law this fast, in V for each C of current,
# says so with no further unknown on any mesh.
CONTACT = 1e-7


def inside(filling: Expr) -> Expr:
    """A filling of which a rate law can take powers and logarithms."""
    return ufl.max_value(EDGE, ufl.min_value(filling, 1 - EDGE))


def influx(
    case: Case,
    volumes: ControlVolumes,
    overpotential: Expr,
    *state: Expr,
    by_direction: tuple[Quantity | None, Quantity | None] = (None, None),
) -> Expr:
    """The lithium that enters, in filling times m/s.

    `state` is what the rate law takes before η. `by_direction` replaces its prefactor on discharge and on charge.
    """
    material, constant = case.material, volumes.constant
    if (kinetics := material.kinetics) is None:
        return -constant(1 / (CONTACT * HOUR * volumes.area)) * overpotential
    assert kinetics.law
    eta = overpotential / constant(BOLTZMANN * case.temperature / CHARGE)
    rate = kinetics.law(*state, eta, constant(kinetics.transfer_coefficient))
    inward, outward = (
        volumes.parameters("exchange_current", kinetics.prefactor(material.density / volumes.area, given))
        for given in by_direction
    )
    return ufl.conditional(ufl.gt(rate, 0), inward, outward) * constant(1 / (CHARGE * material.sites)) * rate
