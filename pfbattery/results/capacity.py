"""The charge that a run has passed in each direction."""

from collections.abc import Iterable
from dataclasses import dataclass

from pfbattery.constants import HOUR

DISCHARGING, CHARGING = "discharging_capacity_Ah", "charging_capacity_Ah"  # in summary.json
ROUNDING = 1e-12  # of a filling: a count that wavers by less is at rest


@dataclass
class Throughput:
    """The rises and the falls of a count of charge, which is in units of the filling and now stands at `count`.

    The count must be the solver's own integral of the current. Trapezoids over the curve's rows are no substitute,
    since a hold begins with a spike of current that lasts far less than the time to the next row.
    """

    count: float
    discharged: float = 0.0
    charged: float = 0.0

    def follow(self, counts: Iterable[float]) -> None:
        for count in counts:
            if abs(change := count - self.count) > ROUNDING:
                self.discharged += max(change, 0.0)
                self.charged += max(-change, 0.0)
                self.count = count

    def summary(self, capacity: float) -> dict[str, float]:
        """For an electrode of `capacity` coulombs."""
        return {DISCHARGING: self.discharged * capacity / HOUR, CHARGING: self.charged * capacity / HOUR}
