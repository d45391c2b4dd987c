"""Stoichiometry limits and a state of charge that give a cell's start."""

from typing import NamedTuple

import numpy as np

from pfbattery.case import Case
from pfbattery.case.bpx.electrodes import tidy
from pfbattery.case.start import filling_at
from pfbattery.constants import HOUR, Array
from pfbattery.materials.curves import Curve, invert

SAME = 1e-9  # of a filling
MARGIN = 1e-4  # from a curve's ends


class Member(NamedTuple):
    """One material of the cell: the case as it sees it, and its potential."""

    case: Case
    potential: Curve
    anode: bool

    @property
    def start(self) -> float:
        particle = self.case.particle
        if particle.initial_filling:
            line = np.linspace(0, particle.radius or 0, 101) * np.array([[1], [0], [0]])
            return tidy(float(particle.initial_filling(line).mean()))
        return float(np.clip(invert(self.potential, float(particle.initial_voltage or 0)), 0, 1))


class Windows(NamedTuple):
    limits: list[list[float]]
    soc: float
    cut_offs: list[float]
    capacity: float  # A h


def windows(case: Case, members: list[Member]) -> Windows:
    """The case's own, if it has them and starts on their straight line."""
    cut_offs = list(map(float, case.cell.voltage_limits or []))
    if not cut_offs and len(voltages := set(case.protocol.voltages())) > 1:
        cut_offs = [min(voltages), max(voltages)]
    limits, soc = _given(members) or _by_voltage(members, cut_offs)
    if not cut_offs:
        fillings = [np.array(own if member.anode else own[::-1]) for member, own in zip(members, limits, strict=True)]
        cut_offs = sorted(_voltage(members, fillings).round(4).tolist())
    held = sum(own.case.capacity * np.ptp(ends) for own, ends in zip(members, limits, strict=True) if not own.anode)
    # Without a nominal capacity 1C fills every site, and the file has to keep that meaning.
    nominal = case.cell.nominal_capacity or (case.capacity if _has_c_rates(case) else held)
    return Windows(limits, soc, cut_offs, tidy(nominal / HOUR))


def _has_c_rates(case: Case) -> bool:
    return any(current.unit == "C" for current in case.protocol.currents())


def _given(members: list[Member]) -> tuple[list[list[float]], float] | None:
    limits = [own.case.stoichiometry_limits or [] for own in members]
    if not all(limits):
        return None
    soc = float(np.clip(round((limits[0][1] - members[0].start) / np.ptp(limits[0]), 12), 0, 1))
    misses = [filling_at(soc, ends, anode=own.anode) - own.start for own, ends in zip(members, limits, strict=True)]
    return (limits, soc) if np.abs(misses).max() < SAME else None


def _voltage(members: list[Member], fillings: list[Array]) -> Array:
    """At rest, with a blend at the mean of its materials' potentials."""
    shares = [own.case.capacity / _capacity(members, own.anode) * (-1 if own.anode else 1) for own in members]
    return np.sum([share * own.potential(x) for own, share, x in zip(members, shares, fillings, strict=True)], axis=0)


def _capacity(members: list[Member], anode: bool) -> float:
    return sum(own.case.capacity for own in members if own.anode == anode)


def _by_voltage(members: list[Member], cut_offs: list[float]) -> tuple[list[list[float]], float]:
    """Charge and discharge from the start, until a cut-off or the end of a curve."""
    slopes = [(1 if own.anode else -1) / _capacity(members, own.anode) for own in members]  # filling by charge
    reach = np.sort(
        [
            (np.array([own.potential.low + MARGIN, own.potential.high - MARGIN]) - own.start) / slope
            for own, slope in zip(members, slopes, strict=True)
        ]
    )

    def fillings(charge: Array) -> list[Array]:
        return [own.start + slope * charge for own, slope in zip(members, slopes, strict=True)]

    charge = np.linspace(min(reach[:, 0].max(), 0), max(reach[:, 1].min(), 0), 20_001)
    if cut_offs:
        voltage = _voltage(members, fillings(charge))
        if (within := (voltage >= cut_offs[0]) & (voltage <= cut_offs[1])).sum() > 1:
            charge = charge[within]
    ends = np.array([min(charge[0], 0), max(charge[-1], 0)])
    return [sorted(own.clip(0, 1).tolist()) for own in fillings(ends)], float(abs(ends[0]) / (np.ptp(ends) or 1))
