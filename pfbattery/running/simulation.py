"""From a case to its results."""

import gc
import logging
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np

from pfbattery.case import Case
from pfbattery.case.nudging import Nudged
from pfbattery.cells.bath import Bath
from pfbattery.cells.cell import FILLING, Cell
from pfbattery.cells.porous import PorousCell
from pfbattery.constants import Progress
from pfbattery.errors import InputError, Interrupted, SolverError
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.building import build_grid
from pfbattery.installation import versions
from pfbattery.parallel.memory import NOTICEABLE, check_memory, release_freed
from pfbattery.parallel.ranks import has_communicators, on_root
from pfbattery.results import checkpoint
from pfbattery.results.checkpoint import Checkpoint
from pfbattery.results.curve import FIRST_LOSS, SIDE_CHARGE, TEMPERATURE
from pfbattery.results.fields import Fields
from pfbattery.results.folder import prepare, reopen
from pfbattery.results.parts import signature
from pfbattery.results.result import Result
from pfbattery.running import restart
from pfbattery.running.cycler import Cycler
from pfbattery.running.recording import Recording
from pfbattery.running.reuse import last_run
from pfbattery.running.sensitivities import Sensitivities
from pfbattery.running.trust import Trust
from pfbattery.running.watch import Watch

log = logging.getLogger("pfbattery")

SUMMARY_FORMAT = 1
MAX_UNKNOWNS = 3_000_000  # for each rank
SPARE = 100  # communicators: more than any cell and its solver take
SAME_FILLING = 1e-6
ROUGH = (
    "A front on a mesh makes the curve ripple as it passes each cell, and the sensitivities miss a part of that "
    "ripple's shift. Trust their trend, and not single rows."
)
LOSSES = {SIDE_CHARGE: "side_reaction_charge_Ah", FIRST_LOSS: "first_charge_loss_Ah"}  # columns, in summary.json
UNSTARTED = {"solve_seconds": 0.0, "restarts": -1, "warnings": []}

type Failure = SolverError | InputError | Interrupted


