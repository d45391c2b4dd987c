"""Compile forms through a cache that survives interruptions and concurrent runs."""

import hashlib
import os
import platform
import re
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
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


@cache
def load_loop() -> ModuleType:
    """The module of `loop.c`."""
    here = Path(__file__).parent
    return load_c("loop", [here / "problem.h", here / "loop.h"], [here / "loop.c"])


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
