"""A material's curve inside a form."""

from collections.abc import Callable

from dolfinx import fem

from pfbattery.constants import Array, Expr, Indices
from pfbattery.fem.volumes import ControlVolumes

type Tangent = Callable[[Array], tuple[Array, Array]]


class NodalCurves:
    """Curves of the unknown `u`, each as its tangent at each node's present value, which `values` holds.

    A form's value and first derivative are then exact for any formula, table or Python function, and a new curve
    needs no new compilation.
    """

    def __init__(self, u: Expr, values: Array, volumes: ControlVolumes) -> None:
        self.u, self._values, self._volumes = u, values, volumes
        self._curves: list[tuple[Tangent, Array, Indices | slice]] = []

    def add(self, tangent: Tangent, nodes: Indices | slice = slice(None)) -> tuple[Expr, list[Expr]]:
        """The curve at a node, and at each vertex of a cell. It is kept up to date on `nodes` alone."""
        parts = self._parts(self._volumes.function(3), tangent, nodes)
        return _line(*parts), list(map(_line, *map(self._volumes.at_vertices, parts)))

    def add_number(self, tangent: Tangent) -> tuple[Expr, Expr]:
        """The curve and its slope, where `u` is one number for each body."""
        parts = self._parts(self._volumes.bodies.numbers((3,)), tangent, slice(None))
        return _line(*parts), parts[1]

    def _parts(self, line: fem.Function, tangent: Tangent, nodes: Indices | slice) -> list[Expr]:
        self._curves.append((tangent, line.x.array.reshape(-1, 3), nodes))
        return [line[0], line[1], line[2], self.u]

    def refresh(self) -> None:
        for tangent, line, nodes in self._curves:
            line[nodes, 2] = u = self._values[nodes]
            line[nodes, 0], line[nodes, 1] = tangent(u)


def _line(value: Expr, slope: Expr, point: Expr, u: Expr) -> Expr:
    return value + slope * (u - point)
