"""Compile forms through a cache that survives interruptions and concurrent runs."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from mpi4py import MPI

import ufl
from cffi import FFI, VerificationError
from dolfinx import default_scalar_type, fem, jit

from pfbattery.errors import InputError
from pfbattery.parallel import together

# No -ffast-math: forms rely on the order of sums. No -march=native: a cluster's nodes share the cache.
FLAGS = ["-O3", "-g0", "-fno-math-errno"]


@cache
def cache_folder() -> Path:
    """Where compiled forms are kept: the user's cache, or a temporary folder if that is read-only."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pfbattery"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="pfbattery-"))


@contextmanager
def _compiling(folder: Path) -> Iterator[None]:
    """Compile one thing at a time, and clear what a killed compilation left, for which FFCx would wait."""
    busy = folder / "busy"
    try:
        with (folder / "lock").open("w") as lock:
            with suppress(OSError):  # Some cluster file systems have no locks; FFCx's own waiting remains.
                fcntl.flock(lock, fcntl.LOCK_EX)
                for source in folder.glob("*.c") if busy.exists() else ():
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
            busy.touch()
            yield
            busy.unlink(missing_ok=True)
    except (OSError, VerificationError) as error:
        raise InputError(
            f"could not compile the equations in {folder} ({error}). That needs a C compiler and free "
            "space there: run `pfbattery doctor`, or set XDG_CACHE_HOME to another folder."
        ) from error


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile on rank 0, then load on the others. Collective."""
    comm, folder = form.ufl_domain().ufl_cargo().comm, cache_folder()
    options = {"cache_dir": folder, "cffi_extra_compile_args": FLAGS, "timeout": 120}
    with together(comm):
        if comm.rank == 0:
            with _compiling(folder):
                jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)
    return fem.form(form, jit_options=options)


@cache
def load_loop() -> ModuleType:
    """The module of `loop.c`, compiled if the cache lacks it."""
    here, folder = Path(__file__).parent, cache_folder()
    header, source = (here / "loop.h").read_text(), (here / "loop.c").read_text()
    name = "loop_" + hashlib.sha1((header + source).encode()).hexdigest()
    path = folder / (name + EXTENSION_SUFFIXES[0])
    with _compiling(folder):
        if not path.exists():
            builder = FFI()
            builder.cdef(header)
            builder.set_source(name, source, include_dirs=[str(here)], extra_compile_args=FLAGS)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                Path(builder.compile(scratch)).replace(path)
    spec = spec_from_file_location(name, path)
    assert spec
    return module_from_spec(spec)
