"""Read steps such as "Discharge at C/20 for 2 hours or until 2.5 V"."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pfbattery.errors import quoted, suggest
from pfbattery.inputs.units import NUMBER
from pfbattery.protocol.impedance import EXAMPLE, read_impedance
from pfbattery.protocol.quantities import (
    MAX_VOLTS,
    OHMS,
    SECONDS,
    VOLTS,
    WATTS,
    bounded,
    electric,
    measure,
    plain,
    read_current,
    read_voltage,
)
from pfbattery.protocol.steps import Current, Galvanostatic, Group, Hold, Limit, Loaded, Powered, Step, Sweep
from pfbattery.protocol.waveforms import read_formula, read_table

MAX_STEPS = 1_000_000
MAX_NESTING = 10
MAX_SECONDS = 1e11  # 3000 years
MIN_PERIOD = 1e-9

EXAMPLES = {
    "discharge": "Discharge at 0.5C until 1 V",
    "charge": "Charge at C/20 for 2 hours or until 4.2 V",
    "rest": "Rest for 16 h",
    "hold": "Hold at 3.42 V until C/100",
    "sweep": "Sweep to 3 V at 0.1 mV/s",
    "impedance": EXAMPLE,
}
_WAVEFORM = re.compile(r"([^(\[]*at\s*)(\(.*\)|\[.*\])(.*)", re.IGNORECASE | re.DOTALL)
# Keywords are told from units by the words themselves, so that the spaces around them may be missing.
_CLAUSE = re.compile(r" ?(?:or ?(?=for|until))?(for|until) ?")
_PERIOD = re.compile(r"\(([^()]*)period\s*\)\s*$", re.IGNORECASE)
_COMPARISON = re.compile(r"(filling)? ?(?:(<=?|≤)|>=?|≥) ?(.*)")
_TEMPERATURE = re.compile(rf"({NUMBER}) ?(?:(k|kelvin)|(?:°|º|deg) ?c|℃|celsius)")
_DRIVES = "a current, a power, a voltage or a resistance (0.5C, C/20, 48 µA, 6 mA/g, 1 mA/cm², 2 mW, 4.2 V or 4 Ohm)"


def read_limit(written: str) -> Limit:
    text = plain(written)
    if not (match := _COMPARISON.fullmatch(text)):
        return _limit(text)
    limit = _limit((match[1] or "") + match[3], signed=True)
    return replace(limit, comparison="<" if match[2] else ">")


def _limit(text: str, *, signed: bool = False) -> Limit:
    """After < or >, a current may be `signed`."""
    if measure(text, VOLTS) is not None:
        return Limit("voltage", read_voltage(text), f"{read_voltage(text):g} V")
    if match := re.fullmatch(rf"filling ?({NUMBER})", text):
        if not 0 < (filling := float(match[1])) < 1:
            raise ValueError("a filling lies between 0 and 1")
        return Limit("filling", filling, f"filling {filling:g}")
    if match := _TEMPERATURE.fullmatch(text):
        kelvin, unit = (float(match[1]), "K") if match[2] else (float(match[1]) + 273.15, "degC")
        if not 100 <= kelvin <= 2000:
            raise ValueError("a temperature lies between 100 K and 2000 K")
        return Limit("temperature", kelvin, f"{float(match[1]):g} {unit}")
    if (drift := measure(text, VOLTS, SECONDS)) is not None:
        size, limit = bounded(drift, text, "a drift", 1e6), Limit("drift", drift, f"{drift * 3.6e6:g} mV/h")
    else:
        negative = signed and text.startswith("-")
        current = read_current(text[negative:], "a limit (1 V, C/100, 1 mV/h or filling 0.5)")
        current = replace(current, value=-current.value) if negative else current
        size, limit = current.value, Limit("current", current, f"{current.value:g} {current.unit}")
    if size == 0 and not (signed and limit.kind == "current"):
        raise ValueError(f"it could never end, since a {limit.kind} only tends to zero")
    return limit


def read_step(written: str, folder: Path = Path()) -> Step:
    """A formula or a table in brackets may stand for the drive's number. The rest is read as if that were 1."""
    period = _PERIOD.search(written)
    body = written[: period.start()] if period else written
    varying = _WAVEFORM.fullmatch(body)
    text = plain(f"{varying[1]} 1 {varying[3]}" if varying else body)
    verb = next((verb for verb in EXAMPLES if text.startswith(verb)), None)
    if verb is None or len(text) > 500:
        first = text.partition(" ")[0].capitalize()
        known = suggest(first, [verb.capitalize() for verb in EXAMPLES])
        raise ValueError(f'cannot read the step {quoted(written)}. {known} For example: "{EXAMPLES["discharge"]}".')
    try:
        if verb == "impedance":
            return read_impedance(written)
        if "period" in text:
            raise ValueError('a period comes once, in brackets at the end, as in "(1 minute period)"')
        head, *clauses = _CLAUSE.split(text.removeprefix(verb))
        step = _with_drive(verb, head.strip(), text=" ".join(body.split()), **_ends(clauses))
        step = _with_waveform(step, varying, folder) if varying else step
        step = _with_period(step, period) if period else step
        _check_ends(step)
    except ValueError as error:
        reason = str(error).rstrip(".")
        raise ValueError(f'in the step {quoted(written)}, {reason}. For example: "{EXAMPLES[verb]}".') from None
    return step


