"""A system's forms as one vector and one matrix, with each rank's own rows, equation by equation."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from pfbattery.constants import Array
from pfbattery.fem.jacobian import Jacobian
from pfbattery.fem.kernels import Kernels
from pfbattery.fem.problem import Problem
from pfbattery.fem.system import System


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

        self.shift = fem.Constant(mesh, 0.0)
        self.residuals = residuals = [self.shift * equation.storage + equation.rate for equation in equations]
        self.storage = Vectors([equation.storage for equation in equations])
        elsewhere = {k: equation.elsewhere for k, equation in enumerate(equations) if equation.elsewhere}
        self.residual = Vectors(residuals, {k: form for k, (_, form) in elsewhere.items()})
        branches = [equation.branch for equation in equations if equation.branch]
        self.branch = Vectors(branches) if branches else None
        elastic = [k for k, equation in enumerate(equations) if equation.rigid_modes is not None]
        self.jacobian = Jacobian(residuals, self.unknowns, elsewhere, constant=elastic)

    def problem(self, observe: Callable[[], Array] | None = None) -> Problem:
        """The same methods for the solver's C. `observe` gives the outputs of the loaded state."""
        system, size = self.system, self.rows[-1].stop
        problem = Problem(self.shift.value, system.time.value, system.step.value)
        problem.python("load", self.load, size)
        problem.filled("storage", self.storage, size)
        problem.filled("residual", self.residual, size)
        problem.python("jacobian", lambda _: self.jacobian.assemble(), 0)
        if self.branch:
            problem.struct.branches = len(self.branch())
            problem.filled("branch", self.branch, problem.struct.branches)
        if observe:
            problem.filled("outputs", observe, len(observe()))
        if system.advance is not System.advance:
            problem.filled("advance", system.advance, 1)
        return problem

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

    def total(self, local: Any) -> Any:
        """Sum over the ranks."""
        return self.comm.allreduce(local) if self._parallel else local


class Vectors:
    """Linear forms, end to end. Each of `added` adds to the one at its place."""

    def __init__(self, forms: Sequence[ufl.Form], added: Mapping[int, ufl.Form] | None = None) -> None:
        added = added or {}
        self._kernels = Kernels([*forms, *added.values()])
        vectors = self._kernels.outputs
        self._shared = vectors if vectors[0].index_map.comm.size > 1 else []
        owned = [vector.array[: vector.index_map.size_local * vector.block_size] for vector in vectors]
        self._owned, self._added = owned[: len(forms)], list(zip(added, owned[len(forms) :], strict=True))

    def __call__(self) -> Array:
        self._kernels()
        for vector in self._shared:
            vector.scatter_reverse(la.InsertMode.add)
        for place, values in self._added:
            self._owned[place] += values
        return np.concatenate(self._owned)


class Functionals:
    """Integrals over all ranks."""

    def __init__(self, forms: Sequence[ufl.Form]) -> None:
        self._kernels = Kernels(forms)
        comm = forms[0].ufl_domain().ufl_cargo().comm
        self._total = comm.allreduce if comm.size > 1 else np.asarray

    def __call__(self) -> Array:
        self._kernels()
        return self._total(np.concatenate(self._kernels.outputs))
