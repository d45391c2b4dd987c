"""The connected bodies of a mesh. Each is a particle to the physics, and shares only the voltage with the others."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from pfbattery.constants import Array, Indices
from pfbattery.fem.nodes import Nodes


class Bodies:
    """Numbered by their first nodes in the grid, and so alike on any number of ranks. All methods are collective.

    `numbers` are the local nodes' places in the grid. The particles of a population are one body each.
    """

    def __init__(self, volumes: Nodes, numbers: Indices) -> None:
        self._volumes, self.of_node, self.count = volumes, volumes.particle, volumes.count
        nodes, cells = volumes.space.dofmap.index_map, volumes.mesh.topology.index_map(volumes.dimension)
        # In 1D each body has one node more than it has cells.
        if volumes.count == 1 and (volumes.dimension > 1 or nodes.size_global > cells.size_global + 1):
            self.of_node, self.count = _connected(volumes, numbers)
        self.separate = self.count > volumes.count
        """Whether a particle's mesh holds more than one."""
        self.shares = self.sums(volumes.shares.x.array)
        """Of the particle's volume."""

    def numbers(self, shape: tuple[int, ...] = ()) -> fem.Function:
        """A function that is one number, or one vector, for each body."""
        volumes = self._volumes
        if not self.separate:
            return volumes.numbers(shape)
        return volumes.grouped(self.of_node[volumes.space.dofmap.list[:, 0]], self.count, shape)

    def sums(self, values: Array) -> Array:
        """Of nodal values, over each body."""
        owned = self._volumes.owned
        return self._volumes.comm.allreduce(np.bincount(self.of_node[:owned], values[:owned], self.count))

    def means(self, values: Array) -> Array:
        """The same, by volume."""
        return self.sums(self._volumes.shares.x.array * values) / self.shares

    def highest(self, values: Array, nodes: Indices | slice = slice(None)) -> Array:
        """In each body, of values at these nodes."""
        highest = np.full(self.count, -np.inf)
        np.maximum.at(highest, self.of_node[nodes], values)
        self._volumes.comm.Allreduce(MPI.IN_PLACE, highest, MPI.MAX)
        return highest


def _connected(volumes: Nodes, numbers: Indices) -> tuple[Indices, int]:
    """Each rank finds its own pieces. Then all ranks join those that meet at a shared node."""
    cells = volumes.space.dofmap.list
    piece = _components(cells[:, :1].repeat(volumes.dimension), cells[:, 1:].ravel(), len(numbers))
    firsts = np.full(piece.max(initial=-1) + 1, np.iinfo(np.int64).max)
    np.minimum.at(firsts, piece, numbers)
    own = firsts[piece]
    shared = np.c_[own, volumes.with_ghosts(own).astype(np.int64)][volumes.owned :]
    links = np.concatenate(volumes.comm.allgather(np.r_[np.c_[firsts, firsts], np.unique(shared, axis=0)]))
    names, ends = np.unique(links, return_inverse=True)
    body = _components(ends[:, 0], ends[:, 1], len(names))
    return body[np.searchsorted(names, own)], int(body.max()) + 1


def _components(first: Indices, second: Indices, count: int) -> Indices:
    """Of a graph with these edges, numbered in the order of their first vertices."""
    from scipy.sparse import coo_array, csgraph  # Slow to import, and seldom needed in 1D.

    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]
