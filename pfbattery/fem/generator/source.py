"""The C of a signature's routines, and the plan by which a `Program` points it at the arrays.

A routine is  int name(void **table, double *out).  It first makes a pass over each mesh's nodes, for whatever the cells
need that depends on one node alone, and then a loop over each region's cells or points. A loop goes in runs of cells
that belong to the same particle, so that what depends only on a particle's numbers is worked out once for each run.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pfbattery.fem.generator.graph import CELL, EVERYWHERE, GROUP, POINT, TEST, Graph, Leaf, Node, Unfit, ordered
from pfbattery.fem.generator.lowering import Lowering
from pfbattery.fem.generator.signature import Region, Routine, Signature

VERTICES = [1 << place for place in range(POINT)]
FORMATS = {"neg": "-{}", "same": "{}", "!": "!{}", "select": "{} ? {} : {}"}
BY_POINT = "weights", "normals"  # The other geometry is stored by cell or by node.
IDENTIFIER = str.maketrans("+*", "__", " ")
PREAMBLE = """#include <math.h>
#include <stdint.h>
#include <string.h>

static inline void fetch(const double *values, const int64_t *starts, int rows) {
    for (int64_t at = starts[0]; at < starts[rows]; at += 8) __builtin_prefetch(values + at, 1);
}
"""


class Index(NamedTuple):
    """A row or a column: that of a leaf in a block. A functional's row has no leaf."""

    block: int
    leaf: Leaf | None


type Entries = dict[tuple[Index, ...], Node]  # by row, or by row and column


def generate(signature: Signature) -> str:
    graphs = [Graph() for _ in signature.meshes]
    lowerings = {(k, m): Lowering(g, signature, k, midpoint=m) for k, g in enumerate(graphs) for m in (False, True)}
    text, plans = [PREAMBLE], {}
    for name, routine in signature.routines.items():
        loops = _vectors(signature, routine, graphs, lowerings)
        tests = {(row.block, row.leaf.array) for entries in loops.values() for (row,) in entries if row.leaf}
        if (columns := signature.columns(routine)) is not None:
            loops = {region: _derived(graphs[region.mesh], entries, columns) for region, entries in loops.items()}
        writer = Writer(name, {region: entries for region, entries in loops.items() if entries})
        text.append(writer.text)
        plans[name] = {"table": list(writer.table), "loops": writer.loops, "tests": sorted(tests)}
    return "\n".join([*text, f"const char plan[] = {json.dumps(json.dumps(plans, separators=(',', ':')))};\n"])


def _vectors(
    signature: Signature, routine: Routine, graphs: Sequence[Graph], lowerings: dict[tuple[int, bool], Lowering]
) -> dict[Region, Entries]:
    loops: dict[Region, Entries] = defaultdict(dict)
    for block, form, factor in routine.terms:
        for integral in form.integrals():
            for region in signature.regions(integral):
                graph, lower, entries = graphs[region.mesh], lowerings[region.mesh, region.midpoint], loops[region]
                weight = graph.one if factor is None else lower(factor)
                if region.kind != "vertex":
                    weight *= graph.leaf(Leaf("volumes", CELL) if region.midpoint else Leaf("weights", CELL))
                if (integrand := lower(integral.integrand())) is graph.zero:
                    continue
                rows: Any = graph.coefficients(integrand, weight) if integrand.places & TEST else None
                for leaf, node in ({None: weight * integrand} if rows is None else rows).items():
                    key = (Index(block, leaf),)
                    entries[key] = entries.get(key, graph.zero) + node
    functional = {row.leaf is None for entries in loops.values() for (row,) in entries}
    if len(functional) > 1:
        raise Unfit
    return loops


def _derived(graph: Graph, entries: Entries, columns: dict[int, int]) -> Entries:
    nodes, derived = ordered(entries.values()), dict[tuple[Index, ...], Node]()
    for leaf in [node for node in nodes if node.op == "leaf" and node.value.array in columns]:
        changes, column = graph.derivatives(nodes, {leaf: graph.one}), Index(columns[leaf.value.array], leaf.value)
        derived |= {(row, column): changes[node] for (row,), node in entries.items() if node in changes}
    return derived


def _parts(region: Region, entries: Entries) -> list[Entries]:
    """A matrix on a mesh gets a loop for each block of rows, so that fewer of them have to stay in the cache."""
    parts: dict[int, Entries] = defaultdict(dict)
    for key, node in entries.items():
        parts[key[0].block if len(key) == 2 and region.midpoint and region.corners > 2 else 0][key] = node
    return list(parts.values())


