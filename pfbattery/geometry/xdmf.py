"""The cells and facet tags of an XDMF file.

meshio refuses a file with several grids, which is how DOLFINx writes tags, and DOLFINx can neither read
meshio's mixed topologies nor fail safely on one rank.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

from mpi4py import MPI

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted
from pfbattery.geometry.contents import CORNERS, DIMENSIONS, Block, Contents
from pfbattery.geometry.xdmf_items import REMEDY, Document, is_whole, setting, size

SHAPES = {shape: shape for shape in CORNERS} | {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "quadrilateral": "quad",
    "tet": "tetra",
    "tetrahedron": "tetra",
    "hex": "hexahedron",
}
# The codes in a mixed list. The three that begin with "poly" are followed by their number of nodes.
MIXED = {
    **dict(enumerate(["polyvertex", "polyline", "polygon", "tri", "quad", "tet", "pyramid", "wedge", "hex"], 1)),
    **dict(enumerate(["edge_3", "quad_9", "tri_6", "quad_8", "tet_10", "pyramid_13", "wedge_15", "wedge_18"], 34)),
    **dict(enumerate(["hex_20", "hex_24", "hex_27"], 48)),
}
GMSH_TAGS = "gmsh:physical"
SAME_POINT = 1e-6  # of the largest coordinate: what single precision keeps


class Piece(NamedTuple):
    """A grid that has cells of its own."""

    grid: Element
    topology: Element
    geometry: Element
    collected: bool
    """Whether it is declared to be one part of a whole."""

    @property
    def kind(self) -> str:
        return setting(self.topology, "TopologyType", "Type")


class Batch(NamedTuple):
    """A grid's cells of one shape, with their places in this rank's part of it."""

    shape: str
    cells: Indices
    places: Indices


def read(path: Path, comm: MPI.Comm, max_values: int) -> Contents:
    """This rank's part. Rank 0 reads all if there are mixed lists of cells, or several lists of points."""
    document = Document(path, max_values)
    if not (pieces := list(_pieces(document, document.root, collected=False))):
        raise ValueError("it has no grid with a topology")
    geometries = {_source(document, piece.geometry): piece.geometry for piece in pieces}
    if len(geometries) > 1 or any(piece.kind == "mixed" for piece in pieces):
        if comm.rank:
            return Contents()
        comm = MPI.COMM_SELF
    cells = [_cells(document, piece, comm) for piece in pieces]
    dimensions = [{DIMENSIONS[batch.shape] for batch in own} for own in cells]
    top = max(set().union(*dimensions), default=0)
    points, numbers = _joined({source: _points(document, own, comm) for source, own in geometries.items()})
    bodies = [piece for piece, own in zip(pieces, dimensions, strict=True) if top in own and not piece.collected]
    if any(numbers[_source(document, piece.geometry)] is not None for piece in bodies[1:]):
        names = ", ".join(quoted(piece.grid.get("Name", "")) for piece in bodies[:4])
        raise InputError(f"holds several meshes ({names}). Write the particle's to a file of its own.")

    blocks = []
    for piece, own, spanned in zip(pieces, cells, dimensions, strict=True):
        tags = _tags(document, piece, comm) if top - 1 in spanned else None
        if spanned == {top}:
            tags = _regions(document, piece, comm, own)
        if tags is not None and len(tags) != max(batch.places.max(initial=-1) for batch in own) + 1:
            raise ValueError("there is not one tag for each cell")
        number = numbers[_source(document, piece.geometry)]
        for shape, nodes, places in own:
            blocks.append(
                Block(shape, nodes if number is None else number[nodes], None if tags is None else tags[places])
            )
    return Contents(points, blocks, _names(document.root), _notes(document.root))


def _pieces(document: Document, parent: Element, *, collected: bool) -> Iterator[Piece]:
    """Of a series in time, only the first grid counts."""
    in_time = setting(parent, "CollectionType") == "temporal"
    for grid in [child for child in parent if child.tag in ("Domain", "Grid")][: 1 if in_time else None]:
        for topology in document.children(grid, "Topology") if grid.tag == "Grid" else []:
            yield Piece(grid, topology, _geometry(document, grid), collected)
        whole = setting(grid, "GridType") in ("collection", "tree") and setting(grid, "CollectionType") != "temporal"
        yield from _pieces(document, grid, collected=collected or whole)


