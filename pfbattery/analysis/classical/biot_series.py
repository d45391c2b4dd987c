"""The current after a small voltage step, under diffusion and a surface reaction.

Li, Xiao, Yang, Verbrugge and Cheng, J. Phys. Chem. C (2011), doi:10.1021/jp207919q, treat the slab. Time is
τ = Dt/l² and the current is in units of QD/l². `power` is 0 for a slab, 1 for a cylinder and 2 for a sphere.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from pfbattery.constants import Array

TERMS = 100
EARLIEST = 3e-4
"""Before this τ the series would need more terms, and the short-time form is exact to 10⁻⁴."""


def series_current(tau: Array, biot: float, power: int) -> Array:
    roots, weights = modes(biot, power)
    early = tau < EARLIEST
    current = np.empty_like(tau)
    current[early] = short_time_current(tau[early], biot, power)
    current[~early] = np.exp(-np.minimum(np.multiply.outer(tau[~early], roots**2), 600)) @ weights
    return current


def short_time_current(tau: Array, biot: float, power: int) -> Array:
    """The paper's eq. 11, with the surface's curvature. It holds until the far side is felt."""
    h = biot - power / 2
    if power and abs(h) < 1e-6:
        biot, h = power / 2 + 1e-6, 1e-6
    return (power + 1) * biot / h * (biot * special.erfcx(np.maximum(h * np.sqrt(tau), -10)) - power / 2)


def long_time_current(tau: Array, biot: float, power: int) -> Array:
    """The paper's eq. 13: the first term."""
    roots, weights = modes(biot, power)
    return weights[0] * np.exp(-(roots[0] ** 2) * tau)


@lru_cache(maxsize=8)
def modes(biot: float, power: int) -> tuple[Array, Array]:
    """The roots λ of λ·tan λ = B, λ·J₁ = B·J₀ or 1 − λ·cot λ = B, and the weight of each term."""
    low, high = brackets(power)
    roots = low + (high - low) * 2 / np.pi * np.arctan(2 * biot / (low + high))
    roots[0] = (1 / ((power + 1) * biot) + 1 / high[0] ** 2) ** -0.5
    for _ in range(5):
        even, odd = _waves(roots, power)
        roots -= (roots * odd - biot * even) / (roots * even + (1 - power + biot) * odd)
    return roots, 2 * (power + 1) * biot**2 / (roots**2 + biot**2 + (1 - power) * biot)


@cache
def brackets(power: int) -> tuple[Array, Array]:
    """The roots for B = 0 (a sphere's nearly) and for B = ∞."""
    n = np.arange(1.0, TERMS + 1, dtype=np.float64)
    if power == 1:
        return np.r_[0, special.jn_zeros(1, TERMS - 1)], special.jn_zeros(0, TERMS)
    if power == 0:
        return (n - 1) * np.pi, (n - 0.5) * np.pi
    halves = (n[1:] - 0.5) * np.pi
    return np.r_[0, halves - 1 / halves], n * np.pi


def _waves(x: Array, power: int) -> tuple[Array, Array]:
    """A mode's profile, and its derivative with the sign changed."""
    if power == 0:
        return np.cos(x), np.sin(x)
    if power == 1:
        return special.j0(x), special.j1(x)
    return np.sin(x) / x, np.where(x < 0.01, x / 3 - x**3 / 30, (np.sin(x) / x - np.cos(x)) / x)
