"""`sweep`: check every case, run those that are not finished, and sum them up."""

import fcntl
import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from mpi4py import MPI

from pfbattery.case.loading import Source, load
from pfbattery.errors import InputError, Interrupted
from pfbattery.inputs.code import permission
from pfbattery.inputs.sources import noting
from pfbattery.parallel.logs import silenced
from pfbattery.parallel.ranks import on_root, together
from pfbattery.results.folder import check_writable, clear, locked, replace_text, write_picture, writing
from pfbattery.results.ownership import check_ours
from pfbattery.study import table as tables
from pfbattery.study.checking import FILES, check_jobs
from pfbattery.study.jobs import DONE, REFUSED, UNFINISHED, Job
from pfbattery.study.table import Sweep
from pfbattery.study.variants import Table, Values, name, text, variants

log = logging.getLogger("pfbattery")

FORMAT = 1


def sweep(
    case: Source,
    output: str | os.PathLike[str],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    table: Table | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    ranks_per_case: int = 1,
    part: tuple[int, int] = (1, 1),
    force: bool = False,
    plots: bool = True,
    no_code: bool = False,
    comm: MPI.Comm | None = None,
) -> Sweep:
    """Run a case for many values, as `pfbattery sweep` does. Finished cases are kept, and stopped ones go on.

    Args:
        case: A case file, or a dictionary with the same keys.
        output: The folder for sweep.csv, sweep.png and each case's results.
        vary: Dotted keys, each with its values. Every combination is run.
        table: A CSV file with a key for each column and a row for each case, or a list of dictionaries.
        set: Keys that are replaced in every case.
        jobs: How many cases run at once without MPI. By default, one for each core.
        ranks_per_case: Under MPI, the size of the groups among which the cases are shared.
        part: (k, n) runs every n-th case from the k-th, counted from 1: one task of a job array.
        force: Run every case anew.
        plots: Draw sweep.png, and each case's curve.png.
        no_code: Refuse the sweep if any of its cases would run a Python file.
        comm: The ranks that share the work, by default all. Each must call with the same arguments.

    Raises:
        InputError: If no case is valid, or the folder holds other results. A single case's fault is in its row.
        Interrupted: After a signal, once the running cases are saved. Its `result` is the `Sweep` so far.
    """
    comm, folder = MPI.COMM_WORLD if comm is None else comm, Path(output)
    _check_sharing(comm, jobs, ranks_per_case, part)
    on_root(comm, lambda: check_writable(folder))
    on_root(comm, lambda: check_writable(folder / "cases"))
    with together(comm), noting() as inputs, silenced(unless=comm.rank == 0):
        listed = variants(vary, table)
    keys = list(dict.fromkeys(key for values in listed for key in values))
    for key in (set or {}).keys() & keys:
        raise InputError(f"{key} is both set and varied. Keep one.")
    with permission(no_code=no_code) as code:  # The workers do not share this process's.
        no_code = code.refusing
    everything = [
        Job(case, {**(set or {}), **values}, folder / "cases" / name(values), _label(k, listed), plots, no_code)
        for k, values in enumerate(listed)
    ]
    faults = check_jobs(everything, folder, inputs, comm, force=force)
    if faults and isinstance(table, str | os.PathLike):
        faults = _naming(table, faults, case, set)
    if len(faults) == len(listed):
        raise InputError(faults[0])
    on_root(comm, lambda: _claim(folder, keys, force=force))
    own = range(part[0] - 1, len(listed), part[1])
    due = [everything[k] for k in on_root(comm, lambda: _due(everything, own, faults, force=force))]
    stop = _run(due, folder, comm, jobs, ranks_per_case) if due else None
    rows = on_root(comm, lambda: _sum_up(folder, everything, listed, keys, plots=plots))
    result = Sweep(folder.absolute(), [row | values for row, values in zip(rows, listed, strict=True)])
    if stop:
        stop.result = result
        raise stop
    return result


def _check_sharing(comm: MPI.Comm, jobs: int | None, ranks: int, part: tuple[int, int]) -> None:
    if jobs is not None and (jobs < 1 or comm.size > 1):
        raise InputError(
            "--jobs must be 1 or more." if jobs < 1 else "--jobs: under MPI the ranks do the work. Remove it."
        )
    if ranks < 1 or comm.size % ranks:
        raise InputError(
            f"--ranks-per-case: {comm.size} rank{'s' * (comm.size > 1)} cannot form groups of {ranks}. "
            "Start the sweep with mpiexec -n and a multiple of the group's size."
        )
    if not 1 <= part[0] <= part[1]:
        raise InputError(f"--part {part[0]}/{part[1]}: count the parts from 1 to their number.")


