"""Keep time steps shorter than the time in which a disturbance grows.

An implicit step of length h damps a mode that grows at a rate λ > 2/h, or turns its sign. While that mode is smaller
than the tolerance, the error control sees nothing: a phase would fail to separate, or be born in the wrong place.

Measuring λ costs as much as several steps, so that is done only when a cheap test has doubts, or while a mode grows.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.fem.assembly import Assembler
from pfbattery.solver.crossing import Forced, Pivots
from pfbattery.solver.newton import Newton
from pfbattery.solver.response import linearised

GROWTH = 0.4  # the most of λ·h at a tolerance of 1e-4. A third-order formula then has λ within 2 %.
MARGIN, AGEING = 0.8, 1.06  # Steps start at this share of that and grow by this factor, so every fifth measures λ anew.
LADDER = 2 * 30.0 ** np.arange(7)  # the shifts at which growth is looked for, times 1/h
FASTEST = 1e7  # 1/s: the ladder ends past this, where rounding would pass for growth
DORMANT = 50.0  # e-folds. Rounding errors are full-grown after 37, so a mode that has not shown by then is not excited.


class Stability:
    """`rate` is the growth rate that steps must follow, in 1/s. All methods are collective.

    `dormant` is that of a mode which was followed in vain, since the state has a symmetry that excludes it exactly.
    """

    def __init__(self, assembler: Assembler, newton: Newton, tolerance: float) -> None:
        self._assembler, self._newton = assembler, newton
        self._test = (Pivots if newton.settings.banded else Forced)(assembler, newton.snes.ksp)
        self._growth = GROWTH * min(tolerance / 1e-4, 1.0) ** (1 / 6)
        self.rate = self.dormant = self._ignored = self._folds = self._share = 0.0

    def memory(self) -> list[float]:
        return [self.rate, self.dormant, self._ignored, self._folds, self._share]

    def recall(self, numbers: Mapping[str, Any]) -> None:
        self.rate, self.dormant, self._ignored, self._folds, self._share = numbers.get("stability", [0.0] * 5)

    def begin(self) -> None:
        """After a step so short that nothing could grow in it."""
        self._test.begin()

    def room(self, step: float, *, speeding: bool) -> float:
        """How much longer the step that has just been solved could have been. If it is `speeding`, λ is measured."""
        doubted = self._test.doubts(self._newton.weights)
        if doubted or speeding or step * self.rate > self._growth:
            rate = self.measure(step, LADDER if doubted else LADDER[:1]).real
            self._ignored *= bool(rate)
            self.rate, self._share = rate * (rate > 3 * self._ignored), MARGIN
        # A mode that has sped up a little since it was last measured is no reason to take the step again.
        return 1.5 * self._growth / (step * self.rate) if self.rate else math.inf

    def accept(self, step: float, *, quiet: bool) -> float:
        """Returns the longest step that may follow. It was `quiet` if the error control saw next to nothing."""
        self._test.accept()
        self._folds = (self._folds + step * self.rate) * (quiet and self.rate > 0)
        if self._folds > DORMANT:
            self.dormant = self._ignored = self.rate
            self.rate = self._folds = 0.0
        if not self.rate:
            return math.inf
        if step * self.rate > self._share * self._growth / 2:
            self._share *= AGEING
        return self._share * self._growth / self.rate

    def measure(self, step: float, ladder: Array) -> complex:
        """The λ of a mode that outgrows this step, or else of the fastest that is found, or 0."""
        found = 0j
        with linearised(self._assembler, self._newton.snes.ksp, accuracy=1e-4) as response:
            for shift in (ladder / step).tolist():
                found = max(found, response.growth_near(shift, self._newton.weights), key=lambda z: z.real)
                if found.real * step > 1.5 * self._growth or shift > FASTEST:
                    break
        return found
