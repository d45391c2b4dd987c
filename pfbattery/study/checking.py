"""Before a sweep runs anything: which of its cases are valid, and whether its folder can take their results."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mpi4py import MPI

from pfbattery.case.loading import load
from pfbattery.errors import InputError
from pfbattery.inputs.code import Permission, permission
from pfbattery.inputs.sources import noting
from pfbattery.parallel.ranks import on_root, start_petsc, together
from pfbattery.results.folder import check_free, run_files, writing
from pfbattery.results.ownership import check_ours, check_unread
from pfbattery.running.api import inputs_of
from pfbattery.running.identity import check_same
from pfbattery.study.jobs import DONE, Job

FILES = "sweep.json", "sweep.csv", "sweep.png"


def check_jobs(jobs: Sequence[Job], folder: Path, inputs: set[Path], comm: MPI.Comm, *, force: bool) -> dict[int, str]:
    """What is wrong with each invalid case. What would run forbidden code or lose a file is an error. Collective."""
    start_petsc(comm)  # A model's file imports it, and only some cases may have one.
    faults: dict[int, str] = {}
    with permission(no_code=jobs[0].no_code) as code:
        # The first case goes ahead, so that not every rank announces the same Python file.
        for indices in (range(comm.rank == 0), range(1 + comm.rank, len(jobs), comm.size)):
            with together(comm):
                found = {k: _check(jobs[k], code, inputs, force=force) for k in indices}
            faults |= {k: fault for own in comm.allgather(found) for k, fault in own.items() if fault}
            code.announced = comm.bcast(code.announced)
    read = set[Path]().union(*comm.allgather(inputs))

    def check_files() -> None:
        with writing(folder):
            own = [folder / name for name in FILES]
            check_unread([*own, *(path for job in jobs for path in run_files(job.folder))], read)
            check_ours(own)

    on_root(comm, check_files)
    return faults


def _check(job: Job, code: Permission, inputs: set[Path], *, force: bool) -> str:
    """What is wrong with the job's case, if anything. Results of another case in its folder are an error."""
    with noting() as named:
        try:
            case = load(job.case, job.overrides)
        except InputError as error:
            if code.refused:
                raise
            inputs.update(named)
            return str(error)
    inputs.update(inputs_of(case, named))
    if force or job.status()[0] != DONE:
        check_free(job.folder, force=True)
    with writing(job.folder):
        if not force and (stored := job.folder / "case.toml").is_file():
            source = "case" if isinstance(job.case, Mapping) else str(job.case)
            check_same(stored.read_text("utf-8", "replace"), case, source, job.folder)
    return ""
