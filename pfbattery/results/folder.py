"""The output folder. Only rank 0 touches it."""

import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pfbattery.errors import InputError

FILES = (
    "summary.json",
    "checkpoint.h5",
    "fields.xdmf",
    "fields.h5",
    "curve.csv",
    "curve.png",
    "spectrum.csv",
    "spectrum.png",
    "case.toml",
)


@contextmanager
def writing(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot write the results: {error.strerror or error}. "
            "Free some space, or choose another folder with -o. What was written before is kept."
        ) from None


def check_free(folder: Path, *, force: bool, case_header: str) -> None:
    """Refuse to overwrite results without `force`, and a case that the user wrote even with it."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: not a folder. Choose another with -o.")
        case = folder / "case.toml"
        if case.is_file() and case.stat().st_size and not case.read_bytes().startswith(case_header.encode()):
            raise InputError(f"{case}: the results would replace this case file. Choose another folder with -o.")
        if not force and any((folder / name).is_file() for name in FILES):
            raise InputError(
                f"{folder}: holds results already. Add --resume to go on with them or --force to replace them, "
                "or choose another with -o."
            )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The lock ends with the process, however that ends."""
    path, made = folder / ".lock", [place for place in (folder, *folder.parents) if not place.exists()]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder. Choose another with -o.")
    with writing(folder):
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
    """Remove a run's files, and no others. Those that mark it as finished go first."""
    with writing(folder):
        for path in [*(folder / name for name in FILES), *folder.glob("fields-*.xdmf")]:
            if path.is_file():
                path.unlink()


def reopen(folder: Path) -> None:
    """Remove what describes the end of a run that now goes on."""
    with writing(folder):
        for name in ("summary.json", "curve.png", "spectrum.png"):
            (folder / name).unlink(missing_ok=True)


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "summary.json").read_bytes()))
    return {}


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    with writing(folder):
        replace_text(folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def replace_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write a new version of a file. That leaves the old one or the new one, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
