"""What holds a front back between its moves, and what else both ways of representing one share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from pfbattery.constants import HOUR, Array, Expr
from pfbattery.fronts.reversals import Reversals
from pfbattery.materials.curves import root
from pfbattery.materials.isotherms import Isotherm, Line
from pfbattery.materials.two_phase import SYMBOLS, TwoPhaseMaterial
from pfbattery.modelling import Particle, State

CREEP = 1e-4  # radii in an hour: a small signal finds a slower front pinned
NOTHING, SHUT = 1e-3, 1e30  # J/mol
PHASES = "alpha", "beta"


class Pinning(State):
    """`shifts`, if there are any, turn each body's β fraction `phi` into what is new since its last reversal."""

    band: Expr
    """The sum of the accommodation energies of both directions."""

    def __init__(self, material: TwoPhaseMaterial, particle: Particle, phi: Expr) -> None:
        self.material, self._particle, self._phi, bodies = material, particle, phi, particle.volumes.bodies
        self.equilibrium = equilibrium = material.equilibrium(particle.start_temperature)
        self.gates = [particle.constant(0) for _ in range(3)]
        self.reversals = Reversals(bodies.count) if material.interface.accommodation_follows == "new-phase" else None
        self.shifts = bodies.numbers((2,)) if self.reversals else None
        self.limits = [
            root(lambda u, own=own: own(u) - [-1e-6, 1 + 1e-6], np.full(2, -50.0), np.full(2, 50.0)).tolist()  # type: ignore[misc]
            for own in (equilibrium.alpha, equilibrium.beta)
        ]
        self.watching = True

    @property
    def phi(self) -> Array:
        return self._particle.values(self._phi)

    def begin(self) -> None:
        """As after a discharge from pure α."""
        if self.reversals:
            self.reversals.start(self.phi)
            self._shift()

    def follow(self) -> None:
        if self.reversals:
            self.reversals.follow(self.phi)
            self._shift()

    def save(self) -> dict[str, Array]:
        return {"reversals": self.reversals.points} if self.reversals else {}

    def restore(self, saved: Mapping[str, Array]) -> None:
        if self.reversals:
            self.reversals.points[:] = saved["reversals"]
            self._shift()

    def _shift(self) -> None:
        assert self.reversals and self.shifts is not None
        self.shifts.x.array[:] = self.reversals.shifts().ravel()

    @contextmanager
    def responding(self, moving: bool | None) -> Iterator[None]:
        """A front at rest is on a kink of v. If it moves, it does so on the nearer branch, of discharge or charge."""
        volumes = self._particle.volumes
        free = moving is None and (
            self.material.by_supersaturation or volumes.highest(self._particle.values(self.band)) < NOTHING
        )
        if moving or free:
            gates = 1.0, -NOTHING, NOTHING
        else:
            least = CREEP * volumes.length / HOUR / self.rates("interface").min()
            gates = (0.0, least, least) if moving is None else (0.0, SHUT, SHUT)
        for gate, value in zip(self.gates, gates, strict=True):
            gate.value = value
        try:
            yield
        finally:
            for gate in self.gates:
                gate.value = 0.0

    def rates(self, part: str) -> Array:
        """Each particle's diffusivity of a phase, or its mobility of the interface, at the start's temperature."""
        given = self._particle.volumes.parameters[f"{part}.{'diffusivity' if part in PHASES else 'mobility'}"]
        return given * self.material.speedup(getattr(self.material, part), self._particle.start_temperature)

    def isotherms(self, particle: int) -> list[Isotherm]:
        """With that particle's own parameters."""
        own = self._particle.volumes.parameters
        return [
            Line(own[f"{name}.filling"][particle], own[f"{name}.slope"][particle]) if isinstance(usual, Line) else usual
            for name, usual in zip(PHASES, (self.equilibrium.alpha, self.equilibrium.beta), strict=True)
        ]

    def potential(self, u: Array, filling: Array) -> Array:
        return self.material.potential(filling) if self.material.potential else self.equilibrium.level - u

    def watch(self, phase: int, lowest: float, highest: float) -> None:
        """Warn, once, if the filling of α (0) or β (1) is outside 0 to 1 somewhere between these u."""
        empty, full = self.limits[phase]
        if self.watching and (lowest < empty or highest > full):
            side, u = ("below 0", lowest) if lowest < empty else ("above 1", highest)
            where, self.watching = "" if self.material.potential else f" at {self.equilibrium.level - u:.4f} V", False
            self._particle.warn(
                f"The filling of {SYMBOLS[PHASES[phase]]} is {side}{where}: its curve does not hold there, and neither "
                "do the fillings reported while it lasts. Narrow the voltage window, or give a curve that stays in "
                "0 to 1."
            )
