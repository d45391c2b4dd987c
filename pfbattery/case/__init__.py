"""The case file: reading, checking and writing it. No FEniCS import."""

from pfbattery.case.loading import load
from pfbattery.case.schema import Case

__all__ = ["Case", "load"]
