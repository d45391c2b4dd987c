"""Gmsh and XDMF files as grids. Each rank reads its own part of an XDMF file; rank 0 reads a Gmsh file."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.geometry import xdmf
from pfbattery.geometry.grid import Grid, count_rows, sides
from pfbattery.parallel.ranks import together
from pfbattery.parallel.spread import Route, starts, take

SIMPLICES = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
BYTES_PER_NODE = 600  # More than any file needs, so that a file past the limit is refused unread.

type Blocks = list[tuple[str, Indices, Indices | None]]
"""Each holds a cell type, the cells' vertices, and their tags."""


def read_grid(
    path: Path, unit: float, reacting: Sequence[str | int] | None, max_nodes: int, comm: MPI.Comm = MPI.COMM_SELF
) -> Grid:
    """This rank's part of the mesh in a file whose coordinates are in units of `unit` metres. Collective."""
    try:
        with together(comm):
            try:
                points, blocks, names = _read(path, max_nodes, comm)
            except OSError as error:
                other = f"{error.filename}: " if error.filename and Path(error.filename) != path else ""
                raise InputError(f"{other}{error.strerror or error}. Check the path.") from None
        return checked_grid(comm, points, blocks, comm.bcast(names), unit, reacting, max_nodes)
    except InputError as error:
        raise InputError(f"particle.mesh: {path}: {error}") from None


def _read(path: Path, max_nodes: int, comm: MPI.Comm) -> tuple[Array, Blocks, dict[str, tuple[int, int]]]:
    if path.stat().st_size > BYTES_PER_NODE * max_nodes:
        raise InputError(f"too large for the limit of {max_nodes:,} nodes. Use a coarser mesh, or more ranks.")
    kind = {".msh": "Gmsh", ".xdmf": "XDMF", ".xmf": "XDMF"}.get(path.suffix.lower())
    if kind is None:
        raise InputError("not a Gmsh (.msh) or XDMF (.xdmf) file. Convert it, for example with `meshio convert`.")
    try:
        if kind == "XDMF":
            return *xdmf.read(path, comm, max_values=40 * max_nodes), xdmf.names(path)
        if comm.rank:
            return np.empty((0, 3)), [], {}
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            mesh = meshio.gmsh.read(path)
    except (FileNotFoundError, PermissionError, IsADirectoryError, InputError):
        raise
    except Exception as error:  # The parsers fail in many ways on a damaged file.
        detail = f" ({quoted(str(error))})" if str(error) else ""
        raise InputError(f"damaged, or not a {kind} mesh{detail}. Export it again.") from None
    tags = mesh.cell_data.get("gmsh:physical", [None] * len(mesh.cells))
    blocks = [(block.type, block.data, tag) for block, tag in zip(mesh.cells, tags, strict=True)]
    return mesh.points, blocks, {name: (int(tag), int(dim)) for name, (tag, dim) in mesh.field_data.items()}


