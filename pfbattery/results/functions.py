"""A result's nodal values as DOLFINx functions."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from pfbattery.constants import Array, Indices

CELLS = {2: "interval", 3: "triangle", 4: "tetrahedron"}


def build_mesh(comm: MPI.Comm, points: Array, cells: Indices) -> mesh.Mesh:
    """With as many coordinates as the points use. Every rank gives all of them."""
    dimension = 1 + int(np.flatnonzero(points.any(axis=0)).max())
    element = basix.ufl.element("Lagrange", CELLS[cells.shape[1]], 1, shape=(dimension,))
    own = slice(0 if comm.rank else None)
    return mesh.create_mesh(comm, cells[own], ufl.Mesh(element), np.ascontiguousarray(points[own, :dimension]))


class Functions:
    """Linear functions on a mesh whose vertices, in the order in which DOLFINx was given them, are a result's nodes."""

    def __init__(self, domain: mesh.Mesh) -> None:
        self.domain, self._spaces = domain, dict[tuple[int, ...], fem.FunctionSpace]()
        corners = domain.ufl_cell().num_vertices
        vertices = domain.geometry.input_global_indices[domain.geometry.dofmaps[0][:, :corners]]
        # Its input may have had other points too, such as those of curved cells.
        self._nodes = np.searchsorted(np.unique(np.concatenate(domain.comm.allgather(np.unique(vertices)))), vertices)

    def __call__(self, name: str, values: Array) -> fem.Function:
        """From a number, a vector or a matrix for each of all nodes."""
        if (shape := values.shape[1:]) not in self._spaces:
            self._spaces[shape] = fem.functionspace(self.domain, ("Lagrange", 1, shape or None))
        space = self._spaces[shape]
        function = fem.Function(space, name=name, dtype=self.domain.geometry.x.dtype)
        function.x.array.reshape(-1, *shape)[space.dofmap.list] = values[self._nodes]
        return function
