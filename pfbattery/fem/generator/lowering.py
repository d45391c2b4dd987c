"""UFL expressions as scalars in a graph, in the middle of a cell or at one point of it.

A gradient is known by its rises along the cell's edges from its first vertex. Three products are recognised:

    rises · JacobianInverse             is a gradient, as `ControlVolumes.slope` writes it;
    u + grad(u) · (vertex − x)          is u at that vertex, as `at_vertices` writes it;
    gradient · gradient                 needs only the cell's metric, which is stored.

Written in any other way they are still right, and only slower.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from math import prod
from operator import add, mul, pow, truediv
from typing import Any

import ufl
from ufl import classes as c
from ufl.algorithms import expand_derivatives

from pfbattery.constants import Expr
from pfbattery.fem.generator.graph import CELL, EVERYWHERE, POINT, TEST, Graph, Leaf, Node, Unfit, ordered
from pfbattery.fem.generator.signature import Signature

type Component = tuple[int, ...]
type Indices = dict[int, int]
type Rises = tuple[Node, ...]

ARITHMETIC = {c.Product: mul, c.Division: truediv, c.Power: pow}
IN_C = {c.Abs: "fabs", c.Ln: "log", c.Atan2: "atan2", c.AndCondition: "&&", c.OrCondition: "||", c.NotCondition: "!"}
IN_C |= {c.EQ: "==", c.NE: "!=", c.LE: "<=", c.GE: ">=", c.LT: "<", c.GT: ">"}
IN_C |= {own: own.__name__.lower() for own in (c.Sqrt, c.Exp, c.Erf, c.Sin, c.Cos, c.Tan, c.Sinh, c.Cosh, c.Tanh)}
IN_C |= {own: own.__name__.lower() for own in (c.Asin, c.Acos, c.Atan)}


class Lowering:
    """On one of the signature's meshes."""

    def __init__(self, graph: Graph, signature: Signature, mesh: int, *, midpoint: bool) -> None:
        self._graph, self._signature, self._mesh, self._midpoint = graph, signature, mesh, midpoint
        self._dimension = d = signature.meshes[mesh].topological_dimension
        self._known: dict[Any, Node] = {}
        self._expanded: dict[int, Expr] = {}
        self._fields: dict[Node, list[Node]] = {}  # a linear function's value here → its values at the vertices
        self._gradients: dict[Node, tuple[int, Rises] | None] = {}  # a node → which component it is of which gradient
        self._steps: dict[Node, tuple[Node, Node]] = {}  # a difference → the value here and at a vertex
        self._by_rises: dict[Rises, Node] = {}

        self._x = [self._linear(Leaf("coordinates", POINT, i, d)) for i in range(d)]
        self._inverse = [[graph.leaf(Leaf("inverse", CELL, k * d + i, d * d)) for k in range(d)] for i in range(d)]
        self._metric = {}
        for n, (k, l) in enumerate(combinations_with_replacement(range(d), 2)):
            self._metric[k, l] = self._metric[l, k] = graph.leaf(Leaf("metric", CELL, n, d * (d + 1) // 2))

    def __call__(self, e: Expr, component: Component = (), indices: Indices = {}) -> Node:  # noqa: B006
        key = id(e), component, *[indices[count] for count in e.ufl_free_indices]
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self._lower(e, component, indices)
        return node

    def _lower(self, e: Expr, component: Component, indices: Indices) -> Node:
        graph, kind = self._graph, type(e)
        if e._ufl_is_terminal_:
            return self._terminal(e, component)
        a, b = e.ufl_operands[0], e.ufl_operands[-1]
        if kind in ARITHMETIC:
            return ARITHMETIC[kind](self(a, component, indices), self(b, (), indices))
        if kind in IN_C:
            return graph.node(IN_C[kind], *[self(operand, component, indices) for operand in e.ufl_operands])
        match kind:
            case c.Sum:
                return self._sum(self(a, component, indices), self(b, component, indices))
            case c.Indexed:
                return self(a, tuple(indices[i.count()] if type(i) is c.Index else int(i) for i in b), indices)
            case c.ComponentTensor:
                return self(a, (), indices | {i.count(): k for i, k in zip(b, component, strict=True)})
            case c.ListTensor:
                return self(e.ufl_operands[component[0]], component[1:], indices)
            case c.Variable | c.Conj | c.Real:
                return self(a, component, indices)
            case c.Conditional:
                return graph.select(self(a, (), indices), *[self(o, component, indices) for o in e.ufl_operands[1:]])
            case c.MaxValue | c.MinValue:
                x, y = self(a, (), indices), self(b, (), indices)
                return graph.select(graph.node(">" if kind is c.MaxValue else "<", x, y), x, y)
            case c.IndexSum:
                each = [indices | {b[0].count(): k} for k in range(e.dimension())]
                if type(a) is c.Product:
                    return self._dot(*([self(factor, (), own) for own in each] for factor in a.ufl_operands))
                return graph.sum([self(a, component, own) for own in each])
            case c.Dot:
                left, right, span = component[: len(a.ufl_shape) - 1], component[len(a.ufl_shape) - 1 :], b.ufl_shape[0]
                first = [self(a, (*left, k), indices) for k in range(span)]
                return self._dot(first, [self(b, (k, *right), indices) for k in range(span)])
            case c.Inner:
                rows, span = product(*map(range, a.ufl_shape[:-1])), range(a.ufl_shape[-1])
                return graph.sum(
                    [self._dot(*([self(o, (*r, k), indices) for k in span] for o in (a, b))) for r in rows]
                )
            case c.Grad if type(a) is not c.Grad:
                return self._slope(self(a, component[:-1], indices), component[-1])
        if not isinstance(e, c.CompoundTensorOperator | c.Derivative):
            raise Unfit
        if id(e) not in self._expanded:
            self._expanded[id(e)] = expand_derivatives(e)
        if type(expanded := self._expanded[id(e)]) is kind:
            raise Unfit
        return self(expanded, component, indices)

    def _terminal(self, e: Expr, component: Component) -> Node:
        graph = self._graph
        if isinstance(e, c.RealValue | c.Zero | c.Identity):
            return graph.literal(component[0] == component[1] if type(e) is c.Identity else e.evaluate((), {}, (), {}))
        if isinstance(e, c.GeometricQuantity):
            if e._domain is not self._signature.meshes[self._mesh]:
                raise Unfit
            return self._geometry(type(e), *component)
        number = self._signature.number(e)
        _, place, mesh, shape = self._signature.operands[number]
        if place != EVERYWHERE and mesh != self._mesh:
            raise Unfit
        flat = sum(k * prod(shape[axis + 1 :]) for axis, k in enumerate(component))
        leaf = Leaf(number, place, flat, prod(shape), isinstance(e, ufl.Argument))
        return self._linear(leaf) if place == POINT else graph.leaf(leaf)

    def _geometry(self, kind: type, first: int = 0, second: int = 0) -> Node:
        match kind:
            case c.SpatialCoordinate:
                return self._x[first]
            case c.CellVertices:
                return self._fields[self._x[second]][first]
            case c.Jacobian:
                return self._rises(self._x[first])[second]
            case c.JacobianInverse:
                return self._inverse[second][first]
            case c.FacetNormal:
                return self._graph.leaf(Leaf("normals", CELL, first, self._dimension))
            case c.CellVolume:
                return self._graph.leaf(Leaf("volumes", CELL))
        raise Unfit

    def _linear(self, leaf: Leaf) -> Node:
        graph = self._graph
        values = [graph.leaf(leaf._replace(place=vertex)) for vertex in range(self._dimension + 1)]
        # It is set apart from the mean of those values, which has no gradient.
        here = (
            graph.node("same", graph.sum(values) / graph.literal(len(values))) if self._midpoint else graph.leaf(leaf)
        )
        self._fields[here] = values
        return here

    def _rises(self, field: Node) -> Rises:
        first, *others = self._fields[field]
        self._by_rises[rises := tuple(value - first for value in others)] = field
        return rises

    def _gradient(self, rises: Rises, axis: int) -> Node:
        node = self._graph.sum(map(mul, rises, self._inverse[axis]))
        self._gradients[node] = axis, rises
        return node

    def _slope(self, node: Node, axis: int) -> Node:
        nodes = ordered([node])
        seeds = {own: self._gradient(self._rises(own), axis) for own in nodes if own in self._fields}
        return self._graph.derivatives(nodes, seeds).get(node, self._graph.zero)

    def _sum(self, a: Node, b: Node) -> Node:
        for here, step in ((a, b), (b, a)):
            if step in self._steps and self._steps[step][0] is here:
                return self._steps[step][1]
        return a + b

    def _dot(self, first: Sequence[Node], second: Sequence[Node]) -> Node:
        graph = self._graph
        if len(first) == self._dimension and all(own.places for own in (*first, *second)):
            for a, b in ((first, second), (second, first)):
                if b in self._inverse:
                    return self._gradient(tuple(a), self._inverse.index(list(b)))
                if (rises := self._as_gradient(a)) and (node := self._along(*rises, b)):
                    return node
        return graph.sum(map(mul, first, second))

    def _along(self, scale: Node, rises: Rises, vector: Sequence[Node]) -> Node | None:
        """A multiple of a gradient times a vector, if that leads to a vertex or is another gradient."""
        graph, span = self._graph, range(self._dimension)
        if scale is graph.one and (here := self._by_rises.get(rises)):
            for vertex, value in enumerate(self._fields[here]):
                if vector == [self._fields[x][vertex] - x for x in self._x]:
                    self._steps[step := value - here] = here, value
                    return step
        # With the test function outermost, its coefficients are the fluxes themselves.
        if not any(rise.places & TEST for rise in rises) and (other := self._as_gradient(vector)):
            fluxes = [graph.sum(self._metric[k, l] * rises[l] for l in span) for k in span]
            return scale * other[0] * graph.sum(map(mul, fluxes, other[1]))
        return None

    def _as_gradient(self, vector: Sequence[Node]) -> tuple[Node, Rises] | None:
        """A scale and rises, if the vector is a multiple of a gradient."""
        parts = [self._scaled(node, axis, {}) for axis, node in enumerate(vector)]
        return parts[0] if parts.count(parts[0]) == len(parts) else None

    def _scaled(self, node: Node, axis: int, tried: dict[Node, Any]) -> tuple[Node, Rises] | None:
        if node in tried or not node.places & 1 << CELL:
            return tried.get(node)
        one, found = self._graph.one, None
        if (known := self._gradients.get(node)) and known[0] == axis:
            found = one, known[1]
        elif node.op in ("neg", "+", "*", "/"):
            parts = [self._scaled(operand, axis, tried) for operand in node.operands]
            a, b, others = parts[0], parts[-1], node.operands
            if node.op == "+":
                found = a and b and (one, tuple(map(add, [a[0] * r for r in a[1]], [b[0] * r for r in b[1]])))
            elif a:
                found = -a[0] if node.op == "neg" else a[0] * others[1] if node.op == "*" else a[0] / others[1], a[1]
            elif b and node.op == "*":
                found = others[0] * b[0], b[1]
        tried[node] = found
        return found
