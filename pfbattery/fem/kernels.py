"""Assemble many forms in one call, where they do not fit the generator.

FFCx compiles the kernels and DOLFINx numbers the nodes, but the loop over the cells is `loop.c`. DOLFINx's own
costs 20 µs or more for each form before it reaches a cell, which is half of a 1D run. A test holds the two equal.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la, mesh

from pfbattery.constants import Array, Indices
from pfbattery.fem.compiler import compile_form, load_loop
from pfbattery.parallel.ranks import together


class Kernels:
    """Each form has its own output in `outputs`: an array of one number, a `la.Vector` or a `la.MatrixCSR`.

    A call fills them with this rank's share, from the present values of the coefficients and constants.
    """

    def __init__(self, forms: Sequence[ufl.Form]) -> None:
        with together(forms[0].ufl_domain().ufl_cargo().comm):
            loop = load_loop()
        self._ffi, self._assemble, self._locate = loop.ffi, loop.lib.assemble, loop.lib.locate
        self._alive: list[Any] = [forms]  # everything that the C structures point into
        self._places: list[Indices] = []
        self.outputs: list[Any] = []
        arrays, integrals = [], []
        for form in forms:
            compiled = compile_form(form)
            output, array, tensor = self._output(form, compiled)
            self._alive.append(compiled)
            self.outputs.append(output)
            arrays.append(self._field(array, None, len(array)))
            own = [integral | tensor for integral in self._integrals(form, compiled)]
            integrals += [self._placed(one, output) for one in own] if isinstance(output, la.MatrixCSR) else own
        self._arguments = (*self._list("Field", arrays), *self._list("Integral", integrals))

    def __call__(self) -> None:
        self._assemble(*self._arguments)

    def _pointer(self, array: np.ndarray | None, kind: str) -> Any:
        if array is None:
            return self._ffi.NULL
        assert array.flags.c_contiguous and array.dtype == np.dtype(kind.removesuffix("_t"))
        self._alive.append(array)
        return self._ffi.cast(f"{kind} *", array.ctypes.data)

    def _list(self, kind: str, items: list[dict[str, Any]]) -> tuple[int, Any]:
        self._alive.append(self._ffi.new(f"{kind}[]", items))
        return len(items), self._alive[-1]

    def _field(self, values: Array | None, nodes: Indices | None, width: int) -> dict[str, Any]:
        return {
            "values": self._pointer(values, "double"),
            "map": self._pointer(nodes, "int32_t"),
            "nodes": 1 if nodes is None else nodes.shape[1],
            "width": width,
        }

    def _on(self, space: fem.FunctionSpace | None, values: Array | None) -> dict[str, Any]:
        return self._field(values, space.dofmap.list, space.dofmap.bs) if space else self._field(values, None, 1)

    def _output(self, form: ufl.Form, compiled: fem.Form) -> tuple[Any, Array, dict[str, Any]]:
        rows, columns, *_ = [*(argument.ufl_function_space() for argument in form.arguments()), None, None]
        if columns:
            output: la.MatrixCSR = fem.create_matrix(compiled)
            array = output.data
        elif rows:
            output = fem.create_vector(rows)
            array = output.array
        else:
            output = array = np.zeros(1)
        return output, array, {"rows": self._on(rows, array), "columns": self._on(columns, None)}

    def _placed(self, integral: dict[str, Any], matrix: la.MatrixCSR) -> dict[str, Any]:
        """Searching the rows anew in each assembly would take as long as the kernels."""
        places = np.empty(integral["count"] * integral["rows"]["nodes"] * integral["columns"]["nodes"], np.int32)
        pattern = self._pointer(matrix.indptr, "int64_t"), self._pointer(matrix.indices, "int32_t")
        blank = self._ffi.from_buffer("int32_t[]", places)
        self._locate(self._ffi.new("Integral *", integral | {"places": blank}), *pattern)
        # Blocks with one pattern, as those of two lattices, share theirs.
        places = next((known for known in self._places if np.array_equal(known, places)), places)
        self._places.append(places)
        return integral | {"places": self._pointer(places, "int32_t")}

    def _integrals(self, form: ufl.Form, compiled: fem.Form) -> Iterator[dict[str, Any]]:
        ufcx, geometry = compiled.ufcx_form, form.ufl_domain().ufl_cargo().geometry
        functions = [form.coefficients()[ufcx.original_coefficient_positions[k]] for k in range(ufcx.num_coefficients)]
        constants = self._list("Field", [self._field(c.value, None, c.value.size) for c in form.constants()])
        for kind in fem.IntegralType:
            for k in range(ufcx.form_integral_offsets[kind.value], ufcx.form_integral_offsets[kind.value + 1]):
                cells, entities = _domain(form, kind, ufcx.form_integral_ids[k])
                integral = ufcx.form_integrals[k]
                address = int(compiled.module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64))
                used = [f.x.array if integral.enabled_coefficients[n] else None for n, f in enumerate(functions)]
                inputs = self._list("Field", list(map(self._on, (f.function_space for f in functions), used)))
                yield dict(zip(["inputs", "input", "constants", "constant"], inputs + constants, strict=True)) | {
                    "geometry": self._field(geometry.x, geometry.dofmaps[0], 3),
                    "kernel": self._ffi.cast("Kernel", address),
                    "count": len(cells),
                    "cells": self._pointer(cells, "int32_t"),
                    "entities": self._pointer(entities, "int32_t"),
                }


def _domain(form: ufl.Form, kind: fem.IntegralType, tag: int) -> tuple[Indices, Indices | None]:
    """The cells of this rank's part of an integral, and the facet or vertex in each."""
    topology = form.ufl_domain().ufl_cargo().topology
    dimension = {"cell": topology.dim, "exterior_facet": topology.dim - 1, "vertex": 0}[kind.name]
    topology.create_connectivity(dimension, topology.dim)
    topology.create_connectivity(topology.dim, dimension)
    found = np.arange(topology.index_map(dimension).size_local, dtype=np.int32)
    if kind.name == "exterior_facet":
        found = mesh.exterior_facet_indices(mesh.Topology(topology))
    if tag >= 0:
        tags = next(tags for tags in form.subdomain_data()[form.ufl_domain()][kind.name] if tags is not None)
        found = np.intersect1d(found, tags.find(tag))
    if kind.name == "cell":
        return found, None
    pairs = fem.compute_integration_domains(kind, mesh.Topology(topology), found).reshape(-1, 2)
    return pairs[:, 0].copy(), pairs[:, 1].copy()
