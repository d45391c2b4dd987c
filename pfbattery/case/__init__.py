"""The case file: reading, checking and writing it. No solver import."""

from pfbattery.case.loading import load
from pfbattery.case.schema import Case

__all__ = ["Case", "load"]
