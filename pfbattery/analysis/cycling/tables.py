"""The tables of half cycles, cycles, rates and peaks."""

from itertools import pairwise

import numpy as np

from pfbattery.analysis.cycling.derivatives import Derivatives
from pfbattery.constants import Array, Indices
from pfbattery.measurements.pairing import WAYS, Pairing, direction_names

DISTURBED = "near a change of current"
SAME_RATE = 0.05  # Rate tests step by a quarter at least, and a constant power drifts by less as a cell ages.

type Table = dict[str, np.ndarray]


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below == 0, np.nan, below)


def _specific(name: str, capacity: Array, grams: float | None) -> Table:
    return {f"{name}_mAh_g": 1e3 * capacity / grams} if grams else {}


def half_cycle_table(pairing: Pairing, grams: float | None) -> Table:
    halves, trace = pairing.halves, pairing.halves.trace
    return {
        "half_cycle": np.arange(1, len(halves) + 1),
        "cycle": pairing.cycle,
        "direction": direction_names(halves.direction),
        "capacity_Ah": halves.capacity,
        **_specific("capacity", halves.capacity, grams),
        "constant_voltage_Ah": halves.held_capacity,
        "energy_Wh": halves.energy,
        "current_A": halves.current,
        "start_s": trace.time[halves.first],
        "end_s": trace.time[halves.last],
        "start_voltage_V": trace.voltage[halves.first],
        "end_voltage_V": trace.voltage[halves.last],
        "flags": np.array(["; ".join(flags) for flags in pairing.flags]),
    }


def cycle_table(pairing: Pairing, grams: float | None) -> Table:
    halves, count = pairing.halves, int(pairing.cycle.max())

    def both(values: Array) -> tuple[Array, Array]:
        """On charge and on discharge, for each cycle."""
        columns = np.full((2, count + 1), np.nan)
        columns[(halves.direction < 0).astype(int), pairing.cycle] = values
        return columns[0, 1:], columns[1, 1:]

    def named(suffix: str, values: Array) -> Table:
        return {f"{way}_{suffix}": column for way, column in zip(WAYS, both(values), strict=True)}

    # A half cycle that is cut off keeps its capacity, but gives no ratio.
    capacity, energy = (both(np.where(pairing.whole, values, np.nan)) for values in (halves.capacity, halves.energy))
    given, returned = capacity if pairing.first == "charge" else capacity[::-1]
    flags: list[list[str]] = [[] for _ in range(count + 1)]
    for cycle, word, own in zip(
        pairing.cycle.tolist(), direction_names(halves.direction).tolist(), pairing.flags, strict=True
    ):
        flags[cycle] += [f"{word}: {flag}" for flag in own]
    if np.count_nonzero(pairing.cycle == count) == 1:
        flags[-1].append("no discharge" if pairing.first == "charge" else "no charge")
    return {
        "cycle": np.arange(1, count + 1),
        **named("Ah", halves.capacity),
        "efficiency": _ratio(returned, given),
        "retention": _ratio(returned, returned[:1]),
        **(named("mAh_g", 1e3 * halves.capacity / grams) if grams else {}),
        **named("Wh", halves.energy),
        "energy_efficiency": _ratio(energy[1], energy[0]),
        **named("mean_voltage_V", _ratio(halves.energy, halves.capacity)),
        **named("current_A", halves.current),
        "flags": np.array(["; ".join(own) for own in flags[1:]]),
    }


def rate_table(pairing: Pairing, grams: float | None) -> Table:
    """A row for each run of cycles at one current, so that a return to the first rate shows what was lost."""
    halves, groups = pairing.halves, []
    for way in WAYS.values():
        own = np.flatnonzero(pairing.whole & (halves.direction == way) & (halves.current > 0))
        current, starts = halves.current[own].tolist(), [0]
        for k, value in enumerate(current):
            if abs(value / current[starts[-1]] - 1) > SAME_RATE:
                starts.append(k)
        groups += [own[a:b] for a, b in pairwise([*starts, len(own)]) if b > a]
    first, last = (np.array([own[end] for own in groups], int) for end in (0, -1))
    current, capacity, energy = (
        np.array([np.median(values[own]) for own in groups])
        for values in (halves.current, halves.capacity, halves.energy)
    )
    return {
        "direction": direction_names(halves.direction[first]),
        "first_cycle": pairing.cycle[first],
        "last_cycle": pairing.cycle[last],
        "current_A": current,
        "c_rate": current / capacity.max(initial=0),
        "capacity_Ah": capacity,
        **_specific("capacity", capacity, grams),
        "energy_Wh": energy,
    }


def peak_table(pairing: Pairing, derivatives: Derivatives | None) -> Table:
    kinds = {"dQ/dV": derivatives.dqdv_peaks, "dV/dQ": derivatives.dvdq_peaks} if derivatives else {}

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(getattr(peaks, name) for peaks in kinds.values())])

    half, curve = column("half"), np.repeat(list(kinds), [len(peaks.half) for peaks in kinds.values()]).astype(str)
    table = {
        "cycle": pairing.cycle[half],
        "direction": direction_names(pairing.halves.direction[half]),
        "curve": curve,
        "voltage_V": column("voltage"),
        "capacity_Ah": column("capacity"),
        "height_Ah_V": np.where(plateau := curve == "dQ/dV", column("height"), np.nan),
        "width_V": np.where(plateau, column("width"), np.nan),
        "height_V_Ah": np.where(plateau, np.nan, column("height")),
        "width_Ah": np.where(plateau, np.nan, column("width")),
        "flags": np.where(column("disturbed"), DISTURBED, ""),
    }
    order = np.lexsort((table["capacity_Ah"], ~plateau, half))
    return {name: values[order[table["cycle"][order] > 0]] for name, values in table.items()}


def curve_tables(pairing: Pairing, derivatives: Derivatives | None, shown: Indices) -> tuple[Table, Table]:
    """dQ/dV, which is negative on discharge as it is usually drawn, and the size of dV/dQ."""
    halves = derivatives.halves if derivatives else np.zeros(0, int)
    chosen = np.flatnonzero(np.isin(pairing.cycle[halves], shown)).tolist()

    def table(x: str, y: str, curves: list[tuple[Array, Array]]) -> Table:
        half = np.repeat(halves[chosen], [len(own[0]) for own in curves]).astype(int)
        columns = np.concatenate([np.zeros((2, 0)), *map(np.array, curves)], axis=1)
        words = direction_names(pairing.halves.direction)[half]
        return {"cycle": pairing.cycle[half], "direction": words, x: columns[0], y: columns[1]}

    dqdv = table("voltage_V", "dQdV_Ah_V", [derivatives.dqdv.curve(k) for k in chosen] if derivatives else [])
    dvdq = table("capacity_Ah", "dVdQ_V_Ah", [derivatives.dvdq.within(k) for k in chosen] if derivatives else [])
    size = np.abs(dqdv["dQdV_Ah_V"])
    size[size < 1e-9 * size.max(initial=0)] = 0  # the rounding errors of a running sum
    dqdv["dQdV_Ah_V"] = np.where(dqdv["direction"] == "charge", size, -size) + 0.0
    return dqdv, dvdq
