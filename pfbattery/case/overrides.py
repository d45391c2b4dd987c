"""Lay one table of keys over another."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfbattery.errors import InputError, quoted
from pfbattery.inputs.schema import Section

MAX_DEPTH = 30
# The protocol is no `Section`, and so has no `alternatives`.
REPLACED = {
    "protocol.steps": {"measurement", "checksum"},
    "protocol.measurement": {"steps", "repeat", "until", "checksum"},
}


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in TOML's own types, which can be changed without touching the caller's."""
    if depth > MAX_DEPTH:
        raise InputError(f"tables and lists are nested more than {MAX_DEPTH} deep. Flatten them.")
    if isinstance(value, Mapping):
        return {key: plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _rivals(key: str, section: type[Section] = Section) -> set[str]:
    """The keys that `key` stands in place of, in any section."""
    rivals = {other for group in section.alternatives if key in group for other in group} - {key}
    return rivals.union(*(_rivals(key, kind) for kind in section.__subclasses__()))


def merge(base: Any, over: Any) -> Any:
    """Tables merge by key, and lists of tables by place, at the length of `over`. Anything else is replaced."""
    if isinstance(base, dict) and isinstance(over, dict) and not {"formula", "table", "shape"} & over.keys():
        replaced = {rival for key in over for rival in _rivals(key)}
        kept = {key: value for key, value in base.items() if key not in replaced}
        return kept | {key: merge(base.get(key), value) for key, value in over.items()}
    if isinstance(base, list) and isinstance(over, list):
        return [merge(base[k] if k < len(base) else None, item) for k, item in enumerate(over)]
    return over


def assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key such as material.lattices.0.diffusivity. None removes it."""
    *path, last = re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")
    place: Any = table
    for name in path:
        place = place.setdefault(name, {}) if isinstance(place, dict) else place[_index(place, name, key)]
    if not isinstance(place, dict):
        place[_index(place, last, key)] = plain(value)
    elif value is None:
        place.pop(last, None)
    else:
        for rival in REPLACED.get(key.strip()) or _rivals(last) - {"mesh"}:
            place.pop(rival, None)
        place[last] = plain(value)


def _index(place: Any, name: str, key: str) -> int:
    if not isinstance(place, list):
        raise InputError(f"cannot set {quoted(key)}: what comes before {quoted(name)} is a value, not a table.")
    if name not in map(str, range(len(place))):
        raise InputError(f"cannot set {quoted(key)}: in place of {quoted(name)}, count from 0 to {len(place) - 1}.")
    return int(name)


def read_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. The value is TOML, or else text that needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set {quoted(text)}: write KEY=VALUE, as in --set particle.radius="50 nm".')
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        parsed = value.strip()
    return key.strip(), parsed
