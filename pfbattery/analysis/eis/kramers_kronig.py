"""The linear Kramers-Kronig test: a chain of RC elements fits any spectrum of a linear, steady system."""

import numpy as np

from pfbattery.analysis.eis.circuit import Complex
from pfbattery.constants import Array

TOLERANCE = 0.005


def residuals(omega: Array, measured: Complex) -> Complex:
    """What the chain leaves over, as a share of |Z|. The Bayesian information criterion chooses its length."""
    s, size, count = 1j * omega[:, None], np.abs(measured), 2 * len(omega)
    target = np.r_[measured.real / size, measured.imag / size]

    def left_over(length: int) -> Array:
        times = np.geomspace(0.5 / omega.max(), 2 / omega.min(), length)
        chain = np.hstack([s**0, s, 1 / s, 1 / (1 + s * times)]) / size[:, None]
        basis = np.vstack([chain.real, chain.imag])
        basis /= np.linalg.norm(basis, axis=0)
        return target - basis @ np.linalg.lstsq(basis, target)[0]

    longest = max(min(len(omega) - 3, int(5 * np.log10(omega.max() / omega.min())) + 3, 80), 2)
    fits = {length: left_over(length) for length in range(longest, 1, -2)}
    best = min(fits, key=lambda length: count * np.log(np.sum(fits[length] ** 2) + 1e-30) + length * np.log(count))
    return fits[best][: len(omega)] + 1j * fits[best][len(omega) :]


def systematic(residuals: Complex) -> float:
    """The RMS of what neighbouring frequencies share, beyond what noise would explain by chance."""
    shared = np.mean((residuals[1:] * residuals[:-1].conj()).real)
    return float(np.sqrt(max(shared - np.mean(np.abs(residuals) ** 2) / np.sqrt(len(residuals)), 0)))
