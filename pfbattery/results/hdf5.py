"""Write HDF5 so that neither a full disk nor a kill damages what is there."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from pfbattery.results.folder import replacing

OVERHEAD = 65_536  # bytes that HDF5 may add for its own records
ZEROS = 2**24

type Piece = tuple[str, np.ndarray]
"""A dataset's name, and its next rows."""


@contextmanager
def created(path: Path, size: int) -> Iterator[h5py.File]:
    """A new file for `size` bytes, which takes the place of `path` once it is complete."""
    with replacing(path) as partial:
        h5py.File(partial, "w", locking=False).close()
        with extended(partial, size) as file:
            yield file
        sync(partial)


@contextmanager
def extended(path: Path, size: int) -> Iterator[h5py.File]:
    """The file, with room for `size` more bytes.

    A full disk is met here, as an OSError: inside HDF5 it would damage the file, or crash.
    """
    end, size = path.stat().st_size, size + OVERHEAD
    try:
        with path.open("ab") as raw:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(raw.fileno(), end, size)
            else:
                raw.writelines(bytes(min(ZEROS, size - start)) for start in range(0, size, ZEROS))
    finally:
        os.truncate(path, end)
    with h5py.File(path, "r+", locking=False) as file:  # Unlocked, so that ParaView can look at a run in progress.
        yield file


def fill(file: h5py.File, pieces: Iterable[Piece]) -> None:
    written: Counter[str] = Counter()
    for name, rows in pieces:
        if rows.size:
            file[name][written[name] : written[name] + len(rows)] = rows
        written[name] += len(rows)


def sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
