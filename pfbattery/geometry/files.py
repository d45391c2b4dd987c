"""Gmsh and XDMF files as grids."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.geometry import xdmf
from pfbattery.geometry.grid import Grid, count_rows, facets

SIMPLICES = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
BYTES_PER_NODE = 600  # More than any file needs, so that a file past the limit is refused unread.

type Blocks = list[tuple[str, Indices, Indices | None]]
"""Each holds a cell type, the cells' vertices, and their tags."""


def read_grid(path: Path, unit: float, reacting: Sequence[str | int] | None, max_nodes: int) -> Grid:
    """The mesh in a file whose coordinates are in units of `unit` metres."""
    try:
        points, blocks, names = _read(path, max_nodes)
        return _grid(points, blocks, names, unit, reacting, max_nodes)
    except OSError as error:
        raise InputError(
            f"particle.mesh: {error.filename or path}: {error.strerror or error}. Check the path."
        ) from None
    except InputError as error:
        raise InputError(f"particle.mesh: {path}: {error}") from None


def _read(path: Path, max_nodes: int) -> tuple[Array, Blocks, dict[str, tuple[int, int]]]:
    if path.stat().st_size > BYTES_PER_NODE * max_nodes:
        raise InputError(f"too large for the limit of {max_nodes:,} nodes. Use a coarser mesh, or more ranks.")
    kind = {".msh": "Gmsh", ".xdmf": "XDMF", ".xmf": "XDMF"}.get(path.suffix.lower())
    if kind is None:
        raise InputError("not a Gmsh (.msh) or XDMF (.xdmf) file. Convert it, for example with `meshio convert`.")
    try:
        if kind == "XDMF":
            return *xdmf.read(path, max_values=40 * max_nodes), {}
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


def _grid(
    points: Array,
    blocks: Blocks,
    names: dict[str, tuple[int, int]],
    unit: float,
    reacting: Sequence[str | int] | None,
    max_nodes: int,
) -> Grid:
    if other := {kind for kind, _, _ in blocks} - set(SIMPLICES):
        raise InputError(f"has {min(other)} cells. Mesh it with first-order triangles or tetrahedra.")
    dimension = max((SIMPLICES[kind] for kind, cells, _ in blocks if len(cells)), default=0)
    if dimension == 0:
        raise InputError("has no cells. In Gmsh, mesh the body and put it in a physical group.")
    if any(cells.size and not 0 <= cells.min() <= cells.max() < len(points) for _, cells, _ in blocks):
        raise InputError("has cells with vertices that do not exist. Export it again.")
    # Gmsh's older format repeats a cell for each physical group that holds it.
    cells, _ = count_rows(np.concatenate([cells for kind, cells, _ in blocks if SIMPLICES[kind] == dimension]))
    used = np.unique(cells)
    if len(used) > max_nodes:
        raise InputError(f"{len(used):,} nodes are past the limit of {max_nodes:,}. Use a coarser mesh, or more ranks.")
    x = _flatten(np.asarray(points[used], float), dimension)

    faces, sharing = facets(cells)
    if sharing.max() > 2:
        raise InputError("is degenerate: more than two cells share a facet. Mesh it again.")
    tagged = _tagged(
        blocks, {name: tag for name, (tag, dim) in names.items() if dim == dimension - 1}, dimension, reacting
    )
    skin = faces[sharing == 1]
    if tagged is not None:
        both, times = count_rows(np.concatenate([skin, tagged]))
        if not len(skin := both[times == 2]):
            raise InputError("has no tagged facet on its boundary. Tag the reacting surface, or remove all tags.")

    cells = np.searchsorted(used, cells)
    _check_cells(x, cells)
    extent = float(np.ptp(x, axis=0).max()) / 2
    if not 1e-10 <= extent * unit <= 1:
        raise InputError(f"is {2 * extent * unit:.3g} m across, which is no particle. Check particle.mesh_unit.")
    return Grid(x / extent, cells, np.searchsorted(used, skin), extent * unit)


def _flatten(points: Array, dimension: int) -> Array:
    """Drop the coordinates in which a 1D or 2D mesh does not vary."""
    if not np.isfinite(points).all():
        raise InputError("has coordinates that are not numbers. Export it again.")
    spans = np.ptp(points, axis=0)
    varying = spans > 1e-9 * spans.max()
    if varying.sum() > dimension:
        raise InputError(
            "is a surface or a curve, with no body. In Gmsh, mesh the body and put it in a physical group."
        )
    if varying.sum() < dimension:
        raise InputError("is degenerate: it has no volume. Mesh it again.")
    return points[:, varying]


def _check_cells(points: Array, cells: Indices) -> None:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    flat = np.abs(np.linalg.det(edges)) <= 1e-12 * np.abs(edges).max(axis=(1, 2)) ** points.shape[1]
    if flat.any():
        centre = ", ".join(f"{x:.4g}" for x in points[cells[flat][0]].mean(axis=0))
        raise InputError(f"is degenerate: {flat.sum()} of its cells have no volume, one at ({centre}). Mesh it again.")


def _tagged(
    blocks: Blocks, names: dict[str, int], dimension: int, reacting: Sequence[str | int] | None
) -> Indices | None:
    """The facets that are tagged to react, or None if the file tags none."""
    found = [(cells, tags) for kind, cells, tags in blocks if SIMPLICES[kind] == dimension - 1 and tags is not None]
    present = sorted({int(tag) for _, tags in found for tag in np.unique(tags)} - {0})
    wanted = present if reacting is None else [names.get(str(name), name) for name in reacting]
    for tag in wanted:
        if tag not in present:
            known = suggest(str(tag), [*names, *map(str, present)]) if present else "It has none: remove the key."
            raise InputError(f"has no facets tagged {quoted(tag)}, which particle.reacting names. {known}")
    if not present:
        return None
    return count_rows(np.concatenate([cells[np.isin(tags, wanted)] for cells, tags in found]))[0]
