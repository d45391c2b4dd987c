"""A BPX electrode as the tables of a case."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pfbattery.case.bpx import functions, names
from pfbattery.case.bpx.document import Fields
from pfbattery.case.porous import MOLAR
from pfbattery.case.solid import TAKEN
from pfbattery.case.start import Table
from pfbattery.constants import FARADAY
from pfbattery.inputs import units
from pfbattery.materials.curves import read_curve

# BPX has no density for a material. No result depends on this one, and what would is refused.
NO_DENSITY = "1000.0000 kg/m^3"
MAX_ENERGY = 6e5  # J/mol, as for the case's own activation energies
SINGLE_PARTICLE = "the file's model is SPM"
ROUNDED = 1e-4  # by how much volume fractions that are worked out from rounded numbers may exceed the whole


def given(value: float | None, unit: str) -> str | None:
    return None if value is None else f"{value!r} {unit}"


def tidy(value: float) -> float:
    """Without the rounding that a conversion adds, so that a file that is written and read again is the same."""
    return float(f"{value:.13g}")


def read_layer(fields: Fields) -> Table:
    porosity, efficiency = fields.number(names.POROSITY, 1e-6, 1), fields.number(names.EFFICIENCY, 1e-6, 1)
    if efficiency > porosity:
        raise fields.error(
            names.EFFICIENCY, f"{efficiency:g} is above the porosity, {porosity:g}. It is porosity over tortuosity."
        )
    thickness = given(fields.number(names.THICKNESS, 1e-9, 1), "m")
    return {"thickness": thickness, "porosity": porosity, "tortuosity": tidy(porosity / efficiency)}


@dataclass(frozen=True)
class Electrodes:
    """What both electrodes need from the rest of the file."""

    start: Fields
    user_defined: Fields
    reference: float
    salt: float
    single_particle: bool

    def read(self, fields: Fields) -> Table:
        if names.BLEND in fields:
            blend = fields.within(names.BLEND)
            members = {name: blend.within(name) for name in blend.values}
            if not members:
                raise blend.error("", "is empty. Add a material.")
        else:
            members = {"": fields}
        first, *further = powders = [self._powder(own, fields.path[-1], name) for name, own in members.items()]
        active = sum(own["active_fraction"] for own in powders)
        if self.single_particle:
            for name in (names.POROSITY, names.EFFICIENCY, names.CONDUCTIVITY):
                fields.unused(name, SINGLE_PARTICLE)
            thickness = given(fields.number(names.THICKNESS, 1e-9, 1), "m")
            layer: Table = {"thickness": thickness, "porosity": max(tidy(1 - active), 1e-13), "tortuosity": 1.0}
            layer |= {"slabs": 1, "resolution": 1}
        else:
            layer = read_layer(fields) | {"conductivity": given(fields.number(names.CONDUCTIVITY, 1e-12, 1e9), "S/m")}
        if (excess := active + layer["porosity"] - 1) > ROUNDED or active > 1:
            raise fields.error(
                names.BLEND if names.BLEND in fields else names.SURFACE,
                f"surface area times radius over 3 gives an active fraction of {active:.4g}, but the pores leave room "
                f"for only {1 - layer['porosity']:.4g}. Check those numbers and the porosity.",
            )
        if excess > 1e-12:
            layer["porosity"] = 1 - active
        layer["active_fraction"] = first.pop("active_fraction")
        return first | {"electrode": layer, "blend": dict(zip(_keys([*members][1:]), further, strict=True)) or None}

    def _powder(self, fields: Fields, electrode: str, name: str) -> Table:
        window = [fields.number(own, 0, 1) for own in names.LIMITS]
        if window[0] >= window[1]:
            raise fields.error(names.LIMITS[0], f"{window[0]:g} is not below the maximum, {window[1]:g}. Correct them.")
        radius, rate = fields.number(names.RADIUS, 1e-10, 1), fields.number(names.RATE, 1e-30, 1e3)
        material = {
            "model": "diffusion",
            "density": NO_DENSITY,
            "site_density": given(fields.number(names.SITES, 1, 1e7), "mol/m^3"),
            "reference_temperature": given(self.reference, "K"),
            "diffusivity": functions.of_filling(fields, names.DIFFUSIVITY, "m^2/s", window, functions.DIFFUSIVITIES),
            "activation_energy": given(fields.optional(names.DIFFUSIVITY_ENERGY, 0, MAX_ENERGY), "J/mol"),
            "kinetics": {
                "law": "concentration",  # Its salt is in mol/L, where BPX's is over that at the start.
                "rate_constant": given(tidy(FARADAY * rate / math.sqrt(self.salt / MOLAR)), "A/m^2"),
                "activation_energy": given(fields.optional(names.RATE_ENERGY, 0, MAX_ENERGY), "J/mol"),
            },
            **self._potential(fields, electrode, name, window),
        }
        if fields.get(names.ENTROPIC) is not None:
            entropic = functions.of_filling(fields, names.ENTROPIC, "V/K", window, functions.ENTROPIC)
            material["entropic_coefficient"] = entropic
        return {
            "material": material,
            "particle": {"shape": "sphere", "radius": given(radius, "m")},
            "stoichiometry_limits": window,
            "active_fraction": tidy(fields.number(names.SURFACE, 1e-6) * radius / 3),
        }

    def _potential(self, fields: Fields, electrode: str, name: str, window: list[float]) -> Table:
        def curve(place: Fields, field: str) -> Table:
            return functions.of_filling(place, field, "V", window, functions.POTENTIALS) | {"monotonic": False}

        # Before BPX had fields for the branches, PyBaMM's names for them went into User-defined.
        places = {key: (fields, field) for key, field in names.BRANCHES.items()}
        if not name and all(fields.get(field) is None for field in names.BRANCHES.values()):
            places = {key: (self.user_defined, f"{electrode} {key} OCP [V]") for key in places}
        state = self._state(electrode, name)
        if all(place.get(field) is None for place, field in places.values()):
            fields.unused(names.DECAY, "the material has no hysteresis branches")
            if fields.need(names.OCP) == 0:
                raise fields.error(names.OCP, "is 0, and there are no hysteresis branches in its place. Add a curve.")
            return {"potential": curve(fields, names.OCP)}
        branches = {key: curve(*place) for key, place in places.items()}
        if fields.get(names.OCP):
            functions.read_function(fields, names.OCP)
            fields.unused(names.OCP, "the potential lies between the two hysteresis branches")
        x = np.linspace(window[0], window[1], 101)
        inward, outward = (read_curve(own, Path(), units.VOLTAGE)(x) for own in branches.values())
        if np.median(inward - outward) > 0:
            place, field = places["lithiation"]
            place.note(field, "lies above the other branch, so a cycle gains energy. Are their names swapped?")
        return {"hysteresis": branches | {"decay": fields.optional(names.DECAY, 0, 1e6), "initial_state": state}}

    def _state(self, electrode: str, name: str) -> float | None:
        field = names.HYSTERESIS_STATE + electrode
        if name and isinstance(self.start.get(field), dict):
            return self.start.within(field).number(name, -1, 1)
        return self.start.optional(field, -1, 1)


def _keys(titles: list[str]) -> list[str]:
    """Names for a case's blend, from BPX's free text."""
    keys: list[str] = []
    for number, title in enumerate(titles, start=2):
        key = re.sub("[^a-z0-9]+", "_", title.lower()).strip("_")[:30]
        while not key[:1].isalpha() or key in (*TAKEN, *keys):
            key, number = f"material_{number}", number + 1
        keys.append(key)
    return keys
