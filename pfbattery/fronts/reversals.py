"""Where each body's β fraction φ has turned, for an accommodation energy that follows the newly formed phase.

The new β is counted from the last minimum of φ, and the new α from the last maximum. A minor loop that closes is
forgotten, and the count goes on as before it (Madelung's rules). So a brief reversal leaves no lasting trace.
"""

import numpy as np

from pfbattery.constants import Array

REVERSAL = 1e-3  # of the volume: well above the wobble that a time step's error gives to a pinned front
CLOSED = 1e-5  # how near φ must come to where a loop began
DEPTH = 32  # Beyond so many turning points the oldest loop is forgotten.


class Reversals:
    """A row of `points` holds the farthest φ of the present branch, its turning points newest first, and then NaN."""

    def __init__(self, count: int) -> None:
        self.points = np.full((count, DEPTH), np.nan)

    def start(self, phi: Array) -> None:
        """As after a discharge from pure α."""
        self.points[:] = np.nan
        self.points[:, 0], self.points[:, 1] = phi, 0.0

    def shifts(self) -> Array:
        """Added to φ, these give the new β for a discharge, and 1 less the new α for a charge."""
        return np.array([0.0, 1.0]) - np.sort(self.points[:, :2], axis=1)

    def distances(self, phi: Array) -> Array:
        """From closing a loop, by going on or by turning back. It is 1 where there is none."""
        return np.minimum(*self._gaps(phi))

    def _directions(self) -> Array:
        return np.where(self.points[:, 0] >= self.points[:, 1], 1.0, -1.0)

    def _gaps(self, phi: Array) -> tuple[Array, Array]:
        sign, (_, last, before, older) = self._directions(), self.points[:, :4].T
        ahead, behind = sign * (before - phi), sign * (phi - last)
        return np.where(np.isnan(older), 1.0, ahead), np.where(np.isnan(before), 1.0, behind)

    def follow(self, phi: Array) -> None:
        """Take note of φ after a step."""
        points, sign = self.points, self._directions()
        retreat = sign * (points[:, 0] - phi)
        points[retreat < 0, 0] = phi[retreat < 0]
        for k in np.flatnonzero((retreat > REVERSAL) | (self._gaps(phi)[1] <= 2 * CLOSED)):
            turns = points[k][~np.isnan(points[k])]
            if not REVERSAL < turns[0] < 1 - REVERSAL:  # One phase alone remembers nothing.
                turns = turns[:1]
            elif len(turns) == DEPTH:
                turns = np.delete(turns, [-3, -2])
            points[k] = np.nan
            points[k, : len(turns) + 1] = phi[k], *turns
        while (closed := self._gaps(phi)[0] <= 2 * CLOSED).any():
            points[closed, 1:-2], points[closed, -2:] = points[closed, 3:], np.nan
