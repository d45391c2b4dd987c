"""Refuse what is valid Python and UFL in a user's model, but would give a wrong answer."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.corealg.traversal import unique_pre_traversal

from pfbattery.constants import HOUR
from pfbattery.errors import InputError, quoted
from pfbattery.fem.assembly import Vectors
from pfbattery.fem.numbers import integrals
from pfbattery.modelling.blocks import symbols
from pfbattery.modelling.discrete import Discretised
from pfbattery.modelling.domain import TAKEN, Flux, Interpolant, Weight
from pfbattery.modelling.electrode import FILLING
from pfbattery.modelling.heat import ENERGY, PARTS, TOTAL
from pfbattery.modelling.lowering import Context
from pfbattery.modelling.particle import Particle
from pfbattery.modelling.parts import Dirichlet, Equation, Event, Heat, Output, Part, Relaxation, State
from pfbattery.results.curve import TEMPERATURE

# The curve's own.
COLUMNS = "Test Time / s", "Voltage / V", "Current / A", "Step / 1", FILLING, TEMPERATURE, *PARTS, TOTAL, ENERGY
LEAKING = (
    "it does not conserve lithium. The rates of the equations with lithium=True must add up to -j*v*ds for each "
    "reaction j: check that term, and that what one field loses another gains."
)


def _refusal(text: str) -> InputError:
    return InputError(f"material.model: {text}")


def check_parts(parts: Sequence[Part], particle: Particle) -> None:
    kinds = Equation | Dirichlet | Output | Heat | Event | Relaxation | State
    if not isinstance(parts, Sequence) or not all(isinstance(part, kinds) for part in parts):
        raise _refusal(f"its equations() gave {quoted(parts)}. Return a list with an Equation for each field.")
    equations = [part for part in parts if isinstance(part, Equation)]
    fields = {symbol: field.name for symbol, field in particle.fields.items() if symbol not in particle.means}
    for unknown, name in fields.items():
        if len(found := [equation for equation in equations if equation.unknown is unknown]) != 1:
            raise _refusal(f"{len(found)} equations have the field {name} as their unknown. Give it one.")
        _check_equation(found[0], name, particle)
    if len(equations) != len(fields):
        raise _refusal("an equation's unknown is not a field. Make it with particle.field.")
    used = {own for equation in equations if equation.lithium for own in symbols(particle, equation.rate)}
    fluxes = {symbol for symbol, definition in particle.definitions.items() if isinstance(definition, Flux)}
    if not fluxes or not any(equation.lithium for equation in equations):
        raise _refusal("it takes up no lithium. It needs a particle.reaction, and an Equation with lithium=True.")
    if fluxes - used:
        raise _refusal(LEAKING)
    for part in parts:
        if isinstance(part, Output):
            _check_output(part, particle)
        elif isinstance(part, Heat):
            if not isinstance(part.form, ufl.Form) or part.form.arguments():
                raise _refusal("a Heat takes a form with no test function. Multiply it by dV, dx or ds.")
            for slip in filter(None, (_slip(term, "", particle) for term in part.form.integrals())):
                raise _refusal(f"a Heat {slip}.")
        elif isinstance(part, Dirichlet):
            held = part.unknown.ufl_operands[0] if isinstance(part.unknown, ufl.classes.Indexed) else part.unknown
            if not any(held is own and not field.by_body for own, field in particle.fields.items()) or particle.uniform:
                raise _refusal("a Dirichlet condition holds a field on a mesh, or one of its components. Name one.")


def _check_equation(equation: Equation, name: str, particle: Particle) -> None:
    forms = {"rate": equation.rate}
    forms |= {"storage": equation.storage} if equation.lithium or equation.storage is not None else {}
    if equation.lithium and (equation.unknown.ufl_shape or particle.fields[equation.unknown].by_body):
        raise _refusal(f"{name} cannot be lithium, which is a scalar field. Remove lithium=True.")
    for key, form in forms.items():
        if not isinstance(form, ufl.Form):
            raise _refusal(f"the {key} of {name} is no form. Multiply it by the test function, and dV, dx or ds.")
        inner = {own: d.expression for own, d in particle.definitions.items() if isinstance(d, Interpolant)}
        try:
            check_form_arity(ufl.algorithms.expand_derivatives(ufl.replace(form, inner)), [equation.test])
        except ArityMismatch:
            raise _refusal(f"the {key} of {name} must have the test function once in each term.") from None
        for slip in filter(None, (_slip(term, key, particle) for term in form.integrals())):
            raise _refusal(f"the {key} of {name} {slip}.")


def _slip(term: ufl.Integral, key: str, particle: Particle) -> str | None:
    if isinstance(term.integrand(), ufl.classes.Zero):  # as a gradient is in a uniform particle
        return None
    nodes = list(unique_pre_traversal(term.integrand()))
    definitions = [particle.definitions.get(own) for own in nodes if isinstance(own, ufl.Constant)]
    if not (kinds := [own.kind for own in definitions if isinstance(own, Weight)]):
        return "uses a measure of UFL's. Use particle.dV, particle.dx or particle.ds"
    if term.integral_type() == "vertex" and any(isinstance(own, ufl.classes.CompoundDerivative) for own in nodes):
        return f"has a gradient within {kinds[0] or 'dP'}. Use dx for that term"
    return "is taken in the cells. Use dV" if key == "storage" and "dx" in kinds else None


def _check_output(output: Output, particle: Particle) -> None:
    name, form = output.name, output.value if isinstance(output.value, ufl.Form) else None
    is_column = form is not None
    plain = isinstance(name, str) and name.isprintable() and name[:1].isalpha() and not set(name) & set(',"')
    if not plain or (name in COLUMNS if is_column else not name.isidentifier() or name in TAKEN[1:]):
        rule = 'a column like "Trapped / 1", with no comma' if is_column else "a field in one word"
        raise _refusal(f"the output {quoted(name)} is taken, or is no plain name. Name {rule}.")
    if form is not None and form.arguments():
        raise _refusal(f"the output {quoted(name)} has a test function. Remove it.")
    for slip in filter(None, (_slip(term, "", particle) for term in (form.integrals() if form else ()))):
        raise _refusal(f"the output {quoted(name)} {slip}.")


def check_start(model: Discretised) -> None:
    particle, volumes = model.particle, model.volumes
    if "initial_filling" in vars(particle):  # The model has asked for it.
        model.refresh()
        wanted = volumes.mean_of(particle.initial_filling) / volumes.count
        if not abs((found := integrals(volumes, [model.outputs[FILLING]])().mean()) - wanted) < 1e-6:
            raise _refusal(
                f"its fields start with a filling of {found:.6g}, but particle.initial_filling is {wanted:.6g}. "
                "Check their starts, and which equations have lithium=True."
            )
    _check_balance(model)


def _check_balance(model: Discretised) -> None:
    """A term that is missing shows here at once. A leak that opens later shows in the run's lithium balance."""
    volumes, lowering = model.volumes, model.lowering
    if model.surface_potential()[1] <= 0:
        raise _refusal(LEAKING)
    context = Context(ufl.TestFunction(volumes.space), flux=0.0)
    forms = [form for own in model.lithium if not (form := lowering.form(own.rate, context)).empty()]
    if not forms:
        return
    rates, arrays = Vectors(forms), [slot.values for slot in lowering.slots.values()]
    starts = [array.copy() for array in arrays]
    for k, array in enumerate(arrays):  # Out of equilibrium, where a source would be zero anyway.
        array += (0.5 - array) / (10 + k) + 1e-3 / (1 + k)
    for refresh in (*model.refreshers, *lowering.refreshers):
        refresh()
    rows = rates()
    for array, start in zip(arrays, starts, strict=True):
        array[:] = start
    if abs(volumes.comm.allreduce(rows.sum())) > 1e-6 * (volumes.comm.allreduce(np.abs(rows).sum()) + 2 / HOUR):
        raise _refusal(LEAKING)
