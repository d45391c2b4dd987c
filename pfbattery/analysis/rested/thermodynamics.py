"""A material's curves, equilibrium potential and accommodation energy, from the rests of a titration."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfbattery.analysis.rested.branches import extended, table
from pfbattery.analysis.rested.curves import Branch, Rested
from pfbattery.analysis.rested.sorting import EDGE, at_thresholds, sort_rests, too_sparse
from pfbattery.constants import Array, Mask
from pfbattery.errors import InputError
from pfbattery.materials.equilibrium import Equilibrium
from pfbattery.materials.two_phase import SYMBOLS

USUAL_CAPACITY = 0.25  # filling for each volt, where no phase has two points
GUESSED = 0.7  # the standard deviation of a guessed capacity's logarithm


@dataclass(frozen=True, kw_only=True)
class Thermodynamics:
    material: dict[str, Any]
    """The keys of a case's material, apart from its densities and its rates."""

    assumptions: list[str]

    doubts: dict[str, float] = field(default_factory=dict)
    """The standard deviations of the logarithms of the lines' slopes, by the model's names for them."""

    unknown: frozenset[str] = frozenset()
    """What is only a first guess: "plateau" for E_eq and the accommodation, "gap" for the solubility limits.

    With "curve" the material is a mere stand-in, and cannot be fitted.
    """

    assumed_limits: tuple[str, ...] = ()
    """The symbols of the phases that the measurement never reached."""


def single_phase(points: Rested, *, needed: bool) -> Thermodynamics:
    """A potential step has its classical results even with no curve, which is then not `needed`."""
    usable = points.rested if points.rested.sum() > 1 else np.ones(len(points.rested), bool)
    if not (curve := points.curve(usable)) and not needed:
        said = "There are no two settled voltages, and so no potential curve: only the classical fits were made."
        material = {"model": "diffusion", "potential": table(np.array([0, 1]), np.array([1, 0]), "V")}
        return Thermodynamics(material=material, assumptions=[said], unknown=frozenset(["curve"]))
    if not curve:
        raise InputError(
            "the rests give no potential curve: that needs two of them, at different voltages. "
            "Give a longer measurement, or a material.toml that has the curve, with --material."
        )
    passes = "each direction's" if len(np.unique(points.branch)) > 1 else "the"
    return Thermodynamics(
        material={"model": "diffusion", "potential": table(*extended(curve.filling, curve.voltage, 0.5), "V")},
        assumptions=[
            f"The material is one phase with Fick's law. Its potential curve follows {passes} rested voltages, "
            "and each pulse's capacity is matched to the two rests around it, so D does not depend on the mass."
        ],
    )


def two_phase(points: Rested, on: Mask, force: str, capacities: dict[str, float]) -> Thermodynamics:
    """`on` marks the points that bound the plateau's steps."""
    x, V, middle = points.filling, points.voltage, float(np.median(points.voltage[on]))
    on, chosen = sort_rests(points, on)
    branches, assumptions, guessed = _phases(points, chosen, middle, x[on], capacities)
    fraction = ((x - branches[0](V)) / (branches[1](V) - branches[0](V))).clip(0, 1)

    sides, pinned = {}, at_thresholds(points, on)
    for direction, left in ((1, 1 - fraction), (-1, fraction)):
        own = pinned & (points.direction == direction)
        if np.ptp(left[own]) > 0.01 if own.any() else False:
            sides[direction] = _across(left[own], V[own])
    if any(too_sparse(fraction, pinned & (points.direction == way)) for way in sides):
        sides = {}
    level = _level(sides) if sides else _guess_level(points, branches)
    equilibrium = Equilibrium(force, level, branches[0].isotherm(level), branches[1].isotherm(level), (None, None))
    interface: dict[str, Any] = {"driving_force": force, "equilibrium_potential": f"{level:.7g} V"}
    for direction, (left, voltage) in sides.items():
        key = "accommodation" + ("" if len(sides) == 1 else "_discharge" if direction > 0 else "_charge")
        interface[key] = table(left, np.maximum(direction * equilibrium.g(level - voltage), 0), "J/mol")
    return Thermodynamics(
        material={
            "model": "sharp-interface",
            "alpha": {"potential": branches[0].source()},
            "beta": {"potential": branches[1].source()},
            "interface": interface,
        },
        assumptions=[*assumptions, PLATEAUS[len(sides)]],
        doubts={f"{name}.slope": own.doubt for name, own in zip(SYMBOLS, branches, strict=True)},
        unknown=frozenset([] if sides else ["plateau"]),
        assumed_limits=guessed,
    )


def without_plateau(found: Thermodynamics) -> Thermodynamics:
    """For a spread of sizes, whose rests show only the particles that lag."""
    interface = {key: value for key, value in found.material["interface"].items() if "accommodation" not in key}
    said = "E_eq and the accommodation energy (one cubic for both directions) were fitted with the rates."
    material, assumptions = found.material | {"interface": interface}, [*found.assumptions[:-1], said]
    return replace(found, material=material, assumptions=assumptions, unknown=frozenset(["plateau"]))


