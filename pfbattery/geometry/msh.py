"""Gmsh's MSH files of versions 2 and 4, as text or binary.

Gmsh's own library is an extra that a run must do without. meshio keeps only the first of an entity's physical groups,
and refuses parametric nodes, partitions, and elements that are in no group.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.errors import InputError, quoted
from pfbattery.geometry.contents import Block, Contents
from pfbattery.geometry.msh_sections import Numbers, sections

# For each shape, Gmsh's element types, each with its number of nodes.
_TYPES = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 53:21 54:24 55:27 "
    "56:30",
    "quad": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 51:121 57:24 58:28 59:32 60:36 "
    "61:40",
    "tetra": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 79:34 80:40 81:46 82:52 83:58 "
    "137:16",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 101:56 102:68 103:80 "
    "104:92 105:104",
    "wedge": "6:6 13:18 18:15 90:40 91:75 106:126 107:196 108:288 109:405 110:550 111:24 112:33 113:42 114:51 115:60 "
    "116:69 117:78",
    "pyramid": "7:5 14:14 19:13 118:30 119:55 120:91 121:140 122:204 123:285 124:385 125:21 126:29 127:37 128:45 "
    "129:53 130:61 131:69",
}
TYPES = {
    int(number): (shape, int(nodes))
    for shape, pairs in _TYPES.items()
    for number, nodes in (pair.split(":") for pair in pairs.split())
}
_NAME = re.compile(r'\s*([0-3])\s+-?(\d+)\s+"?(.*?)"?\s*')
_PARTITION_GROUP = re.compile(r"_part\{([\d,]+)\}_physical\{-?(\d+)\}_dim\{\d\}")


class Entity(NamedTuple):
    """A point, curve, surface or volume of the geometry; or the part of one that is in some `partitions`."""

    groups: set[int]
    partitions: set[int]


type Entities = dict[tuple[int, int], Entity | None]
"""By dimension and tag. None is a ghost, whose elements are copies of another partition's."""


def read(path: Path) -> Contents:
    """The nodes are in the file's order, on which checkpoints rely."""
    names: dict[tuple[int, int], str] = {}
    entities: Entities = {}
    nodes: list[Array] = []
    elements: list[tuple[Block, set[int]]] = []
    for version, section, content in sections(path.read_bytes()):
        if section == "PhysicalNames":
            names |= _names(content.text())
        elif section in ("Entities", "PartitionedEntities") and version >= 4:
            entities |= _entities(content, version, partitioned=section != "Entities")
        elif section in ("Nodes", "ParametricNodes"):
            nodes += _nodes_4(content, version) if version >= 4 else _nodes_2(content, parametric=section != "Nodes")
        elif section == "Elements":
            elements += _elements_4(content, version, entities) if version >= 4 else _elements_2(content)
    if not elements and not nodes:
        raise ValueError("it has no nodes")
    table = np.concatenate([np.empty((0, 4)), *nodes])
    blocks = _renumbered([block for block, _ in elements], table[:, 0].astype(np.int64))
    blocks = [_with_users_groups(block, names) for block in blocks]
    return Contents(table[:, 1:], blocks, names, list(_notes(path, elements, names)))


def _names(text: str) -> dict[tuple[int, int], str]:
    count, *lines = filter(str.strip, text.split("\n"))
    matches = [match for match in map(_NAME.fullmatch, lines) if match]
    if len(matches) != int(count):
        raise ValueError("$PhysicalNames does not have the stated number of names")
    return {(int(match[1]), int(match[2])): match[3] for match in matches}


def _entities(numbers: Numbers, version: float, *, partitioned: bool) -> Entities:
    entities: Entities = {}
    ghosts = []
    if partitioned:
        ghosts = numbers.table("ii", numbers.integers("nn")[1])[:, 0].astype(int).tolist()
    counts = numbers.integers("nnnn")
    for dimension, count in enumerate(counts):
        for _ in range(count):
            tag, parent, *_ = numbers.integers("iii") if partitioned else [*numbers.integers("i"), dimension]
            partitions = set(numbers.counted()) if partitioned else set()
            numbers.table("d", 3 if dimension == 0 and version >= 4.1 else 6)  # Its place, or its bounding box
            groups = {abs(group) for group in numbers.counted()}  # The sign is only the orientation.
            if dimension:
                numbers.counted()  # The entities that bound it
            # The border between two partitions may have the groups of the body that it cuts.
            entities[dimension, tag] = Entity(groups if parent == dimension else set(), partitions)
    top = max((dimension for dimension, count in enumerate(counts) if count), default=0)
    return entities | {(top, tag): None for tag in ghosts if (top, tag) not in entities}


def _nodes_4(numbers: Numbers, version: float) -> Iterator[Array]:
    """Rows of a tag and three coordinates."""
    for _ in range(numbers.integers("nnnn" if version >= 4.1 else "nn")[0]):
        first, second, parametric, count = numbers.integers("iiin")
        if version >= 4.1:
            tags = numbers.table("n", count)
            yield np.c_[tags, numbers.table("ddd" + "d" * _parameters(first * parametric), count)[:, :3]]
        else:
            yield numbers.table("iddd" + "d" * _parameters(second * parametric), count)[:, :4]


