"""Two codes side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np


@dataclass(frozen=True)
class Trial:
    settings: tuple
    run: Callable[[], float]  # solves again, and returns the seconds
    seconds: float
    errors: tuple[float, ...]

    def within(self, limits: Sequence[float]) -> bool:
        return bool(np.less_equal(self.errors, limits).all())


def compare(
    label: str, limits: Sequence[float], ours: Sequence[Trial], peer: str, theirs: Sequence[Trial], *, repeats: int
) -> float:
    """Time each code's fastest trial within the limits, in turn. Returns our time over theirs."""
    first, second = (
        min((trial for trial in trials if trial.within(limits)), key=lambda trial: trial.seconds)
        for trials in (ours, theirs)
    )
    mine, other = np.array([[first.run(), second.run()] for _ in range(repeats)]).T
    print(
        f"  {label}: pfbattery {first.settings} {np.median(mine):.4f} s, {peer} {second.settings} "
        f"{np.median(other):.4f} s, ratio {np.median(mine / other):.2f}"
    )
    return float(np.median(mine / other))


def timed[T](work: Callable[[], T]) -> tuple[float, T]:
    start, result = perf_counter(), work()
    return perf_counter() - start, result


def in_turn(*works: Callable[[], object], repeats: int) -> np.ndarray:
    """The seconds of each work, with a column for each round. A first round fills the caches, and is dropped."""
    return np.array([[timed(work)[0] for work in works] for _ in range(repeats + 1)])[1:].T
