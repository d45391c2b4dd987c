"""A compiled form's folder, which any number of jobs may share, kill or partly purge."""

import fcntl
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cffi import VerificationError

from pfbattery.cache import shared_folder
from pfbattery.errors import InputError

PARTS = {".c", ".so", ".cached"}  # of a compiled form


@contextmanager
def compiling(folder: Path) -> Iterator[None]:
    """One job at a time."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("a") as lock:
            with suppress(OSError):  # Some cluster file systems have no locks; FFCx's own waiting remains.
                fcntl.flock(lock, fcntl.LOCK_EX)
                _clear_fragments(folder)
            if (shared := shared_folder(folder.name)) != folder:
                _borrow(shared, folder)
            yield
    except (OSError, VerificationError) as error:
        raise InputError(
            f"could not compile the equations in {folder} ({error}). That needs a C compiler and free "
            "space there: run `pfbattery doctor`, or set XDG_CACHE_HOME to another folder."
        ) from error


def _borrow(shared: Path, folder: Path) -> None:
    with suppress(OSError):
        for source in sorted(shared.iterdir(), key=lambda path: path.suffix == ".cached"):  # That marks it as whole.
            if source.suffix in PARTS and not (folder / source.name).exists():
                with tempfile.TemporaryDirectory(dir=folder) as scratch:
                    shutil.copyfile(source, Path(scratch, "copy")).replace(folder / source.name)
        _clear_fragments(folder)


def _clear_fragments(folder: Path) -> None:
    """FFCx would wait for, or fail on, what a killed compilation or a purge of old files has left of a form."""
    forms = defaultdict(list)
    for path in folder.glob("libffcx_*"):
        forms[path.name.partition(".")[0]].append(path)
    for paths in forms.values():
        if PARTS - {path.suffix for path in paths}:
            for path in paths:
                path.unlink(missing_ok=True)