def _geometry(document: Document, grid: Element) -> Element:
    """The grid's own; or the one that it includes, as DOLFINx's tags do; or else the file's first."""
    pointers = [re.fullmatch(r"xpointer\((.*/Geometry)\)", child.get("xpointer", "")) for child in grid]
    included = [document.find(pointer[1]) for pointer in pointers if pointer]
    for geometry in [*document.children(grid, "Geometry"), *included, document.find("//Geometry")]:
        if geometry is not None:
            return geometry
    raise ValueError("it has no geometry")


def _source(document: Document, geometry: Element) -> str:
    """The same for two geometries that name the same data."""
    return "|".join(
        f"{item.get('Seek')} {''.join(item.itertext()).strip()}" for item in document.children(geometry, "DataItem")
    )


def _points(document: Document, geometry: Element, comm: MPI.Comm) -> Array:
    kind, items = setting(geometry, "GeometryType", "Type", default="xyz"), document.children(geometry, "DataItem")
    if kind not in ("x", "xy", "xyz", "x_y", "x_y_z"):
        raise InputError(f"has a geometry of the type {quoted(kind.upper())}, which lists no points. {REMEDY}")
    columns = [document.rows(item, len(axes), comm) for item, axes in zip(items, kind.split("_"), strict=True)]
    return np.hstack(columns).astype(float)


def _joined(lists: dict[str, Array]) -> tuple[Array, dict[str, Indices | None]]:
    """One list of points, and where each list's are in it: None if that list is the first, or equal to it."""
    first = points = next(iter(lists.values()))
    numbers: dict[str, Indices | None] = dict.fromkeys(lists)
    for source, own in lists.items():
        if own is not first and not np.array_equal(own, first):
            from scipy.spatial import KDTree  # Slow to import.

            points, own = (np.pad(x, [(0, 0), (0, 3 - x.shape[1])]) for x in (points, own))
            distance, nearest = KDTree(points).query(own)
            new = distance > SAME_POINT * np.abs(points).max()
            numbers[source], points = np.where(new, len(points) + np.cumsum(new) - 1, nearest), np.r_[points, own[new]]
    return points, numbers


def _cells(document: Document, piece: Piece, comm: MPI.Comm) -> list[Batch]:
    if piece.kind.endswith("mesh"):
        raise InputError(f"is a structured grid, which lists no cells. {REMEDY}")
    item, offset = document.children(piece.topology, "DataItem")[0], int(piece.topology.get("BaseOffset", 0))
    if piece.kind == "mixed":
        found = _unmix(document.rows(item, 1, comm).astype(np.int64).ravel().tolist())
    else:
        row = [*item.attrib["Dimensions"].split(), "0"][1]
        width = int(piece.topology.get("NodesPerElement", row)) if piece.kind.startswith("poly") else 0
        cells = document.rows(item, width or _nodes(piece.kind), comm).astype(np.int64)
        found = [(piece.kind, cells, np.arange(len(cells)))]
    return [batch for kind, cells, places in found for batch in _batches(kind, cells - offset, places)]


def _nodes(kind: str) -> int:
    """Of a cell of a kind such as "tet_10"."""
    name, _, count = kind.partition("_")
    if name not in SHAPES:
        raise InputError(f"has cells of the type {quoted(kind)}. Mesh it with triangles or tetrahedra.")
    return int(count or CORNERS[SHAPES[name]])


def _batches(kind: str, cells: Indices, places: Indices) -> list[Batch]:
    width = cells.shape[1]
    if kind in ("polyvertex", "polyline"):  # A chain of them
        corners = DIMENSIONS[SHAPES[kind]] + 1
        return [Batch(SHAPES[kind], cells[:, k : k + corners], places) for k in range(width - corners + 1)]
    if kind == "polygon" and width not in (3, 4):
        raise InputError(f"has polygons of {width} corners. Mesh it with triangles or tetrahedra.")
    return [Batch(("triangle", "quad")[width - 3] if kind == "polygon" else SHAPES[kind.split("_")[0]], cells, places)]


