"""A material's curve inside a form."""

from dolfinx import fem

from pfbattery.constants import Indices
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.curves import Curve
from pfbattery.materials.laws import Expr


class NodalCurve:
    """A curve of the unknown `u`, as its tangent at each node's present value.

    The form's value and first derivative are then exact for any formula, table or Python function, and a new
    curve needs no new compilation.
    """

    def __init__(
        self, curve: Curve, u: fem.Function, volumes: ControlVolumes, nodes: Indices | slice = slice(None)
    ) -> None:
        self._curve, self._u, self._nodes = curve, u.x.array, nodes
        if curve.constant:
            self.at_node = self.in_cell = volumes.constant(curve.samples()[1][0])
            return
        tangent = volumes.function(3)
        self._tangent = tangent.x.array.reshape(-1, 3)
        self.at_node = _line(tangent[0], tangent[1], tangent[2], u)
        self.in_cell = volumes.mean(list(map(_line, *map(volumes.at_vertices, [*tangent, u]))))

    def refresh(self) -> None:
        if not self._curve.constant:
            u = self._u[self._nodes]
            self._tangent[self._nodes, 0], self._tangent[self._nodes, 1] = self._curve.tangent(u)
            self._tangent[self._nodes, 2] = u


def _line(value: Expr, slope: Expr, point: Expr, u: Expr) -> Expr:
    return value + slope * (u - point)
