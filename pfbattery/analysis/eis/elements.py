"""Circuit elements, with the names, formulas and order of values of impedance.py."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Kind(NamedTuple):
    values: tuple[str, ...]
    """The ends of its columns' names. An `alpha` is an exponent up to 1."""

    impedance: Callable[..., Any]
    """From s = jω and the values."""

    sized: Callable[[Any, Any, Any], tuple[Any, ...]]
    """Values that give it about the impedance z at the frequency ω, with the exponent α."""


def _coth_over(x: Any) -> Any:
    return 1 / (x * np.tanh(x))


def _finite_gerischer(s: Any, r: Any, tau: Any, phi: Any) -> Any:
    return r * phi * _coth_over(phi * np.sqrt(1 + s * tau))


def _porous(s: Any, first: Any, second: Any, a: Any, b: Any) -> Any:
    beta = np.sqrt(a + s * b)
    return first * _coth_over(beta) - 2 * second * np.exp(-beta) / (beta * np.expm1(-2 * beta))


KINDS = {
    "R": Kind(("ohm",), lambda s, r: r + 0 * s, lambda z, w, a: (z,)),
    "C": Kind(("F",), lambda s, c: 1 / (s * c), lambda z, w, a: (1 / (z * w),)),
    "L": Kind(("H",), lambda s, l: s * l, lambda z, w, a: (z / w,)),
    "CPE": Kind(("Q", "alpha"), lambda s, q, a: 1 / (q * s**a), lambda z, w, a: (1 / (z * w**a), a)),
    "La": Kind(("L", "alpha"), lambda s, l, a: (s * l) ** a, lambda z, w, a: (z ** (1 / a) / w, a)),
    "W": Kind(("sigma",), lambda s, sigma: sigma * np.sqrt(2 / s), lambda z, w, a: (z * w**0.5,)),
    "Wo": Kind(("Z0_ohm", "tau_s"), lambda s, r, t: r * _coth_over(np.sqrt(s * t)), lambda z, w, a: (z, 1 / w)),
    "Ws": Kind(
        ("Z0_ohm", "tau_s"), lambda s, r, t: r / (s * t * _coth_over(np.sqrt(s * t))), lambda z, w, a: (z, 1 / w)
    ),
    "G": Kind(("ohm", "tau_s"), lambda s, r, t: r / np.sqrt(1 + s * t), lambda z, w, a: (z, 1 / w)),
    "Gs": Kind(("ohm", "tau_s", "phi"), _finite_gerischer, lambda z, w, a: (z, 1 / w, a**8 * 30)),
    "K": Kind(("ohm", "tau_s"), lambda s, r, t: r / (1 + s * t), lambda z, w, a: (z, 1 / w)),
    "Zarc": Kind(("ohm", "tau_s", "alpha"), lambda s, r, t, a: r / (1 + (s * t) ** a), lambda z, w, a: (z, 1 / w, a)),
    "TLMQ": Kind(
        ("ohm", "Q", "alpha"),
        lambda s, r, q, a: r * _coth_over(np.sqrt(r * q * s**a)),
        lambda z, w, a: (z, 1 / (z * w**a), a),
    ),
    "T": Kind(("A_ohm", "B_ohm", "a", "b_s"), _porous, lambda z, w, a: (z, z / 2, a**8 * 30, 1 / w)),
}
SYMBOLS = {
    "ohm": ("", "Ω"),
    "F": ("", "F"),
    "H": ("", "H"),
    "Q": ("Q", "s^α/Ω"),
    "L": ("L", "Ω^(1/α)·s"),
    "alpha": ("α", ""),
    "sigma": ("σ", "Ω/√s"),
    "Z0_ohm": ("Z₀", "Ω"),
    "tau_s": ("τ", "s"),
    "phi": ("φ", ""),
    "A_ohm": ("A", "Ω"),
    "B_ohm": ("B", "Ω"),
    "a": ("a", ""),
    "b_s": ("b", "s"),
}
"""How each of the kinds' values is shown, and its unit."""
WARBURGS = ("W", "Wo", "Ws")
INDUCTORS = ("L", "La")
ARCS = ("K", "Zarc")
