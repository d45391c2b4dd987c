"""A porous cell's case as a BPX document, in the 1.x layout."""

import math
from typing import Any

import numpy as np

from pfbattery.case import Case
from pfbattery.case.bpx import names
from pfbattery.case.bpx.electrodes import tidy
from pfbattery.case.bpx.reading import PERFECT
from pfbattery.case.depth import Graded, mean
from pfbattery.case.heat import Heat
from pfbattery.case.overrides import plain
from pfbattery.case.population import ONE
from pfbattery.case.porous import MOLAR, Layer, Lithium, Porous
from pfbattery.case.solid import MAIN
from pfbattery.case.start import Table
from pfbattery.constants import AVOGADRO, BOLTZMANN, FARADAY, GAS_CONSTANT
from pfbattery.exporting import functions, nearest
from pfbattery.exporting.windows import Member, windows
from pfbattery.geometry.particle import RADIAL_POWERS
from pfbattery.inputs import units
from pfbattery.inputs.schedule import Schedule
from pfbattery.materials.solution import ENTROPIC, SolidSolution
from pfbattery.version import __version__

VERSION = "1.1.0"
MARK = "Written by pfbattery"
# What stands for no loss. Each costs microvolts at 100 A/m², and is still easy on another solver.
PERFECT_SOLID, PERFECT_SURFACE = 1e4, 1.0  # S/m; mol/(m² s)
DENSITY, SPECIFIC_HEAT = 2000.0, 1000.0  # of a usual cell. A case has only their product with the volume.


