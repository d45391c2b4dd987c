"""What `cycles` and `compare` take: an instrument's files, a run's folder, or either of them in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pfbattery.constants import Array
from pfbattery.errors import InputError, quoted
from pfbattery.inputs.units import MASS
from pfbattery.measurements.reading import Files, read
from pfbattery.measurements.records import Measurement, PotentialCurve, Spectra, TimeSeries
from pfbattery.measurements.trace import Trace, of_measurement, of_run
from pfbattery.results import spectra
from pfbattery.results.curve import CURRENT, FILLING, NET_CHARGE, STEP, TIME, VOLTAGE
from pfbattery.results.folder import FILES, read_summary
from pfbattery.results.ownership import RESULTS
from pfbattery.results.result import Result

CURVE = "curve.csv"

type Given = Files | Measurement | Result


@dataclass(frozen=True)
class Source:
    name: str
    content: Trace | Spectra | PotentialCurve
    inputs: tuple[Path, ...] = ()
    """The files that no result may replace."""

    @property
    def kind(self) -> str:
        kinds = {Trace: "a time series", Spectra: "an impedance spectrum", PotentialCurve: "a curve with no times"}
        return kinds[type(self.content)]


def load(given: Given, reading: Mapping[str, Any]) -> Source:
    """`reading` has the options of `pfbattery.read`. Of these, only `spectra` applies to a run."""
    if isinstance(given, Result):
        return Source("result", _of_run("result", given.curve, given.spectra, given.summary, reading))
    if not isinstance(given, Measurement):
        names = [given] if isinstance(given, str | os.PathLike) else list(given) if np.iterable(given) else [given]
        for name in names:
            if not isinstance(name, str | os.PathLike):
                raise InputError(f"{quoted(name)} is no path. Give files, a folder, a Result or what `read` gave.")
        if runs := [(name, curve) for name in names if (curve := _curve_of(Path(name)))]:
            if len(names) > 1:
                raise InputError(f"{runs[0][0]}: a run cannot be joined to other files. Name it alone, or use compare.")
            return _stored_run(str(runs[0][0]), runs[0][1], reading)
        given = read(names, **reading)
    assert isinstance(given, TimeSeries | Spectra | PotentialCurve)
    more = f" and {len(given.files) - 1} more" if len(given.files) > 1 else ""
    return Source(
        given.files[0] + more if given.files else "measurement",
        of_measurement(given) if isinstance(given, TimeSeries) else given,
        tuple(map(Path, given.files)),
    )


def grams(mass: str) -> float:
    return 1e3 * MASS.positive(mass, "--mass")


def _curve_of(path: Path) -> Path | None:
    """The curve of a run, given its folder or the file itself under any name."""
    try:
        if (path / "sweep.json").is_file():
            raise InputError(f"{path}: this is a sweep. Name the folders of its cases, which lie within it.")
        if (path / "fit.json").is_file() and not (path / CURVE).is_file():
            raise InputError(f"{path}: this is a fit. Run its redraw.toml, and name the folder of that run.")
        curve = path / CURVE if path.is_dir() else path
        return curve if curve.is_file() and RESULTS[CURVE](curve) else None
    except OSError:  # The reader says what is wrong with the path.
        return None


def _stored_run(name: str, curve: Path, reading: Mapping[str, Any]) -> Source:
    folder, in_place = curve.parent, curve.name == CURVE
    summary = read_summary(folder) if in_place else {}
    if in_place and not summary and (folder / "checkpoint.h5").is_file():
        summary = {"completed": False, "stop_reason": "it is still going on, or was killed."}
    with curve.open("rb") as file:
        counted = [NET_CHARGE] * (NET_CHARGE.encode() in file.readline())
    table = _columns(curve, TIME, VOLTAGE, CURRENT, STEP, FILLING, *counted)
    spectrum = folder / spectra.NAME
    wanted = in_place and reading.get("spectra") and spectrum.is_file()
    own = _columns(spectrum, spectra.FREQUENCY, spectra.REAL, spectra.IMAGINARY, spectra.SPECTRUM) if wanted else {}
    inputs = (curve, *(folder / file for file in FILES if in_place))
    return Source(name, _of_run(name, table, own, summary, reading), inputs)


def _columns(path: Path, *names: str) -> dict[str, Array]:
    options = pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.float64()))
    try:
        table = pyarrow.csv.read_csv(path, convert_options=options)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: this result is damaged: {quoted(str(error))}. Run its case again.") from None
    columns = {name: table[name].to_numpy() for name in names}
    faulty = ~np.isfinite(list(columns.values())).all(axis=0)
    if TIME in columns:
        faulty[1:] |= np.diff(columns[TIME]) < 0
    if faulty.any() or not len(table):
        line = faulty.argmax() + 2 if len(table) else 2
        raise InputError(f"{path}, line {line}: a value is missing or out of order. Run its case again.")
    return columns


def _of_run(
    name: str, curve: dict[str, Array], own: dict[str, Array], summary: dict[str, Any], reading: Mapping[str, Any]
) -> Trace | Spectra:
    if not reading.get("spectra"):
        return of_run(curve, summary)
    if not len(own.get(spectra.FREQUENCY, ())):
        raise InputError(f"{name}: this run has no spectrum. Add an Impedance step to its protocol.")
    impedance = own[spectra.REAL] + 1j * own[spectra.IMAGINARY]
    return Spectra(frequency=own[spectra.FREQUENCY], impedance=impedance, spectrum=own[spectra.SPECTRUM].astype(int))