def _unmix(stream: list[int]) -> list[tuple[str, Indices, Indices]]:
    """Split a stream of (code, [count,] nodes...) by kind, and keep each cell's place in it."""
    found: dict[tuple[str, int], tuple[list[list[int]], list[int]]] = {}
    widths = {code: 0 if kind.startswith("poly") else _nodes(kind) for code, kind in MIXED.items()}
    at = place = 0
    while at < len(stream):
        if (code := stream[at]) not in MIXED:
            raise InputError(f"has cells of the unknown type {code}. Mesh it with triangles or tetrahedra.")
        width, at = (widths[code], at + 1) if widths[code] else (stream[at + 1], at + 2)
        if not 0 < width <= len(stream) - at:
            raise ValueError("its list of cells ends too soon")
        cells, places = found.setdefault((MIXED[code], width), ([], []))
        cells.append(stream[at : at + width])
        places.append(place)
        at, place = at + width, place + 1
    return [(kind, np.array(cells), np.array(places)) for (kind, _), (cells, places) in found.items()]


def _scalars(document: Document, piece: Piece) -> dict[str, Element]:
    """Those on the cells, by name."""
    return {
        attribute.get("Name", ""): document.children(attribute, "DataItem")[0]
        for attribute in document.children(piece.grid, "Attribute")
        if setting(attribute, "Center") == "cell"
        and setting(attribute, "AttributeType", "Type", default="scalar") in ("scalar", "none")
    }


def _regions(document: Document, piece: Piece, comm: MPI.Comm, own: list[Batch]) -> Indices | None:
    """As `_tags`. But a body may carry any other data, which are no error."""
    count = size(document.children(piece.topology, "DataItem")[0]) // own[0].cells.shape[1]
    count = sum(len(batch.cells) for batch in own) if piece.kind == "mixed" else count
    scalars = {name: item for name, item in _scalars(document, piece).items() if size(item) == count}
    whole = [name for name, item in scalars.items() if name != "gmsh:geometrical" and document.holds_integers(item)]
    if GMSH_TAGS in scalars:
        return np.abs(document.rows(scalars[GMSH_TAGS], 1, comm).ravel()).astype(np.int64)
    return document.rows(scalars[whole[0]], 1, comm).ravel().astype(np.int64) if len(whole) == 1 else None


def _tags(document: Document, piece: Piece, comm: MPI.Comm) -> Indices | None:
    """Gmsh's groups; or else the one scalar on the cells, or the one that is declared to hold whole numbers."""
    if not (scalars := _scalars(document, piece)):
        return None
    whole = [name for name, item in scalars.items() if is_whole(item) and name != "gmsh:geometrical"]
    name, *others = [GMSH_TAGS] if GMSH_TAGS in scalars else whole or list(scalars)
    if others:
        raise InputError(f"has several cell attributes ({', '.join(scalars)}). Keep only the one with the tags.")
    values = document.rows(scalars[name], 1, comm).ravel()
    if (values != np.rint(values)).any():
        raise InputError(f"has the attribute {quoted(name)} on its facets, which is no whole numbers. Remove it.")
    return (np.abs(values) if name == GMSH_TAGS else values).astype(np.int64)  # Gmsh's sign is only an orientation.


def _names(root: Element) -> dict[tuple[int, int], str]:
    """As `pfbattery mesh` writes them, and as meshio reads them."""
    names = {}
    for entry in root.iter("Information"):
        if match := re.fullmatch(r"(-?\d+) ([0-3])", entry.get("Value", "")):
            names[int(match[2]), int(match[1])] = entry.get("Name", "")
        elif (text := (entry.text or "").strip()).startswith("<main"):
            names |= {(int(own.attrib["dim"]), int(own.text or "")): own.attrib["key"] for own in fromstring(text)}
    return names


def _notes(root: Element) -> list[str]:
    on_faces = any(setting(attribute, "Center") in ("face", "edge") for attribute in root.iter("Attribute"))
    if not on_faces and root.find(".//Set") is None:
        return []
    return ["Its sets, and its attributes on faces or edges, are not read. Tags belong on a grid of the facets."]
