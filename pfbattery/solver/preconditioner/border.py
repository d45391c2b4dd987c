"""The unknowns that are numbers, such as the voltage. They border the fields' matrix A:

    [ A  C ]
    [ R  D ]

and are eliminated through the Schur complement D − R·A⁻¹·C, with the fields' preconditioner for A⁻¹. That costs a cycle
for each column of C. But separate bodies do not feel each other, so one cycle serves a column of each.
"""

from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import csr_array

from pfbattery.constants import Array, Indices
from pfbattery.fem.assembly import Assembler
from pfbattery.solver.preconditioner.entries import Entries, Submatrix, rows_of
from pfbattery.solver.preconditioner.multigrid import sparse_solver


class Border:
    """The first `count` unknowns are the fields. Every rank works with all the numbers."""

    def __init__(self, assembler: Assembler, whole: PETSc.Mat, entries: Entries, count: int) -> None:
        self._total, places = assembler.total, list(range(count, len(assembler.rows)))
        inner, border = rows_of(assembler, range(count)), rows_of(assembler, places)
        self._inner, self._numbers = len(inner), int(assembler.counts[count:].sum())
        self._rows, self._columns = Submatrix(whole, border, inner), entries.columns(places)
        self._probes: list[tuple[Array, Indices]] = []
        """Each is 1 for some numbers that touch no node in common, with the one of them that each row may touch."""
        own, first = [], 0
        for unknown in assembler.unknowns[count:]:
            index_map, width = unknown.x.index_map, unknown.x.block_size
            numbers = first + np.arange(index_map.size_global * width, dtype=np.int32).reshape(-1, width)
            own += numbers[slice(*index_map.local_range)].ravel().tolist()
            bodies = _bodies(unknown, assembler.unknowns[:count])
            for together in numbers.reshape(-1, 1) if bodies is None else numbers.T:
                touched = np.broadcast_to(together[0], len(inner)) if bodies is None else together[bodies]
                self._probes.append((np.bincount(together, minlength=self._numbers).astype(float), touched))
            first += numbers.size
        self._own = np.array(own, int)

    def set(self, values: Array, solve: Callable[[Array], Array]) -> None:
        pattern, inner = self._columns, self._inner
        columns = csr_array((values[pattern.data], pattern.indices, pattern.indptr), shape=pattern.shape)
        self._rows.update()
        responses, rows = [], []
        for probe, touched in self._probes:
            column, row = (columns @ probe)[:inner], self._rows.transposed_times(probe[self._own])
            in_column, in_row = self._total(np.array([column.any(), row.any()], int))
            responses += [(solve(column), touched)] if in_column else []
            rows += [(row, touched)] if in_row else []
        self._responses, self._left = self._by_number(responses), self._by_number(rows).T.tocsr()
        corner = columns[inner:].tocoo()
        corner = csr_array((corner.data, (self._own[corner.row], corner.col)), shape=(self._numbers,) * 2)
        self._solve = sparse_solver(self._total(corner - self._left @ self._responses).tocsc())

    def _by_number(self, probed: Sequence[tuple[Array, Indices]]) -> csr_array:
        """Takes vectors over the fields' rows apart, into a column for each number."""
        values, columns = np.empty((self._inner, len(probed))), np.empty((self._inner, len(probed)), np.int32)
        for k, (vector, touched) in enumerate(probed):
            values[:, k], columns[:, k] = vector, touched
        starts = len(probed) * np.arange(self._inner + 1, dtype=np.int32)
        matrix = csr_array((values.ravel(), columns.ravel(), starts), shape=(self._inner, self._numbers))
        matrix.eliminate_zeros()
        return matrix

    def complete(self, residual: Array, fields: Array, update: Array) -> None:
        """`fields` is their change with the numbers held. This writes the whole `update`."""
        left = -(self._left @ fields)
        left[self._own] += residual[self._inner :]
        numbers = self._solve(self._total(left))
        np.subtract(fields, self._responses @ numbers, out=update[: self._inner])
        update[self._inner :] = numbers[self._own]


def _bodies(numbers: fem.Function, fields: Sequence[fem.Function]) -> Indices | None:
    """For each of the fields' rows, which of the numbers its cells have; or None if cells that meet differ in that."""
    space, rows, meet = numbers.function_space, [np.zeros(0, int)], False
    if numbers.x.index_map.size_global == 1 or any(field.function_space.mesh is not space.mesh for field in fields):
        return None
    of_cell = numbers.x.index_map.local_to_global(space.dofmap.list[:, 0].copy())[:, None]
    for field in fields:
        cells, labels = field.function_space.dofmap.list, fem.Function(field.function_space).x
        by_node = labels.array.reshape(-1, labels.block_size)
        by_node[cells, :] = of_cell[..., None]
        labels.scatter_forward()
        meet |= bool((by_node[cells, 0] != of_cell).any())
        rows.append(by_node[: labels.index_map.size_local].ravel().astype(int))
    return None if space.mesh.comm.allreduce(meet) else np.concatenate(rows)
