"""Share jobs among groups of MPI ranks, or do them in turn on one."""

import bisect
import importlib
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from mpi4py import MPI

from pfbattery.errors import Interrupted
from pfbattery.running import watch
from pfbattery.study.jobs import Job

log = logging.getLogger("pfbattery")


def run_on_ranks(jobs: Sequence[Job], folder: Path, comm: MPI.Comm, size: int) -> Interrupted | None:
    """Each group of `size` ranks takes the next job when it is free. Returns what stopped them, if anything."""
    importlib.import_module("pfbattery.running.simulation")  # As PETSc starts, it resets the signals' handlers.
    group = comm.Split(comm.rank // size)
    queue = folder / f".queue-{comm.bcast(os.urandom(8).hex())}"
    tickets = _tickets(queue, len(jobs)) if comm.size > size else iter(range(len(jobs)))
    with watch.listening():
        while not group.allreduce(len(watch.received)):
            if (index := group.bcast(next(tickets, len(jobs)) if group.rank == 0 else None)) >= len(jobs):
                break
            jobs[index].run(group)
            if group.rank == 0:
                jobs[index].report()
        stop = watch.pending(comm)
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(queue, ignore_errors=True)
    group.Free()
    return stop


def _tickets(queue: Path, count: int) -> Iterator[int]:
    """Each number goes to the one group that creates its file in `queue`.

    A counter in MPI answers only while the rank that holds it is in an MPI call, and not while that solves a case.
    mpi4py's executors would keep a whole rank for handing out the jobs.
    """

    def free(number: int) -> bool:
        return not (queue / str(number)).exists()

    number = 0
    try:
        queue.mkdir(exist_ok=True)
        while (number := bisect.bisect_left(range(count), True, lo=number, key=free)) < count:
            try:
                (queue / str(number)).touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                yield number
            number += 1
    except OSError as error:
        log.warning(f"{queue}: {error.strerror}, so this rank takes no more cases.")
