"""What a sweep leaves: sweep.csv, with a row for each case, and sweep.png."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pfbattery.case import load
from pfbattery.constants import Array
from pfbattery.inputs.units import NUMBER
from pfbattery.results.capacity import CHARGING, DISCHARGING, Throughput
from pfbattery.results.curve import FILLING, STEP, Curve
from pfbattery.results.folder import read_summary
from pfbattery.results.result import Result
from pfbattery.study.jobs import DONE, Job
from pfbattery.study.variants import Values, text

FROM_SUMMARY = "lithium_balance_error", "time_steps", "solve_seconds"


@dataclass(frozen=True)
class Sweep:
    """What `sweep` returns: the rows of sweep.csv, with each value as it was given."""

    folder: Path
    rows: list[dict[str, Any]]

    @property
    def unfinished(self) -> list[dict[str, Any]]:
        """The rows of the cases that failed, or have not run to their end."""
        return [row for row in self.rows if row["status"] != DONE]

    def result(self, index: int) -> Result:
        """Of the case in that row."""
        return Result.read(folder := self.folder / self.rows[index]["folder"], read_summary(folder))


def read_curve(job: Job) -> dict[str, Array] | None:
    with suppress(OSError, ValueError):
        (curve := Curve([])).recall((job.folder / "curve.csv").read_bytes())
        return curve.columns() if curve.rows else None
    return None


def row(job: Job, values: Values, keys: Sequence[str], curve: dict[str, Array] | None) -> dict[str, Any]:
    """Only a finished case has figures, so that none of the others can pass for one."""
    status, reason = job.status()
    cells = {key: values.get(key) for key in keys} | {"status": status}
    if status == DONE and curve:
        cells |= {f"Final {name}": float(column[-1]) for name, column in curve.items() if name != STEP}
        summary = read_summary(job.folder)
        passed = summary if DISCHARGING in summary else _from_filling(job, curve[FILLING])
        cells |= {"Discharging Capacity / Ah": passed[DISCHARGING], "Charging Capacity / Ah": passed[CHARGING]}
        cells |= {key: value for key, value in summary.items() if key in FROM_SUMMARY}
    return cells | {"stop_reason": reason, "folder": f"{job.folder.parent.name}/{job.folder.name}"}


def _from_filling(job: Job, filling: Array) -> dict[str, float]:
    """The capacities of a run by an older version, whose summary lacks them."""
    (throughput := Throughput(float(filling[0]))).follow(filling.tolist())
    return throughput.summary(load(job.case, job.overrides).capacity)


def as_csv(rows: Sequence[dict[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    writer = csv.writer(stream := io.StringIO(), lineterminator="\n")
    writer.writerows([list(map(_cell, names)), *([_cell(row.get(name)) for name in names] for row in rows)])
    return stream.getvalue()


def _cell(value: Any) -> str:
    """A spreadsheet would run text that begins like a formula."""
    cell = "" if value is None else text(value)
    return "'" + cell if cell.startswith(tuple("=+-@\t\r")) and not re.fullmatch(NUMBER, cell) else cell
