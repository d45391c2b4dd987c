"""Native functions with their contexts, which both Python and the solver's C can call. See `calls.h`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.fem.compiler import load_loop


class Native:
    """A `Call` of problem.h. It keeps `alive` whatever its context points into."""

    def __init__(self, function: Any, context: Any, *alive: object) -> None:
        ffi = load_loop().ffi
        self.function, self.context = ffi.cast("int (*)(void *, double *)", function), context
        self._alive, self._pointer = alive, ffi.from_buffer

    @classmethod
    def of(cls, function: str, struct: str, fields: Sequence[Any], *alive: object) -> "Native":
        """One of the package's own functions, with a new struct."""
        module = load_loop()
        return cls(module.ffi.addressof(module.lib, function), module.ffi.new(f"{struct} *", fields), fields, *alive)

    @property
    def fields(self) -> tuple[Any, Any]:
        return self.function, self.context

    def __call__(self, values: Array) -> Array:
        if self.function(self.context, self._pointer("double[]", values)):
            raise RuntimeError("native code has failed")
        return values


def pointer(array: np.ndarray) -> Any:
    """To a contiguous array, which it keeps alive."""
    kind = "double" if array.dtype == float else f"{array.dtype.name}_t"
    return load_loop().ffi.from_buffer(f"{kind}[]", array)


def in_turn(calls: Sequence[Native], offsets: Sequence[int] | None = None) -> Native:
    listed = load_loop().ffi.new("Call[]", [call.fields for call in calls])
    starts = np.array([0] * len(calls) if offsets is None else offsets, np.int64)
    return Native.of("call_in_turn", "Sequence", [len(calls), listed, pointer(starts)], calls)


def copy_into(array: Array) -> Native:
    return Native.of("copy_in", "Copy", [pointer(array), len(array)])
