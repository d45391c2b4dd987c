"""Lay a case over the BPX file that it names."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from pfbattery.case.bpx.electrodes import NO_DENSITY, tidy
from pfbattery.case.bpx.reading import read_bpx
from pfbattery.case.overrides import assign, merge
from pfbattery.case.schema import Case
from pfbattery.case.start import Table
from pfbattery.errors import InputError
from pfbattery.inputs.schema import resolve


def overlay(case: Table, folder: Path, later: Collection[str]) -> tuple[Table, list[str], float | None]:
    """The whole case, notes on the file, and the file's state of charge. The `later` keys are still to be set."""
    if not isinstance(cell := case.get("cell"), dict) or (name := cell.pop("bpx", None)) is None:
        return case, [], None
    try:
        base, soc, notes = read_bpx(resolve(name, folder))
    except ValueError as error:
        raise InputError(f"cell.bpx: {error}") from None

    def sets(key: str) -> bool:
        section, _, last = key.rpartition(".")
        return key in later or (isinstance(place := case.get(section) if section else case, dict) and last in place)

    if "microstructure" in case or any(key.startswith("microstructure") for key in later):
        _make_half_cell(base, name)
    if sets("temperature"):
        assign(base, "heat.initial_temperature", None)
    if sets("cell.active_mass"):
        assign(base, "cell.area", None)
    if not (sets("heat.transfer_coefficient") or "transfer_coefficient" in base["heat"]) and (
        base["heat"].pop("initial_temperature", None)
    ):
        notes.append(f"The initial temperature is not used: with no heat balance the cell is at {base['temperature']}.")
    if not base["heat"]:
        del base["heat"]
    _make_way(base, case)
    _make_way(base.get("anode"), case.get("anode"))
    return merge(base, case), notes, soc


def _make_half_cell(base: Table, name: str) -> None:
    """A microstructure takes the place of the positive electrode's layer. What belongs to the whole cell goes too."""
    if base.get("blend"):
        raise InputError(
            f"cell.bpx: the positive electrode of {name} is a blend, and a microstructure has one material. "
            "Give its keys in [material], and leave the file out."
        )
    for key in ("anode", "heat.area", "heat.capacity"):
        assign(base, key, None)
    conductivity = base.pop("electrode", {}).get("conductivity")
    base |= {"cell": {}, "particle": {}, "microstructure": {"conductivity": conductivity} if conductivity else {}}


def _make_way(base: Any, over: Any) -> None:
    """A material with a model of its own takes the place of the file's, and of its whole blend."""
    if not (isinstance(base, dict) and isinstance(over, dict)):
        return
    if isinstance(material := over.get("material"), dict) and "model" in material:
        base.pop("material", None)
        if "blend" in base and "blend" not in over:
            further = sum(own["active_fraction"] for own in base.pop("blend").values())
            base["electrode"]["active_fraction"] = tidy(base["electrode"]["active_fraction"] + further)
    if isinstance(particle := over.get("particle"), dict) and "shape" in particle and base.get("particle"):
        over["particle"] = {"radius": base["particle"]["radius"]} | particle
    if isinstance(blend := over.get("blend"), dict):
        for name, own in blend.items():
            _make_way(base.get("blend", {}).get(name), own)


def check_masses(case: Case, *, weighed: bool) -> None:
    """Refuse what would rest on a density that a BPX file does not have."""
    powders = {"": case} | {f"blend.{name}.": own for name, own in (case.blend or {}).items()}
    by_mass = any(own.unit == "A/kg" for own in case.protocol.currents())
    by_mass |= getattr(case.cell.double_layer, "unit", "") == "F/kg" or weighed
    for prefix, own in powders.items():
        kinetics = own.material.kinetics
        if own.material.density.text == NO_DENSITY and (by_mass or (kinetics and kinetics.by_mass())):
            raise InputError(f"{prefix}material.density: a value by mass needs it, and BPX has none. Add it.")