def _with_period(step: Step, match: re.Match[str]) -> Step:
    text, suffix = plain(match[1]), " " + " ".join(match[0].split())
    period = bounded(measure(text, SECONDS), text, "a period (1 s, 5 min)", MAX_SECONDS)
    if period < MIN_PERIOD:
        raise ValueError(f"the period must be at least {MIN_PERIOD:g} s")
    return replace(
        step, period=period, text=step.text + suffix, written=step.written and step.written.rstrip() + suffix
    )


def _with_waveform(step: Step, parts: re.Match[str], folder: Path) -> Step:
    before, source, after = parts.groups()
    if not isinstance(step, Hold | Galvanostatic):
        raise ValueError("a sweep has one rate. Write the voltage itself: Hold at (3.4 - 1e-4*t) V for 1 h")
    if source.startswith("("):
        waveform = read_formula(source, step.duration)
    else:
        column = "Voltage / V" if isinstance(step, Hold) else "Current / A"
        waveform = read_table(source, step.duration, folder, column, "".join(after.split()[:1]))
    text = step.text if len(source) < 200 else " ".join(f"{before}{source[:60]}…{source[-1]}{after}".split())
    step = replace(step, text=text, duration=waveform.duration, waveform=waveform)
    step = replace(step, written=before + waveform.source + after)
    largest = max(-waveform.low, waveform.high)
    if isinstance(step, Hold):
        bounded(step.voltage * largest, f"{step.voltage * largest:g} V", "a voltage", MAX_VOLTS)
        return step
    if isinstance(step, Loaded) and waveform.low <= 0:
        raise ValueError(f"the resistance falls to {waveform.low:g}, and must stay above zero")
    bounded(largest, f"{largest:g}", "a current", 1e9)
    current = replace(step.current, value=step.direction * step.current.value)
    return replace(step, current=current, direction=step.direction * (int(waveform.high > 0) - int(waveform.low < 0)))


def _ends(clauses: list[str]) -> dict[str, Any]:
    durations, limits = [], []
    for keyword, text in zip(clauses[0::2], clauses[1::2], strict=True):
        if keyword == "for":
            durations.append(bounded(measure(text, SECONDS), text, "a duration (30 s, 5 min, 2 h)", MAX_SECONDS))
        else:
            limits += [read_limit(part) for part in text.split(" or ")]
    if len(durations) > 1:
        raise ValueError("there are two durations")
    return {"duration": durations[0] if durations else None, "limits": tuple(limits)}


def _with_drive(verb: str, head: str, **common: Any) -> Step:
    if verb == "rest" and not head:
        return Galvanostatic(current=Current(0.0, "C"), direction=0, **common)
    if verb in ("discharge", "charge", "hold") and (match := re.fullmatch(r"at ?(.+)", head)):
        if measure(match[1], VOLTS) is not None:
            return Hold(voltage=read_voltage(match[1]), **common)
        negative = verb == "hold" and match[1].startswith("-")  # As in PyBaMM, a held current is a discharge.
        return _with_current(match[1][negative:], -1 if negative or verb == "charge" else 1, **common)
    if verb == "sweep" and (match := re.fullmatch(r"to ?(.+?) ?at ?(.+)", head)):
        rate = bounded(measure(match[2], VOLTS, SECONDS), match[2], "a sweep rate", 1e6)
        if rate < MAX_VOLTS / MAX_SECONDS:
            raise ValueError("it could never end at that rate")
        return Sweep(voltage=read_voltage(match[1]), rate=rate, **common)
    raise ValueError(f"{quoted(head)} cannot follow {verb.capitalize()}" if head else "the drive is missing")