def checked_grid(
    comm: MPI.Comm,
    points: Array,
    blocks: Blocks,
    names: dict[str, tuple[int, int]],
    unit: float,
    reacting: Sequence[str | int] | None,
    max_nodes: int,
) -> Grid:
    """Every check is on all ranks' parts, so that they fail together."""
    kinds = {kind for own in comm.allgather([kind for kind, cells, _ in blocks if len(cells)]) for kind in own}
    if other := kinds - set(SIMPLICES):
        raise InputError(f"has {min(other)} cells. Mesh it with first-order triangles or tetrahedra.")
    if (dimension := max(map(SIMPLICES.__getitem__, kinds), default=0)) == 0:
        raise InputError("has no cells. In Gmsh, mesh the body and put it in a physical group.")
    bounds = starts(comm, len(points))
    if comm.allreduce(any(cells.size and not 0 <= cells.min() <= cells.max() < bounds[-1] for _, cells, _ in blocks)):
        raise InputError("has cells with vertices that do not exist. Export it again.")

    def counted(corners: int, *parts: Indices) -> tuple[Indices, Indices]:
        """`count_rows` over all ranks. Sent by their last vertex, the rows keep the order that one rank gives."""
        rows = np.concatenate([np.empty((0, corners), np.int64), *parts])
        return count_rows(Route(comm, rows.max(axis=1), bounds).send(rows))

    # Gmsh's older format repeats a cell for each physical group that holds it.
    cells, _ = counted(dimension + 1, *(cells for kind, cells, _ in blocks if SIMPLICES.get(kind) == dimension))
    vertices = np.unique(cells)
    used = np.unique(Route(comm, vertices, bounds).send(vertices)) - bounds[comm.rank]
    if (first := starts(comm, len(used)))[-1] > max_nodes:
        raise InputError(f"{first[-1]:,} nodes are past the limit of {max_nodes:,}. Use a coarser mesh, or more ranks.")
    x, extent = _flatten(comm, np.asarray(points[used], float), dimension)

    faces, sharing = counted(dimension, sides(cells))
    if comm.allreduce((sharing > 2).any()):
        raise InputError("is degenerate: more than two cells share a facet. Mesh it again.")
    skin = faces[sharing == 1]
    facet_names = {name: tag for name, (tag, dim) in names.items() if dim == dimension - 1}
    if (tagged := _tagged(comm, blocks, facet_names, dimension, reacting)) is not None:
        both, times = count_rows(np.concatenate([skin, counted(dimension, *tagged)[0]]))
        if not comm.allreduce(len(skin := both[times == 2])):
            raise InputError("has no tagged facet on its boundary. Tag the reacting surface, or remove all tags.")

    numbers = np.zeros(len(points), np.int64)
    numbers[used] = first[comm.rank] + np.arange(len(used))
    cells, skin = take(comm, numbers, cells), take(comm, numbers, skin)
    _check_cells(comm, take(comm, x, cells))
    if not 1e-10 <= extent * unit <= 1:
        raise InputError(f"is {2 * extent * unit:.3g} m across, which is no particle. Check particle.mesh_unit.")
    return Grid(x / extent, cells, skin, extent * unit)


def _flatten(comm: MPI.Comm, points: Array, dimension: int) -> tuple[Array, float]:
    """Drop the coordinates in which a 1D or 2D mesh does not vary. Also gives half of its longest span."""
    if comm.allreduce(not np.isfinite(points).all()):
        raise InputError("has coordinates that are not numbers. Export it again.")
    extremes = [points.min(axis=0), points.max(axis=0)] if len(points) else []
    spans = np.ptp([corner for own in comm.allgather(extremes) for corner in own], axis=0)
    varying = spans > 1e-9 * spans.max()
    if varying.sum() > dimension:
        raise InputError(
            "is a surface or a curve, with no body. In Gmsh, mesh the body and put it in a physical group."
        )
    if varying.sum() < dimension:
        raise InputError("is degenerate: it has no volume. Mesh it again.")
    return points[:, np.flatnonzero(varying)], float(spans.max()) / 2


def _check_cells(comm: MPI.Comm, corners: Array) -> None:
    edges = corners[:, 1:] - corners[:, :1]
    flat = np.abs(np.linalg.det(edges)) <= 1e-12 * np.abs(edges).max(axis=(1, 2)) ** corners.shape[2]
    if count := comm.allreduce(int(flat.sum())):
        centre = ", ".join(f"{x:.4g}" for x in np.concatenate(comm.allgather(corners[flat][:1]))[0].mean(axis=0))
        raise InputError(f"is degenerate: {count} of its cells have no volume, one at ({centre}). Mesh it again.")


def _tagged(
    comm: MPI.Comm, blocks: Blocks, names: dict[str, int], dimension: int, reacting: Sequence[str | int] | None
) -> list[Indices] | None:
    """The facets that are tagged to react, or None if the file tags none."""
    found = [(cells, tags) for kind, cells, tags in blocks if SIMPLICES.get(kind) == dimension - 1 and tags is not None]
    own = {int(tag) for _, tags in found for tag in np.unique(tags)}
    present = sorted(set().union(*comm.allgather(own)) - {0})
    wanted = present if reacting is None else [names.get(str(name), name) for name in reacting]
    for tag in wanted:
        if tag not in present:
            known = suggest(str(tag), [*names, *map(str, present)]) if present else "It has none: remove the key."
            raise InputError(f"has no facets tagged {quoted(tag)}, which particle.reacting names. {known}")
    return [cells[np.isin(tags, wanted)] for cells, tags in found] if present else None
