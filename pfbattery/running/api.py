"""`run`: check the input and the folder, then hand over to the solver, which is slow to import."""

import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pfbattery.case.loading import Source, load
from pfbattery.case.nudging import nudged
from pfbattery.case.schema import Case
from pfbattery.constants import Progress
from pfbattery.errors import InputError, Interrupted, SolverError
from pfbattery.inputs.code import permission
from pfbattery.inputs.sources import noting, with_data
from pfbattery.parallel.logs import silenced
from pfbattery.parallel.ranks import on_root, together
from pfbattery.results import checkpoint
from pfbattery.results.checkpoint import Checkpoint
from pfbattery.results.folder import check_free, locked, read_summary, run_files, write_picture, write_summary, writing
from pfbattery.results.ownership import check_ours, check_unread
from pfbattery.results.result import Result
from pfbattery.results.sensitivities import write_sensitivities
from pfbattery.running import watch
from pfbattery.running.identity import check_same

log = logging.getLogger("pfbattery")

CHECKPOINT_EVERY = "5 min"


def run(
    case: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    mesh: Any = None,
    sensitivities: Iterable[str] = (),
    force: bool = False,
    resume: bool = False,
    checkpoint_every: str = CHECKPOINT_EVERY,
    wall_time: str | None = None,
    plots: bool = True,
    no_code: bool = False,
    comm: MPI.Comm | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a case, as `pfbattery run` does.

    Args:
        case: A case file, or a dictionary with the same keys.
        output: The folder for the result files. Without one, nothing is written.
        set: Dotted keys and the values that replace the case's own, as in {"particle.radius": "50 nm"}.
            A law or a curve may be a Python function. None removes a key.
        mesh: A DOLFINx mesh in place of the particle's shape: alone, as (mesh, cell_tags, facet_tags), or as
            dolfinx.io.gmsh returns it. Its coordinates are in particle.mesh_unit, by default metres.
        sensitivities: Dotted keys that hold numbers. The result then has the curve's derivatives by each.
        force: Replace the results that `output` holds.
        resume: Go on from the checkpoint in `output`. Without one, start; if the run is finished, read its result.
        checkpoint_every: The real time between checkpoints.
        wall_time: Save a checkpoint and stop before this much real time has passed.
        plots: Draw curve.png.
        no_code: Refuse a case that would run a Python file.
        comm: The ranks that share the work, by default the mesh's or else all. Each must call with the same arguments.
        progress: Called after each time step with the share done, the time, the voltage and the filling.

    Raises:
        InputError: On every rank, for bad input or a full disk.
        SolverError: On every rank. Its `result` holds what was computed, and so do the files.
        Interrupted: On every rank, after a signal or at the wall time. It has a `result` too.
    """
    name, folder = "case" if isinstance(case, Mapping) else str(case), None if output is None else Path(output)
    own = None
    if mesh is not None:
        from pfbattery.running.own_mesh import OwnMesh

        own = OwnMesh(mesh, comm, folder)
        comm = own.comm
    comm = MPI.COMM_WORLD if comm is None else comm
    limit = math.inf if wall_time is None else watch.seconds(wall_time, "--wall-time")
    clock = watch.Watch(comm, watch.seconds(checkpoint_every, "--checkpoint-every"), limit)
    if force and resume:
        raise InputError("--force starts anew, and --resume goes on. Keep one.")
    if output is None and (resume or wall_time):
        raise InputError("resume and wall_time need an output folder for the checkpoint. Give one.")
    keys = list(dict.fromkeys([sensitivities] if isinstance(sensitivities, str) else sensitivities))
    if keys and (resume or wall_time):
        raise InputError(
            "a checkpoint holds no sensitivities, so --resume and --wall-time cannot go with them. Keep one."
        )
    with ExitStack() as stack:
        stack.enter_context(permission(no_code=no_code))
        stack.enter_context(silenced(unless=comm.rank == 0))
        with together(comm), noting() as named:
            loader = own.load if own else load
            checked = loader(case, set)
            twins = [nudged(case, set, checked, key, loader) for key in keys]
        domain = own.domain if own and not checked.particle.refine else None
        saved = None
        if folder:
            inputs = on_root(comm, lambda: inputs_of(checked, named))
            on_root(comm, lambda: _claim(stack, folder, checked, name, inputs, resume=resume))
            if own:
                on_root(comm, lambda: own.check(resume=resume))
            if resume and on_root(comm, (folder / checkpoint.NAME).is_file):
                saved = Checkpoint(comm, folder)
                check_same(saved.record["case"], checked, name, folder)
            if resume and (earlier := _finished(comm, folder, saved)):
                on_root(comm, lambda: _conclude(earlier, checked, folder, plots=plots))
                earlier.fields.attach(comm, domain)
                return earlier
            # A run that goes on compares the files that it extends with its checkpoint.
            extended = ("curve.csv", "fields.h5", checkpoint.NAME) if saved else ()
            on_root(comm, lambda: check_free(folder, force=force or resume, but=extended))

        from pfbattery.running.simulation import Simulation

        if folder:  # Not before: as PETSc starts, it resets the handlers.
            stack.enter_context(watch.listening())
        try:
            simulation = Simulation(checked, comm, folder and folder.absolute(), saved, twins)
        except InputError as error:
            if stop := watch.pending(comm):  # It has ended the compiler too.
                raise stop from None
            raise InputError(f"{name}: {error}") from None
        if own and folder and not saved:
            on_root(comm, own.write)
        result, failure = simulation.run(clock, progress)
        result.fields.attach(comm, domain)
        if folder:
            on_root(
                comm, lambda: _conclude(result, checked, folder, plots=plots and not isinstance(failure, Interrupted))
            )
            failure = failure or watch.pending(comm)  # One that came after the last step is still an order to stop.
    if isinstance(failure, SolverError | Interrupted):
        failure.result = result
    if failure:
        raise failure
    return result


def inputs_of(case: Case, named: Iterable[Path]) -> list[Path]:
    """Every file that a run reads, from those that were `named` as its case was loaded."""
    start = [case.start_from / checkpoint.NAME] if case.start_from else []
    return [*start, *(file for path in named for file in with_data(path))]


def _claim(stack: ExitStack, folder: Path, case: Case, name: str, inputs: Sequence[Path], *, resume: bool) -> None:
    """Hold the folder for this run, if that loses no input and, to resume, it is this case's."""
    if case.start_from and os.path.realpath(case.start_from) == os.path.realpath(folder):
        raise InputError(f"{name}: start_from: the results would replace those in {folder}. Choose another with -o.")
    stack.enter_context(locked(folder))
    with writing(folder):
        stored, going_on = folder / "case.toml", resume and (folder / checkpoint.NAME).is_file()
        text = stored.read_text("utf-8", "replace") if stored.is_file() else ""
        # The folder's own case may be run again, if it stays as it is or is written anew with all of its lines.
        lines = iter(case.toml().splitlines())
        kept = going_on or all(line in lines for line in text.splitlines())
        check_unread((path for path in run_files(folder) if not (kept and path == stored)), inputs)
        if resume and text:
            check_ours([stored])
            check_same(text, case, name, folder)
        elif resume and not going_on:
            check_free(folder, force=False)


def _finished(comm: MPI.Comm, folder: Path, saved: Checkpoint | None) -> Result | None:
    summary = saved.record["summary"] if saved else on_root(comm, lambda: read_summary(folder))
    if not summary.get("completed"):
        return None
    log.info(f"The run in {folder} is finished already.")
    return on_root(comm, lambda: Result.read(folder.absolute(), summary))


def _conclude(result: Result, case: Case, folder: Path, *, plots: bool) -> None:
    """Write the last files, where they are missing."""
    if result.sensitivities:
        write_sensitivities(folder, result.time, result.sensitivities)
    if not (folder / "summary.json").is_file():
        write_summary(folder, result.summary)
    if plots and not (folder / "curve.png").is_file():
        from pfbattery.results.plots import draw  # matplotlib is slow to import.

        steps = [step.text for step in case.protocol.leaves()[:5]]
        write_picture(folder / "curve.png", draw(result.curve, result.fields, result.summary.get("mirrors", ()), steps))
    if plots and len(result.frequency) and not (folder / "spectrum.png").is_file():
        from pfbattery.results.spectrum_plot import draw_spectra

        write_picture(folder / "spectrum.png", draw_spectra(result.spectra))