class Writer:
    """`text` is one routine. `table` numbers the arrays that it needs, and `loops` describe its regions."""

    def __init__(self, name: str, loops: dict[Region, Entries]) -> None:
        self.table: dict[tuple[Any, ...], int] = {}
        self.loops: list[dict[str, Any]] = []
        bodies = []
        for mesh in dict.fromkeys(region.mesh for region in loops):
            own = {region: entries for region, entries in loops.items() if region.mesh == mesh}
            self._mesh = mesh
            self._work: dict[Node, int] = {}  # what the pass over the nodes stores, at a point → its column
            self._stored: dict[Node, tuple[int, int]] = {}  # the same at any place → its column and that place
            self._choose(node for region, entries in own.items() if region.midpoint for node in entries.values())
            if self._work:
                bodies.append(self._node_pass())
            bodies += [self._loop(region, part) for region, entries in own.items() for part in _parts(region, entries)]
        size = self.table.setdefault(("size",), len(self.table))
        lines, calls = [], [f"memset(out, 0, sizeof(double) * *(int64_t *)t[{size}]);"]
        for k, body in enumerate(bodies):
            lines += _block(f"static void {name}_{k}(void **t, double *out)", body)
            calls.append(f"{name}_{k}(t, out);")
        self.text = "\n".join([*lines, *_block(f"int {name}(void **t, double *out)", [*calls, "return 0;"]), ""])

    def _choose(self, roots: Iterable[Node]) -> None:
        """The largest expressions in one vertex's values, less any last sum or product with a constant."""
        seen, pending = set(), list(roots)
        while pending:
            if (node := pending.pop()) in seen or not node.places:
                continue
            seen.add(node)
            slight = node.op in ("neg", "+", "*") and sum(bool(operand.places) for operand in node.operands) == 1
            if node.places in VERTICES and node.operands and not slight:
                column = self._work.setdefault(at_point := node.graph.moved(node, POINT), len(self._work))
                self._stored |= {node: (column, VERTICES.index(node.places)), at_point: (column, POINT)}
            else:
                pending += node.operands

    def _begin(self, stored: dict[Node, tuple[int, int]]) -> None:
        self._loaded, self._names = stored, dict[Node, str]()
        self._declared: dict[str, str] = {}
        self._lines: dict[int, list[str]] = {EVERYWHERE: [], GROUP: [], CELL: []}

    def _node_pass(self) -> list[str]:
        self._begin({})
        self._declared[f"n{POINT}"] = ""
        work = self._array("double", "work", self._mesh, len(self._work))
        for node, column in self._work.items():
            value = self._value(node)
            self._lines[CELL].append(f"{work}[n{POINT} * {len(self._work)} + {column}] = {value};")
        count = self._array("int64_t", "node_count", self._mesh)
        loop = _block(f"for (int64_t n{POINT} = 0; n{POINT} < *{count}; n{POINT}++)", self._lines[CELL])
        return [*self._lines[EVERYWHERE], *loop]

    def _loop(self, region: Region, entries: Entries) -> list[str]:
        self._begin(self._stored)
        self._region, self._groups, self._whole_cell = region, list[int](), False
        entries = dict(
            sorted(entries.items(), key=lambda item: [(block, leaf and leaf[:3]) for block, leaf in item[0]])
        )
        if len(next(iter(entries))) == 2:
            layout = self._add_to_matrix(entries)
        else:
            layout = {}
            for (row,), node in entries.items():
                self._lines[CELL].append(f"out[{self._row(row)}] += {self._value(node)};")
        runs = self._array("int64_t", "runs", len(self.loops))
        self.loops.append({"region": region, "groups": self._groups, "whole_cell": self._whole_cell, **layout})
        inner = _block(f"for (int64_t e = {runs}[run], end = {runs}[run + 1]; e < end; e++)", self._lines[CELL])
        outer = _block(f"for (int64_t run = 1; run < {runs}[0]; run++)", [*self._lines[GROUP], *inner])
        return [*self._lines[EVERYWHERE], *outer]

    def _add_to_matrix(self, entries: Entries) -> dict[str, Any]:
        """Entries that lie side by side in a row are a span: the row, the first column, and how many."""
        number, lines, starts = len(self.loops), self._lines[CELL], self._array("int64_t", "starts")
        spans: list[tuple[Index, Index, list[Node]]] = []
        for (row, (block, leaf)), node in entries.items():
            assert leaf
            if not spans or spans[-1][:2] != (
                row,
                (block, leaf._replace(component=leaf.component - len(spans[-1][2]))),
            ):
                spans.append((row, Index(block, leaf), []))
                self._position(leaf)
            spans[-1][2].append(node)
        for k, (row, _, nodes) in enumerate(spans):
            at = self._row(row)
            start = self._declare(f"r{at}".translate(IDENTIFIER), "double *{} = out + {}[{}];", CELL, starts, at)
            for n, value in enumerate(map(self._value, nodes)):
                lines.append(f"{start}[place[{k}] + {n}] += {value};")
        # A field's rows are short. A number's may hold every node.
        fields = {(block, leaf.width) for (block, leaf), _ in entries if leaf and leaf.place <= POINT}
        narrow = all(row.leaf and row.leaf.place <= POINT for row, _ in entries)
        kind = "uint16_t" if narrow else "int32_t"
        lines.insert(0, f"const {kind} *place = {self._array(kind, 'places', number)} + e * {len(spans)};")
        if fields and self._region.midpoint and self._region.corners > 2:
            # The rows that the next run is the first to use, which it would otherwise wait for.
            new, bounds = self._array("int32_t", "new_nodes", number), self._array("int64_t", "new_bounds", number)
            fetches = [f"fetch(out, {starts} + b{k} + {new}[k] * {width}, {width});" for k, width in sorted(fields)]
            self._lines[GROUP] += _block(f"for (int64_t k = {bounds}[run]; k < {bounds}[run + 1]; k++)", fetches)
        return {"spans": [(row, column, len(nodes)) for row, column, nodes in spans], "narrow": narrow}

    def _declare(self, name: str, line: str, level: int, *parts: Any) -> str:
        if name not in self._declared:
            self._declared[name] = line
            self._lines[level].append(line.format(name, *parts))
        return name

    def _array(self, kind: str, *key: Any) -> str:
        slot = self.table.setdefault(key, len(self.table))
        return self._declare("_".join(map(str, key)), "{1} *{0} = t[{2}];", EVERYWHERE, kind, slot)

    def _position(self, leaf: Leaf) -> str:
        """Of a leaf's node, cell or group in its array."""
        number, line = len(self.loops), "const int64_t {} = {}[{}];"
        if (name := f"n{leaf.place}" if leaf.place <= POINT else f"g{leaf.array}") in self._declared:
            return name
        if leaf.array in BY_POINT:
            if leaf.array == "normals" and self._region.kind != "exterior_facet":
                raise Unfit
            self._whole_cell |= leaf.array == "normals"
            return "e"
        if leaf.place == POINT:
            return self._declare(name, line, CELL, self._array("int32_t", "nodes", number), "e")
        cells = self._array("int32_t", "cells", number)
        if leaf.place == GROUP:
            self._groups.append(int(leaf.array))
            first = f"{cells}[{self._array('int64_t', 'runs', number)}[run]]"
            return self._declare(name, line, GROUP, self._array("int32_t", "map", leaf.array), first)
        self._whole_cell = True
        cell = self._declare("cell", line, CELL, cells, "e")
        if leaf.place < POINT:
            corners = self._array("int32_t", "corners", self._mesh)
            return self._declare(name, line, CELL, corners, f"cell * {self._region.corners} + {leaf.place}")
        if isinstance(leaf.array, str):
            return cell
        if self._region.kind == "vertex":  # A node has no one cell's value.
            raise Unfit
        return self._declare(name, line, CELL, self._array("int32_t", "map", leaf.array), cell)

    def _offset(self, leaf: Leaf) -> str:
        first = "" if leaf.place == EVERYWHERE else f"{self._position(leaf)} * {leaf.width} + "
        return f"{first}{leaf.component}"

    def _row(self, index: Index) -> str:
        first = self._declare(
            f"b{index.block}", "const int64_t {} = {}[{}];", EVERYWHERE, self._array("int64_t", "blocks"), index.block
        )
        return f"{first} + {self._offset(index.leaf)}" if index.leaf else first

    def _value(self, root: Node) -> str:
        """Its name, once it has been worked out in the outermost loop that can hold it."""
        names = self._names
        for node in ordered([root], lambda own: own not in names and own not in self._loaded):
            operands = [names.get(operand) or self._load(operand) for operand in node.operands]
            if node.op == "literal":
                names[node] = _literal(node.value)
            elif node.op == "leaf":
                array = node.value.array
                owner = len(self.loops) if array in BY_POINT else self._mesh
                key = (array, owner) if isinstance(array, str) else ("values", array)
                self._define(node, f"{self._array('double', *key)}[{self._offset(node.value)}]")
            elif node.op in FORMATS:
                self._define(node, FORMATS[node.op].format(*operands))
            else:
                self._define(
                    node, f"{node.op}({', '.join(operands)})" if node.op.isalnum() else f" {node.op} ".join(operands)
                )
        return names.get(root) or self._load(root)

    def _load(self, node: Node) -> str:
        (column, place), width = self._loaded[node], len(self._work)
        work = self._array("double", "work", self._mesh, width)
        return self._define(node, f"{work}[{self._offset(Leaf('work', place, column, width))}]")

    def _define(self, node: Node, expression: str) -> str:
        level = {0: EVERYWHERE, 1 << GROUP: GROUP}.get(node.places, CELL)
        self._names[node] = name = f"v{node.index}"
        self._lines[level].append(f"const double {name} = {expression};")
        return name


def _literal(value: float) -> str:
    text = repr(value) if math.isfinite(value) else repr(value).replace("inf", "INFINITY").replace("nan", "NAN")
    return f"({text})" if value < 0 else text


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"{head} {{", *(f"    {line}" for line in lines), "}"]
