"""A material's curve inside a form."""

from collections.abc import Callable

from dolfinx import fem

from pfbattery.constants import Array, Indices
from pfbattery.fem.volumes import ControlVolumes

type Tangent = Callable[[Array], tuple[Array, Array]]


class NodalCurves:
    """Curves of the `values`, each as its tangent there.

    A form's value and first derivative are then exact for any formula, table or Python function, and a new curve
    needs no new compilation.
    """

    def __init__(self, values: Array, volumes: ControlVolumes) -> None:
        self._values, self._volumes = values, volumes
        self._curves: list[tuple[Tangent, Array, Indices | slice]] = []

    def line(self, tangent: Tangent, nodes: Indices | slice | None) -> fem.Function:
        """The curve's value, its slope and the point, kept up to date on these nodes; with none, for each body."""
        line = self._volumes.bodies.numbers((3,)) if nodes is None else self._volumes.function(3)
        self._curves.append((tangent, line.x.array.reshape(-1, 3), slice(None) if nodes is None else nodes))
        return line

    def refresh(self) -> None:
        for tangent, line, nodes in self._curves:
            line[nodes, 2] = u = self._values[nodes]
            line[nodes, 0], line[nodes, 1] = tangent(u)
