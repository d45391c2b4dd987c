"""Compile forms through a cache that survives interruptions and concurrent runs."""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from mpi4py import MPI

import ufl
from cffi import FFI
from dolfinx import default_scalar_type, fem, jit

from pfbattery.cache import cache_folder
from pfbattery.fem.locking import compiling
from pfbattery.parallel.ranks import together

# No -ffast-math: forms rely on the order of sums. No -march=native: a cluster's nodes share the cache.
FLAGS = ["-g0", "-fno-math-errno", "-fno-trapping-math"]
# Half of a kernel's products are with zeros in its tables. These unroll its loops, and let such products be dropped.
KERNELS = ["-O3", "-ffinite-math-only", "-fno-signed-zeros", "-fno-tree-vectorize"]
KERNELS += ["--param=max-completely-peeled-insns=5000"]
GENERATED = ["-O2", "-shared", "-fPIC"]
PARTS = "loop", "pattern", "calls", "stages"
LOOP = ["-O2", "-funroll-loops"]
# What setuptools takes from the environment to build C. FFCx's own signature knows none of it.
BUILD_VARIABLES = "CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED"


def _folder(name: str) -> Path:
    """In the cache. Each way of building has its own."""
    settings = [f"{key}={os.environ[key]}" for key in BUILD_VARIABLES if key in os.environ]
    if any("=native" in setting for setting in settings):  # Such code may not run on another machine.
        settings.append(platform.node())
    return cache_folder(f"{name}-{hashlib.sha1(repr(settings).encode()).hexdigest()[:12]}" if settings else name)


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile on rank 0, then load on the others. Collective."""
    comm = form.ufl_domain().ufl_cargo().comm
    with together(comm):
        folder = _folder(form.signature()[:24])
    options = {"cache_dir": folder, "cffi_extra_compile_args": FLAGS + KERNELS, "timeout": 120}
    if comm.size == 1:
        with compiling(folder):
            return fem.form(form, jit_options=options)
    # Then one rank on each other machine: that finds it done, unless the machine has a cache of its own.
    places = comm.allgather((platform.node(), folder))
    for due in (comm.rank == 0, comm.rank == places.index(places[comm.rank]) > 0):
        with together(comm):
            if due:
                with compiling(folder):
                    jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)
    return fem.form(form, jit_options=options)


def load_generated(comm: MPI.Comm, key: str, write: Callable[[], str | None]) -> ctypes.CDLL | None:
    """The library that has this key. If the cache lacks it, rank 0 compiles what `write` gives, if any. Collective."""
    name = hashlib.sha1(f"{key}{FLAGS + GENERATED}{platform.machine()}".encode()).hexdigest()[:24]
    with together(comm):
        path = _folder(name) / f"forms_{name}.so"
    for due in (comm.rank == 0, comm.rank > 0):  # The others find it done, unless their machine has its own cache.
        with together(comm):
            if due:
                library = _library(path, write)
    return library


_loaded: dict[Path, ctypes.CDLL] = {}


def _library(path: Path, write: Callable[[], str | None]) -> ctypes.CDLL | None:
    if path not in _loaded:
        with suppress(OSError):  # It is not there yet, or it is damaged.
            _loaded[path] = ctypes.CDLL(path)
    if path not in _loaded:
        with compiling(path.parent):
            try:
                _loaded[path] = ctypes.CDLL(path)
            except OSError:
                if (source := write()) is None:
                    return None
                _compile(source, path)
                _loaded[path] = ctypes.CDLL(path)
    return _loaded[path]


def _compile(source: str, path: Path) -> None:
    """Straight by the compiler, since setuptools takes longer to import than that takes to run."""
    command = shlex.split(os.environ.get("CC", "").strip() or sysconfig.get_config_var("CC") or "cc")
    given = shlex.split(" ".join(os.environ.get(key, "") for key in ("CFLAGS", "CPPFLAGS", "LDFLAGS")))
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        text, made = Path(scratch, path.with_suffix(".c").name), Path(scratch, path.name)
        text.write_text(source, "utf-8")
        done = subprocess.run([*command, *given, *FLAGS, *GENERATED, text, "-o", made, "-lm"], capture_output=True)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().splitlines()
            raise OSError(f"{command[0]} failed{f': {said[-1]}' if said else ''}")
        text.replace(path.with_suffix(".c"))
        made.replace(path)


@cache
def load_loop() -> ModuleType:
    """The C of this package."""
    here = Path(__file__).parent
    return load_c("loop", [here / f"{name}.h" for name in ("problem", *PARTS)], [here / f"{n}.c" for n in PARTS])


def load_c(
    title: str, headers: Sequence[Path], sources: Sequence[Path], *, prelude: str = "", flags: Sequence[str] = ()
) -> ModuleType:
    """C files as one module, compiled if the cache lacks it. Python sees what the headers declare."""
    folder = _folder(title)
    header, source = ("".join(path.read_text("utf-8") for path in paths) for paths in (headers, sources))
    header, flags = prelude + header, [*FLAGS, *LOOP, *flags]
    source = "#include <stdint.h>\n" + header + re.sub(r'#include ".*"', "", source)
    name = f"{title}_" + hashlib.sha1(f"{source}{flags}".encode()).hexdigest()
    path = folder / (name + EXTENSION_SUFFIXES[0])
    with nullcontext() if path.exists() else compiling(folder):
        if not path.exists():
            builder = FFI()
            builder.cdef(header)
            builder.set_source(name, source, extra_compile_args=flags)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                Path(builder.compile(scratch)).replace(path)
    spec = spec_from_file_location(name, path)
    assert spec
    return module_from_spec(spec)
