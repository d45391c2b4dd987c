"""Unknowns that are one number for the whole particle."""

import basix.ufl
import ufl
from dolfinx import fem

from pfbattery.constants import Expr
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.solver.system import Equation


def numbers(volumes: ControlVolumes, shape: tuple[int, ...] = ()) -> fem.Function:
    return fem.Function(fem.functionspace(volumes.mesh, basix.ufl.real_element(volumes.mesh.basix_cell(), shape)))


def times(form: ufl.Form, factor: Expr) -> ufl.Form:
    return ufl.Form([integral.reconstruct(integral.integrand() * factor) for integral in form.integrals()])


def once(volumes: ControlVolumes, expression: Expr) -> ufl.Form:
    """An expression in numbers as a form. It is averaged over the surface, which is cheap."""
    return expression / volumes.constant(volumes.area) * volumes.ds


def determined(number: fem.Function, volumes: ControlVolumes, zero: ufl.Form) -> Equation:
    """The algebraic equation `zero` = 0 for a number."""
    test = ufl.TestFunction(number.function_space)
    storage = once(volumes, volumes.constant(0) * test)
    return Equation(unknown=number, storage=storage, rate=times(zero, test))
