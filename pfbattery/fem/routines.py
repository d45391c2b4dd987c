"""Sums of forms and their derivatives, as generated code or, where the forms do not fit that, through FFCx."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import ufl
from dolfinx import la

from pfbattery.constants import Array, Indices
from pfbattery.fem.calls import Native
from pfbattery.fem.generator.graph import Unfit
from pfbattery.fem.generator.program import Program
from pfbattery.fem.generator.signature import Routine, Term
from pfbattery.fem.kernels import Kernels

__all__ = ["Kernel", "Routine", "Term", "kernels"]


class Kernel(Protocol):
    """A call gives this rank's share of a routine: `size` values, block by block, each block with its ghosts.

    A derivative's are in compressed rows, with `starts` and `columns`. If its blocks are square it has its diagonal.
    """

    size: int
    starts: Indices
    columns: Indices
    native: Native | None

    def __call__(self) -> Array: ...


def kernels(routines: Mapping[str, Routine]) -> dict[str, Kernel]:
    """Compiled together. Collective."""
    try:
        program = Program(routines)
    except Unfit:
        return {name: ThroughFFCx(routine) for name, routine in routines.items()}
    return {name: program.kernel(name) for name in routines}


class ThroughFFCx:
    native: Native | None = None

    def __init__(self, routine: Routine) -> None:
        terms = [
            (k, form if factor is None else factor * form) for k, form, factor in routine.terms if not form.empty()
        ]
        rows, self.size = np.cumsum([0, *routine.rows]), sum(routine.rows)
        if routine.by is None:
            self._kernels = Kernels([form for _, form in terms])
            self._values = [getattr(output, "array", output) for output in self._kernels.outputs]
            self._places = np.concatenate([np.arange(rows[k], rows[k + 1]) for k, _ in terms])
            return
        blocks = [
            (i, j, ufl.derivative(form, u)) for i, form in terms for j, u in routine.by if u in form.coefficients()
        ]
        self._kernels = Kernels([form for _, _, form in blocks])
        self._values = [output.data for output in self._kernels.outputs]
        self._lay_out(routine, [(i, j) for i, j, _ in blocks], self._kernels.outputs)

    def _lay_out(self, routine: Routine, blocks: Sequence[tuple[int, int]], outputs: Sequence[la.MatrixCSR]) -> None:
        rows, columns = np.cumsum([0, *routine.rows]), np.cumsum([0, *routine.columns])
        keys, beyond = [], rows[-1] * columns[-1]
        for (i, j), output in zip(blocks, outputs, strict=True):
            (height, width), (down, across) = output.block_size, np.indices(output.block_size).reshape(2, -1)
            top = np.repeat(np.arange(len(output.indptr) - 1), np.diff(output.indptr))
            row, column = np.add.outer(top * height, down), np.add.outer(output.indices * width, across)
            # DOLFINx leaves room for columns that only other ranks add to.
            keys.append(
                np.where(column < routine.columns[j], (rows[i] + row) * columns[-1] + columns[j] + column, beyond)
            )
        diagonal = np.arange(rows[-1] * routine.square) * (columns[-1] + 1)
        kept, places = np.unique(np.concatenate([*keys, diagonal, [beyond]], axis=None), return_inverse=True)
        self.size, self._places = len(kept) - 1, places[: sum(key.size for key in keys)]
        self.starts = np.searchsorted(kept, np.arange(rows[-1] + 1) * columns[-1])
        self.columns = (kept[:-1] % max(columns[-1], 1)).astype(np.int32)

    def __call__(self) -> Array:
        self._kernels()
        return np.bincount(self._places, np.concatenate(self._values), self.size)[: self.size].astype(float)
