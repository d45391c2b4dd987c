"""The lattices' starting state, as logits at the nodes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pfbattery.constants import BOLTZMANN, CHARGE, Array, Expr
from pfbattery.errors import InputError
from pfbattery.inputs.units import Quantity
from pfbattery.materials import logit
from pfbattery.materials.lattices import LatticeMaterial
from pfbattery.materials.laws import BIAS, regular_solution, staging


def starting_state(material: LatticeMaterial, particle: Any, strain: float) -> list[tuple[Array, Array]]:
    """Each lattice's logit on a model's particle, and f′ there as a first guess of μ. Collective.

    `strain` is what μ gains for each unit of an even filling, in joules.
    """
    lattices, kT, volumes = material.lattices, BOLTZMANN * particle.start_temperature, particle.volumes
    energies = [own.free_energy or partial(regular_solution, omega=(own.mixing_enthalpy or 0) / kT) for own in lattices]
    potentials = list(map(logit.derivative, energies))
    if (voltage := particle.initial_voltage) is None:
        logits = list(map(logit.of, particle.initial_fillings(len(lattices), margin=1e-12)))
    else:
        logits = [np.full(len(volumes.points), w) for w in _at_voltage(material, voltage, kT, potentials, strain / kT)]
    state = []
    for lattice, potential, w in zip(lattices, potentials, logits, strict=True):
        mu = logit.evaluate(potential, w)
        if volumes.highest(~np.isfinite(mu)):
            raise InputError("material.lattices: free_energy has no finite slope at the starting filling. Check it.")
        if not logit.evaluate(lattice.mobility, np.linspace(-7, 7, 29)).min() >= 0:
            raise InputError("material.lattices: mobility must be zero or more at every filling. Check it.")
        state.append((w, mu))
    return state


def _at_voltage(
    material: LatticeMaterial, voltage: Quantity, kT: float, potentials: list[Callable[[Expr], Expr]], strain: float
) -> list[float]:
    """The most stable uniform state. Lattices that feel each other settle in turn."""
    mus = [(lattice.potential - voltage) * CHARGE / kT for lattice in material.lattices]
    shares = [lattice.site_density / material.sites for lattice in material.lattices]
    strengths = [energy / kT for _, energy in material.staging or ()]
    logits = _staged(potentials, mus, strengths) if strengths else np.zeros(len(mus))

    def beside_the_others(k: int, c: Expr) -> Expr:
        fillings = logit.filling(logits).tolist()
        mu = potentials[k](c) + strain * (float(np.dot(shares, fillings)) + shares[k] * (c - fillings[k]))
        return mu + logit.derivative(lambda own: staging(own, fillings[1 - k], *strengths))(c) if strengths else mu

    for k in list(range(len(mus))) * (5 if len(mus) > 1 and (strengths or strain > 1e-6) else 1):
        logits[k] = logit.equilibrium(partial(beside_the_others, k), mus[k])
        if logits[k] == np.inf:
            raise InputError(
                f"particle.initial_voltage: no filling of the lattice at {material.lattices[k].potential.text} is in "
                f"equilibrium with {voltage.text}. Start closer to it, or give initial_filling."
            )
    return logits.tolist()


def _staged(potentials: list[Callable[[Expr], Expr]], mus: list[float], strengths: list[float]) -> Array:
    """Where the grand potential is least, on a grid of both logits."""
    w = np.linspace(-12, 12, logit.SAMPLES)
    c = logit.filling(w)
    excesses = [logit.evaluate(potential, w) - mu for potential, mu in zip(potentials, mus, strict=True)]
    first, second = (np.r_[0, np.cumsum((excess[1:] + excess[:-1]) / 2 * np.diff(c))] for excess in excesses)
    grand = (first - BIAS * c)[:, None] + second + BIAS * c + staging(c[:, None], c, *strengths)
    return w[list(np.unravel_index(grand.argmin(), grand.shape))]
