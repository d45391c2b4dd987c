"""`compare`: any results and measurements in one figure, with their distances from the first."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pfbattery.analysis.comparing.curves import Curves, Key, onset, over_capacity, over_frequency, over_time, turned
from pfbattery.analysis.comparing.distances import Difference, differences, measures
from pfbattery.analysis.cycling.sources import Given, Source, grams, load
from pfbattery.analysis.report.files import csv_text
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.measurements.records import PotentialCurve, Spectra
from pfbattery.measurements.trace import Trace
from pfbattery.results import notebook
from pfbattery.results.folder import writing
from pfbattery.results.output import as_json, check_free, claimed, write
from pfbattery.results.ownership import COMPARED

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FORMAT = 1
FILES = ("compare.json", "compare.csv", "compare.png")
SINGLE = (".png", ".svg", ".csv", ".json", ".html")
NOT_WRITTEN = (".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".xlsx", ".txt")
WORDS = {"against": ("time", "capacity", "fraction", "frequency"), "align": ("start", "current")}
LITTLE_OVERLAP = 0.8
CAPTION = "The first is the reference, in grey. A difference is the other curve less the reference."


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `pfbattery.compare` found."""

    table: dict[str, np.ndarray]
    """The columns of compare.csv, with a row for each source but the first."""

    against: str
    notes: list[str]
    warnings: list[str]
    _unit: str
    _curves: list[Curves]
    _differences: list[dict[Key, Difference]]

    def plot(self) -> "Figure":
        from pfbattery.analysis.comparing.picture import Overlay  # matplotlib is slow to import.

        key, unit = ("rms_mV", "mV") if "rms_mV" in self.table else ("rms_percent", "%")
        rows = zip(self.table["name"], self.table[key], strict=True)
        labels = [str(self.table["reference"][0]), *(f"{name}: {rms:.3g} {unit} RMS" for name, rms in rows)]
        return notebook.showable(Overlay(self.against, self._unit, labels, self._curves, self._differences).draw())

    def to_pandas(self) -> "pandas.DataFrame":
        return notebook.data_frame(self.table)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._curves)} against {self.against}>"

    def _repr_html_(self) -> str:
        return notebook.html(f"Compared against {self.against}", self.table, self.warnings, self.plot())


def compare(
    sources: Iterable[Given] | Mapping[str, Given],
    output: str | os.PathLike[str] | None = None,
    *,
    against: Literal["time", "capacity", "fraction", "frequency"] | None = None,
    align: Literal["start", "current"] = "start",
    cycle: int | None = None,
    mass: str | Sequence[str] | None = None,
    force: bool = False,
    plots: bool = True,
    **reading: Any,
) -> Comparison:
    """Overlay results and measurements, as `pfbattery compare` does. See docs/cycles.md.

    Args:
        sources: Two or more, or a dictionary of them by name. The first is the reference. Each is an instrument's
            files, a run's folder, a `Result`, or what `pfbattery.read` gave.
        output: A folder; or one file, which ends in .png, .svg, .html, .csv or .json. Without it, nothing is written.
        against: By default the time, if all have one. "fraction" scales each half cycle's capacity to one.
        align: Count the time from each one's first row, or from its first current.
        cycle: Take only this cycle of each.
        mass: Of the active material, for capacities in mAh/g: once, or once for each source.
        force: Replace an earlier comparison at `output`.
        plots: Draw compare.png in a folder.
        reading: The options of `pfbattery.read`, for every measured file.
    """
    many = np.iterable(sources) and not isinstance(sources, str)
    given = list(sources.values() if isinstance(sources, Mapping) else sources) if many else []
    if len(given) < 2:
        raise InputError("compare needs two or more results or measurements. Name the reference first.")
    for option, word in (("against", against), ("align", align)):
        if word is not None and word not in WORDS[option]:
            raise InputError(f"--{option}: unknown word {quoted(word)}. {suggest(str(word), WORDS[option])}")
    if cycle is not None and not (isinstance(cycle, int | np.integer) and cycle > 0):
        raise InputError(f"--cycle: {quoted(cycle)} is no cycle's number. They count from 1.")
    masses = _masses(mass, len(given))
    if output is not None:
        _check(Path(output), [Path(own) for own in given if isinstance(own, str | os.PathLike)], force=force)

    loaded = _loaded(given, reading | {"spectra": True} if against == "frequency" else reading)
    names = list(map(str, sources)) if isinstance(sources, Mapping) else _names(loaded)
    found = _compared(loaded, names, against, align, cycle, masses)
    if output is not None:
        _write(Path(output), found, [path for source in loaded for path in source.inputs], force=force, plots=plots)
    return found


