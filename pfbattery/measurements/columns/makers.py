"""What some makers leave out of their tables, and where to find it."""

import re

import numpy as np

from pfbattery.constants import HOUR, Array
from pfbattery.inputs.units import NUMBER
from pfbattery.measurements.columns.names import key
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.units import factor

GALVANOSTATIC, OPEN_CIRCUIT = 1, 3  # EC-Lab's modes


def is_arbin(table: Table) -> bool:
    """Arbin's databases and older exports name no units, and use s, V and A."""
    names = set(map(key, table.layout.names))
    # cellpy gives Arbin's names to EC-Lab's files too, and leaves their current in mA.
    return {"datapoint", "testtime"} <= names and bool({"stepindex", "stepid"} & names) and "oxred" not in names


def is_ch_instruments(table: Table) -> bool:
    return bool(re.search(r"Instrument Model:\s*CHI", table.preamble))


def is_ec_lab(table: Table) -> bool:
    return {"mode", "time/s"} <= set(table.layout.names)


def is_gamry(preamble: str) -> bool:
    return bool(re.match(r"\W*EXPLAIN\s", preamble))


def fixes_sign(table: Table) -> bool:
    """Whether the format counts a charging current as positive, so that a doubt about it is no reason to refuse."""
    names = table.layout.names
    working_electrode = any(key(name) == "ewev" for name in names) and "time/s" in names
    titled = bool(re.match(r"\W*(EC|BT)-Lab ASCII FILE", table.preamble))
    biologic = is_ec_lab(table) or working_electrode or titled
    return table.sign_fixed or biologic or is_gamry(table.preamble) or is_arbin(table)


def is_open_circuit(table: Table) -> bool:
    """Of a table with no current: whether its title or its columns say that none flowed."""
    if is_gamry(table.preamble):
        return {"Vf", "Vm"} <= {name.partition(" ")[0] for name in table.layout.names}
    words = r"open[\W_]?circuit|(?<![a-z])OC[PV](?![a-z])|开路电[位压]"
    # A line with a number in it is a setting, such as "Init E (V vs. OCP) = 0".
    titles = [line for line in table.preamble.split("\n") if not re.search(r"[\d=]|\bvs\b", line)]
    name = re.split(r"(?i)vs|versus", table.name("voltage"))[0]
    return any(re.search(words, text, re.IGNORECASE) for text in [*titles[:10], name])


def sweep_time(table: Table, voltage: Array) -> Array:
    """The time that a sweep takes, from the way it has come."""
    rate = table.options.scan_rate
    match = re.search(rf"Scan\s*Rate\s*\((m?V)/s\)\s*[=:]?\s*({NUMBER})", table.preamble, re.IGNORECASE)
    if rate is None and match:
        rate = float(match[2]) * (factor("voltage", match[1]) or 0)
    if not rate or rate < 0:
        raise table.missing("time", ', or give the rate of a sweep, as in --scan-rate "0.1 mV/s"')
    table.notes.append(f"The time was worked out from the voltage and a scan rate of {rate * 1000:g} mV/s.")
    steps = np.abs(np.diff(voltage, prepend=voltage[0]))
    moves = np.sign(np.diff(voltage)[steps[1:] > 0])
    if np.count_nonzero(np.diff(moves)) > max(2, len(moves) / 10):
        raise table.missing("time", ". The voltage is too noisy to give it by a scan rate")
    return np.cumsum(steps) / rate


def held_voltage(table: Table, time: Array) -> Array:
    """CH Instruments gives the voltage of an i-t curve or of chronoamperometry only in the title."""
    settings = {name.strip(): float(value) for name, value in re.findall(rf"(.+?)= *({NUMBER})", table.preamble)}
    if is_ch_instruments(table) and "i-t Curve" in table.preamble and "Init E (V)" in settings:
        levels, width = [settings["Init E (V)"]], np.inf
    elif "Chronoamperometry" in table.preamble and {"High E (V)", "Low E (V)", "Pulse Width (sec)"} <= settings.keys():
        levels, width = [settings["High E (V)"], settings["Low E (V)"]], settings["Pulse Width (sec)"] or np.inf
        levels = levels[::-1] if re.search(r"Init P/N *= *N", table.preamble) else levels
    else:
        raise table.missing("voltage")
    table.notes.append("The voltage was taken from the settings above the table.")
    pulse = np.nan_to_num(np.ceil(time / width - 1e-9) - 1).clip(0)
    return np.array(levels)[(pulse % len(levels)).astype(int)]


def unmeasured_current(table: Table, time: Array) -> Array:
    if is_ec_lab(table):
        return _ec_lab_current(table, time)
    if not is_open_circuit(table):
        raise table.missing("current", ". If there is no such column, add one, with zeros for a rest")
    table.notes.append("The file is of an open circuit, so the current is zero.")
    return np.zeros_like(time)


def _ec_lab_current(table: Table, time: Array) -> Array:
    """EC-Lab often stores no current, but the one that it set, and the charge of each interval."""
    mode = table.numbers("mode")
    current = np.where(mode == OPEN_CIRCUIT, 0.0, np.nan)
    if "increment" in table:
        interval = np.diff(time, prepend=np.nan)
        mean = table.values("increment") * HOUR / np.where(interval > 0, interval, np.nan)
        current = np.where(mode == OPEN_CIRCUIT, 0.0, mean)
    if "control" in table:
        control = np.where(mode == GALVANOSTATIC, table.numbers("control") / 1000, np.nan)
        both = np.isfinite(control + current) & (control != 0)
        if not both.any() or abs(np.median(current[both] / control[both]) - 1) < 0.05:
            current = np.where(mode == GALVANOSTATIC, control, current)
    if np.isnan(current).mean() > 0.25:
        raise table.missing("current")
    table.notes.append("The file has no measured current. It was taken from the set current and the charge passed.")
    return current
