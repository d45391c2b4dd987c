"""Mesh files of any format that meshio knows, as simplices with tagged facets."""

import io
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from mpi4py import MPI

import h5py
import meshio
import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted
from pfbattery.geometry import xdmf
from pfbattery.geometry.grid import count_rows, oriented
from pfbattery.meshing.images import free_memory
from pfbattery.meshing.simplices import MAX_NODES, Mesh

FORMAT = 1
WRITTEN = (".msh", ".xdmf", ".vtu")
SIMPLICES = ["vertex", "line", "triangle", "tetra"]
DIMENSIONS = {kind: n for n, kind in enumerate(SIMPLICES)} | {"quad": 2, "hexahedron": 3, "wedge": 3, "pyramid": 3}
SIDES = {
    "quad": "01 12 23 30",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
    "wedge": "012 345 0143 1254 2035",
    "pyramid": "0123 014 124 234 304",
}

type Blocks = list[tuple[str, Indices, Indices | None]]


def read(path: Path) -> tuple[Mesh, list[str]]:
    """The mesh, and what had to be changed to make it one of first-order simplices."""
    if 20 * path.stat().st_size > free_memory():
        raise InputError("too large for the free memory. Use a coarser mesh.")
    with _quietly(f"damaged, or not a {path.suffix} mesh", "Export it again."):
        points, blocks, names = _xdmf(path) if path.suffix.lower() in (".xdmf", ".xmf") else _other(path)
    blocks = [block for block in blocks if len(block[1])]
    if other := {kind for kind, _, _ in blocks if kind.rstrip("0123456789") not in DIMENSIONS}:
        raise InputError(f"has {min(other)} cells. Mesh it with triangles or tetrahedra.")
    if (
        any(not 0 <= cells.min() <= cells.max() < len(points) for _, cells, _ in blocks)
        or not np.isfinite(points).all()
    ):
        raise InputError("has vertices that do not exist, or are not numbers. Export it again.")

    with _quietly("has cells that repeat a vertex", "Mesh it again."):
        parts = [(_simplices(kind.rstrip("0123456789"), cells.astype(np.int64)), tags) for kind, cells, tags in blocks]
    if (corners := max((part.shape[2] for part, _ in parts), default=1)) == 1:
        raise InputError("has no cells. In Gmsh, mesh the body and put it in a physical group.")
    cells, _ = count_rows(np.concatenate([part.reshape(-1, corners) for part, _ in parts if part.shape[2] == corners]))
    faces = defaultdict(list)
    for part, tags in parts:
        for tag in set() if tags is None or part.shape[2] != corners - 1 else set(tags.tolist()) - {0}:
            faces[int(tag)].append(part[tags == tag].reshape(-1, corners - 1))
    spans = np.ptp(points[np.unique(cells)], axis=0)
    if len(axes := np.flatnonzero(spans > 1e-9 * spans.max())) != corners - 1:
        raise InputError(
            "is a surface or a curve, with no body. In Gmsh, mesh the body and put it in a physical group."
        )
    named = {tag: name for name, (tag, dimension) in names.items() if dimension == corners - 2}
    mesh = Mesh(np.asarray(points[:, axes], float), cells, {t: np.concatenate(faces[t]) for t in sorted(faces)}, named)
    changed = sorted({kind for kind, _, _ in blocks} - set(SIMPLICES))
    return mesh.compact(), [f"Its {', '.join(changed)} cells count as first-order simplices."] * bool(changed)


def _xdmf(path: Path) -> tuple[Array, Blocks, dict[str, tuple[int, int]]]:
    points, blocks = xdmf.read(path, MPI.COMM_SELF, max_values=40 * MAX_NODES)
    return points, blocks, xdmf.names(path)


def _other(path: Path) -> tuple[Array, Blocks, dict[str, tuple[int, int]]]:
    mesh = meshio.read(path, "gmsh" if path.suffix.lower() == ".msh" else None)
    names = {name: (int(data[0]), int(data[1])) for name, data in mesh.field_data.items() if np.shape(data) == (2,)}
    marks = [data for data in mesh.cell_data.values() if all(d.dtype.kind in "iu" and d.ndim == 1 for d in data)]
    tags = mesh.cell_data.get("gmsh:physical", marks[0] if len(marks) == 1 else None)
    if "gmsh:physical" not in mesh.cell_data and "gmsh:geometrical" in mesh.cell_data:
        tags = None
    elif tags is None:  # Abaqus and others have named sets instead.
        tags = [np.zeros(len(block), int) for block in mesh.cells]
        for tag, (name, members) in enumerate(mesh.cell_sets.items(), start=1):
            for block, own, chosen in zip(mesh.cells, tags, members, strict=False):
                if chosen is not None and len(chosen):
                    own[chosen], names[name] = tag, (tag, block.dim)
    return mesh.points, [(b.type, b.data, tags and tags[k]) for k, b in enumerate(mesh.cells)], names


