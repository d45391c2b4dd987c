"""One case of a sweep: how it is run, and what its folder says of it."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pfbattery.case.loading import Source
from pfbattery.errors import InputError, Interrupted, SolverError
from pfbattery.parallel.logs import silenced
from pfbattery.results.folder import read_summary, replace_text
from pfbattery.running.api import run

log = logging.getLogger("pfbattery")

DONE, FAILED, REFUSED, UNFINISHED = "done", "failed", "refused", "unfinished"


@dataclass(frozen=True)
class Job:
    case: Source
    overrides: Mapping[str, Any]
    folder: Path
    label: str
    plots: bool
    no_code: bool = False

    def run(self, comm: MPI.Comm) -> None:
        """What goes wrong is noted in the folder. Collective."""
        try:
            with silenced():  # The steps of many cases would drown the sweep's own lines.
                run(
                    self.case,
                    self.folder,
                    set=self.overrides,
                    resume=True,
                    plots=self.plots,
                    no_code=self.no_code,
                    comm=comm,
                )
            status, reason = DONE, ""
        except Interrupted:  # The signal stays noted, for whoever hands out the jobs.
            status, reason = UNFINISHED, ""
        except (InputError, SolverError) as error:
            status, reason = REFUSED if isinstance(error, InputError) else FAILED, str(error)
        except Exception as error:
            status, reason = FAILED, f"{type(error).__name__}: {error}"
            if comm.size > 1:  # The group's other ranks may be waiting for this one.
                self.note(status, reason)
                raise
        if comm.rank == 0:
            self.note(status, reason)

    def note(self, status: str, reason: str) -> None:
        with suppress(OSError):  # With a full disk, it stays unfinished.
            for fault in (FAILED, REFUSED):
                (self.folder / f"{fault}.txt").unlink(missing_ok=True)
            if reason:
                self.folder.mkdir(parents=True, exist_ok=True)
                replace_text(self.folder / f"{status}.txt", reason + "\n")

    def status(self) -> tuple[str, str]:
        """And the reason for it."""
        for fault in (FAILED, REFUSED):
            with suppress(OSError):
                return fault, (self.folder / f"{fault}.txt").read_text("utf-8", "replace").strip()
        summary = read_summary(self.folder)
        return DONE if summary.get("completed") else UNFINISHED, summary.get("stop_reason", "")

    def report(self) -> None:
        status, reason = self.status()
        log.log(logging.WARNING if status in (FAILED, REFUSED) else logging.INFO, f"{self.label}: {status} ({reason})")
