"""A progress bar on a terminal, and plain lines anywhere else."""

import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from pfbattery.cli.pipes import silence

INTERVAL = 10.0  # seconds between plain lines

type Report = Callable[..., None]
"""Takes the share done; from a run, also the time, the voltage and the filling."""

log = logging.getLogger("pfbattery")


class _Printer(logging.Handler):
    """Looks standard error up for each line, since the bar stands in for it while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(ValueError):  # PETSc has made this signal fatal. Only the main thread can undo that.
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        try:
            print(record.getMessage(), file=sys.stderr, flush=True)
        except BrokenPipeError:  # The work goes on with no one listening.
            silence(sys.stderr)


@contextmanager
def logging_lines() -> Iterator[None]:
    log.addHandler(handler := _Printer())
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


@contextmanager
def reporting(*, speak: bool) -> Iterator[Report | None]:
    with logging_lines():
        if speak and sys.stderr.isatty():
            yield from _bar()
        else:
            yield _lines() if speak else None


def _state(done: float, *state: float) -> str:
    return "{:9.5g} s  {:.4f} V  filling {:.4f}".format(*state) if state else f"fitting, {done:.0%} done"


def _lines() -> Report:
    last = monotonic()

    def report(done: float, *state: float) -> None:
        nonlocal last
        if monotonic() - last > INTERVAL:
            last = monotonic()
            log.info(_state(done, *state))

    return report


def _bar() -> Iterator[Report]:
    from rich import console, progress

    columns = progress.BarColumn(), progress.TimeElapsedColumn(), progress.TextColumn("{task.description}")
    screen = console.Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(*columns, console=screen, transient=True) as bar:
        task = bar.add_task("setting up (a first run compiles the equations)", total=None)
        yield lambda done, *state: bar.update(
            task, total=1, completed=min(done, 0.999), description=_state(done, *state)
        )
