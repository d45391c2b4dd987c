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


class Watchful:
    """`weight`, raised where a lattice is so even that the growth of its unevenness would pass for no change."""

    def __init__(self, weight: Callable[[Array], Array], volumes: ControlVolumes, tolerance: float) -> None:
        self._weight, self._even = weight, tolerance / RESOLVED
        self._particle, self._count = volumes.particle[: volumes.owned], volumes.count
        self._total = volumes.comm.allreduce if volumes.comm.size > 1 else np.asarray
        self._nodes = self._sum(None)

    def _sum(self, values: Array | None) -> Array:
        """Over each particle's nodes on all ranks."""
        return self._total(np.bincount(self._particle, values, self._count))

    def __call__(self, values: Array) -> Array:
        weights = self._weight(values)
        for k in range(0, values.shape[1], 2):
            w, slope = values[:, k], weights[:, k]
            gaps = slope * (w - (self._sum(w) / self._nodes)[self._particle])
            unevenness = np.sqrt(self._sum(gaps * gaps) / self._nodes)
            if min(unevenness.tolist()) < self._even:
                near = (self._sum(slope) > ACTIVE * self._nodes) & (unevenness > FINEST)
                slope *= np.maximum(near * self._even / np.maximum(unevenness, 100 * FINEST), 1)[self._particle]
        return weights
