"""Vertex-centred finite volumes, as measures and operators for UFL.

Unknowns are linear on each cell. What is stored is taken at the vertices, each with its control volume, and
what flows is taken once in each cell. That is the box method: lithium is conserved in every control volume,
on any simplex mesh. All lengths are in metres, and all measures are for each m³ of the particle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la, mesh

from pfbattery.constants import Array, Expr, Indices
from pfbattery.fem.bodies import Bodies
from pfbattery.fem.nodes import Nodes
from pfbattery.fem.parameters import Parameters
from pfbattery.geometry.grid import Grid
from pfbattery.inputs.live import Source, filled
from pfbattery.parallel.spread import take

VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}
MIDPOINT_RULE = {"quadrature_degree": 1}


@dataclass(frozen=True)
class Measure:
    """A UFL measure with a weight."""

    weight: Expr
    measure: ufl.Measure

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * self.weight * self.measure


class ControlVolumes(Nodes):
    """The particle's mesh, with `dV` over control volumes, `dx` over cells and `ds` over the reacting surface.

    Each particle of the `grid` has its own values of the `varied` parameters, of which one may be its `size`.
    `wetted` has, for each of the grid's points, the area that reacts there over that of the facets.
    """

    def __init__(
        self, comm: MPI.Comm, grid: Grid | None, varied: Sequence[str] = (), wetted: Array | None = None
    ) -> None:
        super().__init__(comm, grid)
        tags, dimension, volume = self._reacting, self.dimension, self.volume
        self.parameters = Parameters(self.mesh, varied, self.numbers((max(len(varied), 1),)))
        self.size = self.parameters("size", 1.0) if "size" in varied else 1.0
        """Each particle's, over `length`. All that follows in metres is for a size of 1, unless it is an expression."""

        self.bodies = Bodies(self, self._numbers)
        self.surface = self._surface_nodes(tags) if tags else np.empty(0, np.int64)
        self.facets = self._own_facets(tags) if tags else np.empty((0, dimension), np.int32)
        """The corners of the reacting facets that this rank owns, as places in the mesh's geometry."""

        weight = self.constant(1 / volume)
        if dimension == 1:  # A power of r, as a polynomial: `pow` would take a tenth of an assembly.
            r = abs(ufl.SpatialCoordinate(self.mesh)[0])
            weight *= sum(self.constant(self.radial_power == n) * power for n, power in enumerate([1, r, r * r]))
        self._per_length = self.constant(1 / self.length) / self.size
        surface_rule = VERTEX_RULE if dimension > 1 else MIDPOINT_RULE  # FFCx has no vertex rule on a point.
        self.dV = Measure(self.shares, ufl.Measure("dP", self.mesh))
        self.dx = Measure(weight, ufl.Measure("dx", self.mesh, metadata=MIDPOINT_RULE))
        self.ds = Measure(weight * self._per_length, ufl.Measure("ds", self.mesh, 1, surface_rule, tags))
        self.wetted: Expr = 1.0
        if wetted is not None:
            self.wetted = self.function()
            self.wetted.x.array[:] = self.of_nodes(wetted)
            self.ds = Measure(self.wetted * self.ds.weight, self.ds.measure)
        areas = self._reacting_areas(wetted) / volume / self.length
        self.area = float(areas.sum()) / self.count
        """The reacting surface for each m³."""
        self.depth = self.constant(1 / self.area if tags else np.inf) * self.size
        """Its inverse, as an expression."""
        self.body_sizes = self.bodies.shares * self.area / np.where(areas > 0, areas, np.inf)
        """Each body's volume behind a m² of its reacting surface, over the whole mesh's; 0 if it has no surface."""
        self.dl, self.rim = self.ds, self.surface
        """Where the mesh meets the electrolyte: as a measure, and as nodes. A platelet reacts everywhere instead."""
        if thickness := comm.bcast(grid and grid.thickness):
            self.area, self.surface = 2 / thickness, np.arange(len(self.points))
            self.depth, self.body_sizes = self.constant(thickness / 2), np.ones(self.bodies.count)
            self.ds = Measure(self.constant(self.area) * self.dV.weight, self.dV.measure)

    def constant(self, value: Source[float]) -> fem.Constant:
        """A number that can change without the form being compiled again. A recipe makes it follow the case."""
        filled((constant := fem.Constant(self.mesh, 0.0)).value, value)
        return constant

    def by_cell(self, values: Array) -> fem.Function:
        """A function that has one of these values, or rows, in each local cell."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0, values.shape[1:] or None)))
        function.x.array.reshape(values.shape)[function.function_space.dofmap.list[:, 0]] = values
        return function

    def grad(self, u: Expr) -> Expr:
        """The gradient of a linear function."""
        return self._per_length * ufl.grad(u)

    def at_vertices(self, u: Expr) -> list[Expr]:
        """A linear function's values at the cell's vertices. Generated code reads them straight from the nodes.

        Through these, a form can hold the interpolant of any function of the unknowns, and still be derived.
        """
        slope = ufl.grad(u)
        return [u + ufl.dot(slope, way) for way in self._to_vertices]

    @cached_property
    def _to_vertices(self) -> list[Expr]:
        vertices, x = ufl.classes.CellVertices(self.mesh), ufl.SpatialCoordinate(self.mesh)
        return [vertices[k, :] - x for k in range(self.dimension + 1)]

    def mean(self, values: Sequence[Expr]) -> Expr:
        """The middle value of the interpolant of values at the vertices."""
        return reduce(add, values) / len(values)

    def slope(self, values: Sequence[Expr]) -> Expr:
        """The gradient of that interpolant."""
        rises = ufl.as_vector([value - values[0] for value in values[1:]])
        return self._per_length * ufl.dot(rises, ufl.JacobianInverse(self.mesh))

    def mean_of(self, values: Array) -> float:
        """The mean of nodal values over the whole particle."""
        return self.comm.allreduce(float(self.shares.x.array[: self.owned] @ values[: self.owned]))

    def skin(self) -> float:
        """The mean depth of the cells at the reacting surface, in metres."""
        return 2 * self.mean_of(np.isin(np.arange(self.owned), self.surface).astype(float)) / self.area

    def lowest(self, values: Array) -> float:
        """The least of all ranks' values."""
        least = float(np.min(values, initial=np.inf))
        return self.comm.allreduce(least, MPI.MIN) if self.comm.size > 1 else least

    def highest(self, values: Array) -> float:
        return -self.lowest(-1.0 * values)

    def _surface_nodes(self, tags: mesh.MeshTags) -> np.ndarray:
        """The nodes of the reacting surface, ghosts included."""
        marked = self.function().x
        marked.array[fem.locate_dofs_topological(self.space, tags.dim, tags.indices)] = 1
        marked.scatter_reverse(la.InsertMode.add)
        marked.scatter_forward()
        return np.flatnonzero(marked.array)

    def _own_facets(self, tags: mesh.MeshTags) -> np.ndarray:
        owned = tags.indices[tags.indices < self.mesh.topology.index_map(tags.dim).size_local]
        return mesh.entities_to_geometry(self.mesh, tags.dim, owned).reshape(-1, self.dimension)

    def body_of_facets(self) -> Indices:
        """Of each of `facets`."""
        body = np.empty(len(self.mesh.geometry.x), np.int64)
        body[self.mesh.geometry.dofmaps[0]] = self.bodies.of_node[self.space.dofmap.list]
        return body[self.facets[:, 0]]

    def _reacting_areas(self, wetted: Array | None) -> Array:
        corners = self.mesh.geometry.x[self.facets]
        edges = corners[:, 1:] - corners[:, :1]
        areas = np.sqrt(np.linalg.det(edges @ edges.mT)) / (2 if self.dimension == 3 else 1)
        if wetted is not None:
            areas *= take(self.comm, wetted, self.mesh.geometry.input_global_indices[self.facets]).mean(axis=1)
        return self.comm.allreduce(np.bincount(self.body_of_facets(), areas, self.bodies.count))