def _masses(mass: str | Sequence[str] | None, count: int) -> Sequence[float | None]:
    if mass is None:
        return [None] * count
    masses = [grams(text) for text in (mass if np.iterable(mass) and not isinstance(mass, str) else [mass])]
    if len(masses) not in (1, count):
        raise InputError(f"--mass: give it once, or once for each of the {count} that are compared.")
    return masses * (count // len(masses))


def _loaded(given: list[Given], reading: dict[str, Any]) -> list[Source]:
    """Beside a measured spectrum, a run stands for its spectra."""
    loaded = [load(own, reading) for own in given]
    if any(isinstance(source.content, Spectra) for source in loaded):
        for k, source in enumerate(loaded):
            if isinstance(source.content, Trace) and not source.content.measured:
                loaded[k] = load(given[k], {"spectra": True})
    return loaded


def _names(sources: list[Source]) -> list[str]:
    names = [source.name for source in sources]
    return [f"{name} ({k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]


def _compared(
    sources: list[Source],
    names: list[str],
    against: str | None,
    align: str,
    cycle: int | None,
    masses: Sequence[float | None],
) -> Comparison:
    units = {source.content.capacity_unit for source in sources if isinstance(source.content, PotentialCurve)}
    if any(isinstance(source.content, Spectra) for source in sources):
        against = against or "frequency"
    against = against or ("fraction" if "1" in units else "capacity" if units or masses[0] else "time")
    unit = "1" if against == "fraction" else "mAh/g" if masses[0] or "mAh/g" in units else "Ah"
    for option, unused in (
        ("--mass", masses[0] and against != "capacity"),
        ("--align", align != "start" and against != "time"),
        ("--cycle", cycle and against == "frequency"),
    ):
        if unused:
            raise InputError(f"{option} has no effect against {against}. Leave it out, or see --against.")
    if against == "time":
        curves = [over_time(source, align, cycle) for source in sources]
    elif against == "frequency":
        curves = [over_frequency(source) for source in sources]
    else:
        curves = [over_capacity(source, unit, mass, cycle) for source, mass in zip(sources, masses, strict=True)]

    notes = [f"{name}: {note}" for name, source in zip(names, sources, strict=True) for note in source.content.notes]
    for k in range(1, len(sources)):
        # The order of a table's rows need not be that in which they were measured.
        for j in (k, 0) if k == 1 else (k,):
            lone = isinstance(sources[j].content, PotentialCurve) and len(curves[j]) == 1
            if lone and not curves[k].keys() & curves[0].keys():
                curves[j] = turned(curves[j])
                notes.append(f"{names[j]}: it has no times, and was taken from its last row to its first.")
    found = [{}, *(differences(curves[0], own) for own in curves[1:])]
    for name, own in zip(names[1:], found[1:], strict=True):
        if not own:
            shared = f"range of {against}" if against in ("time", "frequency") else "half cycle"
            raise InputError(f"{name}: has no {shared} in common with {names[0]}. Check both, or see --against.")
    rows = [
        {"name": name, "reference": names[0], **measures(curves[0], own, difference)}
        for name, own, difference in zip(names[1:], curves[1:], found[1:], strict=True)
    ]
    table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    warnings = list(_warnings(sources, names, table, from_start=against == "time" and align == "start" and not cycle))
    return Comparison(table, against, notes, warnings, unit, curves, found)


def _warnings(
    sources: list[Source], names: list[str], table: dict[str, np.ndarray], *, from_start: bool
) -> Iterator[str]:
    traces = {name: own.content for name, own in zip(names, sources, strict=True) if isinstance(own.content, Trace)}
    yield from (f"{name}: {text}" for name, trace in traces.items() for text in trace.warnings)
    for name, overlap in zip(names[1:], table["overlap"], strict=True):
        if overlap < LITTLE_OVERLAP:
            yield f"{name} covers {100 * overlap:.2g} % of {names[0]}. The distances are for that part alone."
    if from_start:
        waits = [onset(trace) - trace.time[0] for trace in traces.values()]
        if np.ptp(waits) > 0.01 * min(np.ptp(trace.time) for trace in traces.values()):
            yield f"The currents begin up to {np.ptp(waits):.0f} s apart. --align current counts the time from there."


def _is_file(output: Path) -> bool:
    return output.suffix.lower() in SINGLE and not os.path.isdir(output)  # noqa: PTH112, since Path.is_dir can raise


def _check(output: Path, inputs: list[Path], *, force: bool) -> None:
    if output.suffix.lower() in NOT_WRITTEN:
        raise InputError(f"{output}: compare writes no {output.suffix}. Name a folder, or end in {', '.join(SINGLE)}.")
    if _is_file(output):
        check_free(output, [output], inputs, force=force, kinds=COMPARED)
    else:
        check_free(output, [output / name for name in FILES], inputs, force=force)


def _write(output: Path, found: Comparison, inputs: list[Path], *, force: bool, plots: bool) -> None:
    if _is_file(output):
        content = _content(found, output.suffix.lower())
        _check(output, inputs, force=force)
        with writing(output):
            output.parent.mkdir(parents=True, exist_ok=True)
        return write(output, content)
    with claimed(output, FILES, inputs, force=force):
        for name in FILES if plots else FILES[:-1]:
            write(output / name, _content(found, Path(name).suffix))


def _content(found: Comparison, suffix: str) -> str | bytes:
    if suffix == ".csv":
        return csv_text(found.table)
    if suffix == ".json":
        rows = [{key: column[k].item() for key, column in found.table.items()} for k in range(len(found.table["name"]))]
        stored = {"against": found.against, "distances": rows, "notes": found.notes, "warnings": found.warnings}
        return as_json("compare", FORMAT, stored)
    if suffix == ".png":
        return notebook.png(found.plot())
    if suffix == ".svg":
        found.plot().savefig(stream := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": "pfbattery"})
        return stream.getvalue()
    from pfbattery.analysis.cycling.page import render, texts

    table = {
        key: own.tolist() if key == "name" else texts(own) for key, own in found.table.items() if key != "reference"
    }
    picture = notebook.address(notebook.png(found.plot()))
    return render(
        title="Comparison",
        sources=[found.table["reference"][0], *found.table["name"]],
        sections=[{"title": f"Against {found.against}", "address": picture, "caption": CAPTION, "table": table}],
        notes=found.notes,
        warnings=found.warnings,
    )
