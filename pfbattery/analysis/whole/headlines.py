"""The headline values of a titration or a CV, from the fit of all of it."""

import math
from collections.abc import Iterator

import numpy as np

from pfbattery.analysis.findings import FAILURE, Headline, Parameter
from pfbattery.analysis.fitting.basis import Basis
from pfbattery.analysis.report.errors import unit_text
from pfbattery.analysis.rested.states import thresholds
from pfbattery.analysis.whole.curves import level_key
from pfbattery.analysis.whole.findings import MEAN, Fitted
from pfbattery.analysis.whole.one_phase import DIFFUSIVITY, EXCHANGE
from pfbattery.analysis.whole.titration import RESISTANCE
from pfbattery.constants import Array
from pfbattery.estimation.estimates import Estimate, scaled
from pfbattery.materials.two_phase import GREEK, TwoPhaseMaterial

WHOLE = "one fit of the whole measurement"
RATES = {
    DIFFUSIVITY: ("D", "m²/s", 1.0),
    RESISTANCE: ("Series resistance", "Ω", 1.0),
    EXCHANGE: ("i_0", "A/g", 1e-3),
}
PARTS = {
    "population.log_spread": ("Spread", "standard deviation of ln(radius)"),
    "cell.double_layer": ("Double layer", ""),
    "cell.first_charge_loss": ("Loss in the first charge", "share of its current"),
}


def headlines(basis: Basis, fitted: Fitted) -> Iterator[Headline]:
    for key, (name, unit, factor) in (dict(_phases(fitted)) | RATES).items():
        if found := fitted.estimate(key):
            yield Headline(name, scaled(found, factor), unit, found.flag or WHOLE)
    yield from _total_resistance(basis, fitted)
    yield fitted.residual()
    yield from _parts(fitted)
    yield from fitted.lost()
    if isinstance(material := fitted.case.material, TwoPhaseMaterial):
        yield from _thermodynamics(basis, fitted, material)


def _which(material: TwoPhaseMaterial, k: int) -> str:
    """What follows the name of a plateau's value."""
    return f" ({GREEK[k]}|{GREEK[k + 1]})" if material.further_phases else ""


def _phases(fitted: Fitted) -> Iterator[tuple[str, tuple[str, str, float]]]:
    if isinstance(material := fitted.case.material, TwoPhaseMaterial):
        for symbol, key in zip(GREEK, material.phases, strict=False):
            yield f"material.{key}.diffusivity", (f"D_{symbol}", "m²/s", 1.0)
        for k, key in enumerate(material.interfaces):
            yield f"material.{key}.mobility", (f"M{_which(material, k)}", "m·mol/(J·s)", 1.0)


def as_shown(basis: Basis, fitted: Fitted, filling: Array) -> Array:
    """The model's filling on the measurement's axis."""
    scale, start = fitted.case.capacity / basis.given.capacity, basis.options.initial_filling
    return (
        scale * (filling - fitted.fillings.min()) if start is None else start + scale * (filling - fitted.fillings[0])
    )


def directions(basis: Basis) -> set[int]:
    """In which the plateaus were measured."""
    return basis.plateau_directions or {pulse.direction for pulse in basis.titration.pulses}


def _total_resistance(basis: Basis, fitted: Fitted) -> Iterator[Headline]:
    """The sum is known far better than either part."""
    values = fitted.solution.point.values
    if RESISTANCE in values and EXCHANGE in values and not fitted.failure:
        parts = {RESISTANCE: values[RESISTANCE]}
        parts[EXCHANGE] = -basis.electrode.thermal_voltage / (values[EXCHANGE] * basis.electrode.mass)
        total = parts[RESISTANCE] - parts[EXCHANGE]
        half = fitted.solution.uncertainty.half_widths(np.array([[parts.get(name, 0.0) / total for name in values]]))[0]
        found = Estimate(total, total * math.exp(-min(half, 50)), total * math.exp(min(half, 50)))
        yield Headline("Total resistance", found, "Ω", "with that of the surface reaction")


def _parts(fitted: Fitted) -> Iterator[Headline]:
    cell, parameters = fitted.case.cell, dict(fitted.parameters)
    names = dict(PARTS)
    if cell.side_reaction:
        names["cell.side_reaction.current"] = "Side reaction", f"at {cell.side_reaction.potential:g} V"
    for number, (name, pair) in enumerate((cell.rc_pairs or {}).items(), start=1):
        key, title = f"cell.rc_pairs.{name}", f"RC pair {number}"
        names[f"{key}.resistance"] = f"{title}: resistance", MEAN * bool(pair.factor)
        if factor := parameters.get(f"{key}.factor"):
            parameters[f"{key}.resistance"] = Parameter(scaled(factor.estimate, pair.resistance), "ohm")
        names[f"{key}.time_constant"] = f"{title}: time constant", ""
    for key in filter(parameters.__contains__, names):
        yield Headline(names[key][0], parameters[key].estimate, unit_text(parameters[key].unit), names[key][1])


def _thermodynamics(basis: Basis, fitted: Fitted, material: TwoPhaseMaterial) -> Iterator[Headline]:
    def known(value: float) -> Estimate:
        return Estimate(flag=FAILURE.lower()) if fitted.failure else Estimate(float(value))

    for k, (key, own) in enumerate(zip(material.interfaces, material.plateaus(fitted.case.temperature), strict=True)):
        level, which = fitted.estimate(level_key(key)), _which(material, k)
        yield Headline(f"E_eq{which}", level or known(own.level), "V", "fitted" if level else "given")
        for symbol, phase in zip(own.symbols, (own.alpha, own.beta), strict=True):
            limit = as_shown(basis, fitted, phase(np.zeros(1)))[0]
            yield Headline(f"x_{symbol}{which}", known(limit), "", "solubility limit")
        if len(directions(basis)) > 1:
            gap = np.subtract(*(thresholds(own, way, np.array([0.5])) for way in (-1, 1)))[0]
            yield Headline(f"Hysteresis{which}", known(1000 * gap), "mV", "at rest, half transformed")
