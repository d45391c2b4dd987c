"""The reaction on a surface that has a filling and a potential."""

import ufl

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.curves import EDGE
from pfbattery.materials.laws import Expr

# Without kinetics the surface is at the particle's voltage. A linear law this fast, in V for each C of current,
# says so with no further unknown on any mesh.
CONTACT = 1e-8


def influx(case: Case, volumes: ControlVolumes, filling: Expr, potential: Expr, voltage: Expr) -> Expr:
    """The lithium that enters, in filling times m/s."""
    material, constant = case.material, volumes.constant
    if (kinetics := material.kinetics) is None:
        return constant(1 / (CONTACT * HOUR * volumes.area)) * (potential - voltage)
    assert kinetics.law
    k0 = constant(kinetics.prefactor(material.density / volumes.area) / (CHARGE * material.sites))
    c = ufl.max_value(EDGE, ufl.min_value(filling, 1 - EDGE))
    eta = (voltage - potential) / constant(BOLTZMANN * case.temperature / CHARGE)
    return k0 * kinetics.law(c, ufl.ln(c / (1 - c)), eta, constant(kinetics.transfer_coefficient))