def _parameters(dimension: int) -> int:
    if not 0 <= dimension <= 3:
        raise ValueError(f"a node's entity has dimension {dimension}")
    return dimension


def _nodes_2(numbers: Numbers, *, parametric: bool) -> Iterator[Array]:
    left = numbers.heading()
    while left > 0:
        if parametric:  # Each node has its entity's dimension and tag, and on a curve or a surface its parameters.
            dimension = _parameters(int(numbers.peek("idddii")[4]))
            rows = numbers.alike("idddii" + "d" * (dimension % 3), [4], left)
        else:
            rows = numbers.table("iddd", left)
        left -= len(rows)
        yield rows[:, :4]


def _elements_4(numbers: Numbers, version: float, entities: Entities) -> Iterator[tuple[Block, set[int]]]:
    """Blocks that still hold the nodes' tags, each with the partitions that it is in."""
    for _ in range(numbers.integers("nnnn" if version >= 4.1 else "nn")[0]):
        first, second, kind, count = numbers.integers("iiin")
        shape, nodes = _type(kind)
        cells = numbers.table(("n" if version >= 4.1 else "i") * (1 + nodes), count)[:, 1:].astype(np.int64)
        if entity := entities.get((first, second) if version >= 4.1 else (second, first), Entity(set(), set())):
            for group in entity.groups or {0}:
                yield Block(shape, cells, np.full(count, group)), entity.partitions


def _elements_2(numbers: Numbers) -> Iterator[tuple[Block, set[int]]]:
    """An element's tags are its group, its entity, the number of its partitions, and those partitions."""
    left = numbers.heading()
    while left > 0:
        head = numbers.peek("iii").astype(int).tolist()
        kind, count, tags = head if numbers.binary else (head[1], 1, head[2])
        shape, nodes = _type(kind)
        if not (0 <= tags < 10_000 and 0 <= count <= left):
            raise ValueError("an element's header is wrong")
        if count != 1:
            numbers.table("iii", 1)
            rows = numbers.table("i" * (1 + tags + nodes), count)[:, 1:]
        elif numbers.binary:  # Gmsh itself gives each element a header of its own.
            rows = numbers.alike("i" * (4 + tags + nodes), [0, 1, 2], left)[:, 4:]
        else:
            rows = numbers.alike("i" * (3 + tags + nodes), [1, 2], left)[:, 3:]
        whole, left = rows.astype(np.int64), left - len(rows)
        partitions = set(whole[:, 3].tolist()) if tags > 3 else set()
        yield Block(shape, whole[:, tags:], np.abs(whole[:, 0]) if tags else None), partitions


def _type(number: int) -> tuple[str, int]:
    if number not in TYPES:
        raise InputError(f"has elements of the unknown type {number}. Mesh it with triangles or tetrahedra.")
    return TYPES[number]


def _renumbered(blocks: list[Block], tags: Indices) -> list[Block]:
    """With places among the nodes' `tags`, which may have gaps and any order. Like blocks are joined."""
    known, places = np.unique(tags, return_index=True)
    alike: dict[tuple[str, int], list[Block]] = {}
    for block in blocks:
        alike.setdefault((block.shape, block.cells.shape[1]), []).append(block)
    joined = []
    for (shape, _), own in alike.items():
        cells = np.concatenate([block.cells for block in own])
        found = np.searchsorted(known, cells)
        if (found == len(known)).any() or (known[found] != cells).any():
            raise InputError("has cells with vertices that do not exist. Export it again.")
        groups = [np.zeros(len(block.cells), int) if block.tags is None else block.tags for block in own]
        joined.append(Block(shape, places[found], np.concatenate(groups)))
    return joined


def _with_users_groups(block: Block, names: dict[tuple[int, int], str]) -> Block:
    """Gmsh may replace each group by one for each partition, whose name holds the old number. Undo that."""
    assert block.tags is not None
    tags = block.tags.copy()
    for (dimension, tag), name in names.items():
        if dimension == block.dimension and (match := _PARTITION_GROUP.fullmatch(name)):
            tags[block.tags == tag] = 0 if "," in match[1] else int(match[2])  # With a comma, it is their border.
    return block._replace(tags=tags)


def _notes(path: Path, elements: list[tuple[Block, set[int]]], names: dict[tuple[int, int], str]) -> Iterator[str]:
    top = max((block.dimension for block, _ in elements), default=0)
    partitions = set().union(*(own for block, own in elements if block.dimension == top))
    if len(partitions) == 1 and path.stem.endswith(f"_{min(partitions)}"):
        yield f"It is only partition {min(partitions)} of a mesh. Save all with Mesh.PartitionSplitMeshFiles = 0."
    faces = [name for (dimension, _), name in names.items() if dimension == top - 1]
    if faces and not any(block.tags is not None and block.tags.any() for block, _ in elements):
        yield (
            f"It names the group {quoted(faces[0])}, but no element is in any group: Mesh.SaveAll drops the groups "
            "in version 2.2. Save it as version 4.1, or without SaveAll."
        )
