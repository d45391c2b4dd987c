"""The output folder. Only rank 0 touches it."""

import errno
import fcntl
import json
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pfbattery.errors import InputError
from pfbattery.results.ownership import PICTURE, check_ours, is_ours

FILES = (
    "summary.json",
    "checkpoint.h5",
    "fields.xdmf",
    "fields.h5",
    "curve.csv",
    "curve.png",
    "spectrum.csv",
    "spectrum.png",
    "sensitivities.csv",
    "case.toml",
)
FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
TOKEN = 8  # random bytes in the name of a file that is being written


@contextmanager
def writing(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Free some space, or choose" if error.errno in FULL else "Choose"
        raise InputError(
            f"{error.filename or folder}: cannot write the results: {error.strerror or error}. "
            f"{remedy} another place with -o. What was written before is kept."
        ) from None


def check_writable(folder: Path, *names: str) -> None:
    """Refuse a folder that cannot be made, or cannot take files of these names. This leaves nothing behind."""
    if "\0" in str(folder.joinpath(*names)):
        raise InputError(f"{str(folder)!r}: no path can hold a null character. Choose another with -o.")
    with writing(folder):
        nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
        try:
            if not nearest.is_dir():
                raise InputError(f"{folder}: cannot write there: {nearest} is not a folder. Choose another with -o.")
            tempfile.TemporaryFile(dir=nearest).close()
            longest = os.pathconf(nearest, "PC_NAME_MAX")
            if any(0 < longest < len(os.fsencode(name)) for name in (*folder.parts, *names)):
                raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder.joinpath(*names))) from None


def run_files(folder: Path) -> list[Path]:
    """What a new run here replaces or removes. Those that mark the old one as finished come first."""
    return [*(folder / name for name in FILES), *filter(is_ours, folder.glob("fields-*.xdmf"))]


def check_free(folder: Path, *, force: bool, but: Collection[str] = ()) -> None:
    """Refuse to overwrite results without `force`, and the user's own files even with it."""
    with writing(folder):
        check_ours(folder / name for name in FILES if name not in but)
        if not force and any((folder / name).is_file() for name in FILES):
            raise InputError(
                f"{folder}: holds results already. Add --resume to go on with them or --force to replace them, "
                "or choose another with -o."
            )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The lock ends with the process, however that ends."""
    check_writable(folder)
    with writing(folder):
        path, made = folder / ".pfbattery.lock", [place for place in (folder, *folder.parents) if not place.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):  # Just given up.
                raise BlockingIOError
        except BlockingIOError:
            raise InputError(
                f"{folder}: another run is writing here. Wait for it, or choose another with -o."
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
                file.close()
                for place in made:  # A run that was refused leaves nothing.
                    place.rmdir()


def prepare(folder: Path, case: str) -> None:
    """Clear the folder for a new run, once its case is safely written."""
    with writing(folder), replacing(folder / "case.toml") as partial:
        partial.write_text(case, encoding="utf-8")
        clear(folder)


def clear(folder: Path) -> None:
    """Remove a run's files, and no others."""
    with writing(folder):
        check_ours(paths := run_files(folder))
        for path in [*paths, *_leftovers(folder)]:
            path.unlink(missing_ok=True)


def reopen(folder: Path) -> None:
    """Remove what describes the end of a run that now goes on."""
    with writing(folder):
        names = "summary.json", "curve.png", "spectrum.png", "sensitivities.csv"
        for path in [*(folder / name for name in names), *_leftovers(folder)]:
            path.unlink(missing_ok=True)


def _leftovers(folder: Path) -> list[Path]:
    """The large files that a killed run was still writing."""
    token = "[0-9a-f]" * 2 * TOKEN
    return [path for name in ("checkpoint.h5", "fields.h5") for path in folder.glob(f".{name}.{token}.partial")]


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "summary.json").read_bytes()))
    return {}


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    with writing(folder):
        replace_text(folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def write_picture(path: Path, figure: Any) -> None:
    with writing(path.parent), replacing(path) as partial:
        figure.savefig(partial, format="png", metadata=PICTURE)


def replace_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write a new version of a file. That leaves the old one or the new one, never a part."""
    # A process's number would not do: machines share folders. The name is cut so that it cannot grow too long.
    partial = path.with_name(f".{path.name[:40]}.{os.urandom(TOKEN).hex()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
