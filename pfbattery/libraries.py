"""DOLFINx and the libraries under it, which pip cannot always bring: what to say when they are missing or broken."""

import sys
import traceback
from functools import cache
from importlib.util import find_spec

from pfbattery.errors import InputError
from pfbattery.parallel.launch import is_first

NAMES = {
    "dolfinx": "DOLFINx",
    "petsc4py": "petsc4py",
    "mpi4py": "mpi4py",
    "ufl": "UFL",
    "basix": "Basix",
    "ffcx": "FFCx",
}
INSTALL = (
    "On Linux x86-64, install pfbattery in a new environment with a plain pip install, which brings DOLFINx. "
    "Elsewhere, use conda-forge's: conda install -c conda-forge fenics-dolfinx=0.11. See docs/install.md."
)


class MissingLibrary(InputError, ImportError):
    """The command line reports it as it does bad input, and a script can catch it as it would any failed import."""


def missing() -> list[str]:
    """Those that are not installed. It imports none of them, which would take time and start MPI."""
    return [name for module, name in NAMES.items() if not _installed(module)]


def require() -> None:
    """Refuse at once what would otherwise fail halfway, or in a worker process."""
    if fault := _lack():
        raise MissingLibrary(fault)
    _warn_of_clash()


def broken(error: Exception) -> str | None:
    """A message for the user, if this error arose while one of the libraries was imported."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__) if frame.f_code.co_name == "<module>"]
    modules = [frame.f_globals.get("__name__") for frame in frames]
    if isinstance(error, ImportError):
        modules.append(error.name)
    for module in filter(None, modules):
        if name := NAMES.get(module.partition(".")[0]):
            return _lack() or f"{name} cannot be imported ({error}). Run pfbattery doctor, which says how to mend it."
    return None


def _lack() -> str | None:
    names = missing()
    return f"this needs {', '.join(names)}, which this Python lacks. {INSTALL}" if names else None


@cache
def _warn_of_clash() -> None:
    """Before DOLFINx is loaded, which may then crash. It is no error, since some such mixtures work."""
    from pfbattery.clash import clash  # Not for --help, which it would slow.

    if is_first() and (found := clash()):
        print(f"warning: {found[0]}. {found[1]}", file=sys.stderr)


def _installed(module: str) -> bool:
    try:
        return bool(sys.modules.get(module) or find_spec(module))
    except ImportError:
        return False
