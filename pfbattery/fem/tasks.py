"""What is done within a time step beside assembly, put together so that the solver's C can do it alone.

A task is a function with no arguments, which may return numbers. If it has a `native` that is not None, C calls that
instead. A composite of tasks is native code, which calls back into Python only for those parts that have none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.fem.calls import Native, in_turn, pointer

type Task = Callable[[], Any]
type Compiler = Callable[[Task, int], Native]
"""Gives the native call for a task that returns so many numbers."""


class Composite(ABC):
    @abstractmethod
    def __call__(self) -> Any: ...

    @abstractmethod
    def compose(self, compiled: Compiler) -> Native:
        """The same in C."""


@dataclass(frozen=True, eq=False)
class Stored(Composite):
    """The present values of a contiguous array."""

    array: Array

    def __call__(self) -> Array:
        return self.array.copy()

    def compose(self, compiled: Compiler) -> Native:
        return Native.of("copy_out", "Copy", [pointer(self.array), self.array.size])


@dataclass(frozen=True, eq=False)
class InTurn(Composite):
    """Tasks that return nothing."""

    tasks: Sequence[Task]

    def __call__(self) -> None:
        for task in self.tasks:
            task()

    def compose(self, compiled: Compiler) -> Native:
        return in_turn([compiled(task, 0) for task in self.tasks])


@dataclass(frozen=True, eq=False)
class Joined(Composite):
    """The numbers of several tasks, end to end."""

    tasks: Sequence[Task]
    sizes: Sequence[int]

    def __call__(self) -> Array:
        return np.concatenate([task() for task in self.tasks], axis=None)

    def compose(self, compiled: Compiler) -> Native:
        return in_turn(list(map(compiled, self.tasks, self.sizes)), [0, *accumulate(self.sizes[:-1])])


@dataclass(frozen=True, eq=False)
class Least(Composite):
    """For each row of `places`, the least of a task's numbers there. It returns `size` of them."""

    task: Task
    size: int
    places: Indices

    @classmethod
    def of_all(cls, task: Task, size: int) -> "Least":
        return cls(task, size, np.arange(size)[None])

    def __call__(self) -> Array:
        return np.ravel(self.task())[self.places].min(axis=1, initial=np.inf)

    def compose(self, compiled: Compiler) -> Native:
        call, places = compiled(self.task, self.size), np.ascontiguousarray(self.places, np.int64)
        fields = [call.fields, pointer(np.empty(self.size)), *places.shape, pointer(places)]
        return Native.of("find_least", "Least", fields, call)


@dataclass(frozen=True, eq=False)
class Weighted(Composite):
    """The sum of a task's numbers, each times its weight."""

    task: Task
    weights: Array

    def __call__(self) -> Array:
        return np.array([self.weights @ self.task()])

    def compose(self, compiled: Compiler) -> Native:
        call, size = compiled(self.task, len(self.weights)), len(self.weights)
        return Native.of(
            "add_up", "Weighted", [call.fields, pointer(np.empty(size)), size, pointer(self.weights)], call
        )


@dataclass(frozen=True, eq=False)
class Unless(Composite):
    """A task that is left out while the one number of `idle` is above zero. It then gives infinity, if anything."""

    idle: Task
    task: Task
    size: int = 0

    def __call__(self) -> Any:
        return np.full(self.size, np.inf) if self.idle()[0] > 0 else self.task()

    def compose(self, compiled: Compiler) -> Native:
        idle, task = compiled(self.idle, 1), compiled(self.task, self.size)
        return Native.of("call_unless", "Unless", [idle.fields, task.fields, self.size], idle, task)
