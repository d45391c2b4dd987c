"""A crystal's tensors along the axes of the mesh."""

import numpy as np
from dolfinx import fem

from pfbattery.constants import Array, Expr
from pfbattery.errors import InputError
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.particle import Particle
from pfbattery.materials.tensors import Tensor


def directions(value: float, key: str, particle: Particle, volumes: ControlVolumes) -> Expr:
    """The factor by which a tensor differs from its largest value: a matrix, or a number in 1D or if it is none."""
    if not isinstance(value, Tensor):
        return 1
    size = volumes.dimension + volumes.radial_power
    matrix = (particle.axes @ value.directions @ particle.axes.T)[:size, :size]
    if volumes.dimension > 1:
        check_mirrors(matrix, [[axis] for axis in range(size)], key, particle, volumes)
        return fem.Constant(volumes.mesh, matrix.copy())
    if np.abs(matrix / matrix[0, 0] - np.eye(size)).max() > 1e-6:
        raise InputError(
            f"material.{key}: it differs between the directions that a {particle.shape} in 1D takes as alike. "
            f"Set particle.dimension = {size}, or give one value."
        )
    return volumes.constant(matrix[0, 0])


def mirrored(particle: Particle, volumes: ControlVolumes) -> list[int]:
    """The axes along which only half of the particle is meshed."""
    halved = [volumes.lowest(x) == 0 for x in volumes.points.T[: volumes.dimension]]
    return np.flatnonzero(halved).tolist() if particle.symmetry else []


def check_mirrors(matrix: Array, odd: list[list[int]], key: str, particle: Particle, volumes: ControlVolumes) -> None:
    """`odd` has, for each row, the axes whose mirrors change its sign."""
    for axis in mirrored(particle, volumes):
        signs = np.array([(-1) ** axes.count(axis) for axes in odd])
        if np.abs(matrix * np.outer(signs, signs) - matrix).max() > 1e-9 * np.abs(matrix).max():
            raise InputError(
                f"material.{key}: it lies askew to the mirror planes of the mesh. Set particle.symmetry = false."
            )
