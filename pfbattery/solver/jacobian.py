"""The Jacobian of several residuals as one PETSc matrix.

Each block is assembled on its own and copied in, in coordinate format. DOLFINx's block assembly into PETSc
gives the same matrix, but takes over twice as long.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from pfbattery.constants import Array, Indices
from pfbattery.solver.compiler import compile_form


class _NativeBlock:
    """A block between unknowns with equally many components, in DOLFINx's own fast matrix."""

    def __init__(self, form: fem.Form) -> None:
        self._form, self._matrix = form, fem.create_matrix(form)
        self._width = self._matrix.block_size[0]
        self._starts = self._matrix.indptr[: self._matrix.index_map(0).size_local + 1]
        self._parallel = form.mesh.comm.size > 1

    def pattern(self) -> tuple[Indices, Indices]:
        """The local row and the global column of each value."""
        rows = np.repeat(np.arange(len(self._starts) - 1, dtype=PETSc.IntType), np.diff(self._starts))
        columns = self._matrix.index_map(1).local_to_global(self._matrix.indices[: len(rows)])
        i, j = np.indices((self._width, self._width), dtype=PETSc.IntType)
        return (rows[:, None, None] * self._width + i).ravel(), (columns[:, None, None] * self._width + j).ravel()

    def values(self) -> Array:
        data = self._matrix.data
        data.fill(0.0)
        fem.assemble_matrix(self._matrix, self._form)
        if self._parallel:
            self._matrix.scatter_reverse()
        return data[: self._starts[-1] * self._width**2]


class _PetscBlock:
    """Any other block, which DOLFINx's own matrix cannot hold."""

    def __init__(self, form: fem.Form) -> None:
        self._form, self._matrix = form, petsc.create_matrix(form)

    def pattern(self) -> tuple[Indices, Indices]:
        self.values()
        starts, columns, _ = self._matrix.getValuesCSR()
        return np.repeat(np.arange(len(starts) - 1), np.diff(starts)), columns

    def values(self) -> Array:
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        return self._matrix.getValuesCSR()[2]


class Jacobian:
    def __init__(self, residuals: Sequence[ufl.Form], unknowns: Sequence[fem.Function]) -> None:
        comm = unknowns[0].function_space.mesh.comm
        # By rank and unknown: how many rows, and the first of them within the unknown and within the whole.
        sizes = np.array(comm.allgather([u.x.index_map.size_local * u.x.block_size for u in unknowns]))
        first = np.cumsum(sizes, axis=0) - sizes
        place = np.cumsum(sizes).reshape(sizes.shape) - sizes

        self._blocks: list[_NativeBlock | _PetscBlock] = []
        all_rows, all_columns = [], []
        for i, residual in enumerate(residuals):
            for j, u in enumerate(unknowns):
                if u not in residual.coefficients():
                    continue
                form = compile_form(ufl.derivative(residual, u))
                square = unknowns[i].x.block_size == u.x.block_size
                self._blocks.append(_NativeBlock(form) if square else _PetscBlock(form))
                rows, columns = self._blocks[-1].pattern()
                owner = np.searchsorted(first[:, j], columns, side="right") - 1
                all_rows.append((rows + place[comm.rank, i]).astype(PETSc.IntType))
                all_columns.append((columns + (place - first)[owner, j]).astype(PETSc.IntType))

        size = (sizes[comm.rank].sum(), sizes.sum())
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes((size, size))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(np.concatenate(all_rows), np.concatenate(all_columns))

    def assemble(self) -> None:
        values = np.concatenate([block.values() for block in self._blocks])
        self.matrix.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)
