"""A table as a time series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from pfbattery.constants import Array, Indices
from pfbattery.measurements.columns import clock, dates, makers, sign, strays
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.units import factor
from pfbattery.measurements.records import TimeSeries

HIGHEST_VOLTAGE = 100.0  # More is likelier to be millivolts under a wrong name than a battery pack.
HIGHEST_CELL_VOLTAGE = 10.0  # Twice that of any one cell.
HIGHEST_CURRENT = 1e5
DROPOUT = "in which the voltage drops out to exactly 0 V"


def time_series(table: Table) -> TimeSeries:
    role = next((role for role in ("time", "step_time", "date") if role in table), None)
    if table.options.scan_rate and role == "date":
        role = None
    time, voltage, current, polarity = _measured(table, role)
    # The last row of a step gives the step's length, even if it has nothing else.
    last = (np.diff(time, prepend=np.nan) > 0) & (np.diff(time, append=np.nan) < 0)
    rows = table.drop_gaps([time, np.where(last, 0, voltage + current)])
    time, voltage, current = time[rows], voltage[rows], current[rows]
    if len(time) > 2 and time[0] > time[-1] and (np.diff(time) <= 0).all():
        rows = table.keep(np.arange(len(time))[::-1])
        time, voltage, current = time[rows], voltage[rows], current[rows]
        table.notes.append("The rows run from the newest to the oldest, and were reversed.")

    step, step_time, restarts = _with_modes(table, _numbered_steps(table)), None, np.zeros(0, int)
    if role:
        rows = table.pass_over(clock.stray_rows(table, role, time, step, current), "whose time is out of order")
        time, voltage, current, step = time[rows], voltage[rows], current[rows], None if step is None else step[rows]
        time, step_time, restarts = clock.running(table, role, time, step)
    if role == "time" and "step_time" in table:
        step_time = clock.step_clock(table, time, step)
    if (absurd := (np.isfinite(current) & (np.abs(current) > HIGHEST_CURRENT)) | (np.abs(time) > 1e10)).any():
        raise table.error("no instrument gives such a time or current. Mend the row, or see --units.", absurd.argmax())
    if len(time) > 1 and time[0] == time[-1]:
        raise table.error("the time stands still. Name another column with --columns time=NAME.")
    series = TimeSeries(time=time, voltage=voltage, current=current, step_time=step_time, step=step)
    series, restarts = _only(table.drop_gaps([voltage, current]), series, restarts)
    lost = strays.dropouts(series.voltage, series.current)
    series, restarts = _only(table.pass_over(lost, DROPOUT), series, restarts)
    series = replace(series, current=polarity * _charge_positive(table, series.voltage, series.current, polarity) + 0.0)
    if role in ("time", "step_time"):
        series = dates.with_pauses(table, series, restarts)
    return replace(series, notes=tuple(table.notes))


def _only(rows: Indices | slice, series: TimeSeries, restarts: Indices) -> tuple[TimeSeries, Indices]:
    """These rows of the series, and the places of the restarts among them."""
    if isinstance(rows, slice):
        return series, restarts
    columns: dict[str, Any] = {
        name: values[rows] for name, values in vars(series).items() if isinstance(values, np.ndarray)
    }
    restarts = np.unique(np.searchsorted(rows, restarts))
    return replace(series, **columns), restarts[(restarts > 0) & (restarts < len(rows))]


def voltage_of(table: Table, role: str) -> Array:
    voltage = table.values(role, assumed="" if (np.abs(table.numbers(role)) > HIGHEST_CELL_VOLTAGE).any() else "V")
    if "voltage" not in table.options.units and factor("voltage", table.unit(role)) == 1 and _are_millivolts(voltage):
        voltage = voltage / 1000
        table.notes.append(
            f"Column {table.name(role)} was read in mV, since no cell has that many volts; see --units voltage=V."
        )
    too_high = np.isfinite(voltage) & (np.abs(voltage) > HIGHEST_VOLTAGE)
    if too_high.any() and "voltage" not in table.options.units:
        raise table.error(
            f"{voltage[too_high][0]:g} V in column {table.name(role)} is no cell's voltage. "
            "Mend the row, or give the unit with --units voltage=mV or --units voltage=V.",
            too_high.argmax(),
        )
    return voltage


def _are_millivolts(voltage: Array) -> bool:
    """Judged by the bulk of the rows, so that a few wild ones do not rescale the rest."""
    size = np.abs(voltage[np.isfinite(voltage) & (voltage != 0)])
    if not len(size):
        return False
    low, high = np.quantile(size, [0.25, 0.9])
    return bool(low > HIGHEST_CELL_VOLTAGE and HIGHEST_VOLTAGE < high < 1000 * HIGHEST_CELL_VOLTAGE)


def _measured(table: Table, role: str | None) -> tuple[Array, Array, Array, int]:
    """Time, voltage, current, and −1 if the current counts for the other electrode."""
    arbin = makers.is_arbin(table)
    potential, polarity = _electrode(table)
    if not role:
        voltage = voltage_of(table, potential)
        voltage = voltage[table.pass_over(strays.dropouts(voltage), DROPOUT)]
        time = np.full_like(voltage, np.nan)
        if (known := np.isfinite(voltage)).any():
            time[known] = makers.sweep_time(table, voltage[known])
    else:
        _ask_for_units(table, role, assumed=arbin)
        time = clock.seconds(table, role, "s" if arbin else "")
        voltage = voltage_of(table, potential) if potential in table else makers.held_voltage(table, time)
    current = (
        table.values("current", "A" if arbin else "") if "current" in table else makers.unmeasured_current(table, time)
    )
    return time, voltage, current, polarity


def _ask_for_units(table: Table, role: str, *, assumed: bool) -> None:
    """Ask for both at once."""
    if assumed or role == "date" or "date" in table or "current" not in table:
        return
    if not table.unit(role) and not table.unit("current") and ":" not in str(table.cells[role][-1]):
        raise table.error(
            f"columns {table.name(role)} and {table.name('current')} name no units. "
            "Give them, as in --units time=s,current=mA."
        )


def _electrode(table: Table) -> tuple[str, int]:
    """The role of the column with the wanted voltage, and the sign of the current through that electrode."""
    electrode = table.options.electrode
    polarity = -1 if electrode == "negative" else 1
    if "voltage" in table.options.columns:
        return "voltage", polarity
    if electrode is None:
        if "voltage" not in table and ("positive" in table or "negative" in table):
            raise table.error("has no cell voltage. Choose with --electrode positive or --electrode negative.")
        if "voltage" in table and any(role in table for role in ("positive", "negative", "counter")):
            table.notes.append(f"The voltage is column {table.name('voltage')}; --electrode picks one electrode's.")
        return "voltage", 1
    if electrode in table:
        return electrode, polarity
    if "counter" in table and "voltage" in table:
        # A potentiostat's current is the working electrode's, whichever of the two that is.
        higher = (voltage_of(table, "voltage") > voltage_of(table, "counter")).mean() > 0.5
        return ("voltage", 1) if higher == (electrode == "positive") else ("counter", -1)
    raise table.error(
        f"none of the columns {table.layout.listing()} is known as the {electrode} electrode's potential. "
        "Name it with --columns voltage=NAME, or leave out --electrode."
    )


def _charge_positive(table: Table, voltage: Array, current: Array, polarity: int) -> Array:
    stated = table.options.sign
    if stated and stated.startswith("capacitive"):
        raise table.error("is a time series, so --sign takes charge-positive or discharge-positive.")
    if (by_mode := sign.directed(table, current)) is not None:
        current = by_mode
    if stated:
        return -current if stated == "discharge-positive" else current
    if makers.is_ch_instruments(table):
        # Cathodic positive is their default, but a setting changes it and the file does not say.
        note = "The current was read as cathodic positive, the default of CH Instruments; see --sign."
    elif sign.opposes_modes(table, current):
        # Some call an anode's lithiation its charge, so here too the voltage has the last word.
        note = f"The current's sign was taken from column {table.name('mode')}."
    else:
        return current
    if sign.verdict(voltage, polarity * current) == "agrees":
        return current
    table.notes.append(note)
    return -current


def _numbered_steps(table: Table) -> Indices | None:
    if "step" not in table:
        return None
    cells = table.cells["step"]
    labels = pc.unique(cells)
    codes = pc.index_in(cells, labels).to_numpy()
    texts = [str(label).replace(",", ".") if label is not None else "" for label in labels.to_pylist()]
    if "" in texts:  # Some name a step only on its first row.
        codes = codes[np.maximum.accumulate(np.where(codes == texts.index(""), 0, np.arange(len(codes))))]
    try:
        return np.array([int(float(text or 0)) for text in texts], dtype=np.int64)[codes]
    except (ValueError, OverflowError):
        return _counted(np.diff(codes) != 0)


def _with_modes(table: Table, step: Indices | None) -> Indices | None:
    """EC-Lab gives a pulse and its rest one number, and some files have only modes."""
    if "mode" not in table:
        return step
    codes, words = sign.modes(table)
    if not makers.is_ec_lab(table) and (step is not None or np.isnan([sign.direction(word) for word in words]).all()):
        return step
    return _counted((np.diff(codes) != 0) | (False if step is None else np.diff(step) != 0))


def _counted(changes: np.ndarray) -> Indices:
    return np.cumsum(np.r_[True, changes])
