"""Coherency strain. The energy ½(ε − ε⁰c):C:(ε − ε⁰c) for each m³ is least over the displacement u:

    ∇·σ = 0          σ = C:(ε − ε⁰c)          σ·n = 0 on the surface          μ gains −σ:ε⁰/ρ

The energy is written as ½ e·K e, where e holds the strains that the mesh has, and then c.
"""

from functools import cached_property
from itertools import combinations

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, Array, Expr
from pfbattery.errors import InputError
from pfbattery.fem.assembly import Vectors
from pfbattery.fem.system import Block, Weight
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.materials.lattices import NEEDS_A_MESH, LatticeMaterial
from pfbattery.materials.tensors import BASIS, VOIGT
from pfbattery.models.anisotropy import check_mirrors, mirrored

# The misfit pulls on no rigid motion, so a spring this weak holds each at zero, in any number of separate bodies.
# The stiff one keeps a mirror plane flat. Both are relative to the stiffness.
WEAK, STIFF = 1e-7, 1e12


class Strain:
    """`filling` is the mean over all lattices, in the middle of a cell. u is in units of the mesh's length."""

    def __init__(self, case: Case, volumes: ControlVolumes, filling: Expr) -> None:
        material, particle, dimension = case.material, case.particle, volumes.dimension
        assert isinstance(material, LatticeMaterial) and material.elasticity
        if dimension == 1:
            raise InputError(NEEDS_A_MESH)
        if particle.plane and dimension == 3:
            raise InputError("particle.plane is for a particle in 2D. Remove it.")
        self._volumes, (C, misfit) = volumes, material.elasticity.turned(particle.axes)
        inner = [k for k, pair in enumerate(VOIGT) if max(pair) < dimension]
        self._basis = BASIS[inner, :dimension, :dimension]

        elastic = np.c_[np.eye(6)[:, inner], -misfit]  # ε − ε⁰c, from e
        if particle.plane == "stress":  # The other strains are free, and so carry no stress.
            outer = np.setdiff1d(range(6), inner)
            elastic[outer] -= np.linalg.solve(C[np.ix_(outer, outer)], C[outer] @ elastic)
        self._stresses = C @ elastic
        matrix = elastic.T @ C @ elastic / (material.sites * BOLTZMANN * case.temperature)
        check_mirrors(matrix, [*(list(VOIGT[k]) for k in inner), []], "elasticity", particle, volumes)
        self.uniform = float(matrix[-1, -1] - matrix[-1, :-1] @ np.linalg.solve(matrix[:-1, :-1], matrix[:-1, -1]))
        """What μ gains for each unit of a uniform filling, in kT. It is zero but in plane strain."""

        self._u = u = volumes.function(dimension)
        test, springs = ufl.TestFunction(u.function_space), volumes.function(dimension)
        stiffness = springs.x.array.reshape(-1, dimension)
        stiffness[:] = WEAK * matrix.max()
        for axis in mirrored(particle, volumes):
            stiffness[volumes.points[:, axis] == 0, axis] = STIFF * matrix.max()
        self._e = e = self._state(u, filling)
        forces = fem.Constant(volumes.mesh, matrix) * e
        self.potential, self.free_energy = forces[len(inner)], dot(e, forces) / 2 * volumes.dx
        self.equation = Block(
            unknown=u,
            storage=volumes.constant(0) * test[0] * volumes.dV,
            rate=dot(forces, self._state(test, 0)) * volumes.dx + dot(ufl.elem_mult(springs, u), test) * volumes.dV,
            weight=Weight(0.0),
            rigid_modes=_rigid_modes(volumes.points[: volumes.owned, :dimension] / volumes.length),
        )

    def _state(self, u: Expr, filling: Expr) -> Expr:
        return ufl.as_vector([*(ufl.inner(ufl.as_matrix(part.tolist()), ufl.grad(u)) for part in self._basis), filling])

    @cached_property
    def _integrated(self) -> Vectors:
        test = ufl.TestFunction(self._volumes.function(len(self._e)).function_space)
        return Vectors([dot(self._e, test) * self._volumes.dx])

    def fields(self) -> dict[str, Array]:
        """In metres and pascals, along the mesh's axes. A node's stress is the mean over its cells."""
        volumes = self._volumes
        e = np.array([volumes.with_ghosts(part) for part in self._integrated().reshape(-1, len(self._e)).T])
        stress = np.einsum("an,aij->nij", self._stresses @ e / volumes.shares.x.array, BASIS)
        deviator = stress - np.trace(stress, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
        displacement = self._u.x.array.reshape(-1, volumes.dimension) * volumes.length
        return {
            "displacement": np.pad(displacement, ((0, 0), (0, 3 - volumes.dimension))),
            "stress": stress.reshape(-1, 9),
            "von_mises_stress": np.sqrt(1.5 * (deviator**2).sum(axis=(1, 2))),
        }


def _rigid_modes(points: Array) -> Array:
    axes = np.eye(points.shape[1])
    turns = [np.outer(points @ a, b) - np.outer(points @ b, a) for a, b in combinations(axes, 2)]
    return np.array([mode.ravel() for mode in (*(axis + 0 * points for axis in axes), *turns)])
