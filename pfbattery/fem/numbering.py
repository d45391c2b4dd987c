"""Numbers for a mesh's nodes and cells that are the same on any number of ranks: their places in the grid."""

from collections.abc import Callable, Mapping

import numpy as np
from dolfinx import fem

from pfbattery.constants import Array, Indices
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.grid import oriented
from pfbattery.geometry.part import Part
from pfbattery.parallel.spread import Rows


def row_numbers(function: fem.Function) -> Indices:
    """Of this rank's own values of a function that has them at the nodes, in the cells, or for whole particles."""
    space = function.function_space
    mesh, dofs, index_map = space.mesh, space.dofmap.list, space.dofmap.index_map
    if space.ufl_element().is_real:
        return np.arange(*index_map.local_range)
    numbers = np.empty(index_map.size_local + index_map.num_ghosts, np.int64)
    if dofs.shape[1] == 1:
        numbers[dofs[:, 0]] = mesh.topology.original_cell_index
    else:
        numbers[dofs] = mesh.geometry.input_global_indices[mesh.geometry.dofmaps[0]]
    return numbers[: index_map.size_local]


def part(volumes: ControlVolumes, fields: Callable[[], Mapping[str, Array]], points: Array | None = None) -> Part:
    """A mesh with its fields. `points`, in metres for each local node, show it somewhere else than it is."""
    mesh, dimension = volumes.mesh, volumes.dimension
    cells = volumes.space.dofmap.list[: mesh.topology.index_map(dimension).size_local]
    numbers = np.empty(len(volumes.points), np.int64)
    numbers[volumes.space.dofmap.list] = mesh.geometry.input_global_indices[mesh.geometry.dofmaps[0]]
    return Part(
        points=Rows(volumes.grid_nodes, (volumes.points if points is None else points)[: volumes.owned]),
        cells=Rows(
            mesh.topology.original_cell_index[: len(cells)], numbers[oriented(volumes.points[:, :dimension], cells)]
        ),
        fields=fields,
        marks=[volumes.area],
    )
