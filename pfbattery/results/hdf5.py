"""Write HDF5 so that neither a full disk nor a kill damages what is there."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from pfbattery.results.folder import FULL, replacing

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
        # Not for appending: where the file system cannot allocate, as on NFS, the C library writes at offsets.
        with path.open("r+b") as raw:
            if not _allocated(raw.fileno(), end, size):
                raw.seek(end)
                raw.writelines(bytes(min(ZEROS, size - start)) for start in range(0, size, ZEROS))
    finally:
        os.truncate(path, end)
    with h5py.File(path, "r+", locking=False) as file:  # Unlocked, so that ParaView can look at a run in progress.
        yield file


def _allocated(descriptor: int, start: int, size: int) -> bool:
    """False where the system has no way to reserve space."""
    if not hasattr(os, "posix_fallocate"):
        return False
    try:
        os.posix_fallocate(descriptor, start, size)
    except OSError as error:
        if error.errno in FULL:
            raise
        return False
    return True


def fill(file: h5py.File, pieces: Iterable[Piece]) -> None:
    written: Counter[str] = Counter()
    for name, rows in pieces:
        if rows.size:
            file[name][written[name] : written[name] + len(rows)] = rows
        written[name] += len(rows)


def sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
