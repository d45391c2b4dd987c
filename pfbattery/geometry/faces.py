"""Values that differ from one face of a particle to the next, at its nodes."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem, io, la

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted
from pfbattery.geometry.building import build_grid
from pfbattery.geometry.crystal import Face
from pfbattery.geometry.particle import Particle
from pfbattery.geometry.shapes import FACES
from pfbattery.geometry.volumes import ControlVolumes


class Faces:
    """A node on an edge takes the mean of its faces, by area. With values taken at the vertices, that is exact."""

    def __init__(self, particle: Particle, volumes: ControlVolumes) -> None:
        self._volumes, self.given = volumes, particle.faces or {}
        self._shares: list[Array] = []
        if not self.given:
            return
        whole = self._areas(volumes.facets)
        for name in self.given:
            facets = _tagged(particle, volumes, name) if particle.mesh else _of_box(volumes, name)
            areas = 0 * whole if facets is None else self._areas(facets)
            if facets is not None and (not volumes.highest(areas) or volumes.highest(areas - whole * (1 + 1e-9)) > 0):
                raise InputError(f"particle.faces: {quoted(name)} does not react. Add it to particle.reacting.")
            self._shares.append(areas / np.maximum(whole, 1e-300))
        if volumes.highest(np.sum(self._shares, axis=0)) > 1 + 1e-9:
            raise InputError("particle.faces: two of them share a part of the surface. Keep one.")

    def blend(self, usual: float | Array, of: Callable[[Face], float | None]) -> fem.Function:
        """`usual`, but for the faces that have a value of their own."""
        function = self._volumes.function()
        owns = [
            (share, own)
            for share, own in zip(self._shares, map(of, self.given.values()), strict=True)
            if own is not None
        ]
        rest = 1 - sum(share for share, _ in owns)
        function.x.array[:] = usual * rest * (rest > 1e-9) + sum(share * own for share, own in owns)
        return function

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
    mesh, alone = volumes.mesh, particle.model_copy(update={"reacting": [int(name) if name.isdecimal() else name]})
    try:
        facets = np.ascontiguousarray(build_grid(alone, 10**15, volumes.comm).reacting, np.int64)
    except InputError as error:
        raise InputError(str(error).replace("particle.reacting", "particle.faces")) from None
    vertices, _ = io.distribute_entity_data(mesh, volumes.dimension - 1, facets, np.ones(len(facets), np.int32))
    place = np.empty(len(mesh.geometry.x), np.int32)
    cells = mesh.topology.connectivity(volumes.dimension, 0).array
    place[cells] = mesh.geometry.dofmaps[0].ravel()
    return np.unique(np.sort(place[vertices], axis=1), axis=0)