class Writer:
    """`losses` say what BPX cannot hold. `guesses` are the places of the particles that stand in for another model."""

    def __init__(self, case: Case) -> None:
        assert case.electrolyte and case.separator
        self._case, self._salt, self._reference = (
            case,
            case.electrolyte.concentration,
            case.material.reference_temperature,
        )
        self.losses: list[str] = []
        self.guesses: list[Table] = []
        self._start: Table = {}
        self._single = case.electrolyte.model_dump(include=set(PERFECT)) == PERFECT

        sides = {names.POSITIVE: case, names.NEGATIVE: case.of_anode()}
        members = {
            (side, name): Member(own, nearest.potential(own), side == names.NEGATIVE)
            for side, whole in sides.items()
            if whole
            for name, own in whole.materials().items()
        }
        found = windows(case, list(members.values()))
        particles: dict[str, Table] = {}
        for ((side, name), member), limits in zip(members.items(), found.limits, strict=True):
            particles.setdefault(side, {})[name or MAIN] = self._particle(member, side, name, limits)
        heat = case.heat or Heat()
        parameters = {names.CELL: self._cell(found.capacity, found.cut_offs, heat)}
        for side, own in particles.items():
            parameters[side] = self._electrode(members[side, ""], own)
        if not self._single:
            parameters |= {names.ELECTROLYTE: self._electrolyte(), names.SEPARATOR: self._layer(case.separator)}
        self._stand_ins = self._stand_in(parameters)
        self._name_the_rest()
        initial = heat.initial_temperature or case.temperature
        start = {names.SOC: found.soc, names.INITIAL_TEMPERATURE: initial, names.SALT: self._salt} | self._start
        around = {names.AMBIENT: case.temperature, names.TRANSFER: heat.transfer_coefficient}
        self._document = {
            "Header": {
                "BPX": VERSION,
                "References": f"{MARK} {__version__}",
                "Model": "Partial" if not case.anode else "SPM" if self._single else "DFN",
            },
            names.PARAMETERS: parameters,
            names.STATE: {names.START: start, names.SURROUNDINGS: around},
        }

    @property
    def document(self) -> Table:
        document = plain(self._document)
        if remarks := [*self.losses, *[names.STAND_INS + "; ".join(self._stand_ins)] * bool(self._stand_ins)]:
            document["Header"]["Description"] = " ".join(remarks)
        return document

    def _lose(self, key: str, text: str) -> None:
        if (line := f"{key}: {text}.") not in self.losses:
            self.losses.append(line)

    def _stand_in(self, parameters: Table) -> list[str]:
        """Add what is missing of the bare stack's thermal data, which are the heat balance's defaults too."""
        area, cell = self._case.area or 0.0, parameters[names.CELL]
        volume = area * sum(own.get(names.THICKNESS, 0) for own in parameters.values())
        bare = {names.COOLED_AREA: 2 * area, names.HEAT_CAPACITY[2]: tidy(volume)}
        bare |= dict(zip(names.HEAT_CAPACITY, (DENSITY, SPECIFIC_HEAT), strict=False))
        cell |= (missing := {name: value for name, value in bare.items() if cell.get(name) is None})
        return list(missing)

    def _name_the_rest(self) -> None:
        case = self._case
        if isinstance(case.temperature, Schedule):
            self._lose("temperature", "the first one of its table is written")
        if case.lithium and case.lithium.exchange_current < Lithium().exchange_current:
            self._lose("lithium", "left out, since BPX has no foil")
        for key in ("resistance", "double_layer", "rc_pairs", "side_reaction", "first_charge_loss", "active_share"):
            if getattr(case.cell, key):
                self._lose(f"cell.{key}", "left out, since BPX has no field for it")
        if case.heat and case.heat.mixing:
            self._lose("heat.mixing", "left out, since BPX has no field for it")
        if case.start_from:
            self._lose("start_from", "the particles' own start is written in its place")

    def _cell(self, capacity: float, cut_offs: list[float], heat: Heat) -> Table:
        cell = {names.AREA: self._case.area, names.PAIRS: 1, names.CAPACITY: capacity, names.REFERENCE: self._reference}
        cell |= dict(zip(names.CUT_OFFS, cut_offs, strict=True)) | {names.COOLED_AREA: heat.area}
        if heat.capacity:
            factors = DENSITY, SPECIFIC_HEAT, heat.capacity / DENSITY / SPECIFIC_HEAT
            cell |= dict(zip(names.HEAT_CAPACITY, factors, strict=True))
        return cell

    def _layer(self, layer: Layer) -> Table:
        efficiency = 1 / np.mean(1 / layer.openness)  # The slabs lie in series.
        porosity = mean(layer.porosity, getattr(layer, "slabs", 1))
        return {names.THICKNESS: tidy(layer.thickness), names.POROSITY: porosity, names.EFFICIENCY: float(efficiency)}

    def _electrode(self, first: Member, particles: Table) -> Table:
        layer = first.case.electrode
        assert layer
        if isinstance(layer.porosity, Graded) or isinstance(layer.tortuosity, Graded):
            self._lose(f"{'anode.' * first.anode}electrode", "the mean over the depth is written")
        own = self._layer(layer) | {names.CONDUCTIVITY: layer.conductivity or PERFECT_SOLID}
        own = {names.THICKNESS: own[names.THICKNESS]} if self._single else own
        if len(particles) > 1:
            return own | {names.BLEND: particles}
        particles[MAIN] |= own  # In place, since it may be among the guesses.
        return particles[MAIN]

    def _faster(self, energy: float | None, reference: float) -> float:
        """Arrhenius's factor from a rate's own reference temperature to the file's."""
        return math.exp((energy or 0) / BOLTZMANN * (1 / reference - 1 / self._reference))

    def _electrolyte(self) -> Table:
        given, m, T = self._case.electrolyte, np.float64(self._salt / MOLAR), self._case.temperature
        assert given
        energy, own = given.activation_energy, given.conductivity_activation_energy
        own = energy if own is None else own
        faster, conducts = (self._faster(each, given.reference_temperature) for each in (energy, own))
        if (cation := given.cation_diffusivity) and (anion := given.anion_diffusivity):
            salt = D = 2 * cation * anion / (cation + anion)
            t, diffusivity = cation / (cation + anion), faster * D
        else:
            share = given.transference_number
            assert given.diffusivity and share
            t, diffusivity = float(share.scale * share(m)), functions.of_salt(given.diffusivity, self._salt, faster)
            salt = given.diffusivity.scale * float(given.diffusivity(m))
            if share.formula:
                self._lose("electrolyte.transference_number", "its value at the start is written")
            if not given.conductivity and not isinstance(diffusivity, float):
                self._lose("electrolyte.conductivity", "Nernst and Einstein's, with the diffusivity at the start")
        if not given.conductivity and self._case.heat and self._case.heat.transfer_coefficient is not None:
            self._lose("electrolyte.conductivity", "Nernst and Einstein's, with the surroundings' temperature")
        if (theta := given.thermodynamic_factor) and (theta.formula or theta.scale != 1):
            self._lose("electrolyte.thermodynamic_factor", "left out, since in BPX it is 1")
        ideal = conducts * FARADAY**2 / (GAS_CONSTANT * T) * salt / (2 * t * (1 - t)) if not given.conductivity else 0
        return {
            names.TRANSFERENCE: t,
            names.DIFFUSIVITY: diffusivity,
            names.CONDUCTIVITY: functions.of_salt(given.conductivity, self._salt, conducts)
            if given.conductivity
            else f"{ideal!r} * x",
            names.DIFFUSIVITY_ENERGY: _molar(energy),
            names.CONDUCTIVITY_ENERGY: _molar(own),
        }

    def _particle(self, member: Member, side: str, name: str, limits: list[float]) -> Table:
        case, prefix = member.case, "anode." * member.anode + f"blend.{name}." * bool(name)
        material, layer = case.material, case.electrode
        assert layer
        radius = self._radius(case, layer, prefix)
        particle: Table = dict(zip(names.LIMITS, limits, strict=True)) | {
            names.RADIUS: radius,
            names.SURFACE: 3 * mean(layer.active_fraction, layer.slabs) / radius,
            names.SITES: tidy(material.sites / AVOGADRO),
            **self._kinetics(case, radius, prefix),
        }
        if not isinstance(material, SolidSolution):
            self._lose(f"{prefix}material", "the nearest solid solution is written, with no hysteresis and no fronts")
            self.guesses.append(particle)
            particle[names.OCP] = functions.of_filling(member.potential, units.VOLTAGE)
            particle[names.DIFFUSIVITY] = nearest.diffusivity(case, radius)
            return particle
        particle[names.DIFFUSIVITY] = radius**2 / nearest.QUICK * 1e3
        if material.diffusivity and not (case.particle.uniform or case.particle.thickness):
            faster = material.speedup(material, self._reference)
            particle[names.DIFFUSIVITY] = functions.over_all_fillings(material.diffusivity, units.DIFFUSIVITY, faster)
            particle[names.DIFFUSIVITY_ENERGY] = _molar(material.activation_energy)
        return particle | self._potentials(member, material, side)

    def _potentials(self, member: Member, material: SolidSolution, side: str) -> Table:
        curves, fields = {names.OCP: material.potential}, dict[str, Any]()
        if hysteresis := material.hysteresis:
            curves |= {field: getattr(hysteresis, key) for key, field in names.BRANCHES.items()}
            fields[names.DECAY] = hysteresis.decay
        # BPX wants a state for every material of a blend, or for none.
        whole = self._case.anode if member.anode else self._case
        assert whole
        if any(getattr(own.material, "hysteresis", None) for own, _ in whole.powders.values()):
            states = {
                key or MAIN: getattr(getattr(own.material, "hysteresis", None), "initial_state", 0.0)
                for key, (own, _) in whole.powders.items()
            }
            self._start[names.HYSTERESIS_STATE + side] = states if whole.blend else states[MAIN]
        slope, rise = material.entropic_coefficient, self._reference - material.reference_temperature
        for field, curve in curves.items():
            fields[field] = (
                functions.table(lambda x, U=curve: U(x) + rise * slope(x), curve.low, curve.high)  # type: ignore[misc]
                if slope and rise
                else functions.of_filling(curve, units.VOLTAGE)
            )
        return fields | {names.ENTROPIC: slope and functions.of_filling(slope, ENTROPIC)}

    def _radius(self, case: Case, layer: Porous, prefix: str) -> float:
        """Of the sphere with the same surface for each volume."""
        particle, population = case.particle, case.population or ONE
        assert particle.radius
        sizes = population.sizes(particle.radius, layer.slabs)
        shares = population.volumes(sizes, particle) * layer.by_slab("active_fraction")[:, None]
        surface = (RADIAL_POWERS[str(particle.shape)] + 1) / particle.radius * np.average(1 / sizes, weights=shares)
        if np.ptp(sizes) or population.by_size:
            self._lose(f"{prefix}population", "one sphere with the same surface for each volume is written")
        if particle.shape != "sphere" or particle.thickness:
            self._lose(f"{prefix}particle.shape", "a sphere with the same surface for each volume is written")
        if isinstance(layer.active_fraction, Graded):
            self._lose(f"{prefix}active_fraction", "the mean over the depth is written")
        start = particle.initial_filling
        if particle.initial_beta_fraction or (start and not isinstance(start.source, float)):
            self._lose(f"{prefix}particle", "a uniform start is written")
        return tidy(1.5 * particle.thickness if particle.thickness else 3 / surface)

    def _kinetics(self, case: Case, radius: float, prefix: str) -> Table:
        """BPX's law, with the same resistance at rest and half filling."""
        material, kT = case.material, BOLTZMANN * case.temperature
        if not (kinetics := material.kinetics):
            return {names.RATE: PERFECT_SURFACE}
        assert kinetics.law
        further = kinetics.film_resistance or kinetics.factor
        if kinetics.law.source != "concentration" or kinetics.transfer_coefficient != 0.5 or further:
            self._lose(f"{prefix}material.kinetics", "BPX's law is written, with the same resistance at half filling")
        exchange = kinetics.prefactor(material.density * radius / 3) * material.speedup(kinetics, self._reference)
        if kinetics.law.source == "concentration" and kinetics.transfer_coefficient == 0.5:
            exchange *= math.sqrt(self._salt / MOLAR) / 2
        else:
            exchange *= nearest.conductance(material, self._salt / MOLAR, kT)
        exchange *= float(kinetics.factor(np.array([0.5]))[0]) if kinetics.factor else 1.0
        exchange /= 1 + exchange * (kinetics.film_resistance or 0) * FARADAY / (GAS_CONSTANT * case.temperature)
        return {names.RATE: 2 * exchange / FARADAY, names.RATE_ENERGY: _molar(kinetics.activation_energy)}


def _molar(energy: float | None) -> float | None:
    return None if energy is None else tidy(energy * AVOGADRO)
