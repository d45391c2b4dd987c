"""The look that all plots share, and units that suit their numbers."""

from typing import Any

import numpy as np

from pfbattery.constants import Array

STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
}

type Series = tuple[Array, str]


def time_unit(span: float) -> tuple[float, str]:
    for seconds, unit in [(86400.0, "days"), (3600.0, "h"), (60.0, "min")]:
        if span >= (5 if unit == "days" else 2) * seconds:
            return seconds, unit
    return 1.0, "s"


def prefixed(values: Array, name: str, unit: str, typical: float) -> Series:
    power = int(np.clip(np.floor(np.log10(typical or 1) / 3), -4, 0))
    return values / 1000.0**power, f"{name} / {['', 'm', 'µ', 'n', 'p'][-power]}{unit}"
