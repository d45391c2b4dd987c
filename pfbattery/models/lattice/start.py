"""The lattices' starting state, as logits at the nodes."""

from collections.abc import Callable

import numpy as np

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, Array, Expr
from pfbattery.errors import InputError
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.materials.lattices import LatticeMaterial
from pfbattery.materials.laws import staging
from pfbattery.models import logit
from pfbattery.models.base import starting_filling
from pfbattery.models.lattice.sublattice import free_energy


def starting_state(case: Case, volumes: ControlVolumes) -> list[tuple[Array, Array]]:
    """Each lattice's w, and f′ there as a first guess of μ. Collective."""
    assert isinstance(case.material, LatticeMaterial)
    lattices, kT = case.material.lattices, BOLTZMANN * case.temperature
    potentials = [logit.derivative(free_energy(own, (own.mixing_enthalpy or 0) / kT)) for own in lattices]
    if case.particle.initial_voltage is None:
        fillings = [starting_filling(case, volumes, margin=1e-12, lattice=k) for k in range(len(lattices))]
        logits = [logit.of(c) for c in fillings]
    else:
        logits = [np.full(len(volumes.points), w) for w in _at_voltage(case, potentials)]
    state = []
    for lattice, potential, w in zip(lattices, potentials, logits, strict=True):
        mu = logit.evaluate(potential, w)
        if volumes.highest(~np.isfinite(mu)):
            raise InputError("material.lattices: free_energy has no finite slope at the starting filling. Check it.")
        if not logit.evaluate(lattice.mobility, np.linspace(-7, 7, 29)).min() >= 0:
            raise InputError("material.lattices: mobility must be zero or more at every filling. Check it.")
        state.append((w, mu))
    return state


def _at_voltage(case: Case, potentials: list[Callable[[Expr], Expr]]) -> list[float]:
    """The most stable uniform state."""
    material, voltage, kT = case.material, case.particle.initial_voltage, BOLTZMANN * case.temperature
    assert isinstance(material, LatticeMaterial) and voltage is not None
    mus = [(lattice.potential - voltage) * CHARGE / kT for lattice in material.lattices]
    logits = list(map(logit.equilibrium, potentials, mus))
    if material.staging and np.isfinite(logits).all():
        strengths = material.staging.repulsion / kT, material.staging.mixed_repulsion / kT
        logits = _staged(potentials, mus, lambda c1, c2: staging(c1, c2, *strengths))
    for lattice, w in zip(material.lattices, logits, strict=True):
        if w == np.inf:
            raise InputError(
                f"particle.initial_voltage: no filling of the lattice at {lattice.potential.text} is in equilibrium "
                f"with {voltage.text}. Start closer to it, or give initial_filling."
            )
    return logits


def _staged(potentials: list[Callable[[Expr], Expr]], mus: list[float], coupling: Callable[..., Expr]) -> list[float]:
    """The least grand potential on a grid of both fillings; then each lattice settles beside the other, in turn."""
    w = np.linspace(-12, 12, logit.SAMPLES)
    c = logit.filling(w)
    excesses = [logit.evaluate(potential, w) - mu for potential, mu in zip(potentials, mus, strict=True)]
    first, second = (np.r_[0, np.cumsum((excess[1:] + excess[:-1]) / 2 * np.diff(c))] for excess in excesses)
    grand = first[:, None] + second + coupling(c[:, None], c)
    logits = w[list(np.unravel_index(grand.argmin(), grand.shape))]

    def beside(other: float, potential: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
        return lambda own: potential(own) + logit.derivative(lambda c: coupling(c, other))(own)

    for k in (0, 1) * 4:
        logits[k] = logit.equilibrium(beside(float(logit.filling(logits)[1 - k]), potentials[k]), mus[k])
    return logits.tolist()
