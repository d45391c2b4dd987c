"""Unknowns and integrals that are one number for each particle, or for each body."""

from collections.abc import Callable, Sequence

import ufl
from dolfinx import fem

from pfbattery.constants import Array, Expr
from pfbattery.fem.assembly import Functionals, Vectors
from pfbattery.fem.system import Block
from pfbattery.fem.volumes import ControlVolumes


def times(form: ufl.Form, factor: Expr) -> ufl.Form:
    return ufl.Form([integral.reconstruct(integral.integrand() * factor) for integral in form.integrals()])


def once(volumes: ControlVolumes, expression: Expr) -> ufl.Form:
    """An expression in numbers as a form. It is averaged over the surface, which is cheap."""
    return expression * volumes.depth * volumes.ds


def by_body(volumes: ControlVolumes, expression: Expr) -> ufl.Form:
    """The integral over `dV` of an expression in the bodies' numbers. One body alone is cheaper by its surface."""
    return expression * volumes.dV if volumes.bodies.separate else once(volumes, expression)


def body_mean(number: fem.Function, volumes: ControlVolumes, integral: ufl.Form) -> Block:
    """Makes `number` each body's part of the integral, for each m³ of that body."""
    return determined(number, volumes, by_body(volumes, number) - integral)


def determined(number: fem.Function, volumes: ControlVolumes, zero: ufl.Form) -> Block:
    """The algebraic equation `zero` = 0 for a number."""
    test = ufl.TestFunction(number.function_space)
    storage = once(volumes, volumes.constant(0) * test)
    return Block(unknown=number, storage=storage, rate=times(zero, test))


def integrals(volumes: ControlVolumes, forms: Sequence[ufl.Form]) -> Callable[[], Array]:
    """Gives the first form's value over each particle, then the second's, and so on."""
    if volumes.count == 1:
        return Functionals(forms)
    test = ufl.TestFunction(volumes.numbers().function_space)
    owned = Vectors([times(form, test) for form in forms])
    return owned if volumes.comm.size == 1 else lambda: volumes.comm.bcast(owned())
