"""A cell's start, from its state of charge."""

from collections.abc import Iterator
from typing import Any

from pfbattery.errors import InputError, quoted

type Table = dict[str, Any]


def powders(case: Table) -> Iterator[tuple[str, Table]]:
    """Each table of a case that can hold a material, with the beginning of its keys."""
    for prefix, electrode in (("", case), ("anode.", case.get("anode"))):
        if isinstance(electrode, dict):
            yield prefix, electrode
            if isinstance(blend := electrode.get("blend"), dict):
                yield from ((f"{prefix}blend.{name}.", own) for name, own in blend.items() if isinstance(own, dict))


def filling_at(soc: float, limits: list[float], *, anode: bool) -> float:
    low, high = limits
    return low + soc * (high - low) if anode else high - soc * (high - low)


def set_state_of_charge(case: Table, otherwise: float | None) -> None:
    """Give the particles the fillings of `cell.initial_soc`. `otherwise` serves where the case gives none."""
    given = cell.pop("initial_soc", None) if isinstance(cell := case.get("cell"), dict) else None
    if (soc := otherwise if given is None else given) is None:
        return
    if type(soc) not in (int, float) or not 0 <= soc <= 1:
        raise InputError(f"cell.initial_soc: {quoted(soc)} is not a state of charge. Give a number from 0 to 1.")
    waiting = [
        (prefix, own)
        for prefix, own in powders(case)
        if isinstance(particle := own.get("particle"), dict)
        and not {"initial_filling", "initial_voltage"} & {*particle}
    ]
    if given is not None and not waiting:
        raise InputError("cell.initial_soc: every particle has an initial_filling or _voltage. Remove those, or this.")
    if len(waiting) == len(list(powders(case))):
        case["cell"]["initial_soc"] = soc  # It stays true, and a fit may vary it.
    for prefix, own in waiting:
        match own.get("stoichiometry_limits"):
            case [int() | float(), int() | float()] as limits if 0 <= limits[0] < limits[1] <= 1:
                filling = filling_at(soc, list(limits), anode=prefix.startswith("anode"))
                own["particle"]["initial_filling"] = round(filling, 15)
            case _:
                raise InputError(
                    f"{prefix}stoichiometry_limits: a state of charge needs the lowest and the highest filling, as in "
                    "[0.05, 0.95]. Give those, or the particle's initial_filling."
                )
