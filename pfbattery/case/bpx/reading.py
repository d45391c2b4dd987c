"""A BPX file as the tables of a case."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from pfbattery.case.bpx import functions, names
from pfbattery.case.bpx.document import Fields
from pfbattery.case.bpx.electrodes import MAX_ENERGY, SINGLE_PARTICLE, Electrodes, given, read_layer, tidy
from pfbattery.case.overrides import plain
from pfbattery.case.porous import MOLAR
from pfbattery.case.start import Table
from pfbattery.errors import quoted

MODELS = "DFN", "SPMe", "SPM", "Partial"
ROOM = 298.15  # K, where a file gives no temperature
TEMPERATURES = 100, 2000
# A single-particle model is a porous cell of one slab a side, whose electrolyte takes nanovolts.
PERFECT = {"diffusivity": "0.01 m^2/s", "conductivity": "1e6 S/m", "transference_number": 0.5}
NO_SEPARATOR = {"thickness": "1e-06 m", "porosity": 1.0, "resolution": 1}


class Reading(NamedTuple):
    case: Table
    soc: float
    notes: list[str]


def read_bpx(file: Path) -> Reading:
    root = Fields.of(file)
    old, model = _header(root.within("Header"))
    parameters, state = root.within(names.PARAMETERS), root.within(names.STATE, optional=True)
    start, around = (state.within(name, optional=True) for name in (names.START, names.SURROUNDINGS))

    def has(name: str) -> bool:
        return model != "Partial" or parameters.get(name) is not None

    def moved(new: Fields, name: str, section: str, old_name: str, *bounds: float) -> float | None:
        """A value that the 0.x layout has in another place."""
        value, place = new.optional(name, *bounds), parameters.within(section, optional=True)
        if old_name not in place:
            place.get(old_name)
            return value
        if not old or value is not None:
            raise place.error(old_name, f"belongs to the 0.x layout. Give it only as {new.where(name)}.")
        return place.number(old_name, *bounds)

    cell = parameters.within(names.CELL, optional=not has(names.CELL))
    ambient = moved(around, names.AMBIENT, names.CELL, names.AMBIENT, *TEMPERATURES)
    initial = moved(start, names.INITIAL_TEMPERATURE, names.CELL, names.INITIAL_TEMPERATURE, *TEMPERATURES)
    salt = moved(start, names.SALT, names.ELECTROLYTE, "Initial concentration [mol.m-3]", 1e-3, 1e5) or MOLAR
    reference = cell.optional(names.REFERENCE, *TEMPERATURES)
    ambient = ambient or reference or initial or ROOM
    reference = reference or ambient
    case: Table = {"temperature": given(ambient, "K"), "cell": _cell(cell) if has(names.CELL) else {}}
    stand_ins = str(root.within("Header").get("Description")).partition(names.STAND_INS)[2].split("; ")
    cell.values = {name: value for name, value in cell.values.items() if name not in stand_ins}
    case["heat"] = _heat(cell, around) | {"initial_temperature": given(None if initial == ambient else initial, "K")}

    user_defined = parameters.within("User-defined", optional=True)
    electrodes = Electrodes(start, user_defined, reference, salt, single_particle=model == "SPM")
    if has(names.POSITIVE):
        case |= electrodes.read(parameters.within(names.POSITIVE))
    if has(names.NEGATIVE):
        case["anode"] = electrodes.read(parameters.within(names.NEGATIVE))
    if model == "SPM":
        case |= {"electrolyte": PERFECT | {"concentration": given(salt, "mol/m^3")}, "separator": NO_SEPARATOR}
        for section in (parameters.within(name, optional=True) for name in (names.ELECTROLYTE, names.SEPARATOR)):
            section.rest_unused(SINGLE_PARTICLE)
    else:
        if has(names.ELECTROLYTE):
            case["electrolyte"] = _electrolyte(parameters.within(names.ELECTROLYTE), salt, reference)
        if has(names.SEPARATOR):
            case["separator"] = read_layer(parameters.within(names.SEPARATOR))

    soc = start.optional(names.SOC, 0, 1)
    cell.unused("Thermal conductivity [W.m-1.K-1]", "the cell has one temperature")
    state.unused("Degradation", "the cell is simulated as new")
    root.unused("Validation", "its measurements are not compared with the run")
    user_defined.get("description")
    user_defined.rest_unused("BPX gives it no meaning")
    root.check_all_read()
    return Reading(plain(case), 1.0 if soc is None else soc, root.notes)


def _header(header: Fields) -> tuple[bool, str]:
    """Whether the layout is that of 0.x, and the model."""
    if not (version := re.fullmatch(r"([01])(\.[0-9]+){0,2}", str(header.need("BPX")))):
        raise header.error("BPX", f"{quoted(header.get('BPX'))} is not a version that can be read. Use 0.x or 1.x.")
    if (model := header.need("Model")) not in MODELS:
        raise header.error("Model", f"unknown model {quoted(model)}. Choose from: {', '.join(MODELS)}.")
    if model == "SPMe":
        header.note("Model", "is SPMe. The full porous model is solved, of which that is an approximation.")
    for name in ("Title", "Description", "References"):
        header.get(name)
    return version[1] == "0", model


def _cell(cell: Fields) -> Table:
    if (pairs := cell.number(names.PAIRS, 1, 1e6)) % 1:
        raise cell.error(names.PAIRS, f"{pairs:g} is not a whole number. Count them.")
    low, high = (cell.number(name, -20, 20) for name in names.CUT_OFFS)
    if low >= high:
        raise cell.error(names.CUT_OFFS[0], f"{low:g} is not below the upper one, {high:g}. Correct them.")
    return {
        "area": given(tidy(cell.number(names.AREA, 1e-24, 1e6 / pairs) * pairs), "m^2"),
        "nominal_capacity": given(cell.number(names.CAPACITY, 1e-30, 1e5), "A*h"),
        "voltage_limits": [given(low, "V"), given(high, "V")],
    }


def _heat(cell: Fields, around: Fields) -> Table:
    factors = [cell.optional(name, 1e-30, 1e6) for name in names.HEAT_CAPACITY]
    area, transfer = cell.optional(names.COOLED_AREA, 1e-24, 1e6), around.optional(names.TRANSFER, 0, 1e9)
    capacity = None if None in factors else tidy(math.prod(filter(None, factors)))
    if transfer is not None and not (area and capacity):
        cell.note("", "lacks its external surface, volume, density or specific heat. The heat balance takes defaults.")
    return {
        "transfer_coefficient": given(transfer, "W/m^2/K"),
        "area": given(area, "m^2"),
        "capacity": given(capacity, "J/K"),
    }


def _electrolyte(fields: Fields, salt: float, reference: float) -> Table:
    energies = [fields.optional(name, 0, MAX_ENERGY) for name in (names.DIFFUSIVITY_ENERGY, names.CONDUCTIVITY_ENERGY)]
    return {
        "concentration": given(salt, "mol/m^3"),
        "transference_number": fields.number(names.TRANSFERENCE, -9, 1 - 1e-9),
        "diffusivity": functions.of_salt(fields, names.DIFFUSIVITY, "m^2/s", salt),
        "conductivity": functions.of_salt(fields, names.CONDUCTIVITY, "S/m", salt),
        "activation_energy": given(energies[0] or 0.0, "J/mol"),
        "conductivity_activation_energy": given(energies[1] or 0.0, "J/mol"),
        "reference_temperature": given(reference, "K"),
    }