def _label(index: int, listed: Sequence[Values]) -> str:
    values = ", ".join(f"{key} = {text(value)}" for key, value in listed[index].items())
    return f"Case {index + 1} of {len(listed)} ({values})"


def _naming(table: Table, faults: Mapping[int, str], case: Source, fixed: Mapping[str, Any] | None) -> dict[int, str]:
    """Name the table in each fault that the case does not have without it."""
    own = None
    try:
        with permission(no_code=True):
            load(case, fixed)
    except InputError as error:
        own = str(error)
    return {k: fault if fault == own else f"{table}, applied to {fault}" for k, fault in faults.items()}


def _due(jobs: Sequence[Job], own: range, faults: Mapping[int, str], *, force: bool) -> list[int]:
    """The jobs to run. A mistyped value is reported now, not hours from now."""
    for k in own:
        if k in faults:
            jobs[k].note(REFUSED, faults[k])
            jobs[k].report()
        elif force and jobs[k].folder.is_dir():  # All at once, so that no old result passes for a new one.
            with locked(jobs[k].folder):
                clear(jobs[k].folder)
    valid = [k for k in own if k not in faults]
    due = [k for k in valid if jobs[k].status()[0] != DONE]
    log.info(f"{len(due)} of {len(jobs)} cases to run; {len(valid) - len(due)} finished before.")
    return due


def _claim(folder: Path, keys: Sequence[str], *, force: bool) -> None:
    """Refuse to replace the table of another sweep."""
    record, marker = json.dumps({"format": FORMAT, "keys": sorted(keys)}) + "\n", folder / "sweep.json"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _turn(folder):
            if marker.is_file() and marker.read_bytes() == record.encode():
                return
            if not force and any((folder / name).exists() for name in FILES):
                raise InputError(
                    f"{folder}: holds a sweep over other keys. Choose another with -o, or replace it with --force."
                )
            replace_text(marker, record)


def _turn(folder: Path) -> TextIO:
    """Held by one task of an array at a time, so that the last to end writes the last table."""
    file = (folder / ".turn").open("a")
    with suppress(OSError):  # Some cluster file systems have no locks.
        fcntl.flock(file, fcntl.LOCK_EX)
    return file


def _run(due: Sequence[Job], folder: Path, comm: MPI.Comm, jobs: int | None, ranks: int) -> Interrupted | None:
    if comm.size > 1:
        from pfbattery.study.ranks import run_on_ranks

        return run_on_ranks(due, folder, comm, ranks)
    from loky import cpu_count

    from pfbattery.study.cores import run_on_cores

    return run_on_cores(due, min(jobs or cpu_count(), len(due)))


def _sum_up(
    folder: Path, jobs: Sequence[Job], listed: Sequence[Values], keys: Sequence[str], *, plots: bool
) -> list[dict[str, Any]]:
    with writing(folder), _turn(folder):
        rows, drawn = [], []
        for job, values in zip(jobs, listed, strict=True):
            curve = tables.read_curve(job)
            rows.append(tables.row(job, {key: text(value) for key, value in values.items()}, keys, curve))
            if plots and curve and rows[-1]["status"] == DONE:
                drawn.append((values, curve))
        check_ours(folder / name for name in FILES)  # Hours may have passed.
        replace_text(folder / "sweep.csv", tables.as_csv(rows))
        # Of an array's tasks, only the last to end draws.
        if not drawn or any(row["status"] == UNFINISHED for row in rows):
            (folder / "sweep.png").unlink(missing_ok=True)
            return rows
        from pfbattery.study.plot import draw  # matplotlib is slow to import.

        first = next(job for job, row in zip(jobs, rows, strict=True) if row["status"] == DONE)
        with silenced(), permission(no_code=first.no_code):  # Any Python file has been announced.
            protocol = load(first.case, first.overrides).protocol
        write_picture(folder / "sweep.png", draw(drawn, protocol, len(jobs)))
    return rows
