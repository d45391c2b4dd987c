"""Keep the ranks in step when one of them fails."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

from pfbattery.errors import InputError


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the InputError that any rank meets in the block, which must not communicate."""
    error = None
    try:
        yield
    except InputError as caught:
        error = caught
    for message in comm.allgather(None if error is None else str(error)):
        if message is not None:
            raise error or InputError(message)


def start_petsc(comm: MPI.Comm) -> None:
    """Before the ranks part ways. Importing PETSc is collective, so one that did it alone would wait for ever."""
    if comm.size > 1:
        importlib.import_module("petsc4py.PETSc")


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 alone. Every rank gets its result, or its InputError."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    copy = comm.bcast(result)
    return copy if result is None else result  # The original has what pickling leaves out.


def has_communicators(comm: "MPI.Comm", count: int) -> bool:
    """Whether MPI can still make so many. MPICH has 2048 in all. Collective."""
    made: list[MPI.Comm] = []
    with suppress(RuntimeError):
        while len(made) < count:
            made.append(comm.Dup())
    for own in made:
        own.Free()
    return len(made) == count
