"""When a run has to save itself, and when it has to stop: by the clock, or on a signal."""

import math
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from types import FrameType

from mpi4py import MPI

from pfbattery.errors import InputError, Interrupted, quoted
from pfbattery.inputs import units

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
FLUSH = 2.0  # seconds after which the curve's new rows are written
MARGIN = 0.05, 60.0  # of the wall time, and its most in seconds, that is kept for starting and ending

received: list[signal.Signals] = []
"""The signals that have come while `listening`."""


def _note(number: int, _: FrameType | None) -> None:
    if number == signal.SIGINT and number in received:
        raise KeyboardInterrupt  # A second Ctrl-C does not wait.
    received.append(signal.Signals(number))


@contextmanager
def listening() -> Iterator[None]:
    """Note the signals that ask for a stop. One that the caller ignores, as under nohup or `&`, stays ignored."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGUSR1) is _note:
        yield
        return
    wanted = [number for number in SIGNALS if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGUSR1]
    before = {number: signal.signal(number, _note) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        received.clear()


def interruption(number: int) -> Interrupted:
    return Interrupted("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)


def pending(comm: MPI.Comm) -> Interrupted | None:
    """For a signal that any rank has had. Collective."""
    number = max(comm.allgather(max(received, default=0)))
    return interruption(number) if number else None


def seconds(text: str, option: str) -> float:
    """A span of real time, with a unit or as a scheduler writes it: [days-]hours:minutes:seconds."""
    try:
        if found := re.fullmatch(r"(?:([0-9]{1,4})-)?([0-9]{1,5}):([0-5][0-9]):([0-5][0-9])", str(text).strip()):
            span = sum(int(count or 0) * unit for count, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
        elif ":" in str(text):
            raise ValueError(f'{quoted(text)} is ambiguous. Write hours:minutes:seconds, or a unit, as in "90 min".')
        else:
            return _positive(units.TIME(text), text)
        return _positive(span, text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _positive(span: float, text: str) -> float:
    if span <= 0:
        raise ValueError(f"{quoted(text)} must be above zero.")
    return float(span)


class Watch:
    """The clock starts now. `every` and `limit` are in seconds."""

    def __init__(self, comm: MPI.Comm, every: float = math.inf, limit: float = math.inf) -> None:
        self._comm, self._every = comm, every
        self._saved = self._flushed = now = monotonic()
        self._deadline = now + limit - min(MARGIN[0] * limit, MARGIN[1])
        self._looked, self._longest = math.inf, 0.0

    def look(self) -> tuple[Interrupted | None, bool, bool]:
        """After a time step: why to stop, whether a checkpoint is due, and whether the curve is. Collective."""
        now = monotonic()
        # Another step, and then a checkpoint, each take about as long as the longest wait so far.
        self._looked, self._longest = now, max(self._longest, now - self._looked)
        late = now + 3 * self._longest > self._deadline
        own = max(received, default=0), late, now - self._saved > self._every, now - self._flushed > FLUSH
        number, too_late, save, flush = map(max, zip(*self._comm.allgather(own), strict=True))
        if flush:
            self._flushed = now
        stop = interruption(number) if number else Interrupted("the wall time") if too_late else None
        return stop, save, flush

    def saved(self) -> None:
        self._saved = monotonic()
