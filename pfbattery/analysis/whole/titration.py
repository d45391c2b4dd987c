"""The models that are tried on a whole titration or CV."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pfbattery.analysis.electrode import SOLID_SOLUTIONS, TWO_PHASE
from pfbattery.analysis.fitting.basis import Basis
from pfbattery.analysis.rested.states import thresholds
from pfbattery.analysis.whole import curves, losses, one_phase, parts
from pfbattery.analysis.whole.guesses import BESIDE, FEWEST_RESTS, Guess, rates, several_phases, two_phase_curves
from pfbattery.analysis.whole.one_phase import DIFFUSIVITY, EXCHANGE
from pfbattery.case import Case
from pfbattery.case.loading import check_material
from pfbattery.constants import AVOGADRO, Array
from pfbattery.errors import InputError
from pfbattery.estimation.data import Data
from pfbattery.estimation.problem import ABRUPT, SMOOTH, Problem
from pfbattery.estimation.selection import Part
from pfbattery.estimation.unknowns import Free, Freedom, Unknown, between, fixed, plain, positive, written
from pfbattery.materials.equilibrium import Equilibrium
from pfbattery.materials.isotherms import Line
from pfbattery.materials.solution import SolidSolution
from pfbattery.materials.two_phase import TwoPhaseMaterial
from pfbattery.measurements.titration import Titration

PLAIN = "the particles and a resistance"
ONE_PHASE = "one phase, whose curve has the plateaus"
SEVERAL = "an interface for each plateau"
RESISTANCE = "cell.resistance"
START, SHARE, FILLING = "particle.initial_voltage", "particle.initial_beta_fraction", "particle.initial_filling"
NEAREST = 0.45  # of the step to the next plateau: so far may E_eq move, which keeps them in order
MARGIN = 0.005  # V beside a plateau, within which a rest may still be on it
LAYER_CELLS, COARSER = 12, 5.0  # The mesh for each phase, and the tolerance over one phase's, are as for two phases.


def _as_one_phase(basis: Basis) -> Basis | None:
    """Unless the material's phases are known."""
    if not basis.options.curves and basis.given.name not in TWO_PHASE:
        with suppress(InputError):
            return Basis(basis.titration, basis.given, basis.options.model_copy(update={"model": "diffusion"}))
    return None


def with_plateaus(basis: Basis) -> Basis | None:
    """The basis of one phase, if the rests show several plateaus and the model may have an interface for each."""
    model = basis.options.model or ("diffusion" if basis.given.name in SOLID_SOLUTIONS else None)
    own = _as_one_phase(basis) if model != "diffusion" and basis.options.technique != "cv" else None
    return own if own and len(own.points) > 2 * FEWEST_RESTS and several_phases(own) else None