def build(case: Case, comm: MPI.Comm) -> Cell:
    """Mesh the particle and set up its equations. Collective."""
    if case.microstructure:
        from pfbattery.cells.resolved import Meshes, ResolvedCell  # SciPy's images are slow to import.

        meshes = Meshes(case, comm)
        return Cell(case, meshes.active, partial(ResolvedCell, meshes))
    if case.electrode or case.population:
        kind = PorousCell if case.electrode else Bath
        return Cell(case, ControlVolumes(comm, None if comm.rank else kind.grid(case, comm.size)), kind)
    grid = build_grid(case.particle, MAX_UNKNOWNS * comm.size // case.material.unknowns_per_node, comm)
    unknowns = comm.allreduce(len(grid.points)) * case.material.unknowns_per_node
    check_memory(comm, unknowns, "particle", lambda share: f"use a mesh with {share:.0%} of its nodes")
    return Cell(case, ControlVolumes(comm, grid))


def _twin(case: Case, comm: MPI.Comm) -> Cell:
    if not has_communicators(comm, SPARE):  # DOLFINx would abort.
        gc.collect()
        if not has_communicators(comm, SPARE):
            raise InputError("sensitivities: MPI has no communicators for so many keys. Ask for them in several runs.")
    (cell := build(case, comm)).assembler  # noqa: B018, which takes the last of its communicators
    return cell


class Simulation:
    """A case with its forms compiled, to be run once. All methods are collective.

    It starts at the case's own start, or goes on from the `saved` checkpoint of `folder`. From its own start, it
    finds the sensitivities to the keys that are `nudged`.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm,
        folder: Path | None = None,
        saved: Checkpoint | None = None,
        nudged: Sequence[Nudged] = (),
    ) -> None:
        self._case, self._comm, self._folder, self._saved = case, comm, folder, saved
        self._built = last_run.take(case, comm, partial(build, comm=comm))
        self.cell = self._built.cell
        self.cycler = Cycler(case, self.cell)
        self._before: dict[str, Any] = saved.record["summary"] if saved else UNSTARTED
        self._mesh = signature(comm, self.cell.parts()) if folder or case.start_from else []
        try:
            if saved:
                self._resume(saved)
            elif case.start_from:
                self._start_from(case.start_from)
            self._recording = Recording(case, self.cell, comm, folder)
            self._trust = Trust(self.cell, self.cycler.stepper, case)
            if nudged:
                twin = partial(_twin, comm=comm)
                self.cycler.sensitivities = Sensitivities(case, self.cell, self.cycler.stepper, nudged, twin)
        except InputError:
            self.cycler.stepper.newton.close()
            raise

    def run(self, watch: Watch, progress: Progress | None = None) -> tuple[Result, Failure | None]:
        """The result so far, and what ended the run early if anything did."""
        sensitivities = self.cycler.sensitivities
        with closing(self.cycler.stepper.newton), closing(sensitivities) if sensitivities else nullcontext():
            return self._run(watch, progress)

    def _run(self, watch: Watch, progress: Progress | None) -> tuple[Result, Failure | None]:
        comm, folder, recording, stepper = self._comm, self._folder, self._recording, self.cycler.stepper
        if folder and self._saved:
            recording.recall(self._saved.record["recording"])
            on_root(comm, lambda: reopen(folder))
        elif folder:
            on_root(comm, lambda: prepare(folder, self._case.toml()))
        ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
        log.info(f"{stepper.unknowns:,} unknowns on {ranks} ({stepper.newton.settings})")
        for note in getattr(self._case.protocol, "notes", ()):
            log.warning(f"note: {note}")
        rough = [ROUGH] if self.cycler.sensitivities and self.cell.model.ripple > 1 else []
        for note in [*self._case.notes, *self.cell.model.volumes.notes, *rough]:
            log.warning(note)
            self.cycler.warnings.append(note)
        if stepper.unknowns > NOTICEABLE:
            release_freed()
        self._started, recording.progress = perf_counter(), progress
        failure: Failure | None = None
        try:
            self.cycler.run(recording, lambda: self._pause(watch))
            for doubt in self._trust.doubts(recording.balance_error):
                self.cycler.warnings.append(doubt)
                log.warning(doubt)
        except (SolverError, InputError, Interrupted) as error:
            if recording.failed:
                raise
            failure = error
        for option in stepper.newton.settings.unused():
            log.warning(f"PETSc did not use the option -{option}. Check its spelling.")
        summary = self._summary(failure)
        # A run that will go on gets no frame that an unbroken one would lack.
        store = recording.close(None if isinstance(failure, Interrupted) else self.cycler.moment)
        if folder and not failure:
            self._save(summary)
        curve = recording.curve.columns()
        slopes = self.cycler.sensitivities.at_rows(curve) if self.cycler.sensitivities else {}
        if not failure:
            last_run.keep(self._built)
        return Result(curve, Fields(store), summary, recording.spectra.columns(), slopes), failure

    def _same_mesh(self, saved: Checkpoint) -> bool:
        stored = saved.record["mesh"]
        return len(stored) == len(self._mesh) and np.allclose(stored, self._mesh, rtol=1e-10, atol=0)

    def _resume(self, saved: Checkpoint) -> None:
        if not self._same_mesh(saved):
            raise InputError(f"the mesh has changed since {saved.path} was written. Put it back, or use --force.")
        self.cycler.recall(saved.record["cycler"])
        restart.resume(saved, self.cell, self.cycler.stepper)

    def _start_from(self, folder: Path) -> None:
        if not on_root(self._comm, (folder / checkpoint.NAME).is_file):
            raise InputError(
                f"start_from: {folder} has no {checkpoint.NAME}. Name the output folder of a finished run."
            )
        try:
            earlier = Checkpoint(self._comm, folder)
            if not earlier.record["summary"]["completed"]:
                raise InputError(f"the run in {folder} has not finished. Finish it with --resume first.")
            if not self._same_mesh(earlier):
                raise InputError(f"the run in {folder} had another mesh. Give the particle as its case.toml does.")
            if (heat := self.cell.heat) and (temperature := earlier.record.get("temperature")):
                heat.go_on_from(temperature)
            if parasitics := self.cell.parasitics:
                parasitics.go_on_from(earlier.record.get("parasitics", {}), earlier.record["filling"])
            restart.start_from(earlier, self.cell, self.cycler.stepper, len(self.cell.optional))
        except InputError as error:
            raise InputError(f"start_from: {error}") from None
        then, now = earlier.record["filling"], self.cycler.stepper.outputs[FILLING]
        if not abs(now - then) < SAME_FILLING:
            raise InputError(
                f"start_from: the run in {folder} ended at a filling of {then:.6g}, but in this material its state "
                f"holds {now:.6g}. Keep its model, site densities and potential curves."
            )

    def _pause(self, watch: Watch) -> None:
        """Between two time steps."""
        if not self._folder:
            return
        stop, save, flush = watch.look()
        if stop or save:
            self._save(self._summary(stop or Interrupted("a checkpoint")))
            watch.saved()
        elif flush:
            self._recording.flush()
        if stop:
            raise Interrupted(stop.cause, self.cycler.moment.time)

    def _save(self, summary: dict[str, Any]) -> None:
        assert self._folder
        recording, stepper = self._recording, self.cycler.stepper
        numbers, arrays = restart.capture(self.cell, stepper, past=not summary["completed"])
        record = {
            "case": self._case.toml(),
            "mesh": self._mesh,
            "filling": float(stepper.outputs[FILLING]),
            "summary": summary,
            "stepper": numbers,
            "cycler": self.cycler.memory(),
            "recording": recording.memory(),
        }
        if heat := self.cell.heat:
            temperature = float(stepper.outputs[self.cell.place(TEMPERATURE)])
            record |= {"temperature": temperature, "heat_blocks": len(heat.blocks)}
        if parasitics := self.cell.parasitics:
            record["parasitics"] = parasitics.memory()
        with recording.writing():
            checkpoint.write(self._comm, self._folder, record, arrays)

    def _summary(self, failure: BaseException | None) -> dict[str, Any]:
        stepper, before = self.cycler.stepper, self._before
        seconds = perf_counter() - self._started - self._recording.writing_seconds
        summary = {
            "format": SUMMARY_FORMAT,
            "completed": failure is None,
            "stop_reason": str(failure) if failure else self.cycler.stop_reason,
            "skipped_steps": self.cycler.skipped,
            "warnings": list(dict.fromkeys([*before["warnings"], *self.cell.model.warnings, *self.cycler.warnings])),
            **self._recording.throughput.summary(self._case.capacity),
            **{LOSSES[own]: float(stepper.outputs[self.cell.place(own)]) for own in self.cell.outputs if own in LOSSES},
            "lithium_balance_error": float(self._recording.balance_error),
            **self.cell.model.balances(self._recording.curve.columns()),
            "solve_seconds": before["solve_seconds"] + seconds,
            "time_steps": stepper.steps,
            "rejected_steps": stepper.rejections,
            "newton_iterations": stepper.newton.iterations,
            "linear_iterations": stepper.newton.linear_iterations,
            "linear_solver": str(stepper.newton.settings),
            "unknowns": stepper.unknowns,
            "mirrors": list(self.cell.model.volumes.mirrors),
            "ranks": self._comm.size,
            "restarts": before["restarts"] + 1,
            "versions": versions(),
        }
        return self._comm.bcast(summary)
