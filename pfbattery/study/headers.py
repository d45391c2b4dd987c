"""Tell the columns of a sweep's table that are keys from misspelt keys, and from remarks."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel

from pfbattery.case.schema import Case
from pfbattery.case.solid import MATERIALS

# A header such as "particle.radius / nm" or "particle.radius [nm]" gives its column's unit.
HEADER = re.compile(r"\s*([\w.]+(?:\[\d+\][\w.]*)*)\s*(?:/\s*(.+?)|\[(.+)\]|\((.+)\))?\s*")
SIMILAR = 0.8  # by difflib's ratio: "raduis" has 0.83 with "radius", and "sample" 0.73 with "shape"
SHORTEST_ABBREVIATION = 4  # letters, as in "Temp"


def key_and_unit(cell: str) -> tuple[str, str] | None:
    """If the header begins as a key of a case does. Loading the case checks the rest, which its model may define."""
    if not (found := HEADER.fullmatch(cell)):
        return None
    key, known = found[1], _spellings().values()
    if key.lower() in known and not any(own.startswith(f"{key.lower()}.") for own in known):
        key = key.lower()  # "Temperature" is that key, but "Cell" or "Material" may head a column of names.
    if re.split(r"[.\[]", key)[0] not in Case.model_fields:
        return None
    unit = next(filter(None, found.groups()[1:]), "").strip()
    return key, "" if unit in ("1", "-") else unit


def nearest_key(cell: str) -> str | None:
    """The key that a header seems to mean."""
    name = re.split(r"[/(\[,]| in ", cell)[0].strip().lower()
    words, known = "_".join(re.findall(r"[^\W_]+", name)), _spellings()
    # A dotted name is meant as a key if any of its parts is one.
    parts = re.split(r"[.\s]+", name) if re.search(r"\w\.\w", name) else []
    for spelling in (words, *reversed(parts)):
        near = get_close_matches(spelling, known, n=1, cutoff=SIMILAR)
        longer = (own for own in known if len(spelling) >= SHORTEST_ABBREVIATION and own.startswith(spelling))
        if match := next(iter(near), None) or next(longer, None):
            return known[match]
    return None


@cache
def _spellings() -> dict[str, str]:
    """Each key, by its words joined with _, and by its last part alone."""
    keys = [*_keys(Case), "material.preset", "protocol.steps", "protocol.measurement"]
    keys += [key for kind in MATERIALS.values() for key in _keys(kind, "material.")]
    spellings: dict[str, str] = {}
    for key in sorted(keys, key=lambda key: key.count(".")):
        spellings.setdefault(key.replace(".", "_"), key)
        spellings.setdefault(key.rpartition(".")[2], key)
    return spellings


def _keys(kind: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield prefix + name
            yield from _keys(field.annotation, f"{prefix}{name}.")
    for inner in get_args(kind):
        yield from _keys(inner, prefix + "0." * (getattr(kind, "__origin__", None) is list))
