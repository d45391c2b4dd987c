"""`export`: write a porous cell as BPX, and measure what that loses."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pfbattery.case.loading import Source, load
from pfbattery.errors import InputError, SolverError
from pfbattery.exporting.distance import Distance, bring_near, distance
from pfbattery.exporting.writing import Writer
from pfbattery.inputs.code import permission
from pfbattery.inputs.sources import noting
from pfbattery.parallel.logs import silenced
from pfbattery.parallel.ranks import on_root, start_petsc
from pfbattery.results.folder import check_writable, replace_text, writing
from pfbattery.results.ownership import EXPORTED, check_ours, check_unread


@dataclass(frozen=True)
class Export:
    bpx: dict[str, Any]
    """The file's content."""
    notes: list[str]
    """What BPX could not hold, and how far that moves the curve. Without any, the file is the same cell."""
    distance: Distance | None
    """Its `rms` and `largest`, in volts, and the ratio of the `duration`s; None where nothing was lost."""


def export(
    case: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    force: bool = False,
    no_code: bool = False,
) -> Export:
    """Write a porous cell as a BPX file, as `pfbattery export` does.

    Args:
        case: A case file, such as a fit's redraw.toml, or a dictionary with the same keys.
        output: The .json file to write. Without one, nothing is written.
        set: Dotted keys and the values that replace the case's own.
        force: Replace an `output` that pfbattery wrote before.
        no_code: Refuse a case that would run a Python file.
    """
    start_petsc(MPI.COMM_WORLD)
    with permission(no_code=no_code):  # One rank is quick enough, and several must not write the same file.
        return on_root(MPI.COMM_WORLD, lambda: _export(case, set, None if output is None else Path(output), force))


def _export(case: Source, set: Mapping[str, Any] | None, path: Path | None, force: bool) -> Export:
    with noting() as inputs:
        checked = load(case, set)
    if not checked.electrode:
        name = "case" if isinstance(case, Mapping) else case
        raise InputError(f"{name}: BPX describes a porous cell, but electrode is missing. Add an [electrode] table.")
    if path:
        _claim(path, inputs, force=force)
    with silenced():
        writer, found = Writer(checked), None
        if writer.losses:
            from pfbattery.running.api import run  # Slow to import.

            try:
                ours = run(case, set=set, comm=MPI.COMM_SELF)
            except SolverError as error:
                ours = error.result
            if len(ours.time) and ours.time[-1]:
                bring_near(writer, checked, ours)
                found = distance(writer, checked, ours)
            writer.losses.append(_verdict(found))
    if path:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_text(path, json.dumps(writer.document, indent=2, allow_nan=False) + "\n")
    return Export(writer.document, [*checked.notes, *writer.losses], found)


def _claim(path: Path, inputs: set[Path], *, force: bool) -> None:
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: a BPX file ends in .json. Give another name with -o.")
    check_unread([path], inputs)
    check_ours([path], EXPORTED)
    if path.exists() and not force:
        raise InputError(f"{path}: exists already. Replace it with --force, or choose another name with -o.")
    check_writable(path.parent)


def _verdict(found: Distance | None) -> str:
    if not found:
        return "The distance between the two curves is unknown, since the case's protocol takes no time."
    return (
        f"Under the case's protocol, the file's voltage differs by {1e3 * found.rms:.3g} mV RMS and at most "
        f"{1e3 * found.largest:.3g} mV, and its duration by {100 * (found.duration - 1):+.2f} %."
    )
