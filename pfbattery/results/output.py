"""The files of the commands that sum results up: `cycles`, `compare`, `converge` and `microstructure`."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pfbattery.errors import InputError
from pfbattery.results.folder import check_writable, locked, replacing, writing
from pfbattery.results.ownership import RESULTS, Test, check_ours, check_unread
from pfbattery.version import __version__


def check_free(
    place: Path, paths: list[Path], inputs: Iterable[Path], *, force: bool, kinds: dict[str, Test] = RESULTS
) -> None:
    """`place` is what the user named with -o."""
    check_writable(paths[0].parent, paths[0].name)
    with writing(place):
        check_unread(paths, inputs)
        check_ours(paths, kinds)
        if not force and any(map(Path.is_file, paths)):
            raise InputError(f"{place}: holds results already. Add --force to replace them, or choose another with -o.")


@contextmanager
def claimed(folder: Path, names: Iterable[str], inputs: Iterable[Path], *, force: bool) -> Iterator[None]:
    """The folder, with no other run in it, and without the earlier files of these names."""
    with locked(folder), writing(folder):
        check_free(folder, paths := [folder / name for name in names], inputs, force=force)
        for path in paths:
            path.unlink(missing_ok=True)
        yield


def write(path: Path, content: bytes | str) -> None:
    with writing(path), replacing(path) as partial:
        partial.write_bytes(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def as_json(command: str, form: int, content: Mapping[str, Any]) -> str:
    stored = {"format": form, "command": command, "version": __version__, **content}
    return json.dumps(stored, indent=2, ensure_ascii=False) + "\n"


def as_csv(table: Mapping[str, np.ndarray]) -> bytes:
    """For long tables of numbers and of our own words, which need no quotes."""

    def column(name: str, values: np.ndarray) -> pa.Array:
        if values.dtype.kind == "f":  # Single precision prints seven or eight digits, which only times outgrow.
            values = values.round(3) if name.endswith("_s") else values.astype(np.float32)
            return pa.array(values, mask=~np.isfinite(values))
        return pa.array(values)

    stream = io.BytesIO()
    stream.write(",".join(table).encode() + b"\n")
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(pa.table({name: column(name, values) for name, values in table.items()}), stream, options)
    return stream.getvalue()
