"""What is installed, whether it works, and how to mend it."""

import importlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pfbattery.version import __version__

INSTALL = (
    "On Linux x86-64, reinstall pfbattery in a new environment. Elsewhere, install DOLFINx 0.11: see docs/install.md."
)
TRIAL = """
import pfbattery
result = pfbattery.run(pfbattery.example("anatase"), set={"protocol.steps": ["Discharge at 1C for 36 s"]})
assert abs(result.filling[-1] - 0.02) < 1e-6, "the trial run gave a wrong filling"
assert result.summary["ranks"] == %d, "each process believes that it is alone: this mpiexec belongs to another MPI"
"""


def versions() -> dict[str, str]:
    found = {"pfbattery": __version__, "python": platform.python_version()}
    for name in ("mpi4py.MPI", "dolfinx", "ufl", "petsc4py", "numpy", "h5py"):
        importlib.import_module(name)
        package = name.partition(".")[0]
        found[package] = sys.modules[package].__version__
    return found | {"mpi": " ".join(sys.modules["mpi4py.MPI"].Get_library_version().partition("\n")[0].split())}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check, with a `remedy` if it failed."""

    name: str
    ok: bool
    detail: str
    remedy: str = ""


def doctor() -> list[Finding]:
    """Check the installation, up to the first fault. Trials run in processes of their own, where a crash is safe."""
    checks: list[tuple[str, Callable[[], str], str]] = [
        ("DOLFINx and PETSc", _libraries, INSTALL),
        ("C compiler", _compiler, "Install one (Debian: apt install gcc python3-dev), or name yours in CC."),
        (
            "Trial run",
            lambda: _trial(1),
            "Check that the cache folder (XDG_CACHE_HOME) has space. " + INSTALL,
        ),
        (
            "Trial run on two ranks",
            lambda: _trial(2),
            "Use the mpiexec of the MPI that mpi4py was built with.",
        ),
    ]
    findings = []
    for name, check, remedy in checks:
        try:
            findings.append(Finding(name, True, check()))
        except (OSError, subprocess.TimeoutExpired) as error:
            return [*findings, Finding(name, False, str(error), remedy)]
    return findings


def _python(code: str, *launcher: str) -> str:
    done = subprocess.run([*launcher, sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if line.strip()]
        raise OSError(errors[-1] if errors else f"crashed with code {done.returncode}")
    return done.stdout.strip()


def _libraries() -> str:
    return _python("""
from pfbattery.installation import versions
found = versions()
from petsc4py import PETSc
assert found["dolfinx"].startswith("0.11."), f"DOLFINx {found['dolfinx']} is installed, not 0.11"
assert PETSc.ScalarType().dtype == "float64", "PETSc is not built for real double precision"
assert PETSc.Sys.hasExternalPackage("mumps"), "PETSc is built without MUMPS"
print(", ".join(f"{name} {version}" for name, version in found.items()))
""")


def _compiler() -> str:
    name = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if not (path := shutil.which(name)):
        raise OSError(f"{name} is not on the PATH")
    if not (header := Path(sysconfig.get_path("include")) / "Python.h").exists():
        raise OSError(f"{header} is missing")
    return path


def _trial(ranks: int) -> str:
    if ranks == 1:
        _python(TRIAL % 1)
        return "an anatase particle filled as it should"
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if not launcher:
        raise OSError("mpiexec is not on the PATH")
    _python(TRIAL % ranks, launcher, "-n", str(ranks))
    return launcher
