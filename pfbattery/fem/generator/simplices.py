"""A mesh's geometry as generated code reads it: worked out once, and only if some form needs it."""

from functools import cached_property
from math import factorial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem, mesh

from pfbattery.constants import Array, Indices

STORED: WeakKeyDictionary[ufl.Mesh, "Simplices"] = WeakKeyDictionary()
"""For each mesh on which code may be generated."""


class Simplices:
    """Nodes are numbered as in `space`, which is as in every linear space on its mesh."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        geometry, index_map = space.mesh.geometry, space.dofmap.index_map
        self._topology, self._dimension = space.mesh.topology, space.mesh.topology.dim
        self._dofmap, self._owned = space.dofmap, index_map.size_local
        self.corners: Indices = space.dofmap.list
        self.node_count = np.array([index_map.size_local + index_map.num_ghosts], np.int64)
        self.coordinates = np.empty((self.node_count[0], self._dimension))
        self.coordinates[self.corners] = geometry.x[geometry.dofmaps[0], : self._dimension]

    @cached_property
    def volumes(self) -> Array:
        return np.abs(np.linalg.det(self._jacobians())) / factorial(self._dimension)

    @cached_property
    def inverse(self) -> Array:
        """Row k of a cell's is the gradient of the linear function that is 1 at vertex k + 1 alone."""
        return np.ascontiguousarray(np.linalg.inv(self._jacobians()))

    @cached_property
    def metric(self) -> Array:
        """The products of those gradients: the upper triangle, row by row."""
        inverse, (k, l) = np.linalg.inv(self._jacobians()), np.triu_indices(self._dimension)
        return np.ascontiguousarray((inverse @ inverse.mT)[:, k, l])

    def _jacobians(self, cells: Indices | slice = slice(None)) -> Array:
        corners = self.coordinates[self.corners[cells]]
        return (corners[:, 1:] - corners[:, :1]).mT

    def cells(self, tags: Any, tag: int) -> Indices:
        """This rank's that have the tag, or all if `tags` is None."""
        return self._entities(self._dimension, tags, tag)

    def points(self, kind: str, tags: Any, tag: int) -> tuple[Indices, Indices, Indices, Array]:
        """For each point of a vertex rule: its cell, its facet's or vertex's place there, its node and its weight."""
        d = self._dimension
        if kind == "cell":
            cells = self.cells(tags, tag)
            places, nodes, weights = 0 * cells, self.corners[cells], self.volumes[cells]
        else:
            entities = self._entities(dimension := 0 if kind == "vertex" else d - 1, tags, tag)
            self._topology.create_connectivity(dimension, d)
            self._topology.create_connectivity(d, dimension)
            if kind == "exterior_facet":
                entities = np.intersect1d(entities, mesh.exterior_facet_indices(self._topology))
            pairs = fem.compute_integration_domains(fem.IntegralType[kind], self._topology, entities)
            cells, places = pairs.reshape(-1, 2).T
            # A facet is numbered by the vertex that it lacks, unless it is a point.
            within = np.arange(d) + (np.arange(d) >= places[:, None]) if dimension else places[:, None]
            nodes = self.corners[cells[:, None], within]
            edges = self.coordinates[nodes[:, 1:]] - self.coordinates[nodes[:, :1]]
            weights = np.sqrt(np.linalg.det(edges @ edges.mT)) / factorial(dimension)
        count = nodes.shape[1]
        order = np.argsort(nodes.ravel(), kind="stable")
        own = order // count
        return cells[own], places[own], nodes.ravel()[order], weights[own] / count

    def normals(self, cells: Indices, facets: Indices) -> Array:
        """Outward, of a facet of each cell. They point against the gradient that belongs to the opposite vertex."""
        gradients = np.linalg.inv(self._jacobians(cells))
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        inward = gradients[np.arange(len(cells)), facets if self._dimension > 1 else 1 - facets]
        return -inward / np.linalg.norm(inward, axis=1, keepdims=True)

    def _entities(self, dimension: int, tags: Any, tag: int) -> Indices:
        self._topology.create_entities(dimension)
        owned = self._topology.index_map(dimension).size_local
        found = np.arange(owned) if tags is None else tags.find(tag)
        return found[found < owned].astype(np.int32)
