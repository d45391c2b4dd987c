"""Cheap signs that a mode has begun to grow faster than the time step.

The step's own matrix, J = σ·S′ + R′ with σ ≈ 1/h, is singular where a growth rate λ equals σ. So when λ has passed σ,
J's response to a fixed forcing has changed its sign, and so has a pivot of its factors.
"""

from functools import cached_property

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from pfbattery.constants import Array, Indices
from pfbattery.fem.assembly import Assembler

ALIKE = 0.3  # the least cosine between the responses of two steps in a row
ROUGH = 0.1  # an iterative solver's tolerance for the response
NUDGE = 1e-6  # of the unknowns, to find the storage's slope


class Forced:
    """The response to a smooth forcing is mostly the mode whose λ is nearest to σ. All methods are collective."""

    def __init__(self, assembler: Assembler, ksp: PETSc.KSP) -> None:
        self._assembler, self._ksp = assembler, ksp
        self._forcing, self._response = assembler.jacobian.matrix.createVecs()
        self._before: Array | None = None
        self._now: Array | None = None

    def begin(self) -> None:
        """After a step so short that nothing could grow in it."""
        self._before = None

    def doubts(self, weights: Array) -> bool:
        """Of the step that has just been solved."""
        if self._before is None:
            self._before = self._disturb()
        ksp, usual = self._ksp, self._ksp.getTolerances()
        ksp.setTolerances(rtol=ROUGH)
        ksp.setInitialGuessNonzero(ksp.getType() != "preonly")  # Most often the last response is good enough.
        ksp.solve(self._forcing, self._response)
        ksp.setInitialGuessNonzero(False)
        ksp.setTolerances(*usual)
        if ksp.getConvergedReason() < 0:  # Multigrid, for one, can fail where J is indefinite.
            self._now, self._response.array_w[:] = self._before, 0.0
            return True
        self._now = self._response.array_r.copy()
        a, b = self._before * weights * self._stores, self._now * weights * self._stores
        aa, ab, bb = self._assembler.total(np.array([self._sums(a * a), self._sums(a * b), self._sums(b * b)]))
        return bool((ab < ALIKE * np.sqrt(aa * bb)).any())

    def accept(self) -> None:
        self._before = self._now

    def _disturb(self) -> Array:
        """Set the forcing to what an uneven change of the unknowns would store, and return that change."""
        assembler, state = self._assembler, self._assembler.state()
        stored = []
        for change in (self._uneven, 1.0, 0.0):
            assembler.load(state + NUDGE * change)
            stored.append(assembler.storage() / NUDGE)
        forcing, volumes = stored[0] - stored[2], stored[1] - stored[2]
        # What is conserved is only moved about: an excess of it would never decay, and would drown the other modes.
        added, volume = assembler.total(np.array([self._sums(forcing), self._sums(volumes)]))
        excess = np.divide(added, volume, where=volume != 0, out=np.zeros_like(added))[self._groups]
        excess *= assembler.per_row([np.add(own.conserved, own.counter).tolist() for own in assembler.equations]) > 0
        self._stores = (volumes != 0) & (assembler.total(self._sums(np.ones_like(state))) > 1)[self._groups]
        self._forcing.array_w[:], self._response.array_w[:] = (forcing - excess * volumes) * self._stores, 0.0
        return self._uneven - excess

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._groups, values, sum(self._assembler.widths))

    @cached_property
    def _uneven(self) -> Array:
        return np.concatenate(list(map(_uneven, self._assembler.unknowns)))

    @cached_property
    def _groups(self) -> Indices:
        """Each component of each unknown is judged alone, lest a slow one hide another. So is each body."""
        groups, count = [], 0
        for unknown, width in zip(self._assembler.unknowns, self._assembler.widths, strict=True):
            bodies = _bodies(unknown)
            groups.append(count + np.add.outer(width * bodies, np.arange(width)).ravel())
            count += width * (bodies.max(initial=0) + 1)
        return np.concatenate(groups)


class Pivots(Forced):
    """For LU with no pivoting, where most steps need no more than a look at the factors."""

    def __init__(self, assembler: Assembler, ksp: PETSc.KSP) -> None:
        super().__init__(assembler, ksp)
        self._diagonal = assembler.jacobian.matrix.createVecLeft()
        parts = zip(assembler.rows, assembler.widths, strict=True)
        self._nodes = np.concatenate([np.arange(rows.start, rows.stop, width) for rows, width in parts])
        self._stable = self._last = self._signs = b""

    def begin(self) -> None:
        super().begin()
        self._stable = self._last = self._negative()

    def doubts(self, weights: Array) -> bool:
        self._signs, self._now = self._negative(), None
        if not self._stable:  # The run has been taken up from a checkpoint.
            self._stable = self._last = self._signs
        if self._signs == self._stable:
            return False
        # A pivot also turns if a part would be unstable alone, as a particle is at a fixed voltage. Only the sign of
        # their product is sure, and that is blind to two modes at once.
        unseen, turned = self._before is None, (self._signs.count(1) - self._last.count(1)) % 2
        return super().doubts(weights) or unseen or bool(turned)

    def accept(self) -> None:
        super().accept()
        self._last = self._signs

    def _negative(self) -> bytes:
        """For each node, whether the product of its pivots is."""
        self._ksp.pc.getFactorMatrix().getDiagonal(self._diagonal)
        return np.logical_xor.reduceat(self._diagonal.array_r < 0, self._nodes).tobytes()


def _uneven(unknown: fem.Function) -> Array:
    """Values at this rank's rows that have no symmetry, and are smooth for a field."""
    space, owned = unknown.function_space, unknown.x.index_map.size_local
    phases = 1.0 + np.arange(owned)
    if not unknown.ufl_element().is_real:
        along, comm = space.tabulate_dof_coordinates()[:owned] @ [1.0, 0.71, 0.43], space.mesh.comm
        low, high = min(comm.allgather(along.min(initial=np.inf))), max(comm.allgather(along.max(initial=-np.inf)))
        phases = 2.2 * (along - low) / (high - low)
    return np.outer(np.cos(phases), np.cos(2.0 * np.arange(unknown.x.block_size))).ravel()


def _bodies(unknown: fem.Function) -> Indices:
    """The connected part of the mesh at each of this rank's nodes. On several ranks all count as one."""
    cells, owned = unknown.function_space.dofmap.list, unknown.x.index_map.size_local
    if unknown.ufl_element().is_real or unknown.function_space.mesh.comm.size > 1:
        return np.zeros(owned, int)
    from scipy.sparse import coo_array, csgraph  # Slow to import.

    first, others = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
    return csgraph.connected_components(coo_array((np.ones(cells.size, bool), (first, others)), (owned, owned)))[1]
