"""`fit`: check the options, read the files, and hand over to the fit that the technique needs."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from pfbattery.analysis.findings import Findings
from pfbattery.analysis.options import SERVES, Options, read_options
from pfbattery.analysis.report.files import Fit, as_fit, check_free, write
from pfbattery.errors import InputError
from pfbattery.inputs.code import permission
from pfbattery.inputs.sources import noting
from pfbattery.measurements.holds import find_holds
from pfbattery.measurements.pulses import find_pulses
from pfbattery.measurements.reading import Files, read
from pfbattery.measurements.records import Measurement, PotentialCurve, Spectra, TimeSeries
from pfbattery.measurements.sweeps import find_sweeps
from pfbattery.parallel.ranks import on_root, start_petsc
from pfbattery.results.folder import check_writable, locked

FINDERS = {"gitt": find_pulses, "pitt": find_holds, "cv": find_sweeps}
KINDS = {
    TimeSeries: "a time series",
    Spectra: "an impedance spectrum",
    PotentialCurve: "a potential curve with no times",
}


def fit(
    technique: Literal["gitt", "pitt", "cv", "eis"],
    files: Files | Measurement,
    output: str | os.PathLike[str] | None = None,
    *,
    material: str | os.PathLike[str] | None = None,
    mass: str | None = None,
    radius: str | None = None,
    shape: Literal["slab", "cylinder", "sphere"] = "sphere",
    temperature: str = "298.15 K",
    density: str | None = None,
    site_density: str | None = None,
    active_share: float = 1.0,
    initial_filling: float | None = None,
    model: Literal["sharp-interface", "diffusion"] | None = None,
    driving_force: Literal["nernst", "zhu2010"] | None = None,
    resistance: str | None = None,
    exchange_current: str | None = None,
    together: bool = False,
    with_rest: bool = False,
    spread: float | Literal["fit"] | None = None,
    charge: str | None = None,
    skip: str | None = None,
    circuit: str | None = None,
    guess: Sequence[float] | Mapping[str, float] | None = None,
    slope: str | None = None,
    charge_transfer: str | None = None,
    weighting: Literal["modulus", "unit"] | None = None,
    frequencies: Sequence[str] | None = None,
    filling: float | Sequence[float] | None = None,
    shell: Literal["alpha", "beta"] | None = None,
    force: bool = False,
    plots: bool = True,
    no_code: bool = False,
    progress: Callable[[float], None] | None = None,
    **reading: Any,
) -> Fit:
    """Find a material's parameters from a measurement, as `pfbattery fit` does. docs/fitting.md explains the options.

    Args:
        files: An instrument's files, or what `pfbattery.read` made of them.
        output: The folder for the table, the material and the report. Without one, nothing is written.
        material: A name such as "lfp", which gives the densities alone; or a preset or a material.toml, which gives
            the potential curves too.
        force: Replace the results that `output` holds.
        plots: Write report.html.
        no_code: Refuse input that would run a Python file. A `material` never does.
        progress: Called now and then with the share done.
        reading: The options of `pfbattery.read`.
    """
    filling = [filling] if isinstance(filling, int | float) else filling
    given = {key: value for key, value in locals().items() if key in Options.model_fields}

    def work() -> Fit:
        with noting() as inputs:
            options = read_options(given)
            with suppress(InputError):  # Reads the material's files. A fit that needs them says what is wrong.
                _ = options.curves
        if output is not None:
            check_writable(Path(output))
        reading.setdefault("spectra", technique == "eis")
        measurement = files if isinstance(files, Measurement) else read(files, **reading)
        if output is None:
            return as_fit(_analyse(measurement, options, progress or (lambda _: None)))
        with locked(folder := Path(output)):
            check_free(folder, [*map(Path, measurement.files), *inputs], force=force)
            result = as_fit(findings := _analyse(measurement, options, progress or (lambda _: None)))
            write(folder, findings, result, [Path(name).name for name in measurement.files], plots=plots)
        return result

    # One rank is quick enough, and several must not write the same files.
    start_petsc(MPI.COMM_WORLD)
    with permission(no_code=no_code):
        return on_root(MPI.COMM_WORLD, work)


def _analyse(measurement: Measurement, options: Options, progress: Callable[[float], None]) -> Findings:
    name = measurement.files[0] if measurement.files else "the measurement"
    if isinstance(measurement, Spectra) and options.technique == "eis" and options.model:
        from pfbattery.analysis.eis.model import fit_model

        return fit_model(measurement, options, progress)
    if isinstance(measurement, Spectra) and options.technique == "eis":
        from pfbattery.analysis.eis import fit_spectra

        keys = "temperature", "radius", *(key for key, techniques in SERVES.items() if "eis" in techniques)
        known = {key: value for key in keys if (value := getattr(options, key)) is not None}
        return fit_spectra(measurement, options.electrode() if options.mass and options.radius else None, **known)
    if not isinstance(measurement, TimeSeries) or options.technique == "eis":
        remedy = {TimeSeries: "Use fit gitt, pitt or cv", Spectra: "Use fit eis"}.get(
            type(measurement), "Check the file"
        )
        raise InputError(
            f"{name}: this is {KINDS[type(measurement)]}, which fit {options.technique} cannot use. {remedy}."
        )
    electrode, titration = options.electrode(), FINDERS[options.technique](measurement)

    # The solver is slow to import.
    from pfbattery.analysis.fitting.model_fit import fit_titration
    from pfbattery.analysis.report.summary import summarise

    try:
        fitted = fit_titration(titration, electrode, options, progress)
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix('case: ')}") from None
    return summarise(*fitted)
