"""Share jobs among groups of MPI ranks, or do them in turn on one."""

import importlib
from collections.abc import Sequence

from mpi4py import MPI
from mpi4py.util.sync import Counter

from pfbattery.errors import Interrupted
from pfbattery.running import watch
from pfbattery.study.jobs import Job


def run_on_ranks(jobs: Sequence[Job], comm: MPI.Comm, size: int) -> Interrupted | None:
    """Each group of `size` ranks takes the next job when it is free. Returns what stopped them, if anything."""
    importlib.import_module("pfbattery.running.simulation")  # As PETSc starts, it resets the signals' handlers.
    group = comm.Split(comm.rank // size)
    # mpi4py's executors would keep a whole rank for handing out the jobs.
    counter = Counter(comm=comm) if comm.size > size else None  # type: ignore[arg-type]
    tickets = iter(range(len(jobs) + 1)) if counter is None else counter
    with watch.listening():
        while not group.allreduce(len(watch.received)):
            if (index := group.bcast(next(tickets) if group.rank == 0 else None)) >= len(jobs):
                break
            jobs[index].run(group)
            if group.rank == 0:
                jobs[index].report()
        stop = watch.pending(comm)
    if counter is not None:
        counter.free()
    group.Free()
    return stop
