"""How this process was started: by which launcher, and with how many threads on how many cores."""

import os

from pfbattery.errors import InputError

# Where each launcher leaves the number of processes that it started: Open MPI's, MPICH's and Intel's, and Slurm's.
SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
RANKS = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID"
PREFIXES = "PMI_", "PMIX_", "OMPI_COMM_", "HYDI_", "SLURM_STEP", "SLURM_PROCID"
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def launched() -> tuple[int, str]:
    """The number of processes that the innermost launcher started, and the variable that says so."""
    return next(((count, name) for name in SIZES if (count := _number(name))), (1, ""))


def is_first() -> bool:
    """Whether this process speaks for all that were started with it. It can be asked before MPI starts."""
    return not any(map(_number, RANKS))


def stray(ranks: int) -> str | None:
    """What is wrong, if MPI has found only this many ranks because the launcher is not its own."""
    count, name = launched()
    if ranks > 1 or count == 1 or "SLURM_PTY_PORT" in os.environ:  # Under srun --pty, only one task has the shell.
        return None
    return (
        f"{count} processes were started ({name}={count}), but each believes that it is alone: the launcher belongs "
        "to another MPI. Use the mpiexec beside pfbattery, or srun with --mpi=pmi2 for MPICH or --mpi=pmix for Open "
        f"MPI: see docs/cluster.md. If they are meant to be separate, unset {name}."
    )


def check_launch() -> None:
    """Refuse to do the same work several times over."""
    from mpi4py import MPI

    if fault := stray(MPI.COMM_WORLD.size):
        raise InputError(fault)


def alone() -> dict[str, str]:
    """The environment for a child process that must not join this one's ranks."""
    return {name: value for name, value in os.environ.items() if not name.startswith(PREFIXES)}


def threads() -> tuple[int, str]:
    """The most threads that the environment asks of each rank, and the variable that does."""
    return max((_number(name) or 1, name) for name in THREADS)


def cores() -> int:
    """That this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _number(name: str) -> int:
    text = os.environ.get(name, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 0
