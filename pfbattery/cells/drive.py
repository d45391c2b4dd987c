"""The equation by which a cycler fixes a cell's current, voltage, power or load."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem

from pfbattery.constants import Expr
from pfbattery.fem.tasks import Stored, Unless
from pfbattery.fem.volumes import ControlVolumes


class Drive:
    """`residual` is zero where the terminal voltage and the C-rate are as the drive says.

    The system must have this `time` as its own, and call `refresh`. `rows` has (by_voltage, target, slope) for each
    particle. A power is in volts times the C-rate, and a load's conductance is the C-rate for each volt.
    """

    def __init__(self, volumes: ControlVolumes, time: fem.Constant, voltage: Expr, c_rate: Expr) -> None:
        self.time, self._by_power, self._by_load = time, volumes.constant(0), volumes.constant(0)
        by_voltage, target, slope = settings = volumes.numbers((3,))
        self.rows = settings.x.array.reshape(-1, 3)
        self._target: Callable[[float], float] | None = None
        self._steady = np.ones(1)
        self.refresh = Unless(Stored(self._steady), self._follow)
        drawn = self._by_power * voltage * c_rate + (1 - self._by_power) * c_rate
        wanted = (target + slope * self.time) * (self._by_load * voltage + (1 - self._by_load))
        self.residual = by_voltage * voltage + (1 - by_voltage) * drawn - wanted

    @property
    def by_power(self) -> bool:
        return bool(self._by_power.value)

    def rate_at(self, voltage: float) -> float:
        """The C-rate that the present current, power or load asks for at this voltage."""
        target = float(self.rows[0, 1])
        return target / (voltage or 1) if self.by_power else target * voltage if self._by_load.value else target

    def set_current(self, c_rate: float) -> None:
        self._set(0.0, c_rate, 0.0)

    def set_power(self, power: float) -> None:
        self._set(0.0, power, 0.0)
        self._by_power.value = 1.0

    def set_load(self, conductance: float) -> None:
        self._set(0.0, conductance, 0.0)
        self._by_load.value = 1.0

    def set_voltage(self, start: float, slope: float = 0.0) -> None:
        self._set(1.0, start, slope)

    def follow(self, target: Callable[[float], float]) -> None:
        """Make what was last set this function of time."""
        self._target, self._steady[0] = target, 0.0

    def _follow(self) -> None:
        assert self._target
        self.rows[:, 1] = self._target(float(self.time.value))

    def _set(self, *row: float) -> None:
        self.rows[:], self._target, self._steady[0] = row, None, 1.0
        self._by_power.value = self._by_load.value = 0.0
