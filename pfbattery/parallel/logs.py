"""Which runs and which ranks write to the package's log."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("pfbattery")


@contextmanager
def silenced(*, unless: bool = False) -> Iterator[None]:
    """For runs that the user has not asked to follow, and for ranks that would repeat the first one's lines.

    Only the log is silent: each run still has its warnings in its summary.
    """

    def passes(_: logging.LogRecord) -> bool:
        return unless

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)
