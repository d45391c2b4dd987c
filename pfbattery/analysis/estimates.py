"""Fitted values with their 95 % intervals."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """What the data do not determine is NaN, and `flag` says why."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    flag: str = ""
