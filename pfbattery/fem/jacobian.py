"""The Jacobian of several residuals as one PETSc matrix. Its blocks are copied in, in coordinate format."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from pfbattery.constants import Indices
from pfbattery.fem.kernels import Kernels


class Jacobian:
    """`elsewhere` holds those of `Block.elsewhere`, by place. The `constant` places have such diagonal blocks."""

    def __init__(
        self,
        residuals: Sequence[ufl.Form],
        unknowns: Sequence[fem.Function],
        elsewhere: Mapping[int, tuple[fem.Function, ufl.Form]] | None = None,
        constant: Collection[int] = (),
    ) -> None:
        comm = unknowns[0].function_space.mesh.comm
        forms = [*enumerate(residuals), *((k, form) for k, (_, form) in (elsewhere or {}).items())]
        functions = [*enumerate(unknowns), *((k, view) for k, (view, _) in (elsewhere or {}).items())]
        blocks = [
            (i, j, ufl.derivative(form, u)) for i, form in forms for j, u in functions if u in form.coefficients()
        ]
        fixed = [(i, j, form) for i, j, form in blocks if i == j and i in constant]
        blocks = [(i, j, form) for i, j, form in blocks if i != j or i not in constant]
        self._kernels, self._parallel = Kernels([form for _, _, form in blocks]), comm.size > 1
        outputs = [*self._kernels.outputs, *(self._filled(Kernels([form]))[0] for _, _, form in fixed)]

        # By rank and unknown: how many rows, and the first of them within the unknown and within the whole.
        sizes = np.array(comm.allgather([u.x.index_map.size_local * u.x.block_size for u in unknowns]))
        first = np.cumsum(sizes, axis=0) - sizes
        place = np.cumsum(sizes).reshape(sizes.shape) - sizes
        self._owned, rows, columns = [], [], []
        for (i, j, _), block in zip(blocks + fixed, outputs, strict=True):
            top, left = _corners(block)
            owner = np.searchsorted(first[:, j], left, side="right") - 1
            down, across = np.indices(block.block_size, dtype=PETSc.IntType).reshape(2, -1)
            rows.append(np.add.outer((top + place[comm.rank, i]).astype(PETSc.IntType), down).ravel())
            columns.append(np.add.outer((left + (place - first)[owner, j]).astype(PETSc.IntType), across).ravel())
            self._owned.append(block.data[: len(rows[-1])])

        size = (sizes[comm.rank].sum(), sizes.sum())
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes((size, size))
        self.matrix.setType("aij")
        pattern = np.concatenate(rows), np.concatenate(columns)
        del rows, columns  # This is where a run's memory peaks.
        self.matrix.setPreallocationCOO(*pattern)

    def _filled(self, kernels: Kernels) -> list[la.MatrixCSR]:
        kernels()
        for block in kernels.outputs if self._parallel else ():
            block.scatter_reverse()
        return kernels.outputs

    def assemble(self) -> None:
        self._filled(self._kernels)
        self.matrix.setValuesCOO(np.concatenate(self._owned), PETSc.InsertMode.INSERT_VALUES)


def _corners(block: la.MatrixCSR) -> tuple[Indices, Indices]:
    """The local row and the global column at which each small block of this rank's own rows begins."""
    starts = block.indptr[: block.index_map(0).size_local + 1]
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    columns = block.index_map(1).local_to_global(block.indices[: len(rows)])
    return rows * block.block_size[0], columns * block.block_size[1]
