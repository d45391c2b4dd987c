"""Exact spectra of the cases in `support`."""

import numpy as np
from scipy.special import ive
from support import FARADAY, LEVEL

FICKIAN_CAPACITY, LFP_CAPACITY = FARADAY * 20000 * 1e-6 / 3000, FARADAY * 21190 * 1e-6 / 3600
SHELL = {"particle__initial_voltage": f"{LEVEL} V", "particle__initial_beta_fraction": 0.4}
FREE = {"material__interface__accommodation": "0 J/mol"}


def restricted(shape, frequency):
    """Of FICKIAN."""
    x = np.sqrt(2j * np.pi * frequency * 3600)
    ratios = {"slab": 1 / np.tanh(x), "cylinder": ive(0, x) / ive(1, x) / 2, "sphere": 1 / (1 / np.tanh(x) - 1 / x) / 3}
    return 3600 / FICKIAN_CAPACITY * ratios[shape] / x


def two_layers(frequency, *, moving, shell=0.4, alpha=6e-16, beta=1e-16, mobility=1e-13, length=250e-9):
    """LFP's slab: the shell is a transmission line that ends in the core and the interface, side by side."""
    s, gap = 2j * np.pi * frequency, (6.04 - LEVEL) / 3.42 - (3.68 - LEVEL) / 5.99
    end = np.sqrt(s * alpha) / 5.99 * np.tanh(np.sqrt(s / alpha) * length * (1 - shell))
    end += moving * mobility * FARADAY * gap**2
    line, across = np.sqrt(s * beta) / 3.42, np.tanh(np.sqrt(s / beta) * length * shell)
    return (line + end * across) / (line * (end + line * across)) * length / LFP_CAPACITY


def misfit(found, exact):
    return np.abs(found / exact - 1).max()
