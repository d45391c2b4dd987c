"""Which column of a header plays which role."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pfbattery.errors import quoted
from pfbattery.measurements.columns.names import BY_UNIT, QUANTITY, is_unit, key, meaning, readings_of
from pfbattery.measurements.columns.units import factor, per_area
from pfbattery.measurements.options import Options

CLOCKS = {"time", "step_time", "date"}
POTENTIALS = {"voltage", "positive", "negative"}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str = ""
    rank: int = 0
    last_resort: bool = False

    @property
    def negated(self) -> bool:
        """As in "-Im(Z)", but not in "-ve electrode"."""
        return bool(re.match(r"(Data:)?[\s(<]*[-−–－](?!ve\b|-)", self.name))


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    columns: dict[str, Column]
    problems: dict[str, str]
    """Why a role could not be given to one column. That matters only if the role is needed."""

    twins: dict[str, str] = field(default_factory=dict)
    """For a role, the column with a likelier name that lost for want of a plain unit."""

    @property
    def spectral(self) -> bool:
        roles = self.columns.keys()
        return "frequency" in roles and ({"real", "imaginary"} <= roles or {"modulus", "phase"} <= roles)

    @property
    def worth(self) -> int:
        """2 if it has all that a measurement needs, 1 if a title or an option may supply the rest, and else 0."""
        found = sum(bool(roles & self.columns.keys()) for roles in (CLOCKS, POTENTIALS, {"current"}))
        if self.spectral or found == 3:
            return 2
        return int(found == 2 or {"capacity", "voltage"} <= self.columns.keys())

    def listing(self) -> str:
        shown = ", ".join(quoted(name) for name in self.names[:12])
        return shown + (", ..." if len(self.names) > 12 else "")


def is_header(cells: Sequence[str], options: Options) -> bool:
    named = {_plain(str(name)) for name in options.columns.values() if not str(name).isdecimal()}
    roles = {found.role for cell in cells if (found := meaning(cell))}
    return len(roles) >= 2 or any(_answers(cell, name) for cell in cells for name in named)


def with_units(names: Sequence[str], below: Sequence[str]) -> list[str] | None:
    """The names with their units, if the row below them is one of units."""
    units = [cell.strip("()[]/ ") for cell in below]
    if not any(is_unit(unit) for unit in units if unit not in ("1", "-")):
        return None
    units += [""] * (len(names) - len(units))
    return [name if _says(name, unit) else f"{name} ({unit})" for name, unit in zip(names, units, strict=False)]


def _says(name: str, unit: str) -> bool:
    """Whether the unit adds nothing to the name."""
    found = meaning(name)
    if unit == "-":
        return found is None or found.role != "capacity" or bool(found.unit)
    if found is None or found.role not in QUANTITY or not found.unit:
        return not (name and unit)
    return factor(QUANTITY[found.role], unit) in (None, factor(QUANTITY[found.role], found.unit))


def choose(names: Sequence[str], options: Options) -> Layout:
    candidates: dict[str, list[Column]] = defaultdict(list)
    asked, problems = _asked(names, options)
    for index, name in enumerate(names):
        if (found := meaning(name)) and index not in {column.index for column in asked.values()}:
            candidates[found.role].append(Column(index, name, found.unit, found.rank, found.last_resort))
    _settle_synonyms(candidates, names, has_time="time" in asked)

    columns, twins = {}, {}
    for role, rivals in candidates.items():
        if not rivals or role in options.columns:
            continue
        likeliest = min(rivals, key=_precedence)
        rivals = _with_best_units(role, rivals, options)
        best = columns[role] = min(rivals, key=_precedence)
        if best is not likeliest:
            twins[role] = likeliest.name
        # One quantity in two units is no rivalry.
        tied = [c for c in rivals if _precedence(c) == _precedence(best) and (c.unit == best.unit or c.rank == BY_UNIT)]
        if len(tied) > 1 and role in QUANTITY:
            places = " and ".join(f"{column.index + 1} ({quoted(column.name)})" for column in tied[:4])
            option = role if role not in POTENTIALS else "voltage"
            problems[role] = f"columns {places} could each be the {role}. Choose one with --columns {option}=NUMBER."
    layout = Layout(tuple(names), columns | asked, problems, twins)
    if layout.worth == 2 and "capacity" not in asked:
        layout.columns.pop("capacity", None)  # Not needed, and a large file is read faster without it.
    return layout


def _precedence(column: Column) -> tuple[int, bool]:
    """Of two columns with one name, the plain one goes before its negative or its mean, "<I>"."""
    return column.rank, column.rank < BY_UNIT and (column.negated or column.name.startswith("<"))


def _with_best_units(role: str, rivals: list[Column], options: Options) -> list[Column]:
    """Columns that name a fitting unit go before those that do not, and whole values before those per area."""
    quantity = QUANTITY.get(role)
    if quantity is None or quantity in options.units:
        return rivals
    fitting = [column for column in rivals if factor(quantity, column.unit) and not column.last_resort]
    return [column for column in fitting if not per_area(quantity, column.unit)] or fitting or rivals


def _settle_synonyms(candidates: dict[str, list[Column]], names: Sequence[str], *, has_time: bool) -> None:
    clocks = candidates.pop("clock", [])
    if not candidates["time"] and not has_time:
        candidates["time"] = clocks
    elif not candidates["step_time"]:
        # Beside "Total Time", Neware's "Time" is the step's.
        candidates["step_time"] = [column for column in clocks if column.rank < BY_UNIT - 1]
    shares = [replace(column, unit=column.unit or "1") for column in candidates.pop("share", [])]
    candidates["capacity"] = candidates["capacity"] or shares
    if not candidates["step"] and {"Line", "Command"} <= set(names):  # Basytec numbers the lines of its test plan.
        candidates["step"] = [Column(names.index("Line"), "Line")]


def _asked(names: Sequence[str], options: Options) -> tuple[dict[str, Column], dict[str, str]]:
    columns, problems = {}, {}
    for role, wanted in options.columns.items():
        text = _plain(str(wanted))
        places = [index for index, name in enumerate(names) if _plain(name) == text]
        if text.isdecimal() and len(text) < 6 and 0 < int(text) <= len(names):
            places = [int(text) - 1]
        places = places or [index for index, name in enumerate(names) if _answers(name, text)]
        if len(places) == 1:
            columns[role] = Column(places[0], names[places[0]], _unit(names[places[0]], role))
        else:
            problems[role] = f"{'more than one' if places else 'no'} column is {quoted(wanted)}."
    return columns, problems


def _unit(name: str, role: str) -> str:
    units = [unit for _, unit in readings_of(name) if unit]
    fitting = [unit for unit in units if role in QUANTITY and factor(QUANTITY[role], unit)]
    found = meaning(name)
    return fitting[0] if fitting else found.unit if found else next(iter(units), "")


def _plain(name: str) -> str:
    return " ".join(name.lower().split())


def _answers(name: str, wanted: str) -> bool:
    """A user may leave out the unit."""
    return _plain(name) == wanted or any(key(stem) == key(wanted) != "" for stem, _ in readings_of(name[:120]))
