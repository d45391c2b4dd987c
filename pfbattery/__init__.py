"""Simulate battery electrodes that change phase.

>>> result = pfbattery.run(pfbattery.example("anatase"), set={"particle.radius": "50 nm"})
>>> result.filling, result.voltage

The names below are the public interface. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pfbattery.errors import InputError, SolverError
from pfbattery.shipped import example
from pfbattery.version import __version__

if TYPE_CHECKING:
    from pfbattery.api import run
    from pfbattery.installation import doctor
    from pfbattery.measurements.reading import read
    from pfbattery.results.result import Result

__all__ = ["InputError", "Result", "SolverError", "__version__", "doctor", "example", "read", "run"]

# Imported on first use, so that `pfbattery --help` answers at once.
_LATE = {"run": "api", "read": "measurements.reading", "doctor": "installation", "Result": "results.result"}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'pfbattery' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pfbattery.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return __all__
