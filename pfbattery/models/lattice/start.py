"""The lattices' starting state, as logits at the nodes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, Array, Expr
from pfbattery.errors import InputError
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.materials.lattices import LatticeMaterial
from pfbattery.materials.laws import BIAS, staging
from pfbattery.models import logit
from pfbattery.models.base import starting_filling
from pfbattery.models.lattice.sublattice import free_energy


def starting_state(case: Case, volumes: ControlVolumes, strain: float) -> list[tuple[Array, Array]]:
    """Each lattice's w, and f′ there as a first guess of μ. `strain` is `Strain.uniform`. Collective."""
    assert isinstance(case.material, LatticeMaterial)
    lattices, kT = case.material.lattices, BOLTZMANN * case.temperature
    potentials = [logit.derivative(free_energy(own, (own.mixing_enthalpy or 0) / kT)) for own in lattices]
    if case.particle.initial_voltage is None:
        fillings = [starting_filling(case, volumes, margin=1e-12, lattice=k) for k in range(len(lattices))]
        logits = [logit.of(c) for c in fillings]
    else:
        logits = [np.full(len(volumes.points), w) for w in _at_voltage(case, potentials, strain)]
    state = []
    for lattice, potential, w in zip(lattices, potentials, logits, strict=True):
        mu = logit.evaluate(potential, w)
        if volumes.highest(~np.isfinite(mu)):
            raise InputError("material.lattices: free_energy has no finite slope at the starting filling. Check it.")
        if not logit.evaluate(lattice.mobility, np.linspace(-7, 7, 29)).min() >= 0:
            raise InputError("material.lattices: mobility must be zero or more at every filling. Check it.")
        state.append((w, mu))
    return state


def _at_voltage(case: Case, potentials: list[Callable[[Expr], Expr]], strain: float) -> list[float]:
    """The most stable uniform state. Lattices that feel each other settle in turn."""
    material, voltage, kT = case.material, case.particle.initial_voltage, BOLTZMANN * case.temperature
    assert isinstance(material, LatticeMaterial) and voltage is not None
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
