"""`run`: check the input, then hand over to the solver, which is slow to import."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pfbattery.case.loading import Source, load
from pfbattery.case.schema import HEADER
from pfbattery.errors import InputError
from pfbattery.parallel import on_root, together
from pfbattery.results.folder import check_free
from pfbattery.results.result import Result


def run(
    case: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    force: bool = False,
    plots: bool = True,
    comm: MPI.Comm | None = None,
    progress: Callable[[float, float, float, float], None] | None = None,
) -> Result:
    """Simulate a case, as `pfbattery run` does.

    Args:
        case: A case file, or a dictionary with the same keys.
        output: The folder for the result files. Without one, nothing is written.
        set: Dotted keys and the values that replace the case's own, as in {"particle.radius": "50 nm"}.
            A law or a curve may be a Python function. None removes a key.
        force: Replace the results that `output` holds.
        plots: Draw curve.png.
        comm: The ranks that share the work, by default all. Each must call with the same arguments.
        progress: Called after each time step with the share done, the time, the voltage and the filling.

    Raises:
        InputError: On every rank, for bad input or a full disk.
        SolverError: On every rank. Its `result` holds what was computed, and so do the files.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    folder = None if output is None else Path(output).absolute()
    with together(comm):
        checked = load(case, set)
    if output is not None:
        on_root(comm, lambda: check_free(Path(output), force=force, case_header=HEADER))

    from pfbattery.simulation import Simulation

    try:
        simulation = Simulation(checked, comm)
    except InputError as error:
        raise InputError(f"{'case' if isinstance(case, Mapping) else case}: {error}") from None
    return simulation.run(folder, plots=plots, progress=progress)
