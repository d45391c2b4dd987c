"""Backward differentiation formulas on uneven steps, and the past that they draw on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pfbattery.constants import Array
from pfbattery.fem.system import MAX_ORDER


def value_weights(ages: Sequence[float], age: Any) -> list[Any]:
    """Weights that give, at `age`, the polynomial through values of the given ages."""
    weights = []
    for own in ages:
        weight = 1.0
        for other in ages:
            if other != own:
                weight = weight * (age - other) / (own - other)
        weights.append(weight)
    return weights


def rate_weights(ages: Sequence[float]) -> list[float]:
    """Weights that give that polynomial's time derivative at its first point, whose age is 0."""
    earlier = ages[1:]
    weights = [-weight / age for weight, age in zip(value_weights(earlier, 0.0), earlier, strict=True)]
    return [-sum(weights), *weights]


class Past(NamedTuple):
    """The last few steps, newest first.

    Ages and storages count from the newest step, so they keep their digits however late or full that is.
    """

    ages: list[float]
    states: Array
    storages: Array
    outputs: Array
    order: int = 0  # of the newest step

    @classmethod
    def start(cls, state: Array, outputs: Array) -> "Past":
        return cls([0.0], state[None], np.zeros((1, len(state))), outputs[None])

    def after(self, step: float, order: int, state: Array, stored: Array, outputs: Array) -> "Past":
        """The past once a step has led to `state` and added `stored` to the storage."""
        keep = MAX_ORDER
        return Past(
            [0.0, *(age + step for age in self.ages[:keep])],
            np.concatenate([state[None], self.states[:keep]]),
            np.concatenate([self.storages[:1], self.storages[: keep - 1] - stored]),
            np.concatenate([outputs[None], self.outputs[:keep]]),
            order,
        )

    def predict(self, step: float, degrees: range) -> Array:
        """The state after `step`, by a polynomial of each degree."""
        ages, weights, rows = self.ages[: degrees.stop], [1.0], []
        for degree, new in enumerate(ages[1:], start=1):  # Each further point corrects the weights before it.
            weights = [weight * (step + new) / (new - age) for weight, age in zip(weights, ages, strict=False)]
            weights.append(1 - sum(weights))
            if degree in degrees:
                rows.append(weights + [0.0] * (len(ages) - len(weights)))
        return np.dot(rows, self.states[: len(ages)])

    def formula(self, step: float, order: int) -> tuple[float, Array]:
        """(shift, rest) such that dS/dt = shift·(S − newest S) + rest at the end of the step."""
        shift, *weights = rate_weights([0.0, *(age + step for age in self.ages[:order])])
        return shift, np.dot(weights, self.storages[:order])

    def outputs_at(self, age: float) -> Array:
        """The outputs `age` seconds ago, within the newest step."""
        if age == 0:
            return self.outputs[0]
        return np.dot(value_weights(self.ages[: self.order + 1], age), self.outputs[: self.order + 1])

    def rates_at(self, age: float) -> Array:
        """Their time derivatives."""
        reach = 0.01 * self.ages[1]
        return (self.outputs_at(age - reach) - self.outputs_at(age + reach)) / (2 * reach)
