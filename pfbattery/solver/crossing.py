"""The disturbance with which `c/crossing.c` tests a step for growing modes, and the groups in which it judges rows."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from pfbattery.constants import Array, Indices


def uneven(unknowns: Sequence[fem.Function]) -> Array:
    """Values at this rank's rows that have no symmetry, and are smooth for a field. Collective."""
    return np.concatenate(list(map(_uneven, unknowns)))


def groups(unknowns: Sequence[fem.Function]) -> tuple[Indices, int]:
    """Each row's group, and their count. Each component is judged alone, lest a slow one hide another; so is a body."""
    parts, count = [], 0
    for unknown in unknowns:
        bodies, width = _bodies(unknown), unknown.x.block_size
        parts.append(count + np.add.outer(width * bodies, np.arange(width)).ravel())
        count += width * int(bodies.max(initial=0) + 1)
    return np.concatenate(parts).astype(np.int32), count


def _uneven(unknown: fem.Function) -> Array:
    space, owned = unknown.function_space, unknown.x.index_map.size_local
    phases = 1.0 + np.arange(owned)
    if not unknown.ufl_element().is_real:
        along, comm = space.tabulate_dof_coordinates()[:owned] @ [1.0, 0.71, 0.43], space.mesh.comm
        low, high = min(comm.allgather(along.min(initial=np.inf))), max(comm.allgather(along.max(initial=-np.inf)))
        phases = 2.2 * (along - low) / (high - low)
    return np.outer(np.cos(phases), np.cos(2.0 * np.arange(unknown.x.block_size))).ravel()


def _bodies(unknown: fem.Function) -> Indices:
    """The connected part of the mesh at each of this rank's nodes. On several ranks all count as one."""
    cells, owned = unknown.function_space.dofmap.list, unknown.x.index_map.size_local
    if unknown.ufl_element().is_real or unknown.function_space.mesh.comm.size > 1:
        return np.zeros(owned, int)
    from scipy.sparse import coo_array, csgraph  # Slow to import.

    first, others = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
    return csgraph.connected_components(coo_array((np.ones(cells.size, bool), (first, others)), (owned, owned)))[1]
