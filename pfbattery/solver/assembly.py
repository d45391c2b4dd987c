"""A system's forms as one vector and one matrix, with each rank's own rows, equation by equation."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from pfbattery.constants import Array
from pfbattery.solver.compiler import compile_form
from pfbattery.solver.jacobian import Jacobian
from pfbattery.solver.system import System


class Assembler:
    """Evaluates S, shift·S + R and its Jacobian at the state last given to `load`."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.equations = equations = system.equations
        self.unknowns = [equation.unknown for equation in equations]
        mesh = self.unknowns[0].function_space.mesh
        self.comm = mesh.comm
        self._parallel = self.comm.size > 1

        self.widths = [u.x.block_size for u in self.unknowns]
        sizes = [u.x.index_map.size_local * u.x.block_size for u in self.unknowns]
        self.rows = [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *sizes]).tolist())]
        self.counts = np.array([u.x.index_map.size_global * u.x.block_size for u in self.unknowns])
        self._owned = [u.x.array[:size] for u, size in zip(self.unknowns, sizes, strict=True)]
        self._work = [fem.create_vector(u.function_space) for u in self.unknowns]

        self.shift = fem.Constant(mesh, 0.0)
        residuals = [self.shift * equation.storage + equation.rate for equation in equations]
        self._storages = [compile_form(equation.storage) for equation in equations]
        self._residuals = [compile_form(form) for form in residuals]
        self._jacobian = Jacobian(residuals, self.unknowns)
        self.matrix: PETSc.Mat = self._jacobian.matrix

    def per_row(self, values: Sequence[Sequence[float] | float]) -> Array:
        """Spread each equation's values, one for each component, over its rows."""
        return np.concatenate([np.resize(v, u.size) for v, u in zip(values, self._owned, strict=True)])

    def state(self) -> Array:
        return np.concatenate(self._owned)

    def load(self, x: Array) -> None:
        for u, owned, rows in zip(self.unknowns, self._owned, self.rows, strict=True):
            owned[:] = x[rows]
            if self._parallel:
                u.x.scatter_forward()
        self.system.refresh()

    def weights(self, x: Array) -> Array:
        parts = zip(self.equations, self.rows, self.widths, strict=True)
        return np.concatenate([e.weight(x[rows].reshape(-1, width)).ravel() for e, rows, width in parts])

    def total(self, local: Array) -> Array:
        """Sum over the ranks."""
        return self.comm.allreduce(local) if self._parallel else local

    def norm(self, errors: Array) -> Array:
        """The largest of the equations' root mean squares, along the last axis.

        One mean over all rows would let a fine mesh drown the few unknowns that are numbers.
        """
        squares = np.array([np.vecdot(errors[..., rows], errors[..., rows]) for rows in self.rows])
        return np.sqrt((self.total(squares).T / self.counts).max(axis=-1))

    def storage(self) -> Array:
        return self._vector(self._storages, np.empty(self.rows[-1].stop))

    def residual(self, out: Array) -> Array:
        return self._vector(self._residuals, out)

    def jacobian(self) -> None:
        self._jacobian.assemble()

    def _vector(self, forms: list[fem.Form], out: Array) -> Array:
        for form, work, rows in zip(forms, self._work, self.rows, strict=True):
            values = work.array
            values.fill(0.0)
            fem.assemble_vector(values, form)
            if self._parallel:
                work.scatter_reverse(la.InsertMode.add)
            out[rows] = values[: rows.stop - rows.start]
        return out


class Functionals:
    """Integrals over all ranks, compiled once."""

    def __init__(self, forms: Sequence[ufl.Form]) -> None:
        self._forms = [compile_form(form) for form in forms]
        self._comm = self._forms[0].mesh.comm

    def __call__(self) -> Array:
        local = np.array([fem.assemble_scalar(form) for form in self._forms])
        return self._comm.allreduce(local) if self._comm.size > 1 else local