def _simplices(kind: str, cells: Indices) -> Indices:
    """For each cell, the simplices that fill it: cones from its lowest node, so that neighbours agree."""
    if kind in SIMPLICES:
        return cells[:, None, : DIMENSIONS[kind] + 1]
    sides = [cells[:, list(map(int, side))] for side in SIDES[kind].split()]
    facets = np.concatenate([_simplices("quad", s) if s.shape[1] == 4 else s[:, None] for s in sides], axis=1)
    apex = facets.min(axis=(1, 2), keepdims=True)
    cones = np.concatenate([np.broadcast_to(apex, (*facets.shape[:2], 1)), facets], axis=2)
    # The base of a pyramid leaves two cones like its tip, a cube's six and a wedge's three: the count never varies.
    return cones[(facets != apex).all(axis=2)].reshape(len(cells), -1, cones.shape[2])


def companions(path: Path) -> list[Path]:
    """The files that `write` makes."""
    return [path.with_suffix(".h5"), path] if path.suffix.lower() == ".xdmf" else [path]


def write(mesh: Mesh, path: Path) -> None:
    """Leave the old file or the new one, never a part."""
    n = mesh.dimension
    points, cells = np.pad(mesh.points, [(0, 0), (0, 3 - n)]), oriented(mesh.points, mesh.cells)
    facets = np.concatenate([np.empty((0, n), np.int64), *mesh.faces.values()])
    tags = np.repeat(np.array(list(mesh.faces), np.int32), [len(own) for own in mesh.faces.values()])
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        draft = Path(folder, path.name)
        if path.suffix.lower() == ".xdmf":
            _write_xdmf(draft, mesh, points[:, : max(n, 2)], cells, facets, tags)
        else:
            body = int(tags.max(initial=0)) + 1
            blocks = [(SIMPLICES[n - 1], facets), (SIMPLICES[n], cells)][not len(facets) :]
            marks = [tags, np.full(len(cells), body, np.int32)][not len(facets) :]
            names = {"particle": np.array([body, n])} | {name: np.array([t, n - 1]) for t, name in mesh.names.items()}
            data = {"gmsh:physical": marks, "gmsh:geometrical": marks}
            # meshio can write version 4 only of a mesh that it has read from one.
            kind = "gmsh22" if path.suffix.lower() == ".msh" else "vtu"
            meshio.write(draft, meshio.Mesh(points, blocks, cell_data=data, field_data=names), kind)
        for file in companions(draft):
            file.replace(path.with_name(file.name))


def _write_xdmf(path: Path, mesh: Mesh, points: Array, cells: Indices, facets: Indices, tags: Indices) -> None:
    """Cells and facets as two grids, as DOLFINx has them. meshio would mix them in a list that one rank must read."""
    root = Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    with h5py.File(companions(path)[0], "w") as store:
        store.attrs["format"] = FORMAT

        def item(parent: Element, name: str, values: np.ndarray) -> None:
            store.require_dataset(name, values.shape, values.dtype, data=values)
            number = {"NumberType": "Float" if values.dtype.kind == "f" else "Int", "Precision": str(values.itemsize)}
            entry = SubElement(parent, "DataItem", number, Format="HDF", Dimensions=" ".join(map(str, values.shape)))
            entry.text = f"{companions(path)[0].name}:/{name}"

        for name, simplices in [("mesh", cells), ("facets", facets)][: 2 if len(facets) else 1]:
            grid, (count, corners) = SubElement(domain, "Grid", Name=name, GridType="Uniform"), simplices.shape
            kind = ["PolyVertex", "PolyLine", "Triangle", "Tetrahedron"][corners - 1]
            shape = {"TopologyType": kind, "NumberOfElements": str(count), "NodesPerElement": str(corners)}
            item(SubElement(grid, "Topology", shape), name, simplices)
            item(SubElement(grid, "Geometry", GeometryType="XYZ"[: points.shape[1]]), "points", points)
        if len(facets):
            item(SubElement(grid, "Attribute", Name="facets", AttributeType="Scalar", Center="Cell"), "tags", tags)
        for tag, name in mesh.names.items():
            SubElement(grid, "Information", Name=name, Value=f"{tag} {mesh.dimension - 1}")
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


@contextmanager
def _quietly(fault: str, remedy: str) -> Iterator[None]:
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except (FileNotFoundError, PermissionError, InputError):
        raise
    except (Exception, SystemExit) as error:  # The parsers fail in many ways, and meshio then exits.
        detail = f" ({quoted(str(error))})" if isinstance(error, Exception) and str(error) else ""
        raise InputError(f"{fault}{detail}. {remedy}") from None
