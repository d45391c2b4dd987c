"""Where compiled forms and parsed units are kept between runs."""

import hashlib
import os
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def _roots() -> tuple[Path, Path]:
    """The user's cache, and where to write: there, or if it is read-only, as in a container, a temporary folder."""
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


def shared_folder(name: str) -> Path:
    """The same in the user's cache, which may be read-only."""
    return _roots()[0] / name


def _temporary(name: str) -> Path:
    """The same for all of a user's processes, so that they compile once. Code is loaded from it, so it is private."""
    folder = Path(tempfile.gettempdir()) / f"pfbattery-{os.getuid()}-{name}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="pfbattery-"))
