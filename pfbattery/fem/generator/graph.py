"""Arithmetic on scalars as a graph, in which equal expressions are one node, and its derivatives.

Sums and products are never regrouped: forms rely on their order, as in 1 − c near saturation.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from operator import add, mul
from typing import Any, NamedTuple

# Where a value lives. Places 0 to 3 are a cell's vertices, and a group of cells is a particle, a body or a slab.
POINT, CELL, GROUP, EVERYWHERE = range(4, 8)
TEST = 1 << 8
LONGEST_PRODUCT = 8  # Beyond this exponent, `pow` is as quick.


class Unfit(Exception):
    """The forms have something that only FFCx can compile."""


class Leaf(NamedTuple):
    """A component of an operand, by its number, or of the stored geometry, by its name. Each place has `width`."""

    array: int | str
    place: int
    component: int = 0
    width: int = 1
    test: bool = False


class Node:
    """`value` is a literal's number or a leaf's `Leaf`. `places` has a bit for each place on which it depends."""

    __slots__ = ("graph", "index", "op", "operands", "places", "value")

    def __init__(self, graph: "Graph", op: str, operands: tuple["Node", ...], value: Any) -> None:
        self.graph, self.op, self.operands, self.value, self.index = graph, op, operands, value, len(graph.nodes)
        self.places: int = 0
        for operand in operands:
            self.places |= operand.places
        if op == "leaf":
            self.places = (value.place != EVERYWHERE) << value.place | TEST * value.test

    def __neg__(self) -> "Node":
        if self.op == "literal":
            return self.graph.literal(-self.value)
        return self.operands[0] if self.op == "neg" else self.graph.node("neg", self)

    def __add__(self, other: "Node") -> "Node":
        graph = self.graph
        if self is graph.zero or other is graph.zero:
            return other if self is graph.zero else self
        if self.op == other.op == "literal":
            return graph.literal(self.value + other.value)
        if self.op == other.op == "neg":
            return -(-self + -other)
        return graph.node("+", self, other) if self.index < other.index else graph.node("+", other, self)

    def __sub__(self, other: "Node") -> "Node":
        return self + -other

    def __mul__(self, other: "Node") -> "Node":
        graph = self.graph
        if self is graph.zero or other is graph.zero:
            return graph.zero
        if self is graph.one or other is graph.one:
            return other if self is graph.one else self
        if self.op == other.op == "literal":
            return graph.literal(self.value * other.value)
        if self.negative or other.negative:
            return -(-self * other if self.negative else self * -other)
        return graph.node("*", self, other) if self.index < other.index else graph.node("*", other, self)

    def __truediv__(self, other: "Node") -> "Node":
        if self is self.graph.zero:
            return self
        if other.op == "literal" and abs(math.frexp(other.value)[0]) == 0.5:  # Its reciprocal is exact.
            return self * self.graph.literal(1 / other.value)
        return -(-self / other) if self.negative else self.graph.node("/", self, other)

    def __pow__(self, other: "Node") -> "Node":
        graph, n = self.graph, other.value if other.op == "literal" else math.nan
        if abs(n) == 0.5 or (abs(n) <= LONGEST_PRODUCT and n == int(n)):
            power = graph.node("sqrt", self) if abs(n) == 0.5 else reduce(mul, [self] * int(abs(n)), graph.one)
            return graph.one / power if n < 0 else power
        return graph.node("pow", self, other)

    @property
    def negative(self) -> bool:
        return self.op == "neg" or (self.op == "literal" and self.value < 0)


class Graph:
    """A node's `op` is a C operator or function, or one of literal, leaf, neg, select and same, the identity."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one = self.literal(0), self.literal(1)

    def node(self, op: str, *operands: Node, value: Any = None) -> Node:
        if (found := self.nodes.get(key := (op, operands, value))) is None:
            found = self.nodes[key] = Node(self, op, operands, value)
        return found

    def literal(self, value: float) -> Node:
        return self.node("literal", value=float(value))

    def leaf(self, leaf: Leaf) -> Node:
        return self.node("leaf", value=leaf)

    def select(self, condition: Node, chosen: Node, otherwise: Node) -> Node:
        return chosen if chosen is otherwise else self.node("select", condition, chosen, otherwise)

    def sum(self, terms: Iterable[Node]) -> Node:
        return reduce(add, terms, self.zero)

    def moved(self, node: Node, place: int) -> Node:
        """An expression in one node's values, at another place."""
        moved: dict[Node, Node] = {}
        for own in ordered([node], lambda own: own.places):
            operands = [moved.get(operand, operand) for operand in own.operands]
            if own.op == "leaf":
                moved[own] = self.leaf(own.value._replace(place=place))
            elif own.op in "+*":
                moved[own] = self.node(own.op, *sorted(operands, key=lambda operand: operand.index))
            else:
                moved[own] = self.node(own.op, *operands)
        return moved[node]

    def derivatives(self, nodes: Sequence[Node], seeds: Mapping[Node, Node]) -> dict[Node, Node]:
        """Those that are not zero, of `nodes` in their `ordered` order, given those of the `seeds`."""
        changes, zero = dict(seeds), self.zero
        for node in nodes:
            for operand in node.operands:
                if operand in changes:
                    change = seeds.get(node) or self._derivative(node, *[changes.get(o, zero) for o in node.operands])
                    if change is not zero:
                        changes[node] = change
                    break
        return changes

    def _derivative(self, node: Node, da: Node, db: Any = None, dc: Any = None) -> Node:
        a, b = node.operands[0], node.operands[-1]
        match node.op:
            case "+":
                return _factored(da, db)
            case "*":
                return da * b + a * db
            case "/":
                return (da - node * db) * (self.one / b)
            case "neg" | "same":
                return -da if node.op == "neg" else da
            case "select":
                return self.select(a, db, dc)
            case "pow":
                return self._chain(b * a ** (b - self.one), da) + node * self.node("log", a) * db
            case "atan2":
                return (b * da - a * db) / (a * a + b * b)
        return self._chain(SLOPES[node.op](self, a, node), da) if node.op in SLOPES else self.zero

    def _chain(self, outer: Node, inner: Node) -> Node:
        """Where a clipped argument does not change, as in √max(x, 0), an infinite outer slope does not count."""
        if inner.op == "select" and self.zero in inner.operands[1:]:
            return self.select(inner.operands[0], *(self._chain(outer, branch) for branch in inner.operands[1:]))
        return outer * inner

    def coefficients(self, node: Node, factor: Node) -> dict[Leaf, Node]:
        """Of each test function's value in `factor` times a node that is linear in them."""
        factors, found = {node: factor}, dict[Leaf, Node]()

        def pass_on(to: Node, factor: Node) -> None:
            if not (to.places & TEST or to is self.zero):
                raise Unfit
            factors[to] = _factored(factors.get(to, self.zero), factor)

        pass_on(node, self.zero)
        for own in reversed(ordered([node], lambda own: own.places & TEST)):
            if (factor := factors.get(own, self.zero)) is self.zero:
                continue
            match own.op, own.operands:
                case "leaf", _:
                    found[own.value] = found.get(own.value, self.zero) + factor
                case (("+" | "same" | "neg"), operands):
                    for operand in operands:
                        pass_on(operand, -factor if own.op == "neg" else factor)
                case "*", (a, b) if not a.places & b.places & TEST:
                    pass_on(*((a, factor * b) if a.places & TEST else (b, factor * a)))
                case "/", (a, b) if not b.places & TEST:
                    pass_on(a, factor / b)
                case "select", (condition, *branches) if not condition.places & TEST:
                    # Each branch by itself, since the other may have no value.
                    first, second = (self.coefficients(branch, self.one) for branch in branches)
                    for leaf in first | second:
                        chosen = self.select(condition, first.get(leaf, self.zero), second.get(leaf, self.zero))
                        found[leaf] = found.get(leaf, self.zero) + factor * chosen
                case _:
                    raise Unfit
        return found


