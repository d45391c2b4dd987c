"""Whether the data show a rate at all, and its value where no single pulse gives it well.

The trace of a fast rate dies away exponentially, so an interval from the slopes at the best fit can exclude an infinite
rate that fits just as well. The likelihood ratio cannot: fit again with the rate held, and compare.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from pfbattery.analysis.estimates import EVIDENCE, NORMAL, UNSEEN, Estimate, median
from pfbattery.analysis.fitting.optimise import STRIDE, Evaluate, Misfit, Problem, Unknown, minimise

RATES = ("diffusivity", "alpha.diffusivity", "beta.diffusivity", "mobility")
SHARP = 1.2
"""An interval's high over its low that needs no second fit. The slopes then give 21 standard deviations, and overstate
them by the logarithm of a signal over its noise, which is under 7."""

type Estimates = dict[Unknown, Estimate]


class Joint(NamedTuple):
    """One value for all pulses. `value` is where the fit ended, whether or not the data determine it."""

    value: float
    estimate: Estimate


def weigh(
    problems: Sequence[Problem], found: Estimates, poor: set[int], evaluate: Evaluate
) -> tuple[Estimates, dict[str, Joint]]:
    """The estimates without the rates that are not seen; and joint fits, by name, of the rates that show faintly.

    A median would not do for those, since the pulses that determine one are those in which noise made it look slow.
    A joint fit averages noise, but not misfit, so there is none where most experiments are among the `poor`.
    """
    found, joint = dict(found), {}
    for name in RATES:
        rates = {u: problem for problem in problems for u in problem.unknowns if u.name == name}
        if not rates or _plain([found[unknown] for unknown in rates]):
            continue
        determined = {u: problem for u, problem in rates.items() if math.isfinite(found[u].value)}
        for unknown in _unseen(determined, evaluate, NORMAL):
            found[unknown] = Estimate(low=found[unknown].low, flag="not determined")
        followed = np.mean([k in poor for unknown in rates for k in unknown.owners]) < 0.5
        if followed and not _varies([found[unknown] for unknown in rates]) and (whole := _joint(rates, evaluate)):
            joint[name] = whole
    return found, joint


def _plain(estimates: Sequence[Estimate]) -> bool:
    """Whether most pulses determine the rate, and one of them beyond doubt."""
    determined = [estimate for estimate in estimates if math.isfinite(estimate.value)]
    return 2 * len(determined) > len(estimates) and any(own.high < SHARP * own.low for own in determined)


def _varies(estimates: Sequence[Estimate]) -> bool:
    """Whether more of the 95 % intervals miss their median than one value would explain, once in a hundred times."""
    middle, count = median(estimates)
    misses = sum(own.low > middle.value or own.high < middle.value for own in estimates if math.isfinite(own.value))
    return misses > 0 and bdtrc(misses - 1, count, 0.05) < 0.01


def _unseen(rates: dict[Unknown, Problem], evaluate: Evaluate, deviations: float) -> list[Unknown]:
    """Those whose problem fits as well with the fastest value allowed, to within these standard deviations."""
    held = {unknown: problem.holding(unknown, unknown.high) for unknown, problem in rates.items()}
    minimise(list(held.values()), evaluate)
    return [unknown for unknown, other in held.items() if rates[unknown].lead(other) < deviations**2]


def _joint(rates: dict[Unknown, Problem], evaluate: Evaluate) -> Joint | None:
    (rate, whole), *others = rates.items()
    if others:
        rate, whole = _joined(rates)
        evaluate = _weighted(evaluate, rates.values())
        minimise([whole], evaluate)
    if not whole.misfits:
        return None
    value = whole.values[whole.unknowns.index(rate)]
    if _unseen({rate: whole}, evaluate, EVIDENCE):
        return Joint(value, Estimate(low=_lower_bound(whole, rate, value, evaluate), flag=UNSEEN))
    return Joint(value, whole.estimates()[rate])


def _joined(rates: dict[Unknown, Problem]) -> tuple[Unknown, Problem]:
    """One unknown in place of these, and their problems as one, from where they ended."""
    values = {u: value for own in rates.values() for u, value in zip(own.unknowns, own.values, strict=True)}
    start, low, high = np.median([(values.pop(u), u.low, u.high) for u in rates], axis=0).tolist()
    rate = replace(next(iter(rates)), owners=[k for u in rates for k in u.owners], start=start, low=low, high=high)
    experiments = [k for own in rates.values() for k in own.experiments]
    return rate, Problem([rate, *values], experiments, [start, *values.values()])


def _weighted(evaluate: Evaluate, problems: Iterable[Problem]) -> Evaluate:
    """Each experiment counts by how well it was fitted alone, so that one which the model cannot follow rules none."""
    sizes = {
        k: math.sqrt(np.mean(own.residuals**2) + own.floor**2) for each in problems for k, own in each.misfits.items()
    }

    def weighted(own: Misfit, size: float) -> Misfit:
        return Misfit(own.residuals / size, {name: row / size for name, row in own.slopes.items()}, own.floor / size)

    return lambda waiting: {k: weighted(own, sizes[k]) for k, own in evaluate(waiting).items()}


def _lower_bound(problem: Problem, rate: Unknown, value: float, evaluate: Evaluate) -> float:
    """A value that the data reject, less than a factor of 1.3 below one that they allow."""

    def rejected(value: float) -> bool:
        minimise([held := problem.holding(rate, value)], evaluate)
        return problem.lead(held) > NORMAL**2

    while (value := value / STRIDE) > rate.low:
        if rejected(value):
            for factor in STRIDE ** (0.5 ** np.arange(1, 4)):
                value *= factor if rejected(value * factor) else 1
            return value
    return math.nan
