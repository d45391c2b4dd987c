"""Read steps such as "Discharge at C/20 for 2 hours or until 2.5 V".

Letter case carries no meaning here, so m is always milli and the units are a table of their own, not Pint's.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

from pfbattery.errors import quoted, suggest
from pfbattery.inputs.units import NUMBER
from pfbattery.protocol.steps import Current, Galvanostatic, Group, Hold, Limit, Step, Sweep

MAX_STEPS = 1_000_000
MAX_NESTING = 10
MAX_SECONDS = 1e11  # 3000 years
MAX_VOLTS = 20.0

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
SECONDS = {
    name: seconds
    for names, seconds in [
        ("ms millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("week weeks", 604800.0),
    ]
    for name in names.split()
}
VOLTS = {f"{prefix}v": factor for prefix, factor in PREFIXES.items()} | {"volt": 1.0, "volts": 1.0}
AMPERES = {f"{prefix}a": factor for prefix, factor in PREFIXES.items()}
KILOGRAMS = {"kg": 1.0, "g": 1e-3, "mg": 1e-6}

EXAMPLES = {
    "discharge": "Discharge at 0.5C until 1 V",
    "charge": "Charge at C/20 for 2 hours or until 4.2 V",
    "rest": "Rest for 16 h",
    "hold": "Hold at 3.42 V until C/100",
    "sweep": "Sweep to 3 V at 0.1 mV/s",
}
_QUANTITY = re.compile(rf"({NUMBER}) ?([^\W\d]+)(?: ?/ ?([^\W\d]+))?")
# Keywords are told from units by the words themselves, so that the spaces around them may be missing.
_CLAUSE = re.compile(r" ?(?:or ?(?=for|until))?(for|until) ?")


def _measure(text: str, units: Mapping[str, float], per: Mapping[str, float] | None = None) -> float | None:
    match = _QUANTITY.fullmatch(text)
    if not match or match[2] not in units or (match[3] not in per if per else match[3]):
        return None
    return float(match[1]) * units[match[2]] / (per[match[3]] if per else 1)


def _size(value: float | None, text: str, what: str, most: float) -> float:
    if value is None:
        raise ValueError(f"{quoted(text)} is not {what}")
    if not 0 <= value <= most:
        raise ValueError(f"{quoted(text)} is {'negative' if value < 0 else 'too large'}")
    return value


def _voltage(text: str) -> float:
    value = _measure(text, VOLTS)
    return math.copysign(_size(None if value is None else abs(value), text, "a voltage", MAX_VOLTS), value or 1)


def _current(text: str, what: str = "a current (0.5C, C/20, 48 µA or 6 mA/g)") -> Current:
    if match := re.fullmatch(rf"({NUMBER})? ?c(?: ?/ ?({NUMBER}))?|({NUMBER}) ?/ ?({NUMBER}) ?c", text):
        over, under = float(match[1] or match[3] or 1), float(match[2] or match[4] or 1)
        return Current(_size(over / under if under else math.inf, text, what, 1e9), "C")
    if (specific := _measure(text, AMPERES, KILOGRAMS)) is not None:
        return Current(_size(specific, text, what, 1e15), "A/kg")
    return Current(_size(_measure(text, AMPERES), text, what, 1e15), "A")


def _plain(text: str) -> str:
    return " ".join(text.lower().replace("−", "-").split())


def read_limit(written: str) -> Limit:
    text = _plain(written)
    if _measure(text, VOLTS) is not None:
        return Limit("voltage", _voltage(text), f"{_voltage(text):g} V")
    if match := re.fullmatch(rf"filling ?({NUMBER})", text):
        if not 0 < (filling := float(match[1])) < 1:
            raise ValueError("a filling lies between 0 and 1")
        return Limit("filling", filling, f"filling {filling:g}")
    if (drift := _measure(text, VOLTS, SECONDS)) is not None:
        size, limit = _size(drift, text, "a drift", 1e6), Limit("drift", drift, f"{drift * 3.6e6:g} mV/h")
    else:
        current = _current(text, "a limit (1 V, C/100, 1 mV/h or filling 0.5)")
        size, limit = current.value, Limit("current", current, f"{current.value:g} {current.unit}")
    if size == 0:
        raise ValueError(f"it could never end, since a {limit.kind} only tends to zero")
    return limit


def read_step(written: str) -> Step:
    text = _plain(written)
    verb = next((verb for verb in EXAMPLES if text.startswith(verb)), None)
    if verb is None or len(text) > 500:
        first = text.partition(" ")[0].capitalize()
        known = suggest(first, [verb.capitalize() for verb in EXAMPLES])
        raise ValueError(f'cannot read the step {quoted(written)}. {known} For example: "{EXAMPLES["discharge"]}".')
    try:
        head, *clauses = _CLAUSE.split(text.removeprefix(verb))
        step = _with_drive(verb, head.strip(), text=" ".join(written.split()), **_ends(clauses))
        _check_ends(step)
    except ValueError as error:
        raise ValueError(f'in the step {quoted(written)}, {error}. For example: "{EXAMPLES[verb]}".') from None
    return step


def _ends(clauses: list[str]) -> dict[str, Any]:
    durations, limits = [], []
    for keyword, text in zip(clauses[0::2], clauses[1::2], strict=True):
        if keyword == "for":
            durations.append(_size(_measure(text, SECONDS), text, "a duration (30 s, 5 min, 2 h)", MAX_SECONDS))
        else:
            limits += [read_limit(part) for part in text.split(" or ")]
    if len(durations) > 1:
        raise ValueError("there are two durations")
    return {"duration": durations[0] if durations else None, "limits": tuple(limits)}


def _with_drive(verb: str, head: str, **common: Any) -> Step:
    if verb == "rest" and not head:
        return Galvanostatic(current=Current(0.0, "C"), direction=0, **common)
    if verb in ("discharge", "charge") and (match := re.fullmatch(r"at ?(.+)", head)):
        current = _current(match[1])
        return Galvanostatic(current=current, direction=bool(current.value) * (-1 if verb == "charge" else 1), **common)
    if verb == "hold" and (match := re.fullmatch(r"at ?(.+)", head)):
        return Hold(voltage=_voltage(match[1]), **common)
    if verb == "sweep" and (match := re.fullmatch(r"to ?(.+?) ?at ?(.+)", head)):
        rate = _size(_measure(match[2], VOLTS, SECONDS), match[2], "a sweep rate", 1e6)
        if rate < MAX_VOLTS / MAX_SECONDS:
            raise ValueError("it could never end at that rate")
        return Sweep(voltage=_voltage(match[1]), rate=rate, **common)
    raise ValueError(f"{quoted(head)} cannot follow {verb.capitalize()}" if head else "the drive is missing")


def _check_ends(step: Step) -> None:
    """Refuse limits on what the step itself fixes, and steps that nothing is sure to end."""
    if isinstance(step, Galvanostatic):
        fixed, sure = {"current"}, {"voltage", "filling"} if step.direction else {"drift"}
    else:
        fixed, sure = {"voltage", "drift"}, {"current"}
    kinds: set[str] = {limit.kind for limit in step.limits}
    if isinstance(step, Sweep):
        fixed, kinds = {"drift"}, kinds | sure
    if wrong := kinds & fixed:
        raise ValueError(f"a {min(wrong)} limit could never end it, since the step fixes that itself")
    if step.duration is None and not kinds & sure:
        raise ValueError(f"it might never end: add a duration, or a {' or '.join(sorted(sure, reverse=True))} limit")


def read_steps(items: Any, depth: int = 0) -> tuple[Step | Group, ...]:
    """Read a list of steps, and of tables that repeat further lists."""
    if not isinstance(items, list | tuple) or not items:
        raise ValueError(f'expected a list of steps, such as ["{EXAMPLES["discharge"]}"], not {quoted(items)}.')
    if depth > MAX_NESTING:
        raise ValueError(f"groups are nested more than {MAX_NESTING} deep. Flatten them.")
    return tuple(read_step(item) if isinstance(item, str) else read_group(item, depth + 1) for item in items)


def read_group(table: Any, depth: int = 0) -> Group:
    if not isinstance(table, Mapping):
        raise ValueError(f"{quoted(table)} is neither a step in quotes nor {{ repeat = 3, steps = [...] }}.")
    for key in table:
        if key not in (keys := ("steps", "repeat", "until")):
            raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), keys)}")
    if "steps" not in table:
        raise ValueError(f'steps is missing. Add steps = ["{EXAMPLES["discharge"]}"].')
    until = _group_limit(table["until"]) if "until" in table else None
    repeat = table.get("repeat", None if until else 1)
    if repeat is not None and (type(repeat) is not int or repeat < 1):
        raise ValueError(f"repeat must be a whole number from 1 up, not {quoted(repeat)}.")
    group = Group(steps=read_steps(table["steps"], depth), repeat=repeat, until=until)
    if group.count() > MAX_STEPS:
        raise ValueError(f"{group.count():,} steps are more than the limit of {MAX_STEPS:,}. Repeat less often.")
    return group


def _group_limit(text: Any) -> Limit:
    try:
        if (limit := read_limit(str(text))).kind in ("voltage", "filling"):
            return limit
    except ValueError:
        pass
    raise ValueError(f'a group repeats until a voltage or a filling ("2.5 V", "filling 0.9"), not {quoted(text)}.')


def write_group(group: Group) -> dict[str, Any]:
    table: dict[str, Any] = {}
    if group.repeat is not None and (group.repeat > 1 or group.until):
        table["repeat"] = group.repeat
    if group.until:
        table["until"] = (
            f"{group.until.value!r} V" if group.until.kind == "voltage" else f"filling {group.until.value!r}"
        )
    return table | {"steps": [write_group(item) if isinstance(item, Group) else item.text for item in group.steps]}
