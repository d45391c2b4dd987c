"""A system as the solver's C sees it: see `problem.h`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfbattery.constants import Array
from pfbattery.fem.calls import Native
from pfbattery.fem.compiler import load_loop
from pfbattery.fem.tasks import Composite, Task


class Problem:
    """`struct` is the C structure. Each of its calls is native code, or a callback into Python."""

    def __init__(self, shift: Array, time: Array, step: Array) -> None:
        self.ffi = ffi = load_loop().ffi
        self.struct = ffi.new("Problem *")
        self.struct.shift, self.struct.time, self.struct.step = (
            ffi.cast("double *", constant.ctypes.data) for constant in (shift, time, step)
        )
        self.raised: list[BaseException] = []
        """What callbacks have raised. Whoever has called C takes it from here, and raises it again."""
        self._alive: dict[str, Any] = {"constants": (shift, time, step)}

    def native(self, name: str, call: Native) -> None:
        """Serve a call by a C function."""
        self._alive[name] = call
        setattr(self.struct, name, call.fields)

    def serve(self, name: str, task: Task, size: int) -> None:
        """Serve a call by a task that returns `size` numbers."""
        self.native(name, self.compiled(task, size))

    def compiled(self, task: Task, size: int) -> Native:
        if isinstance(task, Composite):
            return task.compose(self.compiled)
        if native := getattr(task, "native", None):
            return native
        return self.callback((lambda values: np.copyto(values, task())) if size else lambda _: task(), size)

    def callback(self, function: Callable[[Array], object], size: int) -> Native:
        """The function gets a view of `size` values."""
        buffer, raised = self.ffi.buffer, self.raised

        def call(_: Any, values: Any) -> int:
            function(np.frombuffer(buffer(values, 8 * size)))
            return 0

        def note(_: type, error: BaseException, traceback: Any) -> None:
            raised.append(error.with_traceback(traceback))

        callback = self.ffi.callback("int(void *, double *)", call, error=1, onerror=note)
        return Native(callback, self.ffi.NULL, callback)
