"""Two codes at equal accuracy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Trial:
    settings: tuple
    run: Callable[[], float]  # solves again, and returns the seconds
    seconds: float
    errors: tuple[float, ...]


def compare(
    label: str, limits: Sequence[float], ours: Sequence[Trial], peer: str, theirs: Sequence[Trial], *, repeats: int
) -> None:
    """Time each code's fastest trial within the limits, in turn."""
    first, second = (
        min((trial for trial in trials if np.less_equal(trial.errors, limits).all()), key=lambda trial: trial.seconds)
        for trials in (ours, theirs)
    )
    mine, other = np.array([[first.run(), second.run()] for _ in range(repeats)]).T
    print(
        f"  {label}: pfbattery {first.settings} {np.median(mine):.3f} s, {peer} {second.settings} "
        f"{np.median(other):.3f} s, ratio {np.median(mine / other):.2f}"
    )
