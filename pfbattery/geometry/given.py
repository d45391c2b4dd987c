"""A DOLFINx mesh and its tags, as the contents of a mesh file. As with a Gmsh file, rank 0 holds them all."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from pfbattery.constants import Indices
from pfbattery.errors import InputError
from pfbattery.geometry.contents import Block, Contents
from pfbattery.parallel.ranks import together

# For each of DOLFINx's cell types, our names for it and for its facets.
SHAPES = {
    "interval": ("line", "vertex"),
    "triangle": ("triangle", "line"),
    "tetrahedron": ("tetra", "triangle"),
    "quadrilateral": ("quad", "line"),
    "hexahedron": ("hexahedron", "quad"),
}
TURNS = {"quad": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}  # DOLFINx's corners do not go round.
REMEDY = "Give a dolfinx.mesh.Mesh, (mesh, cell_tags, facet_tags), or what dolfinx.io.gmsh returns."


class Given(NamedTuple):
    domain: mesh.Mesh
    tags: list[mesh.MeshTags]
    names: dict[tuple[int, int], str]
    """Of the groups, by their dimension and tag."""

    @classmethod
    def of(cls, given: Any) -> "Given":
        """From a mesh; or from one followed by any tags, and by a dictionary of each name's dimension and tag."""
        domain, *others = given if isinstance(given, tuple | list) and given else [given]
        if not isinstance(domain, mesh.Mesh):
            raise InputError(f"mesh: a {type(domain).__name__} is no DOLFINx mesh. {REMEDY} A file is particle.mesh.")
        if len(domain.geometry.dofmaps) > 1 or domain.topology.cell_type.name not in SHAPES:
            raise InputError("mesh: it has prisms, pyramids or mixed cells. Save it, and name that in particle.mesh.")
        tags, names = [], dict[tuple[int, int], str]()
        for other in others:
            if isinstance(other, mesh.MeshTags):
                if other._cpp_object.topology is not domain.topology._cpp_object:
                    raise InputError("mesh: some of its tags belong to another mesh. Give those that were made on it.")
                if other.values.dtype.kind not in "iu":
                    raise InputError("mesh: its tags are no whole numbers. Give their values the type numpy.int32.")
                tags += [other] * (other.dim >= domain.topology.dim - 1)
            elif isinstance(other, Mapping):
                names |= {_group(name, group): str(name) for name, group in other.items()}
            elif other is not None:
                raise InputError(f"mesh: it is followed by a {type(other).__name__}, which is no MeshTags. {REMEDY}")
        return cls(domain, tags, names)

    def contents(self, comm: MPI.Comm) -> Contents:
        """In simplices, with the nodes in the order in which DOLFINx was given them. Collective."""
        domain, geometry, dimension = self.domain, self.domain.geometry, self.domain.topology.dim
        with together(comm):
            if domain.comm.size > 1 and MPI.Comm.Compare(comm, domain.comm) not in (MPI.IDENT, MPI.CONGRUENT):
                raise InputError("comm: the mesh is spread over other ranks. Leave it out, and the run takes those.")
        shapes, numbers = SHAPES[domain.topology.cell_type.name], geometry.input_global_indices

        def block(own_dimension: int, nodes: Indices, tags: Indices | None = None) -> Block:
            shape, nodes = shapes[dimension - own_dimension], numbers[nodes]
            if turn := TURNS.get(shape):
                nodes[:, : len(turn)] = nodes[:, turn]
            return Block(shape, self._gathered(nodes), None if tags is None else self._gathered(tags.astype(np.int64)))

        blocks = [block(dimension, geometry.dofmaps[0])]
        for own in self.tags:
            domain.topology.create_connectivity(own.dim, dimension)
            domain.topology.create_connectivity(dimension, own.dim)
            blocks.append(block(own.dim, mesh.entities_to_geometry(domain, own.dim, own.indices), own.values))
        places, x = self._gathered(numbers), self._gathered(geometry.x)
        with together(comm):
            if comm.rank:
                return Contents(names=self.names)
            spans = np.ptp(x, axis=0)
            if spans[dimension:].max(initial=0) > 1e-9 * spans.max():
                place = "along x" if dimension == 1 else "in the plane of x and y"
                raise InputError(f"mesh: it is {dimension}D, but does not lie {place}. Turn it, or mesh the body.")
            points = np.tile(x[0].astype(float), (places.max() + 1, 1))  # A submesh leaves gaps.
            points[places] = x
            return Contents(points, blocks, self.names).split()

    def _gathered(self, rows: np.ndarray) -> np.ndarray:
        """Rows that several ranks hold come several times, which does no harm."""
        return np.concatenate(self.domain.comm.gather(rows) or [rows[:0]])


def _group(name: Any, group: Any) -> tuple[int, int]:
    try:
        dimension, tag = map(int, group)
    except (TypeError, ValueError):
        raise InputError(f"mesh: the name {name!r} needs its group's dimension and tag, as in (2, 101).") from None
    return dimension, tag
