"""Keep the solver off states that are unstable.

An implicit step damps whatever grows faster than itself. So a lattice could stay uniform all through its spinodal,
or two layers stay equal, unless the error control sees the instability coming.
"""

from collections.abc import Callable

import numpy as np

from pfbattery.constants import Array
from pfbattery.geometry.volumes import ControlVolumes

BIAS = 1e-3  # kT by which one of two equal layers is favoured. It moves the voltage by 26 µV at most.
RESOLVED = 0.1  # of a lattice's unevenness
FINEST = 1e-11  # An unevenness below this is rounding.
ACTIVE = 0.01  # Where c(1 − c) is less than this, no lattice is near its spinodal.


def watchful(weight: Callable[[Array], Array], volumes: ControlVolumes, tolerance: float, values: Array) -> Array:
    """`weight`, raised where a lattice is so even that the growth of its unevenness would pass for no change."""
    weights, particle = weight(values), volumes.particle[: len(values)]
    for w, slope in zip(values.T[0::2], weights.T[0::2], strict=True):
        nodes, total = _sums(volumes, particle, np.ones(len(w)), w)
        squares, slopes = _sums(volumes, particle, (slope * (w - (total / nodes)[particle])) ** 2, slope)
        unevenness = np.sqrt(squares / nodes)
        near = (slopes > ACTIVE * nodes) & (unevenness > FINEST)
        slope *= np.where(near, np.maximum(tolerance / (RESOLVED * np.maximum(unevenness, 100 * FINEST)), 1), 1)[
            particle
        ]
    return weights


def _sums(volumes: ControlVolumes, particle: np.ndarray, *columns: Array) -> Array:
    """Of each column, over each particle's nodes on all ranks."""
    sums = np.array([np.bincount(particle, column, volumes.count) for column in columns])
    return volumes.comm.allreduce(sums) if volumes.comm.size > 1 else sums
