"""The frames in fields.h5, which opens whenever the run is killed. Only rank 0 touches it.

To add a dataset, HDF5 rewrites the records that lead to the others, and a kill could leave those half done. So the
file has empty datasets ready, and a frame changes only its own. When they run out, a copy with more replaces the
file. A frame counts once it is in `time`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from pfbattery.errors import InputError
from pfbattery.results import hdf5
from pfbattery.results.fields import FORMAT
from pfbattery.results.folder import replace_text
from pfbattery.results.hdf5 import Piece
from pfbattery.results.xdmf import Layout, index

RECORD = 1000  # bytes for an empty dataset, at most
ROOM = 48, 1024  # frames at first: the larger they are, the more, to spare copies
TIDY = 2**28  # bytes, up to which a finished file is copied once more to drop the empty datasets


class MemorySeries:
    """The same datasets, in a dictionary."""

    def __init__(self) -> None:
        self.store: dict[str, np.ndarray] = {"time": np.empty(0)}

    def append(self, time: float, pieces: Iterable[Piece]) -> None:
        blocks = defaultdict(list)
        for name, rows in pieces:
            blocks[name].append(rows)
        self.store |= {name: np.concatenate(rows) for name, rows in blocks.items()}
        self.store["time"] = np.append(self.store["time"], time)


class FileSeries:
    def __init__(self, path: Path, layouts: Sequence[Layout]) -> None:
        self.store, self._layouts = path, layouts
        self._mesh = {f"{own.root}mesh/{name}": kind for own in layouts for name, kind in own.mesh.items()}
        self._fields = {f"{own.root}fields/{name}": shape for own in layouts for name, shape in own.fields.items()}
        self._frame_bytes = 8 * sum(map(math.prod, self._fields.values()))
        self._times: list[float] = []
        self._room = self._indexed = 0

    def append(self, time: float, pieces: Iterable[Piece]) -> None:
        frames = len(self._times)
        room = max(4 * frames, int(np.clip(self._frame_bytes // (10 * RECORD), *ROOM)))
        with hdf5.extended(self.store, self._frame_bytes) if frames < self._room else self._copy(room) as file:
            hdf5.fill(file, pieces)
            file.flush()
            file["time"].resize((frames + 1,))
            file["time"][frames] = time
        self._times.append(time)
        if frames >= 1.01 * self._indexed - 1:  # Rewriting a long index for every frame would take the most time.
            self._index()

    def resume(self, frames: int) -> None:
        """Drop the frames after the first `frames`."""
        try:
            with h5py.File(self.store, "r", locking=False) as file:
                times, groups = file["time"][()].tolist(), [file[name] for name in self._fields]
                self._room = min(map(len, groups))
                exact = len(times) == frames and all(_unused(group, frames) for group in groups)
        except (OSError, KeyError):
            times, exact = [], False
        if len(times) < frames:
            raise InputError(f"{self.store}: missing or damaged, so the run cannot go on. Start anew with --force.")
        self._times = times[:frames]
        self._index()
        if not exact:
            with self._copy(self._room):
                pass

    def sync(self) -> None:
        self._index()
        hdf5.sync(self.store)

    def close(self) -> None:
        self._index()
        if len(self._times) < self._room and self.store.stat().st_size < TIDY:
            with suppress(OSError), self._copy(len(self._times)):  # With no space for that, it is fine as it is.
                pass

    def _index(self) -> None:
        if self._indexed != len(self._times):
            for layout in self._layouts:
                replace_text(self.store.with_name(layout.index_name), index(layout, self.store.name, self._times))
        self._indexed = len(self._times)

    @contextmanager
    def _copy(self, room: int) -> Iterator[h5py.File]:
        """A file with the frames so far and room for this many in all, which then replaces the present one."""
        frames = len(self._times)
        size = 8 * sum(math.prod(shape) for shape, _ in self._mesh.values()) + self._frame_bytes * (frames + 1)
        with hdf5.created(self.store, size + RECORD * room * len(self._fields)) as file:
            file.attrs["format"] = FORMAT
            # In one chunk, so that its index never changes either.
            file.create_dataset("time", data=np.array(self._times), maxshape=(room,), chunks=(room,))
            if frames:
                with h5py.File(self.store, "r", locking=False) as old:
                    for name in [*self._mesh, *(f"{field}/{k}" for field in self._fields for k in range(frames))]:
                        old.copy(name, file, name)
            else:
                for name, (shape, kind) in self._mesh.items():
                    file.create_dataset(name, shape, kind)
            for field, shape in self._fields.items():
                group = file.require_group(field)
                for frame in range(frames, room):
                    group.create_dataset(str(frame), shape, float)
            yield file
        self._room = room


def _unused(group: h5py.Group, frame: int) -> bool:
    """Whether no write to this frame has begun."""
    try:
        return frame == len(group) or group[str(frame)].id.get_storage_size() == 0
    except (OSError, KeyError):
        return False
