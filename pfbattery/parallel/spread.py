"""Arrays whose rows are spread over the ranks, so that none holds them all. Every function is collective."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from pfbattery.constants import Indices


class Rows(NamedTuple):
    """This rank's rows of an array, and their numbers in the whole, which do not depend on the ranks.

    Together the ranks hold every number from 0 up. Several may hold the same row.
    """

    numbers: Indices
    values: np.ndarray


def share(comm: MPI.Comm, count: int) -> slice:
    """This rank's part of `count` rows that are split evenly."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def starts(comm: MPI.Comm, count: int) -> Indices:
    """Where each rank's `count` rows begin if they follow each other, and then their total."""
    return np.cumsum([0, *comm.allgather(count)])


class Route:
    """Sends each row to the rank whose block, from `bounds[rank]` to the next bound, holds the row's number."""

    def __init__(self, comm: MPI.Comm, numbers: Indices, bounds: Indices) -> None:
        ranks = np.searchsorted(bounds, numbers, side="right") - 1
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, values: np.ndarray) -> np.ndarray:
        return self._exchange(values[self._order], self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Return one answer for each row received. They arrive in the order of the sender's rows."""
        arrived = self._exchange(answers, self._received, self._sent)
        ordered = np.empty_like(arrived)
        ordered[self._order] = arrived
        return ordered

    def _exchange(self, values: np.ndarray, sent: Indices, received: Indices) -> np.ndarray:
        if self._comm.size == 1:
            return values
        arrived, width = np.empty((received.sum(), *values.shape[1:]), values.dtype), math.prod(values.shape[1:])
        self._comm.Alltoallv([np.ascontiguousarray(values), sent * width], [arrived, received * width])
        return arrived


class Order:
    """Sorts rows with these numbers into even blocks, one on each rank."""

    def __init__(self, comm: MPI.Comm, numbers: Indices) -> None:
        self.count = comm.allreduce(int(numbers.max(initial=-1)), MPI.MAX) + 1
        self._own = share(comm, self.count)
        self._route = Route(comm, numbers, starts(comm, self._own.stop - self._own.start))
        self._places = self._route.send(numbers) - self._own.start

    def block(self, values: np.ndarray) -> np.ndarray:
        block = np.zeros((self._own.stop - self._own.start, *values.shape[1:]), values.dtype)
        block[self._places] = self._route.send(values)
        return block

    def rows(self, block: np.ndarray) -> np.ndarray:
        """The inverse of `block`."""
        return self._route.reply(block[self._places])


def evened(comm: MPI.Comm, block: np.ndarray) -> np.ndarray:
    """The same rows in the same order, with as many on each rank."""
    return Order(comm, starts(comm, len(block))[comm.rank] + np.arange(len(block))).block(block)


def take(comm: MPI.Comm, block: np.ndarray, numbers: Indices) -> np.ndarray:
    """`whole[numbers]`, where the ranks' blocks make up the whole."""
    if comm.size == 1:
        return block[numbers]
    bounds, (wanted, places) = starts(comm, len(block)), np.unique(numbers, return_inverse=True)
    route = Route(comm, wanted, bounds)
    return route.reply(block[route.send(wanted) - bounds[comm.rank]])[places.reshape(numbers.shape)]


def in_turn(comm: MPI.Comm, block: np.ndarray) -> Iterator[np.ndarray]:
    """On rank 0, each rank's block in turn; on the others, nothing. It has to be run to its end."""
    if comm.rank:
        comm.recv(source=0)  # Sent unasked, the blocks could all pile up on rank 0.
        comm.send(block, dest=0)
        return
    yield block
    for rank in range(1, comm.size):
        comm.send(None, dest=rank)
        yield comm.recv(source=rank)