def _with_current(text: str, direction: int, /, **common: Any) -> Step:
    """A step whose current is given, or follows from a power or a resistance."""
    if (ohms := measure(text, OHMS)) is not None:
        if bounded(ohms, text, "a resistance", 1e30) < 1e-15:  # A short circuit
            return Hold(voltage=0.0, **common)
        return Loaded(current=Current(1 / ohms, "A"), direction=direction, **common)
    power = electric(text, WATTS, "a power")
    current = power or read_current(text, _DRIVES)
    return (Powered if power else Galvanostatic)(current=current, direction=direction * bool(current.value), **common)


def _check_ends(step: Step) -> None:
    """Refuse limits on what the step itself fixes, and steps that nothing is sure to end.

    A limit with < or > says where the user expects the step to go, and is taken on trust.
    """
    fixed: set[str]
    if isinstance(step, Powered | Loaded) and step.direction:
        current_falls = (step.direction > 0) == isinstance(step, Loaded)
        fixed, sure = set(), {"voltage", "filling", "current"} if current_falls else {"voltage", "filling"}
        if not current_falls and any(limit.kind == "current" and not limit.comparison for limit in step.limits):
            raise ValueError('the current rises in this step: make the limit a voltage, or write "until > 2 A"')
    elif isinstance(step, Galvanostatic):
        fixed, sure = {"current"}, {"voltage", "filling"} if step.direction else {"drift", "temperature"}
    else:
        fixed, sure = {"voltage", "drift"}, {"current"}
    kinds: set[str] = {limit.kind for limit in step.limits}
    if isinstance(step, Sweep):
        fixed, kinds = {"drift"}, kinds | sure
    if wrong := kinds & fixed:
        raise ValueError(f"a {min(wrong)} limit could never end it, since the step fixes that itself")
    if step.duration is None and not kinds & sure and not any(limit.comparison for limit in step.limits):
        named = sorted(sure - {"temperature"}, reverse=True)
        raise ValueError(f"it might never end: add a duration, or a {' or '.join(named)} limit")


def read_steps(items: Any, folder: Path, depth: int = 0) -> tuple[Step | Group, ...]:
    """Read a list of steps, and of tables that repeat further lists."""
    if not isinstance(items, list | tuple) or not items:
        raise ValueError(f'expected a list of steps, such as ["{EXAMPLES["discharge"]}"], not {quoted(items)}.')
    if depth > MAX_NESTING:
        raise ValueError(f"groups are nested more than {MAX_NESTING} deep. Flatten them.")
    return tuple(read_step(s, folder) if isinstance(s, str) else read_group(s, folder, depth + 1) for s in items)


def read_group(table: Any, folder: Path = Path(), depth: int = 0) -> Group:
    if not isinstance(table, Mapping):
        raise ValueError(f"{quoted(table)} is neither a step in quotes nor {{ repeat = 3, steps = [...] }}.")
    for key in table:
        if key not in (keys := ("steps", "repeat", "until")):
            raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), keys + ('measurement',) * (not depth))}")
    if "steps" not in table:
        raise ValueError(f'steps is missing. Add steps = ["{EXAMPLES["discharge"]}"].')
    until = _group_limit(table["until"]) if "until" in table else None
    repeat = table.get("repeat", None if until else 1)
    if repeat is not None and (type(repeat) is not int or repeat < 1):
        raise ValueError(f"repeat must be a whole number from 1 up, not {quoted(repeat)}.")
    group = Group(steps=read_steps(table["steps"], folder, depth), repeat=repeat, until=until)
    if group.count() > MAX_STEPS:
        raise ValueError(f"{group.count():,} steps are more than the limit of {MAX_STEPS:,}. Repeat less often.")
    return group


def _group_limit(text: Any) -> Limit:
    try:
        if (limit := read_limit(str(text))).kind in ("voltage", "filling", "temperature"):
            return limit
    except ValueError:
        pass
    raise ValueError(
        f'a group repeats until a voltage or a filling ("2.5 V", "filling 0.9") or a temperature, not {quoted(text)}.'
    )


def write_group(group: Group) -> dict[str, Any]:
    table: dict[str, Any] = {}
    if group.repeat is not None and (group.repeat > 1 or group.until):
        table["repeat"] = group.repeat
    if until := group.until:
        value = f"{until.comparison} {until.value!r}".strip()
        table["until"] = {"voltage": f"{value} V", "temperature": f"{value} K"}.get(until.kind, f"filling {value}")
    return table | {"steps": [write_group(s) if isinstance(s, Group) else s.written or s.text for s in group.steps]}