PLATEAUS = (
    "The electrode rested too seldom on the plateau, so E_eq and the accommodation energy (one cubic for both "
    "directions) were fitted with the rates, to all steps together. The material.toml of a GITT would pin them down.",
    "The plateau was measured in one direction only, so the hysteresis is not known. E_eq is taken where that "
    "plateau begins, and the other direction has the same accommodation energy. Neither choice affects D or M.",
    "E_eq is the mean of the potentials at which the two plateaus begin. The accommodation energy is the driving "
    "force that is left at each rest.",
)


def _phases(
    points: Rested, chosen: list[Mask], middle: float, plateau: Array, capacities: dict[str, float]
) -> tuple[list[Branch], list[str], tuple[str, ...]]:
    """Both phases' curves, what had to be assumed for them, and whose limit. `plateau` holds fillings on it."""
    found, branches, assumptions, unseen = [points.curve(own) for own in chosen], [], [], []
    known = [own.capacity(end) for own, end in zip(found, (-1, 0), strict=True) if own]
    for curve, own, (name, symbol), limit in zip(found, chosen, SYMBOLS.items(), (0.0, 1.0), strict=True):
        if curve and 0 <= curve(np.array([middle]))[0] <= 1:
            branches.append(curve)
            continue
        x, V = (points.filling[own].mean(), points.voltage[own].mean()) if own.any() else (limit, middle)
        capacity, doubt = min(known[0], 1.0) if known else USUAL_CAPACITY, GUESSED
        # The line must not reach what lies on the plateau.
        steepest = np.abs(plateau - x).min(initial=1) / abs(V - middle) + 1e-4 if own.any() else np.inf
        capacity = min(capacity, 0.6 * steepest)
        said = (
            f"starts from {1 / capacity:.3g} V, uncertain by a factor of four, which widens the interval of D_{symbol}"
        )
        if f"{name}.slope" in capacities:
            capacity, doubt = capacities[f"{name}.slope"], GUESSED / 3
            said = f"is {1 / capacity:.3g} V, from the transient that shows it best"
            if capacity > steepest:  # The curve is bent, then, and the line is its tangent at the plateau.
                x, V = x + 0.6 * steepest * (V - middle), middle
        # The limit has to stay inside 0 to 1 wherever E_eq turns out to be.
        x += np.clip(at := x + capacity * (V - middle), 0.02 * capacity, 1 - 0.02 * capacity) - at
        lack = "too few rests for a curve" if own.any() else f"no rests, and its solubility limit is put at {x:.2f}"
        assumptions.append(f"{symbol} has {lack}. The slope of its line {said}.")
        unseen += [symbol] * (not own.any())
        branches.append(Branch(np.array([x, x + 0.1 * capacity]), np.array([V, V - 0.1]), doubt))
    return branches, assumptions, tuple(unseen)


def _across(left: Array, voltage: Array) -> tuple[Array, Array]:
    """The plateau's voltage against the share not yet transformed, from 0 to 1. Near neighbours are averaged."""
    order = np.argsort(left)
    left, voltage = left[order], voltage[order]
    starts = [0]
    for k in range(1, len(left)):
        starts += [k] * bool(left[k] - left[starts[-1]] > 0.01)
    left, voltage = (np.add.reduceat(own, starts) / np.diff([*starts, len(own)]) for own in (left, voltage))
    # A trend is followed no further than it was seen, and is level from there on.
    slopes, reach = np.diff(voltage)[[0, -1]] / np.diff(left)[[0, -1]], 1.5 * np.diff(left)[[0, -1]]
    outer = np.array([max(left[0] - reach[0], 0), min(left[-1] + reach[1], 1)])
    beyond = voltage[[0, -1]] + slopes * (outer - left[[0, -1]])
    left, first = np.unique(np.r_[left, outer, 0, 1].round(6), return_index=True)
    return left, np.r_[voltage, beyond, beyond][first]


def _level(sides: dict[int, tuple[Array, Array]]) -> float:
    """E_eq, between the two plateaus."""
    lowest = sides[1][1].max() if 1 in sides else sides[-1][1].min()
    highest = sides[-1][1].min() if -1 in sides else lowest
    begun = np.mean([voltage[-1] for _, voltage in sides.values()])
    return float(np.clip(begun, lowest, highest) if lowest <= highest else (lowest + highest) / 2)


def _guess_level(points: Rested, branches: list[Branch]) -> float:
    """Just short of the voltage at which each direction first left its phase."""
    V, x = points.voltage, points.filling + points.direction * points.uncounted
    fraction = (x - branches[0](V)) / (branches[1](V) - branches[0](V))
    guesses = []
    for direction, moved in ((1, fraction > EDGE), (-1, fraction < 1 - EDGE)):
        for k in np.flatnonzero(moved[1:] & ~moved[:-1] & (points.direction[1:] == direction))[:1]:
            guesses.append(V[k + 1] + direction * min(abs(V[k] - V[k + 1]) / 2, 0.01))
    return float(np.mean(guesses or V))
