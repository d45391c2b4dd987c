"""What `Model.equations` is given: a domain with the case's keys, its start, and a surface that reacts."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import ufl

from pfbattery.case import Case
from pfbattery.constants import Array, Expr
from pfbattery.errors import InputError
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.crystal import Face
from pfbattery.materials.laws import ideal_potential, inside
from pfbattery.modelling import anisotropy
from pfbattery.modelling.clock import Clock
from pfbattery.modelling.domain import Flux
from pfbattery.modelling.keys import KeyedDomain
from pfbattery.modelling.reaction import Surface

log = logging.getLogger("pfbattery")


class NeedsFilling(InputError):
    """The model starts from a filling, and the case gives a voltage."""


class Particle(KeyedDomain):
    """`voltage` is the particle's against lithium, and `activity` the electrolyte's. `filling` is another start."""

    def __init__(
        self,
        case: Case,
        volumes: ControlVolumes,
        clock: Clock,
        voltage: Expr,
        activity: Expr,
        filling: float | None = None,
        shares: Array | None = None,
    ) -> None:
        super().__init__(case, volumes, clock)
        self.resolved = case.microstructure is not None
        """Whether it is all the active material of a resolved electrode."""
        self.dimension, self.length = volumes.dimension, volumes.length
        self.rim = self.measure(volumes.dl)
        self.shares, self.solver = shares, case.solver
        """In a population, each particle's share of the volume; and the case's [solver]."""
        self.warnings: list[str] = []
        self.quiet = log.disabled
        """Whether it gives no warnings, as in a fit's trials, which may stray freely."""
        self._filling, self._voltage = filling, voltage
        self.surface = Surface(self, case.material, voltage, activity)

    @property
    def temperature(self) -> float:
        if self.clock.schedule or self.clock.solved:
            raise ValueError("the case's temperature changes, so it is no number. Use particle.T, which follows it")
        return self.start_temperature

    @property
    def initial_voltage(self) -> Any:
        return None if self._filling is not None else self.section.initial_voltage

    @cached_property
    def initial_filling(self) -> Array:
        return self.initial_fillings(1)[0]

    def initial_fillings(self, count: int, margin: float = 0.0) -> list[Array]:
        """At the nodes, for each of so many lattices, and no nearer to 0 or 1 than the margin. Collective."""
        volumes, given = self.volumes, self.section.initial_filling
        if self._filling is not None:
            return [np.full(len(volumes.points), self._filling) for _ in range(count)]
        if given is None:
            raise NeedsFilling
        fillings = [given.of_lattice(k)(volumes.points.T) for k in range(count)]
        low, high = volumes.lowest(np.nan_to_num(fillings, nan=-np.inf)), volumes.highest(np.array(fillings))
        if not margin <= low <= high <= 1 - margin:
            found = low if low < margin else high
            raise InputError(
                f"particle.initial_filling: {f'{found:.12g}' if abs(found) < 1e300 else 'a value that is no number'} "
                f"is outside {margin:g} to {1 - margin:.12g}, where this model has a finite voltage. Move it inside."
            )
        return fillings

    def reaction(
        self,
        filling: Expr,
        potential: Expr,
        mu: Expr | None = None,
        *,
        prefactors: Sequence[str] = (),
        entropic: Expr = 0.0,
    ) -> Expr:
        """The inward flux, in filling times m/s, where the surface has this filling and this potential at rest.

        `prefactors` may name the keys of [material.kinetics] that replace its own on discharge and on charge.
        `entropic` is the potential's slope with the temperature, in V/K, which gives the entropic heat.
        """
        bounded = isinstance(filling, ufl.Coefficient) and getattr(self.fields.get(filling), "logits", None) is not None
        c = filling if bounded else inside(filling)
        flux = self.surface.influx(c, ideal_potential(c) if mu is None else mu, potential, prefactors)
        parts = flux, potential, self.T * entropic, self._voltage
        return self._define(Flux(*(ufl.algorithms.expand_derivatives(ufl.as_ufl(own)) for own in parts)), nodal=False)

    def by_face(self, usual: float, of: Callable[[Face], float | None]) -> Expr:
        """A value on the surface that is `usual`, but on those of particle.faces for which `of` gives another."""
        return self.surface.faces.blend(usual, of)

    def check_mirrors(self, key: str, matrix: Array, odd: list[list[int]]) -> None:
        """Refuse a matrix that a mirror plane of the mesh would change. `odd` has each row's odd axes."""
        anisotropy.check_mirrors(matrix, odd, key, self.section, self.volumes)

    @cached_property
    def spacing(self) -> float:
        """The widest, from one node to the next. Collective."""
        volumes = self.volumes
        corners = volumes.points[volumes.space.dofmap.list]
        edges = [corners[:, i] - corners[:, j] for i, j in combinations(range(volumes.dimension + 1), 2)]
        size = volumes.parameters["size"].max() if "size" in volumes.parameters.varied else 1.0
        # A square's longest edge is its diagonal.
        return volumes.highest(np.linalg.norm(edges, axis=-1)) * size / np.sqrt(volumes.dimension)

    def warn(self, text: str) -> None:
        """On the screen and in summary.json, once."""
        if not self.quiet and text not in self.warnings:
            self.warnings.append(text)
            log.warning(text)