class Models:
    """Each of the `data` has the voltage at which it starts among its keys."""

    def __init__(self, basis: Basis, data: Sequence[Data]) -> None:
        self._basis, self._data, self._options = basis, data, basis.options
        self._scales, self._voltage = parts.Scales(data), basis.titration.series.voltage
        # Beyond these, diffusion is too shallow for the mesh, or over before the first row.
        times = self._scales.longest * 1e6, self._scales.shortest / 100
        self._diffusivities = basis.electrode.radius**2 / times[0], basis.electrode.radius**2 / times[1]
        self.losses = dict(self._losses()) if basis.options.technique != "cv" else {}
        """For each way in which the measurement may have lost charge, its unknowns, and the basis without that."""

    def _losses(self) -> Iterator[tuple[str, tuple[Freedom, Basis]]]:
        basis, scales, titration = self._basis, self._scales, self._basis.titration
        leak = losses.leaked(titration, scales.voltage, parts.TRANSFER / basis.electrode.thermal_voltage)
        for name, lost in ((parts.SIDE_REACTION, leak), (parts.FIRST_LOSS, losses.first_charged(titration))):
            factor, side = losses.closing(basis, lost), name == parts.SIDE_REACTION
            with suppress(InputError):  # The rests may make no sense so.
                if factor if side else 0 < factor < 0.9:
                    options = self._options.model_copy(update={"model": basis.model})
                    own = Basis(losses.without(titration, factor * lost), basis.given, options)
                    yield name, (parts.side_reaction(scales, factor) if side else parts.first_loss(factor), own)

    def starts(self, pulses: Guess | None) -> dict[str, Iterator[Problem]]:
        """For each model its first guesses, the likeliest first. `pulses` is what the single pulses have given."""
        models = {PLAIN: ({}, self._basis), **self.losses}
        if self._basis.two_phase and not self._options.model and (own := _as_one_phase(self._basis)):
            models[ONE_PHASE] = {}, own
        return {name: self._problems(basis, more, pulses) for name, (more, basis) in models.items()}

    def plateaus(self) -> dict[str, Iterator[Problem]]:
        """Likewise for a phase on either side of each plateau. The basis has to be one that `with_plateaus` gave."""

        def problems() -> Iterator[Problem]:
            for more, basis in [({}, self._basis), *self.losses.values()]:
                if material := several_phases(basis):
                    with suppress(InputError):
                        yield self._problem(basis, rates(basis, material | self._kinetics()), more)

        return {SEVERAL: problems()}

    def without_losses(self, case: Case) -> Titration:
        """The titration with the charge that, in this fitted case, reaches the material."""
        titration, side = self._basis.titration, case.cell.side_reaction
        lost = (case.cell.first_charge_loss or 0.0) * losses.first_charged(titration)
        if side:
            per_volt = math.copysign(side.transfer_coefficient, side.current) / self._basis.electrode.thermal_voltage
            lost += side.current * losses.leaked(titration, side.potential or 0.0, per_volt)
        return losses.without(titration, lost)

    def parts(self) -> list[Part]:
        options, scales, pairs = self._options, self._scales, parts.pairs(self._scales)
        free = {"potential": not options.curves, "rate": not options.together}
        exchange = self._exchange if options.exchange_current is None and options.technique != "cv" else None
        shapes = one_phase.parts(self._data[0], self._diffusivities, len(self._basis.pairs), exchange, **free)
        side = Part(parts.SIDE_REACTION, lambda *_: parts.side_reaction(scales))
        sizes = Part(parts.SPREAD, lambda case, _: {} if parts.has_varying_pairs(case) else parts.spread())
        two, one = _for(TwoPhaseMaterial, self._phase_parts()), _for(SolidSolution, shapes)
        return [
            *[side, parts.double_layer(scales)] * (options.technique != "gitt"),
            *two[:2],
            *(own for own in one if not own.follows),
            *pairs[:2],
            *two[2:],
            *[side] * (options.technique == "gitt"),
            *[Part(parts.FIRST_LOSS, lambda *_: parts.first_loss())] * (parts.FIRST_LOSS in self.losses),
            *pairs[2:],
            *[Part("a surface reaction", self._reaction)] * (options.exchange_current is None),
            *(own for own in one if own.follows),
            *[sizes] * (options.spread is None),  # It makes all dearer.
        ]

    def _kinetics(self) -> dict[str, Any]:
        given = self._options.exchange_current
        return {"kinetics": {"exchange_current": given.text}} if given else {}

    def _problems(self, basis: Basis, more: Freedom, pulses: Guess | None) -> Iterator[Problem]:
        material = basis.tables()["material"]
        del material["kinetics"]
        material |= self._kinetics()
        guesses = [pulses] if pulses and basis is self._basis else []
        guesses.append(rates(basis, material))
        for own in two_phase_curves(basis) if basis.two_phase and not self._options.curves else ():
            own["interface"] = own["interface"] | {"driving_force": basis.equilibrium.force}
            guesses.append(rates(basis, material | own))
        for guess in guesses:
            with suppress(InputError):
                yield self._problem(basis, guess, more)

    def _problem(self, basis: Basis, guess: Guess, more: Freedom) -> Problem:
        options, tables, data = self._options, basis.tables(), list(self._data)
        material, freedom = check_material(guess.material), dict(more)
        del tables["particle"]["initial_filling"]
        tables["cell"]["resistance"] = written(options.resistance or 0.0, "ohm")
        if options.resistance is None:
            least = min(1e-5 / self._scales.current, guess.resistance / 100 or math.inf)
            freedom |= plain(between(RESISTANCE, guess.resistance, least, 3 / self._scales.current, "ohm"))
        if material.kinetics and material.kinetics.exchange_current and options.exchange_current is None:
            freedom |= plain(positive(EXCHANGE, float(material.kinetics.exchange_current), "A/kg"))
        if options.spread:
            given = {"spread": fixed({"population.log_spread": options.spread})}
            freedom |= parts.spread() if options.spread == "fit" else given
            tables["population"] = {"count": parts.SIZES}
        if isinstance(material, TwoPhaseMaterial) and material.further_phases:
            freedom |= self._phases(material)
            tables["particle"]["resolution"] = LAYER_CELLS * (len(material.phases) + 1)
            if not basis.two_phase:
                del tables["particle"]["grading"]
                tables["solver"]["tolerance"] *= COARSER
            if len(data) == 1 and (filling := self._on_a_plateau(basis, material)):
                data = [replace(data[0], keys={})]
                freedom |= plain(Unknown(FILLING, filling, 1e-4, 1 - 1e-4, scale=0.02))
        elif isinstance(material, TwoPhaseMaterial):
            freedom |= self._phases(material)
            data = [replace(own, keys={**own.keys, SHARE: self._share(basis, own, material)}) for own in data]
            if 0 < (share := data[0].keys[SHARE]) < 1:
                freedom |= plain(Unknown(SHARE, share, 1e-4, 1 - 1e-4, scale=0.05))
        elif isinstance(material, SolidSolution):
            freedom |= self._single_phase(basis, material)
        if (
            len(data) == 1 and one_phase.POTENTIAL in freedom
        ):  # On a flat curve, a voltage would let all fillings slide.
            data = [replace(data[0], keys={FILLING: float(basis.filling(basis.titration.passed[0]))})]
        elif len(data) == 1 and FILLING not in freedom:  # A first row under current says little of the state before it.
            start, rested = float(self._voltage[0]), not basis.titration.current[0]
            scale = min(0.003, float(np.ptp(self._voltage)) / 30) if rested else 0.05
            freedom |= plain(Unknown(START, start, start - 1, start + 1, "V", scale=scale))
        ordinary = ABRUPT if isinstance(material, TwoPhaseMaterial) else SMOOTH
        return Problem(tables | {"material": guess.material}, data, freedom, ordinary=ordinary)

    def _on_a_plateau(self, basis: Basis, material: TwoPhaseMaterial) -> float | None:
        """The filling at the start, if its voltage does not tell it."""
        passed, voltage, across = basis.titration.passed, self._voltage[0], np.linspace(0, 1, 11)
        for own in material.plateaus(basis.electrode.temperature):
            if thresholds(own, 1, across).min() - MARGIN < voltage < thresholds(own, -1, across).max() + MARGIN:
                # A guess has the measurement in its middle.
                offset = (
                    basis.electrode.sites * AVOGADRO / material.sites * (passed[0] - passed.min() - np.ptp(passed) / 2)
                )
                filling = basis.filling(passed[0]) if self._options.curves else 0.5 + offset / basis.electrode.capacity
                return float(np.clip(filling, 1e-3, 1 - 1e-3))
        return None

    def _share(self, basis: Basis, data: Data, material: TwoPhaseMaterial) -> float:
        """Of β at the start."""
        u = material.equilibrium(basis.electrode.temperature).level - float(data.keys[START].split()[0])
        near = abs(u) < BESIDE and len(self._data) == 1 and basis.pairs[0][0]
        return float(basis.fractions[0] if near else u > 0)

    def _phases(self, material: TwoPhaseMaterial) -> Freedom:
        temperature, freedom = self._basis.electrode.temperature, dict[str, Free]()
        for key, phase in material.phases.items():
            D = material.at(temperature, phase)
            freedom |= plain(between(f"material.{key}.diffusivity", D, *self._diffusivities, "m^2/s"))
        for key, interface in material.interfaces.items():
            freedom |= plain(positive(f"material.{key}.mobility", float(interface.mobility), "m*mol/(J*s)"))
        if self._options.curves:
            return freedom
        plateaus, (lowest, highest) = material.plateaus(temperature), self._peaks()
        levels = np.array([own.level for own in plateaus])
        if not lowest < levels[-1] <= levels[0] < highest:
            raise InputError("E_eq lies outside the peaks")
        room = -NEAREST * np.diff(levels)
        bounds = zip(np.r_[levels[:-1] - room, lowest], np.r_[highest, levels[1:] + room], strict=True)
        for key, own, (low, high) in zip(material.interfaces, plateaus, bounds, strict=True):
            freedom |= plain(Unknown(curves.level_key(key), own.level, low, high, "V", scale=0.003, spread=10.0))
        first, window = plateaus[0], self._window(plateaus)
        straight = len(plateaus) == 1 and all(isinstance(own, Line) for own in (first.alpha, first.beta))
        straight &= bool(first.gap(first.level - np.array(window)).min() > 0)
        freedom |= curves.phases(material, temperature, window, bent=not straight)
        for key, own in zip(material.interfaces, plateaus, strict=True):
            freedom |= curves.accommodation(key, [partial(_both_ways, own)], 3)
        return freedom

    def _window(self, plateaus: Sequence[Equilibrium]) -> tuple[float, float]:
        """The voltages that the curves have to cover."""
        low, high = float(self._voltage.min()), float(self._voltage.max())
        return min(low, plateaus[-1].level - BESIDE), max(high, plateaus[0].level + BESIDE)

    def _peaks(self) -> tuple[float, float]:
        """Between which E_eq lies: in a CV the nearest peaks of the two directions, and otherwise any voltage."""
        titration, ends = self._basis.titration, [self._voltage.min() - 0.05, self._voltage.max() + 0.05]
        for side, direction in enumerate((1, -1) if self._options.technique == "cv" else ()):
            sweeps = [own.rows for own in titration.pulses if own.slope and own.direction == direction]
            widest = max((np.ptp(self._voltage[own]) for own in sweeps), default=0)
            sweeps = [own for own in sweeps if np.ptp(self._voltage[own]) > 0.7 * widest]
            tops = [direction * self._voltage[own][np.argmax(-direction * titration.current[own])] for own in sweeps]
            ends[side] = direction * max(tops) if tops else ends[side]
        return float(min(ends)), float(max(ends))

    def _phase_parts(self) -> Iterator[Part]:
        def phased(case: Case) -> tuple[TwoPhaseMaterial, list[Equilibrium]]:
            assert isinstance(case.material, TwoPhaseMaterial)
            return case.material, case.material.plateaus(case.temperature)

        def bent(case: Case, _: float) -> Freedom:
            material, plateaus = phased(case)
            if material.further_phases:  # They began so.
                return {}
            return curves.phases(material, case.temperature, self._window(plateaus), bent=True)

        def varying(case: Case, _: float) -> Freedom:
            """In each phase that lies between two plateaus."""
            (material, plateaus), freedom = phased(case), dict[str, Free]()
            for (key, phase), (before, after) in zip([*material.phases.items()][1:], pairwise(plateaus), strict=False):
                x = np.linspace(before.beta(np.zeros(1))[0], after.alpha(np.zeros(1))[0], 3)
                D = np.full(len(x), material.at(case.temperature, phase))
                freedom |= curves.varying(f"material.{key}.diffusivity", x, D, "m^2/s", self._diffusivities)
            return freedom

        def each_way(case: Case, _: float) -> Freedom:
            (material, plateaus), freedom = phased(case), dict[str, Free]()
            for key, own in zip(material.interfaces, plateaus, strict=True):
                freedom |= curves.accommodation(key, [partial(own.accommodation, way) for way in (0, 1)], 4)
            return freedom

        if not self._options.curves:
            yield Part("bent potential curves", bent)
            yield Part("a D that varies between the plateaus", varying)
            if len({pulse.direction for pulse in self._basis.titration.pulses}) > 1:
                yield Part("an accommodation energy for each direction", each_way)

    def _single_phase(self, basis: Basis, material: SolidSolution) -> Freedom:
        assert material.diffusivity
        x = basis.filling(np.linspace(basis.titration.passed.min(), basis.titration.passed.max(), 200))
        typical = float(np.exp(np.mean(np.log(material.diffusivity(x := x.clip(1e-4, 1 - 1e-4))))))
        freedom = plain(between(DIFFUSIVITY, typical, *self._diffusivities, "m^2/s"))
        if not self._options.curves:
            freedom |= one_phase.first_potential(material.potential, x, self._voltage, len(basis.pairs))
        return freedom

    def _exchange(self, overpotential: float) -> float:
        electrode = self._basis.electrode
        return self._scales.current * electrode.thermal_voltage / overpotential / electrode.mass

    def _reaction(self, case: Case, residual: float) -> Freedom:
        if case.material.kinetics and case.material.kinetics.factor:
            return {}
        return plain(positive(EXCHANGE, self._exchange(min(parts.SMALL, residual)), "A/kg"))


def _both_ways(plateau: Equilibrium, l: Array) -> Array:
    return (plateau.accommodation(0, l) + plateau.accommodation(1, l)) / 2


def _for(kind: type, parts: Iterator[Part]) -> list[Part]:
    """Each adds nothing to a material of another kind."""

    def only(part: Part) -> Part:
        return replace(
            part, freedom=lambda case, size: part.freedom(case, size) if isinstance(case.material, kind) else {}
        )

    return list(map(only, parts))
