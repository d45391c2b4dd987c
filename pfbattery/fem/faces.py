"""Values that differ from one face of a particle to the next, at its nodes."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from dolfinx import fem

from pfbattery.constants import Indices
from pfbattery.errors import InputError, quoted
from pfbattery.fem.tags import Tags
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.crystal import Face
from pfbattery.geometry.grid import find_rows
from pfbattery.geometry.particle import Particle


class Faces:
    """A node on an edge takes the mean of its faces, by area. With values taken at the vertices, that is exact.

    A facet that is in several faces takes the settings of them all, which must not contradict each other.
    """

    def __init__(self, particle: Particle, volumes: ControlVolumes) -> None:
        self._volumes, self.given, self._tags = volumes, particle.faces or {}, Tags(particle, volumes)
        self._members: dict[str, Indices] = {}  # Each face's places in `_facets`
        if not self.given:
            return
        self._facets = self._tags.reacting()
        for name in self.given:
            self._members[name] = find_rows(self._tags.facets(name, "particle.faces"), self._facets)
            if volumes.comm.allreduce((self._members[name] < 0).any()):
                raise InputError(f"particle.faces: {quoted(name)} does not react. Add it to particle.reacting.")
        self._whole = self._tags.areas(self._facets)
        self._check_agreement()

    def blend(self, usual: float, of: Callable[[Face], float | None]) -> fem.Function:
        """`usual`, but for the faces that have a value of their own."""
        function, taken = self._volumes.function(), np.empty(0, int)
        owns = []
        for name, members in self._members.items():
            if (own := of(self.given[name])) is not None:
                areas = self._tags.areas(self._facets[np.setdiff1d(members, taken)])
                owns.append((areas / np.maximum(self._whole, 1e-300), own))
                taken = np.union1d(taken, members)
        rest = 1 - sum(share for share, _ in owns)
        function.x.array[:] = usual * rest * (rest > 1e-9) + sum(share * own for share, own in owns)
        return function

    def _check_agreement(self) -> None:
        for (first, a), (second, b) in combinations(self.given.items(), 2):
            rates = a.rate_constant, b.rate_constant
            differing = {
                "rate_constant": None not in rates and rates[0] != rates[1],
                "wetting": a.wetted
                and b.wetted
                and (a.surface_energy, a.surface_filling) != (b.surface_energy, b.surface_filling),
            }
            for setting in filter(differing.get, differing):
                if self._volumes.comm.allreduce(len(np.intersect1d(self._members[first], self._members[second]))):
                    raise InputError(
                        f"particle.faces: {quoted(first)} and {quoted(second)} share a part of the surface, and give "
                        f"it a different {setting}. Set it in one of them, or make groups that do not overlap."
                    )
