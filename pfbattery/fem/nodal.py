"""A material's curve inside a form, as its tangent at each node's present argument.

A form's value and first derivative are then exact for any formula, table or Python function, and a new curve needs no
new compilation. Both classes here are tasks, which C does alone where they have a `native`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from pfbattery.constants import Array, Indices
from pfbattery.fem.assembly import Vectors
from pfbattery.fem.calls import Native, pointer
from pfbattery.fem.compiler import load_loop
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.inputs.live import Live
from pfbattery.materials.stages import Stage

type Tangent = Callable[[Array], tuple[Array, Array]]


class Tangents:
    """Keeps `line` at the curve's value, its slope and the argument: on these nodes, or for each of its numbers.

    If `tangent` is the method of a curve that has `stages`, C evaluates those instead.
    """

    def __init__(
        self, tangent: Tangent | Live[Tangent], arguments: Array, line: fem.Function, nodes: Indices | None = None
    ) -> None:
        self._tangent, self._arguments, self._lines = tangent, arguments, line.x.array.reshape(-1, 3)
        self._nodes = np.arange(len(self._lines)) if nodes is None else nodes
        self._drawn: tuple[Tangent | None, Native | None] = None, None

    @property
    def native(self) -> Native | None:
        if (tangent := self._present) is not self._drawn[0]:
            stages = getattr(getattr(tangent, "__self__", None), "stages", None)
            self._drawn = tangent, tangents(stages, self._arguments, self._lines, self._nodes) if stages else None
        return self._drawn[1]

    @property
    def _present(self) -> Tangent:
        return self._tangent.value if isinstance(self._tangent, Live) else self._tangent

    def __call__(self) -> None:
        if self.native:
            self.native(self._lines)
        else:
            self._lines[self._nodes, 2] = u = self._arguments[self._nodes]
            self._lines[self._nodes, 0], self._lines[self._nodes, 1] = self._present(u)


def tangents(stages: Sequence[Stage], arguments: Array, lines: Array, nodes: Indices) -> Native:
    """See `stages.h`."""
    ffi, lib = load_loop().ffi, load_loop().lib
    assert arguments.shape == lines.shape[:1] and arguments.dtype == float

    def fields(stage: Stage) -> list[Any]:
        formula = ffi.new("Operation[]", [(getattr(lib, f"OP_{name.upper()}"), x) for name, x in stage.formula])
        tables = [pointer(np.ascontiguousarray(own, float)) for own in (stage.knots, stage.cubics)]
        return [stage.ends, stage.slopes, len(formula), formula, len(stage.cubics), *tables]

    each = list(map(fields, stages))
    places = len(nodes), arguments.strides[0] // arguments.itemsize, pointer(nodes.astype(np.int64))
    arrays = ffi.cast("double *", arguments.ctypes.data), pointer(lines)
    return Native.of(
        "draw_tangents", "Tangents", [len(each), ffi.new("Stage[]", each), *places, *arrays], each, arguments
    )


class Arguments:
    """Keeps `values` at an expression's, at each node or in each body. `sums` is a weight and its product."""

    def __init__(self, sums: Vectors, volumes: ControlVolumes, *, by_body: bool) -> None:
        self._sums, self._volumes, self._by_body = sums, volumes, by_body
        self.values = np.zeros(volumes.bodies.count if by_body else len(volumes.points))
        self.native = None
        if sums.native:  # An expression in a body's numbers is the same at all of its nodes.
            nodes = np.unique(volumes.bodies.of_node, return_index=True)[1] if by_body else np.arange(volumes.owned)
            fields = [
                sums.native.fields,
                pointer(np.empty(sums.size)),
                len(nodes),
                pointer(nodes),
                pointer(self.values),
            ]
            self.native = Native.of("find_arguments", "Arguments", fields, sums)

    def __call__(self) -> None:
        if self.native:
            self.native(self.values)
        else:
            weights, products = self._sums().reshape(-1, 2).T
            nodal = self._volumes.with_ghosts(products / weights)
            self.values[:] = self._volumes.bodies.means(nodal) if self._by_body else nodal
