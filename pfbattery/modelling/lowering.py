"""From a model's forms, in metres and in its own symbols, to the solver's on control volumes."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from operator import is_
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, strip_variables
from ufl.algorithms.analysis import extract_coefficients, has_type
from ufl.classes import Argument, Coefficient, Div, FacetNormal, GeometricQuantity, Grad, SpatialCoordinate, Sum
from ufl.corealg.traversal import unique_pre_traversal

from pfbattery.constants import Array, Expr
from pfbattery.errors import InputError, quoted
from pfbattery.fem.assembly import Vectors
from pfbattery.fem.nodal import Arguments, Tangents
from pfbattery.fem.numbers import integrals
from pfbattery.materials import logit
from pfbattery.modelling.domain import ByRegion, Domain, Flux, Interpolant, Tabulated, Tag, Weight

# In a fraction that is 0 or 1 to sixteen digits, c no longer determines its logit. This trace of storage does.
TRACE = 1e-10
NODE, SURFACE, CELL = -1, -2, -3  # Where an expression is taken. From 0 up, it is at that vertex of a cell.
PLACES = {"vertex": NODE, "exterior_facet": SURFACE, "cell": CELL}


class Slot(NamedTuple):
    """Where the solver keeps a field: as an expression, with its test function and a view of its values."""

    unknown: Expr
    test: Expr
    values: Array


class Context(NamedTuple):
    """What stands for the test function and for each reaction's flux; the region; and whether this is a storage."""

    test: Expr = None
    flux: str | float = "expression"
    region: Tag | None = None
    stored: bool = False


class _NeedsRegion(Exception):
    """Its argument has the regions over which an integral must be split."""


