"""`converge`: check the input and the folder, make the runs, and write what they show."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from pfbattery.case.loading import Source, load
from pfbattery.constants import HOUR
from pfbattery.converging.distances import CAPACITY, CURRENT, IMPEDANCE, VOLTAGE, Errors, Run
from pfbattery.converging.findings import findings, in_words
from pfbattery.converging.meshes import Meshes
from pfbattery.converging.study import Study
from pfbattery.errors import InputError, quoted
from pfbattery.inputs import units
from pfbattery.inputs.code import permission
from pfbattery.inputs.sources import noting
from pfbattery.parallel.logs import silenced
from pfbattery.parallel.ranks import on_root, together
from pfbattery.results import notebook
from pfbattery.results.folder import locked, write_picture, writing
from pfbattery.results.output import as_json, check_free, write
from pfbattery.running.api import inputs_of, run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
SUMMARY, PICTURE = NAMES = "converge.json", "converge.png"
WANTED = {VOLTAGE: 1.0, CURRENT: 0.5, CAPACITY: 0.5, IMPEDANCE: 0.5}
PERCENT = units.Dimension("a share", "0.5 %", {"percent": 1})
MAX_UNKNOWNS = 50_000  # for each rank: a 3D discharge of that size takes up to a few minutes
ACCURACY = units.Dimension("a voltage or a share in %", "1 mV", {"V": 1})


@dataclass(frozen=True, repr=False, eq=False)
class Convergence:
    """What `converge` returns, the same on every rank."""

    summary: dict[str, Any]
    """The content of converge.json."""
    _study: Study

    @property
    def error(self) -> dict[str, float]:
        """The estimated error of the case as it is, such as `voltage_mV` and `capacity_Ah`."""
        return self.summary["error"]

    @property
    def asymptotic(self) -> bool:
        """Whether the runs converge as they should, so that the estimate can be trusted."""
        return self.summary["asymptotic"]

    @property
    def notes(self) -> list[str]:
        return self.summary["notes"]

    def plot(self) -> "Figure":
        """The panels of converge.png."""
        from pfbattery.converging.picture import draw  # matplotlib is slow to import.

        return notebook.showable(draw(self._study, self.summary))

    def __repr__(self) -> str:
        return "\n".join(in_words(self.summary))


def converge(
    case: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    mesh: Any = None,
    accuracy: str | Sequence[str] = (),
    max_unknowns: int | None = None,
    force: bool = False,
    plots: bool = True,
    no_code: bool = False,
    comm: MPI.Comm | None = None,
) -> Convergence:
    """Estimate the error that a case's mesh and tolerance leave, as `pfbattery converge` does.

    Args:
        case: A case file, or a dictionary with the same keys.
        output: The folder for the result files. Without one, nothing is written.
        set: Dotted keys and the values that replace the case's own, as for `run`.
        mesh: A DOLFINx mesh in place of the particle's shape, as for `run`.
        accuracy: What is wanted: a voltage, by default "1 mV"; a share for the capacity, the current and the
            impedance, by default "0.5 %"; or a list of both.
        max_unknowns: No finer mesh has more, unless there would be none to compare. By default 50,000 for each rank.
        force: Replace the results that `output` holds.
        plots: Draw converge.png.
        no_code: Refuse a case that would run a Python file.
        comm: The ranks that share each run, by default the mesh's or else all.

    Raises:
        InputError: On every rank, for bad input or a full disk.
        SolverError: On every rank, if the case itself cannot be solved. Another run's failure becomes a note.
    """
    own, folder, wanted = None, None if output is None else Path(output), _wanted(accuracy)
    if mesh is not None:
        from pfbattery.running.own_mesh import OwnMesh

        own = OwnMesh(mesh, comm, None)
        comm = own.comm
    comm = MPI.COMM_WORLD if comm is None else comm
    if max_unknowns is not None and not (isinstance(max_unknowns, int | float) and max_unknowns >= 1):
        raise InputError(f"--max-unknowns: {quoted(max_unknowns)} is not a count. Give one, such as 200000.")
    name = None if isinstance(case, Mapping) else str(case)

    def solve(keys: dict[str, Any]) -> Run:
        with silenced():
            return Run.of(run(case, set={**(set or {}), **keys, "output.fields": []}, mesh=mesh, comm=comm))

    def claim(place: Path) -> None:
        stack.enter_context(locked(place))
        check_free(place, [place / file for file in NAMES], inputs_of(checked, named), force=force)

    def save(place: Path, summary: dict[str, Any]) -> None:
        with writing(place):
            (place / PICTURE).unlink(missing_ok=True)
        write(place / SUMMARY, as_json("converge", FORMAT, summary))

    def conclude(*, completed: bool) -> dict[str, Any]:
        summary = {"case": name, "completed": completed} | findings(study, checked.capacity / HOUR)
        if folder:
            on_root(comm, lambda: save(folder, summary))
        return summary

    with ExitStack() as stack, permission(no_code=no_code), silenced(unless=comm.rank == 0):
        with together(comm), noting() as named:
            checked = (own.load if own else load)(case, set)
        if folder:
            on_root(comm, lambda: claim(folder))
        limit = max_unknowns or MAX_UNKNOWNS * comm.size
        study = Study(solve, Meshes.of(checked), checked.solver.tolerance, wanted, limit)
        for _ in study.make():
            conclude(completed=False)  # A job that is killed in a larger run keeps what the smaller ones show.
        result = Convergence(conclude(completed=True), study)
        if folder and plots:
            on_root(comm, lambda: write_picture(folder / PICTURE, result.plot()))
    return result


def _wanted(accuracy: str | Sequence[str]) -> Errors:
    given: Errors = {}
    for text in accuracy if isinstance(accuracy, list | tuple) else [accuracy]:
        if str(text).strip().endswith("%"):
            percent = PERCENT.positive(str(text).replace("%", " percent"), "--accuracy")
            own = dict.fromkeys((CURRENT, CAPACITY, IMPEDANCE), float(f"{percent:.12g}"))
        else:
            own = {VOLTAGE: float(f"{1e3 * ACCURACY.positive(text, '--accuracy'):.12g}")}
        if given.keys() & own:
            raise InputError('--accuracy: give one voltage and one share at most, as in "1 mV" and "0.5 %".')
        given |= own
    return WANTED | given