def ordered(roots: Iterable[Node], within: Callable[[Node], object] = lambda _: True) -> list[Node]:
    """The nodes that the roots reach through nodes `within`, each after its operands."""
    seen, pending = set(), list(roots)
    while pending:
        if (node := pending.pop()) not in seen and within(node):
            seen.add(node)
            pending += node.operands
    return sorted(seen, key=lambda node: node.index)


def _factored(a: Node, b: Node) -> Node:
    """a + b, with a factor that both have taken out. Only for sums that no form has written."""
    first, second = (-a if a.op == "neg" else a), (-b if b.op == "neg" else b)
    if first.op == second.op == "*":
        for common, x in (first.operands, first.operands[::-1]):
            if common in second.operands:
                y = second.operands[common is second.operands[0]]
                return common * _factored(x if a is first else -x, y if b is second else -y)
    return a + b


def _sign(g: Graph, x: Node) -> Node:
    return g.select(g.node("==", x, g.zero), g.zero, g.select(g.node("<", x, g.zero), -g.one, g.one))


# Of y = f(x). Comparisons have none.
SLOPES: dict[str, Callable[[Graph, Node, Node], Node]] = {
    "exp": lambda g, x, y: y,
    "log": lambda g, x, y: g.one / x,
    "sqrt": lambda g, x, y: g.literal(0.5) / y,
    "fabs": lambda g, x, y: _sign(g, x),
    "sin": lambda g, x, y: g.node("cos", x),
    "cos": lambda g, x, y: -g.node("sin", x),
    "tan": lambda g, x, y: g.one + y * y,
    "sinh": lambda g, x, y: g.node("cosh", x),
    "cosh": lambda g, x, y: g.node("sinh", x),
    "tanh": lambda g, x, y: g.node("cosh", x) ** g.literal(-2),
    "asin": lambda g, x, y: (g.one - x * x) ** g.literal(-0.5),
    "acos": lambda g, x, y: -((g.one - x * x) ** g.literal(-0.5)),
    "atan": lambda g, x, y: g.one / (g.one + x * x),
    "erf": lambda g, x, y: g.literal(2 / math.sqrt(math.pi)) * g.node("exp", -(x * x)),
}