class Lowering:
    """`refreshers` bring the curves up to date with the unknowns, in order. All methods are collective."""

    def __init__(self, domain: Domain, slots: Mapping[fem.Function, Slot]) -> None:
        self._domain, self._volumes, self.slots = domain, domain.volumes, slots
        self._fractions = [symbol for symbol, field in domain.fields.items() if field.logits is not None]
        self._vacancies = {
            difference: (c, sign)
            for c in self._fractions
            for difference, sign in ((1 - c, 1), (1.0 - c, 1), (c - 1, -1), (c - 1.0, -1))
        }
        self._known: dict[tuple[Any, ...], tuple[Any, ...]] = {}
        self._expansions: dict[int, tuple[Expr, Expr]] = {}
        self._lines: dict[tuple[Any, ...], fem.Function] = {}
        self._evaluators: dict[Any, Callable[[], Array]] = {}
        self._whole: set[tuple[Tag, ...]] = set()
        self.refreshers: list[Callable[[], None]] = []

    def form(self, form: ufl.Form, context: Context = Context()) -> ufl.Form:  # noqa: B008, being immutable
        terms = [term for integral in form.integrals() for term in self._integral(integral, context)]
        return ufl.Form([term for term in terms if not isinstance(term.integrand(), ufl.classes.Zero)])

    def expression(self, expression: Expr, place: int = NODE) -> Expr:
        return self._lower(self._expanded(ufl.as_ufl(expression)), place, Context())

    def close(self) -> list[Callable[[], None]]:
        """Hand over the solver's refreshers. Any later ones serve `values` alone."""
        solver, self.refreshers = self.refreshers, []
        return solver

    def values(self, of: Expr | ufl.Form) -> Array:
        """See `Domain.values`."""
        if isinstance(of, fem.Function):
            values = self.slots[of].values if of in self.slots else of.x.array
            return logit.filling(values) if any(of is c for c in self._fractions) else values
        evaluate = self.evaluator(of)
        for refresh in self.refreshers:
            refresh()
        return evaluate()

    def evaluator(self, of: Expr | ufl.Form) -> Callable[[], Array]:
        if of not in self._evaluators:
            is_form = isinstance(of, ufl.Form)
            self._evaluators[of] = integrals(self._volumes, [self.form(of)]) if is_form else self._at_nodes(of)
        return self._evaluators[of]

    def _at_nodes(self, expression: Expr) -> Callable[[], Array]:
        volumes, shape, sums = self._volumes, ufl.as_ufl(expression).ufl_shape, self._sums(expression)

        def evaluate() -> Array:
            weight, *found = sums().reshape(-1, 1 + math.prod(shape)).T
            nodal = np.array([volumes.with_ghosts(own / weight) for own in found])
            return nodal.T.reshape(-1, *shape)

        return evaluate

    def _sums(self, expression: Expr, region: Tag | None = None) -> Vectors:
        """Each node's weight, and that times the expression. One with a gradient has its mean over the node's cells."""
        volumes, expression = self._volumes, ufl.as_ufl(expression)
        kind = "dx" if has_type(self._expanded(expression), Grad) else "dV"
        # A given region's expression is wanted at all nodes.
        measure = self._domain.measure(getattr(volumes, kind), kind if region is None else "all")
        parts = [1.0, *(expression[index] if index else expression for index in np.ndindex(expression.ufl_shape))]
        test = ufl.TestFunction(volumes.function(len(parts)).function_space)
        return Vectors([self.form(ufl.dot(ufl.as_vector(parts), test) * measure, Context(region=region))])

    def _expanded(self, expression: Expr) -> Expr:
        """With gradients of single functions only."""
        if id(expression) not in self._expansions:
            self._expansions[id(expression)] = self._expansion(expression), expression
        return self._expansions[id(expression)][0]

    def _expansion(self, expression: Expr) -> Expr:
        power, r = self._volumes.radial_power, self._domain.x[0]
        if power and any(own.ufl_shape for own in self._domain.fields):
            nodes = [own for own in unique_pre_traversal(expression) if isinstance(own, ufl.classes.CompoundDerivative)]
            if any(own.ufl_operands[0].ufl_shape and not isinstance(own, Div) for own in nodes):
                raise InputError(
                    "material.model: along the radius of a cylinder or a sphere, UFL's gradient of a vector lacks the "
                    "hoop terms. Write u[0].dx(0) and u[0]/x[0], or give the particle 2 or 3 dimensions."
                )
            radial = {own: own.ufl_operands[0][0] for own in nodes if isinstance(own, Div)}
            expression = ufl.replace(expression, {own: u.dx(0) + power * u / r for own, u in radial.items()})
        expanded = expand_derivatives(expression)
        return strip_variables(expanded) if self._fractions else expanded

    def _integral(self, integral: ufl.Integral, context: Context) -> list[ufl.Integral]:
        integrand, place = self._expanded(integral.integrand()), PLACES[integral.integral_type()]
        try:
            return [integral.reconstruct(self._lower(integrand, place, context))]
        except _NeedsRegion as needed:
            weights = (
                self._domain.definitions.get(own) for own in ufl.algorithms.extract_type(integrand, ufl.Constant)
            )
            tags = [own.tag for own in weights if isinstance(own, Weight) and own.kind != "ds" and own.tag is not None]
            regions = tags or self._covering(needed.args[0])
        return [integral.reconstruct(self._lower(integrand, place, context._replace(region=own))) for own in regions]

    def _covering(self, regions: tuple[Tag, ...]) -> tuple[Tag, ...]:
        if regions not in self._whole:
            shares = integrals(self._volumes, [1.0 * self._domain.tags.dV(tag) for tag in regions])()
            if abs(share := shares.sum() / self._volumes.count) < 1 - 1e-9 or share > 1 + 1e-9:
                raise InputError(
                    f"material: the regions {', '.join(map(quoted, regions))} make up {share:.4g} of the particle. "
                    "Give a value by region for each region once."
                )
            self._whole.add(regions)
        return regions

    def _lower(self, e: Expr, place: int, context: Context) -> Expr:
        key = id(e), place, id(context.test), *context[1:]
        if key not in self._known:
            self._known[key] = self._lowered(e, place, context), e, context  # Those two keep their ids.
        return self._known[key][0]

    def _lowered(self, e: Expr, place: int, context: Context) -> Expr:
        volumes, domain = self._volumes, self._domain
        if isinstance(e, Grad):
            return self._gradient(e, place, context)
        if isinstance(e, Sum) and e in self._vacancies:
            c, sign = self._vacancies[e]
            return sign * self._fraction(c, place, context, vacancy=True)
        if not e._ufl_is_terminal_:
            operands = [self._lower(own, place, context) for own in e.ufl_operands]
            return e if all(map(is_, operands, e.ufl_operands)) else e._ufl_expr_reconstruct_(*operands)
        if isinstance(e, SpatialCoordinate):
            return self._lower(self._points, place, context) * volumes.size
        if isinstance(e, GeometricQuantity) and not (isinstance(e, FacetNormal) and place == SURFACE):
            raise InputError(
                f"material.model: UFL's {type(e).__name__} has no meaning there. Of the mesh's quantities, forms may "
                "use the coordinates, and the normal within particle.ds with no tag."
            )
        if not isinstance(e, Argument | Coefficient | ufl.Constant):
            return e
        if e in domain.definitions:
            return ufl.as_ufl(self._defined(e, place, context))
        if any(e is c for c in self._fractions):
            return self._fraction(e, place, context)
        if isinstance(e, Argument):
            return self._linear(e if context.test is None else context.test, e, place)
        return self._linear(self.slots[e].unknown if e in self.slots else e, e, place)

    def _linear(self, value: Expr, function: Expr, place: int) -> Expr:
        """`value` stands for a function that may be linear in each cell."""
        value = ufl.as_ufl(value)
        if place < 0 or ufl.checks.is_cellwise_constant(function) or isinstance(value, ufl.classes.ConstantValue):
            return value
        if value.ufl_shape:
            return ufl.as_vector([self._volumes.at_vertices(own)[place] for own in value])
        return self._volumes.at_vertices(value)[place]

    def _vertices(self, e: Expr, context: Context) -> list[Expr]:
        return [self._lower(e, k, context) for k in range(self._volumes.dimension + 1)]

    def _gradient(self, e: Expr, place: int, context: Context) -> Expr:
        (u,) = e.ufl_operands
        if isinstance(u, Grad):
            raise InputError("material.model: the fields are linear, and have no second derivatives. Add a field.")
        if u not in self._domain.definitions and not any(u is c for c in self._fractions):
            u = self._lower(u, CELL, context)
            return ufl.zero(e.ufl_shape) if isinstance(u, ufl.classes.ConstantValue) else self._volumes.grad(u)
        if place not in (CELL, SURFACE):
            raise InputError("material.model: a gradient has no value at a node. Put that term within dx.")
        values = self._vertices(u, context)
        constant = all(isinstance(own, ufl.classes.ConstantValue) for own in values)
        return ufl.zero(e.ufl_shape) if constant else self._volumes.slope(values)

    def _fraction(self, c: fem.Function, place: int, context: Context, *, vacancy: bool = False) -> Expr:
        """Between the nodes it is the interpolant of its nodal values."""
        if place == CELL and not self._domain.uniform:
            vertices = range(self._volumes.dimension + 1)
            return self._volumes.mean([self._fraction(c, k, context, vacancy=vacancy) for k in vertices])
        w = self._linear(self.slots[c].unknown, c, place)
        value = logit.expand(w)[vacancy]
        return value + (-TRACE if vacancy else TRACE) * w if context.stored else value

    def _defined(self, symbol: Expr, place: int, context: Context) -> Expr:
        match self._domain.definitions[symbol]:
            case Weight(kind, weight, tag):
                return weight if context.region is None else self._within(context.region, kind, weight, tag)
            case Flux() as flux:
                if not isinstance(context.flux, str):
                    return context.flux
                return self._lower(getattr(flux, context.flux), place, context)
            case ByRegion(values):
                if context.region is None:
                    raise _NeedsRegion(tuple(values))
                for tag, value in values.items():
                    if self._is_same(tag, context.region):
                        return self._lower(value, place, context)
                raise InputError(f"material: a key by region has no value for {quoted(context.region)}. Add one.")
            case Interpolant(expression, int(vertex)):
                return self._lower(expression, vertex, context)
            case _ if place == CELL and not self._domain.uniform:
                return self._volumes.mean(self._vertices(symbol, context))
            case Interpolant(expression):
                return self._lower(expression, place, context)
            case Tabulated(_, argument, slope) as curve:
                line = self._line(curve, place, context.region)
                value, rise, point = self._linear(line, line, place)
                return rise if slope else value + rise * (self._lower(argument, place, context) - point)

    def _is_same(self, first: Tag, second: Tag) -> bool:
        """A region may go by its name or by its number."""
        cells = self._domain.tags.cells
        return first == second or not self._volumes.highest(cells(first) != cells(second))

    def _within(self, region: Tag, kind: str, weight: Expr, tag: Tag | None) -> Expr:
        """A measure's weight in one region."""
        tags = self._domain.tags
        if kind in ("dV", "dx"):
            return weight if tag is not None else getattr(tags, kind)(region).weight
        if kind == "ds" and tag is None:
            return weight * tags.surface(region)
        volume_share = tags.dV(region).weight / self._volumes.shares
        return weight if kind == "all" else weight * volume_share

    def _line(self, curve: Tabulated, place: int, region: Tag | None) -> fem.Function:
        """A curve's value and slope at its argument's present value, and that value: at the nodes or for each body."""
        volumes, argument = self._volumes, curve.argument
        self._lower(argument, NODE, Context(region=region))  # It may need a region, and curves of its own.
        functions = extract_coefficients(argument)
        by_body = all(own.ufl_element().is_real for own in functions) and not has_type(argument, SpatialCoordinate)
        key = curve.tangent, argument, place == SURFACE and not by_body, region
        if key not in self._lines:
            if isinstance(argument, fem.Function) and not any(argument is c for c in self._fractions):
                values = self.values(argument)
            else:
                self.refreshers.append(found := Arguments(self._sums(argument, region), volumes, by_body=by_body))
                values = found.values
            self._lines[key] = line = volumes.bodies.numbers((3,)) if by_body else volumes.function(3)
            self.refreshers.append(Tangents(curve.tangent, values, line, volumes.surface if key[2] else None))
        return self._lines[key]

    @cached_property
    def _points(self) -> fem.Function:
        volumes = self._volumes
        points = fem.Function(fem.functionspace(volumes.mesh, ("Lagrange", 1, (volumes.dimension,))))
        points.x.array[:] = volumes.points[:, : volumes.dimension].ravel()
        return points


def total(forms: list[ufl.Form]) -> ufl.Form:
    return ufl.Form([integral for form in forms for integral in form.integrals()])
