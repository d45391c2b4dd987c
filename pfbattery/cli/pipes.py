"""Output whose reader has gone, as in `pfbattery example | head -1`."""

import os
import select
from typing import TextIO


def is_broken(stream: TextIO | None) -> bool:
    try:
        (watch := select.poll()).register(stream or -1, select.POLLOUT)
    except (OSError, ValueError):  # It is no file.
        return False
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in watch.poll(0))


def silence(stream: TextIO) -> None:
    """Drop what is still to be written to it."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
