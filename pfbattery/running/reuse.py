"""Keep a run's cell for the next, which in a sweep or a fit often differs only in numbers: see `inputs.live`.

Building a 1D cell takes several times as long as solving it. Only built-in models are kept, since a user's code may
remember things that we cannot put back.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

from mpi4py import MPI

from pfbattery.case import Case
from pfbattery.case.start import powders
from pfbattery.cells.cell import Cell
from pfbattery.errors import InputError
from pfbattery.inputs.live import Change, Following
from pfbattery.inputs.schema import PYTHON
from pfbattery.materials.own import is_own

LARGEST = 20_000  # unknowns. A larger cell is not worth its memory, since its solve takes far longer than its build.
DISCARDED = 24  # cells, at most

type Build = Callable[[Case], Cell]
type Written = dict[str, Any]


class _Census:
    """A cell holds ten or more of MPI's 2048 communicators, and a discarded one keeps them until it is collected."""

    def __init__(self) -> None:
        self.cells, self._needed = WeakSet[Cell](), 0

    def take(self) -> None:
        self._needed = min(self._needed, len(self.cells))
        if len(self.cells) > self._needed + DISCARDED:
            gc.collect()
            self._needed = len(self.cells)


_census = _Census()


class Built:
    """A case's cell, at its start. Without the case's `written` keys it serves only once."""

    def __init__(self, case: Case, written: Written | None, build: Build) -> None:
        _census.take()
        self._following = Following(case, written, build) if written else None
        self.cell = self._following.made if self._following else build(case)
        _census.cells.add(self.cell)
        self._unknowns = [block.unknown.x.array for block in self.cell.system.equations]
        self.reusable = bool(written) and sum(map(len, self._unknowns)) <= LARGEST
        if self.reusable:
            self._start = [values.copy() for values in self._unknowns], self.cell.save()

    def changes(self, case: Case, written: Written) -> list[Change] | None:
        return self._following.changes(case, written) if self._following else None

    def rewind(self) -> None:
        """The unknowns, the drive and the clock."""
        cell = self.cell
        for unknown, start in zip(self._unknowns, self._start[0], strict=True):
            unknown[:] = start
        cell.drive.set_current(0.0)
        cell.clock.time.value = cell.clock.step.value = cell.assembler.shift.value = cell.clock.start = 0.0
        cell.clock.refresh()

    def take(self, changes: list[Change], written: Written) -> bool:
        """Go back to the start, and take another case's values. After a refusal the cell is of no use."""
        assert self._following
        self.rewind()
        self.cell.restore(self._start[1])
        self.cell.assembler.problems.clear()
        with suppress(InputError):  # A new build says it again, with the whole key.
            return self._following.take(changes, written)
        return False


class Shelf:
    """Cells that are not in use. A fit has one for each unknown."""

    def __init__(self, *idle: Built) -> None:
        self.idle = list(idle)

    def take(self, case: Case, comm: MPI.Comm, build: Build) -> Built:
        """One fewer is then idle: if none fits, the oldest is out of date."""
        written = _written(case) if comm.size == 1 else None
        for built in self.idle:
            if written and (changes := built.changes(case, written)) is not None:
                self.idle.remove(built)
                return built if built.take(changes, written) else Built(case, written, build)
        del self.idle[:1]
        return Built(case, written, build)

    def keep(self, built: Built) -> None:
        """After a run that has ended well."""
        if built.reusable and not built.cell.model.warnings:
            self.idle.append(built)

    @contextmanager
    def lend(self, case: Case, build: Build) -> Iterator[Cell]:
        yield (built := self.take(case, MPI.COMM_SELF, build)).cell
        self.keep(built)


last_run = Shelf()


def _written(case: Case) -> Written | None:
    """All that a cell is built from, if the case's text says it all."""
    written = case.model_dump(exclude={"protocol"})
    files = (own["particle"]["mesh"] or is_own(own["material"]["model"]) for _, own in powders(written))
    return None if case.microstructure or any(files) or PYTHON in repr(written) else written
