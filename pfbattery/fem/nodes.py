"""A grid spread over the ranks: its nodes, and the share of the volume that each has."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph, io, la, mesh

from pfbattery.constants import Array, Indices
from pfbattery.fem.generator.simplices import STORED, Simplices
from pfbattery.geometry.grid import Grid
from pfbattery.parallel.spread import take

CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def distribute(comm: MPI.Comm, grid: Grid | None) -> tuple[mesh.Mesh, mesh.MeshTags | None]:
    """Partition the grid, of which each rank gives a part, or rank 0 all. The tags mark any reacting facets with 1."""
    dimension = comm.bcast(grid and grid.points.shape[1])
    points = grid.points if grid else np.empty((0, dimension))
    cells = grid.cells if grid else np.empty((0, dimension + 1))
    reacting = np.ascontiguousarray(grid.reacting if grid else np.empty((0, dimension)), np.int64)
    element = basix.ufl.element("Lagrange", CELLS[dimension], 1, shape=(dimension,))
    domain = mesh.create_mesh(comm, cells.astype(np.int64, copy=False), ufl.Mesh(element), points)
    if not comm.allreduce(len(reacting)):  # The facets would take as much memory as the rest of the mesh.
        return domain, None
    domain.topology.create_connectivity(dimension - 1, dimension)
    facets, ones = io.distribute_entity_data(domain, dimension - 1, reacting, np.ones(len(reacting), np.int32))
    return domain, mesh.meshtags_from_entities(domain, dimension - 1, graph.adjacencylist(facets), ones)


class Nodes:
    """`grid` is this rank's part; or all on rank 0, and None elsewhere. It may hold several particles of one shape."""

    def __init__(self, comm: MPI.Comm, grid: Grid | None) -> None:
        self.comm, self.grid = comm, grid
        self.mesh, self._reacting = distribute(comm, grid)
        self.length, self.radial_power, self.count = comm.bcast(grid and (grid.length, grid.radial_power, grid.count))
        self.notes: tuple[str, ...] = comm.bcast(grid and grid.notes)
        self.mirrors: tuple[str, ...] = comm.bcast(grid and grid.mirrors)
        self.dimension = self.mesh.topology.dim
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        STORED[self.mesh.ufl_domain()] = Simplices(self.space)
        self.owned = self.space.dofmap.index_map.size_local

        # Each node's place in the geometry, and from that in the grid.
        vertex = np.empty(self.owned + self.space.dofmap.index_map.num_ghosts, np.int32)
        vertex[self.space.dofmap.list] = self.mesh.geometry.dofmaps[0]
        self.points: Array = self.mesh.geometry.x[vertex] * self.length
        self._numbers = self.mesh.geometry.input_global_indices[vertex]
        self.grid_nodes = self._numbers[: self.owned]
        size = self.space.dofmap.index_map.size_global // self.count
        self.particle = self._numbers // size
        """Of each node."""
        self.particle_of_cell = self.particle[self.space.dofmap.list[:, 0]]
        self._index_maps: dict[int, common.IndexMap] = {}

        self.shares = self.control_volumes()
        self.volume = volume = comm.allreduce(self.shares.x.array[: self.owned].sum()) / self.count
        self.shares.x.array[:] /= volume

    def function(self, components: int = 1) -> fem.Function:
        return fem.Function(
            self.space if components == 1 else fem.functionspace(self.mesh, ("Lagrange", 1, (components,)))
        )

    def of_nodes(self, values: np.ndarray) -> np.ndarray:
        """At the local nodes, from values for this rank's part of the grid's points. Collective."""
        return take(self.comm, values, self._numbers)

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """The same for the cells."""
        return take(self.comm, values, self.mesh.topology.original_cell_index)

    def numbers(self, shape: tuple[int, ...] = ()) -> fem.Function:
        """A function that is one number, or one vector, for each particle."""
        if self.count > 1:
            return self.grouped(self.particle_of_cell, self.count, shape)
        return fem.Function(fem.functionspace(self.mesh, basix.ufl.real_element(self.mesh.basix_cell(), shape)))

    def grouped(
        self, groups: Indices, count: int, shape: tuple[int, ...], sharing: fem.Function | None = None
    ) -> fem.Function:
        """The same for each of `count` groups of cells. It may be `sharing` the values of such a function elsewhere.

        DOLFINx's real element sends every cell to the same number. As there, rank 0 owns all, and every rank sees all.
        """
        element = basix.ufl.real_element(self.mesh.basix_cell(), shape)
        real, ghosts = fem.functionspace(self.mesh, element), np.arange(count if self.comm.rank else 0)
        if count not in self._index_maps:  # Each one costs MPI a communicator.
            self._index_maps[count] = common.IndexMap(
                self.comm, count - len(ghosts), ghosts, np.zeros(len(ghosts), np.int32), 1
            )
        index_map, width = sharing.x.index_map if sharing is not None else self._index_maps[count], real.dofmap.bs
        cells = cpp.graph.AdjacencyList_int32(groups[:, None].astype(np.int32))
        dofmap = cpp.fem.DofMap(real.dofmap.dof_layout, index_map, width, cells, width)
        wrapped = cpp.fem.FunctionSpace_float64(self.mesh._cpp_object, real.element._cpp_object, dofmap)
        return fem.Function(fem.FunctionSpace(self.mesh, element, wrapped), None if sharing is None else sharing.x)

    def with_ghosts(self, values: Array) -> Array:
        """Nodal values, with those of other ranks' nodes brought up to date."""
        if self.comm.size == 1:
            return values.astype(float)
        vector = fem.create_vector(self.space)
        vector.array[: self.owned] = values[: self.owned]
        vector.scatter_forward()
        return vector.array

    def control_volumes(self, within: np.ndarray | slice = slice(None)) -> fem.Function:
        """Their parts `within` some of the cells, in the grid's units."""
        cells = self.space.dofmap.list[within]
        corners = self.points[cells][:, :, : self.dimension] / self.length
        if self.dimension == 1:  # Exact shells: r² at the vertex would leave the centre with no volume.
            n, middle = self.radial_power + 1, corners.mean(axis=1)
            parts = np.abs(corners[:, :, 0] ** n - middle**n) / n
        else:
            sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (6 if self.dimension == 2 else 24)
            parts = np.repeat(sizes, self.dimension + 1)
        volumes = self.function()
        volumes.x.array[:] = np.bincount(cells.ravel(), parts.ravel(), len(self.points))
        volumes.x.scatter_reverse(la.InsertMode.add)
        volumes.x.scatter_forward()
        return volumes
