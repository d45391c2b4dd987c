"""The fitted material as a case's table, and a case that redraws the measurement with it."""

from typing import Any

import numpy as np

from pfbattery.analysis.fitting.basis import Basis
from pfbattery.analysis.fitting.model_fit import ModelFit, Outcome
from pfbattery.analysis.rested.branches import line, table
from pfbattery.analysis.rested.states import fraction_of
from pfbattery.analysis.rested.thermodynamics import GUESSED
from pfbattery.case.overrides import assign, plain
from pfbattery.materials.isotherms import Line
from pfbattery.models.sharp.phases import ACCOMMODATION
from pfbattery.running.replay import spread_sizes

UNITS = {"diffusivity": "m^2/s", "mobility": "m*mol/(J*s)"}
BERNSTEIN = ("(1 - l)^3", "3*l*(1 - l)^2", "3*l^2*(1 - l)", "l^3")


def typical(fit: ModelFit, name: str) -> float:
    """The median of the pulses that determine it; failing those, of what the others happened to end at."""
    if name in fit.joint:
        return fit.joint[name].value
    fitted = [outcome for outcome in fit.outcomes.values() if name in outcome.estimates]
    determined = [outcome for outcome in fitted if np.isfinite(outcome.estimates[name].value)]
    assert fit.unknowns
    return float(np.median([outcome.values[name] for outcome in determined or fitted] or fit.unknowns.fixed[name]))


def _surface(fit: ModelFit) -> Outcome:
    """The pulse of median total resistance. Its two parts have to come from one fit, since they trade off."""
    unknowns = fit.unknowns
    assert unknowns
    ranked = sorted(
        fit.outcomes.values(), key=lambda o: o.values["drop"] + unknowns.transfer_drop(o.values["exchange_current"])
    )
    return ranked[len(ranked) // 2]


def fitted_material(basis: Basis, fit: ModelFit) -> dict[str, Any]:
    material = plain(basis.tables()["material"])
    del material["kinetics"]
    assert fit.unknowns
    if "exchange_current" in fit.unknowns.surface or basis.options.exchange_current:
        per_mass = _surface(fit).values["exchange_current"] * basis.electrode.area / basis.electrode.mass
        material["kinetics"] = {"exchange_current": f"{per_mass / 1000:.4g} A/g"}
    if not basis.two_phase:
        return material | {"diffusivity": _diffusivity(basis, fit)}

    for name, key in (("alpha.diffusivity",) * 2, ("beta.diffusivity",) * 2, ("mobility", "interface.mobility")):
        assign(material, key, f"{typical(fit, name):.4g} {UNITS[key.partition('.')[2]]}")
    fitted = {name for outcome in fit.outcomes.values() for name in outcome.estimates}
    level = basis.equilibrium.level
    if ACCOMMODATION[0] in fitted:
        level = typical(fit, "level")
        terms = [f"{typical(fit, name):.5g}*{term}" for name, term in zip(ACCOMMODATION, BERNSTEIN, strict=True)]
        material["interface"] |= {"equilibrium_potential": f"{level:.7g} V", "accommodation": " + ".join(terms)}
    for name in ("alpha", "beta"):
        own, slope = getattr(basis.equilibrium, name), f"{name}.slope"
        if isinstance(own, Line) and slope in fitted and basis.thermodynamics.doubts[slope] >= GUESSED:
            filling = typical(fit, f"{name}.filling") if f"{name}.filling" in fitted else own.filling
            # The file's digits must not carry a limit past 1.
            material[name]["potential"] = line(min(filling, 1 - 1e-6), level, typical(fit, slope))
    return material


def _diffusivity(basis: Basis, fit: ModelFit) -> Any:
    """A table against filling, as the geometric means of a few dozen ranges; or one value."""
    found = [
        (basis.filling(np.mean(basis.titration.pulses[k].passed)), np.log(value))
        for k, outcome in fit.outcomes.items()
        if np.isfinite(value := outcome.estimates["diffusivity"].value)
    ]
    if "diffusivity" in fit.joint or len({value for _, value in found}) < 3:
        return f"{typical(fit, 'diffusivity'):.4g} m^2/s"
    x, values = np.array(found).T
    _, groups, counts = np.unique(np.rint((x - x.min()) / np.ptp(x) * 50), return_inverse=True, return_counts=True)
    x, values = np.bincount(groups, x) / counts, np.exp(np.bincount(groups, values) / counts)
    inside = (x > 0) & (x < 1)
    return table(np.r_[0, x[inside], 1], np.r_[values[0], values[inside], values[-1]], "m^2/s")


def redrawing(basis: Basis, fit: ModelFit) -> dict[str, Any]:
    """The case, from the first pulse that was fitted."""
    titration, technique, electrode = basis.titration, basis.options.technique, basis.electrode
    first = min(fit.outcomes)
    start, pulses = basis.rests[basis.pairs[first][0] or fit.outcomes[first].trial.start], titration.pulses
    steps, time, passed = [], titration.series.time[pulses[first].before.start], pulses[first].passed[0]

    def current(charge: float, duration: float) -> str:
        return f"{'Discharge' if charge > 0 else 'Charge'} at {abs(charge) / duration:.7g} A for {duration:.8g} s"

    def wait(until: float, charge: float) -> list[str]:
        if until <= time + 1e-3:
            return []
        return [
            current(charge, until - time)
            if abs(charge) > 1e-6 * electrode.capacity
            else f"Rest for {until - time:.8g} s"
        ]

    for k, pulse in enumerate(pulses[first:], start=first):
        if technique == "cv" and k > first and basis.pairs[k][0] and pulse.before.stop <= pulse.before.start:
            steps.append(f"Hold at {pulse.level:.7g} V for 10 h")  # A new file, which began at rest.
        else:
            steps += wait(pulse.start, pulse.passed[0] - passed)
        duration, time, passed = pulse.end - pulse.start, pulse.end, pulse.passed[1]
        if technique == "gitt":
            steps += [current(passed - pulse.passed[0], duration)] if duration else []
        elif pulse.slope:
            steps.append(f"Sweep to {pulse.level + pulse.slope * duration:.7g} V at {abs(pulse.slope):.7g} V/s")
        else:
            steps.append(f"Hold at {pulse.level:.7g} V for {duration:.8g} s")
    steps += wait(titration.series.time[max(pulses[-1].after.stop, pulses[-1].rows.stop) - 1], 0.0)

    tables = basis.tables()
    particle = {key: tables["particle"][key] for key in ("shape", "radius")} | {
        "initial_voltage": f"{start.voltage:.7g} V"
    }
    if basis.two_phase:
        particle["initial_beta_fraction"] = round(fraction_of(start), 6)
    assert fit.unknowns
    sizes = spread_sizes(typical(fit, "spread")).tolist() if basis.options.spread else []
    population = {"radii": [f"{size * electrode.radius:.5g} m" for size in sizes], "shares": [1.0] * len(sizes)}
    return {
        "temperature": tables["temperature"],
        "material": {"preset": "material.toml"},
        "particle": particle,
        **({"population": population} if sizes else {}),
        "cell": tables["cell"] | {"resistance": f"{_surface(fit).values['drop'] / fit.unknowns.ohm:.5g} ohm"},
        "protocol": {"steps": steps},
        "solver": tables["solver"],
    }
