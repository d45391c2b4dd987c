"""A single phase's potential and diffusivity as curves, with their knots where the measurement needs them."""

from collections.abc import Callable, Iterator

import numpy as np

from pfbattery.analysis.whole import curves
from pfbattery.analysis.whole.parts import FACTORS, SMALL, Scales, varying_pairs
from pfbattery.case import Case
from pfbattery.constants import Array
from pfbattery.estimation.data import Data
from pfbattery.estimation.selection import Part
from pfbattery.estimation.unknowns import Freedom, fixed, written
from pfbattery.materials.curves import Curve, invert
from pfbattery.materials.solution import SolidSolution
from pfbattery.measurements.records import TimeSeries
from pfbattery.running.prediction import predict

POTENTIAL, DIFFUSIVITY = "material.potential", "material.diffusivity"
FIRST_KNOTS, FIRST_RATES, FURTHER = 14, 7, 8  # of the potential, of D, and for each refinement
EXCHANGE, FACTOR = "material.kinetics.exchange_current", "material.kinetics.factor"
FIRST_REACTIONS, PAIR_KNOTS = 4, 8  # the reaction's knots before the misses add theirs; and each RC pair's
REFINEMENTS = "finer curves", "still finer curves", "a third refinement", "a fourth refinement"
VARYING_PAIRS = "RC pairs that vary with filling"
CLOSEST = 1e-5  # of two knots


def _along(potential: Curve, x: Array, voltage: Array, count: int) -> Array:
    """Evenly along the curve, over these fillings and those at which it has the measured voltages."""
    x = np.r_[x, invert(potential, np.array([voltage.min(), voltage.max()]))]
    x = np.linspace(max(x.min(), potential.low + CLOSEST), min(x.max(), potential.high - CLOSEST), 1000)
    way = np.r_[0, np.cumsum(np.hypot(1 / len(x), np.diff(potential(x)) / np.ptp(potential(x))))]
    return np.interp(np.linspace(0, way[-1], count), way, x)


def first_potential(potential: Curve, x: Array, voltage: Array, pulses: int) -> Freedom:
    """It goes on beyond the measurement, and steeply, so that a trial that strays there finds its way back."""
    x = _along(potential, x, voltage, min(FIRST_KNOTS, pulses + 2))
    ends, slopes = np.array([0.0, 1.0]), np.diff(potential(x))[[0, -1]] / np.diff(x)[[0, -1]]
    beyond = potential(x[[0, -1]]) + (slopes * (ends - x[[0, -1]])).clip(-3, 3)
    return curves.falling(POTENTIAL, np.r_[0, x, 1], np.r_[beyond[0], potential(x), beyond[1]])


def _knots(curve: Curve) -> Array:
    return np.array(curve.source["table"])[:, 0]


def _split(knots: Array, x: Array, weights: Array) -> Array:
    """With one more in each of the intervals that hold most of the weight, where it halves that."""
    within = knots.searchsorted(x)
    sums, added = np.bincount(within, weights), []
    for k in np.argsort(-sums)[:FURTHER]:
        if 0 < k < len(knots) and sums[k] and (width := knots[k] - knots[k - 1]) > 4 * CLOSEST:
            middle = np.average(x[within == k], weights=weights[within == k])
            added.append(np.clip(middle, knots[k - 1] + width / 4, knots[k] - width / 4))
    return np.sort(np.r_[knots, added])


def parts(
    data: Data,
    bounds: tuple[float, float],
    pulses: int,
    exchange: Callable[[float], float] | None,
    *,
    potential: bool,
    rate: bool,
) -> Iterator[Part]:
    """The `potential` and the `rate` may each be free to change their shapes.

    So may the surface reaction, if `exchange` gives the A/kg at which it takes a given overpotential.
    """
    series = data.record
    assert isinstance(series, TimeSeries)

    def followed(case: Case) -> tuple[Curve, Curve, Array, Array]:
        """The two curves; fillings that the mean and the surface pass; and the squares of the misses there."""
        material = case.material
        assert isinstance(material, SolidSolution) and material.diffusivity
        voltage, current, filling = predict(case).rows.T
        rows = slice(len(voltage))
        misses = np.where(data.held[rows], current - series.current[rows], voltage - series.voltage[rows])
        surface = invert(material.potential, voltage - case.resistance * current)
        return (
            material.potential,
            material.diffusivity,
            np.r_[filling, surface],
            np.tile(misses**2 * data.used[rows], 2),
        )

    def varying(case: Case, _: float) -> Freedom:
        U, D, x, _squares = followed(case)
        x = _along(U, x, series.voltage, min(FIRST_RATES, pulses))
        return curves.varying(DIFFUSIVITY, x, D(x), "m^2/s", bounds)

    def reaction(case: Case, residual: float) -> Freedom:
        assert exchange
        (U, _, x, squares), kinetics = followed(case), case.material.kinetics
        x = _split(_along(U, x, series.voltage, FIRST_REACTIONS), x, squares)
        # The knots take the place of the exchange current as unknowns.
        amperes = float(kinetics.exchange_current) if kinetics and kinetics.exchange_current else exchange(residual)
        held = {EXCHANGE: fixed({EXCHANGE: written(amperes, "A/kg")})}
        return {**held, **curves.varying(FACTOR, x, np.ones_like(x), "1", FACTORS)}

    def finer(case: Case, _: float) -> Freedom:
        U, D, x, squares = followed(case)
        freedom = dict(curves.falling(POTENTIAL, knots := _split(_knots(U), x, squares), U(knots)) if potential else {})
        if not D.constant:
            freedom |= curves.varying(
                DIFFUSIVITY, knots := _split(_knots(D)[1:-1], x, squares), D(knots), "m^2/s", bounds
            )
        return freedom

    def relaxing(case: Case, residual: float) -> Freedom:
        """A last resort, since they can stand in for diffusion itself."""
        if residual < SMALL or data.held.any():
            return {}
        U, _, x, _squares = followed(case)
        mean = x[: len(x) // 2]
        return varying_pairs(Scales([data]), case, _along(U, mean, U(mean), PAIR_KNOTS))

    if rate and pulses > 2:
        yield Part("a D that varies with filling", varying)
    if exchange and rate and pulses > 2 * FIRST_REACTIONS:  # Tried first, it would stand in for that D.
        yield Part("a surface reaction that varies with filling", reaction)
    for before, name in zip(("", *REFINEMENTS), REFINEMENTS[: pulses // FURTHER], strict=False):
        yield Part(name, finer, before)
        if rate and not before and pulses > 2 * PAIR_KNOTS:
            yield Part(VARYING_PAIRS, relaxing)
