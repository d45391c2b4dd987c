"""The output folder. Only rank 0 touches it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pfbattery.errors import InputError

FILES = ("curve.csv", "fields.xdmf", "fields.h5", "summary.json", "curve.png", "case.toml")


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
                f"{folder}: holds results already. Add --force to replace them, or choose another with -o."
            )


def prepare(folder: Path, case: str) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _replace(folder / "case.toml", case)
        for name in FILES[:-1]:
            if (folder / name).is_file():
                (folder / name).unlink()


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    with writing(folder):
        _replace(folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def _replace(path: Path, text: str) -> None:
    """Leave the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
