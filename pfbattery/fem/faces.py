"""Values that differ from one face of a particle to the next, at its nodes."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from dolfinx import fem, io, la

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.building import build_grid
from pfbattery.geometry.crystal import Face
from pfbattery.geometry.particle import Particle
from pfbattery.geometry.shapes import FACES


class Faces:
    """A node on an edge takes the mean of its faces, by area. With values taken at the vertices, that is exact.

    A facet that is in several faces takes the settings of them all, which must not contradict each other.
    """

    def __init__(self, particle: Particle, volumes: ControlVolumes) -> None:
        self._volumes, self.given = volumes, particle.faces or {}
        self._members: dict[str, Indices] = {}  # Each face's places in `_facets`
        if not self.given:
            return
        self._whole = whole = self._areas(volumes.facets)
        own = []
        for name in self.given:
            facets = _tagged(particle, volumes, name) if particle.mesh else _of_box(volumes, name)
            if facets is not None:
                areas = self._areas(facets)
                if not volumes.highest(areas) or volumes.highest(areas - whole * (1 + 1e-9)) > 0:
                    raise InputError(f"particle.faces: {quoted(name)} does not react. Add it to particle.reacting.")
            own.append(volumes.facets[:0] if facets is None else np.sort(facets, axis=1))
        self._facets, places = np.unique(np.concatenate(own), axis=0, return_inverse=True)
        self._members = dict(zip(self.given, np.split(places.ravel(), np.cumsum(list(map(len, own)))), strict=False))
        self._check_agreement()

    def blend(self, usual: float, of: Callable[[Face], float | None]) -> fem.Function:
        """`usual`, but for the faces that have a value of their own."""
        function, taken = self._volumes.function(), np.empty(0, int)
        owns = []
        for name, members in self._members.items():
            if (own := of(self.given[name])) is not None:
                areas = self._areas(self._facets[np.setdiff1d(members, taken)])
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

    def _areas(self, facets: Indices) -> Array:
        """In proportion to each node's part of these facets, whose corners are places in the mesh's geometry."""
        volumes, geometry = self._volumes, self._volumes.mesh.geometry
        edges = geometry.x[facets[:, 1:]] - geometry.x[facets[:, :1]]
        node = np.empty(len(geometry.x), np.int32)
        node[geometry.dofmaps[0]] = volumes.space.dofmap.list
        areas = volumes.function().x
        np.add.at(areas.array, node[facets], np.sqrt(np.linalg.det(edges @ edges.mT))[:, None])
        areas.scatter_reverse(la.InsertMode.add)
        areas.scatter_forward()
        return areas.array


def _of_box(volumes: ControlVolumes, name: str) -> Indices | None:
    axis, high = divmod(FACES.index(name), 2)
    x = volumes.mesh.geometry.x[:, axis] * (1 if high else -1)
    if not high and volumes.highest(x) == 0:  # The mirror image of the opposite face, which stands for both.
        return None
    return volumes.facets[np.isclose(x[volumes.facets], volumes.highest(x), rtol=1e-12, atol=0).all(axis=1)]


def _tagged(particle: Particle, volumes: ControlVolumes, name: str) -> Indices:
    """Read as if that face alone reacted, which numbers the nodes alike."""
    mesh, alone = volumes.mesh, particle.model_copy(update={"reacting": [name]})
    try:
        facets = np.ascontiguousarray(build_grid(alone, 10**15, volumes.comm).reacting, np.int64)
    except InputError as error:
        raise InputError(str(error).replace("particle.reacting", "particle.faces")) from None
    vertices, _ = io.distribute_entity_data(mesh, volumes.dimension - 1, facets, np.ones(len(facets), np.int32))
    place = np.empty(len(mesh.geometry.x), np.int32)
    cells = mesh.topology.connectivity(volumes.dimension, 0).array
    place[cells] = mesh.geometry.dofmaps[0].ravel()
    return np.unique(np.sort(place[vertices], axis=1), axis=0)
