"""From a case to its results."""

import logging
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

from pfbattery.case import Case
from pfbattery.cycler import Cycler
from pfbattery.errors import InputError, SolverError
from pfbattery.geometry.volumes import ControlVolumes
from pfbattery.installation import versions
from pfbattery.models.cell import Cell
from pfbattery.parallel import on_root, together
from pfbattery.recording import Progress, Recording
from pfbattery.results.fields import Fields
from pfbattery.results.folder import prepare, write_summary, writing
from pfbattery.results.result import Result

log = logging.getLogger("pfbattery")

SUMMARY_FORMAT = 1
MAX_UNKNOWNS = 3_000_000  # for each rank


def build(case: Case, comm: MPI.Comm) -> Cell:
    """Mesh the particle and set up its equations. Collective."""
    grid = None
    with together(comm):
        if comm.rank == 0:
            grid = case.particle.grid(MAX_UNKNOWNS * comm.size // case.material.unknowns_per_node)
            if len(grid.cells) < 2 * comm.size:
                raise InputError(
                    f"particle: {len(grid.cells)} cells are too few for {comm.size} ranks. Refine it, or use fewer."
                )
    return Cell(case, ControlVolumes(comm, grid))


class Simulation:
    """A case with its forms compiled, to be run once. All methods are collective."""

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self._case, self._comm = case, comm
        self.cell = build(case, comm)
        self.cycler = Cycler(case, self.cell)

    def run(self, folder: Path | None = None, *, plots: bool = True, progress: Progress | None = None) -> Result:
        case, comm, cycler, stepper = self._case, self._comm, self.cycler, self.cycler.stepper
        if folder:
            on_root(comm, lambda: prepare(folder, case.toml()))
        log.info(
            f"{stepper.unknowns:,} unknowns on {comm.size} rank{'s' * (comm.size > 1)} ({stepper.newton.settings})"
        )
        recording = Recording(case, self.cell, folder, progress)
        start, failure = perf_counter(), None
        try:
            cycler.run(recording)
        except (SolverError, InputError, KeyboardInterrupt) as error:
            if recording.failed or (isinstance(error, KeyboardInterrupt) and comm.size > 1):
                raise
            failure = error
            recording.end(cycler.moment)
        finally:
            for option in stepper.newton.settings.unused():
                log.warning(f"PETSc did not use the option -{option}. Check its spelling.")
            stepper.newton.close()
        summary = comm.bcast(self._summary(recording, perf_counter() - start - recording.writing_seconds, failure))

        result = Result(recording.curve.columns(), Fields(comm.bcast(recording.store)), summary)
        if folder:
            on_root(comm, lambda: write_summary(folder, summary))
        if folder and plots:
            on_root(comm, lambda: self._plot(result, folder))
        if isinstance(failure, SolverError):
            failure.result = result
        if failure:
            raise failure
        return result

    def _summary(self, recording: Recording, seconds: float, failure: BaseException | None) -> dict[str, Any]:
        stepper = self.cycler.stepper
        return {
            "format": SUMMARY_FORMAT,
            "completed": failure is None,
            "stop_reason": (str(failure) or "interrupted") if failure else self.cycler.stop_reason,
            "skipped_steps": self.cycler.skipped,
            "warnings": list(self.cell.model.warnings),
            "lithium_balance_error": float(recording.balance_error),
            "solve_seconds": seconds,
            "time_steps": stepper.steps,
            "rejected_steps": stepper.rejections,
            "newton_iterations": stepper.newton.iterations,
            "linear_iterations": stepper.newton.linear_iterations,
            "linear_solver": str(stepper.newton.settings),
            "unknowns": stepper.unknowns,
            "ranks": self._comm.size,
            "versions": versions(),
        }

    def _plot(self, result: Result, folder: Path) -> None:
        from pfbattery.results.plots import draw  # matplotlib is slow to import.

        with writing(folder):
            draw(result, self._case.protocol).savefig(folder / "curve.png")
