"""The folder of compiled forms, which any number of jobs may share, kill or partly purge."""

import fcntl
import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from cffi import VerificationError

from pfbattery.errors import InputError

PARTS = {".c", ".so", ".cached"}  # of a compiled form


@cache
def _roots() -> tuple[Path, Path]:
    """The user's cache, and where to compile: there, or if it is read-only, as in a container, a temporary folder."""
    wanted = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pfbattery"  # noqa: PTH111
    with suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
        if os.access(wanted, os.W_OK):
            (wanted / "lock").open("a").close()
            return wanted, wanted
    return wanted, _temporary(hashlib.sha1(f"{wanted}{sys.prefix}".encode()).hexdigest()[:8])


def cache_folder(name: str) -> Path:
    """Each form has its own, so that jobs wait only for what they need, and FFCx has few files to list."""
    return _roots()[1] / name


def _temporary(name: str) -> Path:
    """The same for all of a user's processes, so that they compile once. Code is loaded from it, so it is private."""
    folder = Path(tempfile.gettempdir()) / f"pfbattery-{os.getuid()}-{name}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="pfbattery-"))


@contextmanager
def compiling(folder: Path) -> Iterator[None]:
    """One job at a time."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("a") as lock:
            with suppress(OSError):  # Some cluster file systems have no locks; FFCx's own waiting remains.
                fcntl.flock(lock, fcntl.LOCK_EX)
                _clear_fragments(folder)
            if (shared := _roots()[0] / folder.name) != folder:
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
                shutil.copyfile(source, folder / "copy").replace(folder / source.name)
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
