"""How far an exported cell's curve lies from its case's, and the rates that bring it nearest."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from pfbattery.case import Case
from pfbattery.case.bpx import names
from pfbattery.constants import Array
from pfbattery.errors import SolverError
from pfbattery.exporting.writing import Writer
from pfbattery.results.result import Result

POINTS = 1000
DECADES = 3.0  # by which a first guess may move
TRIALS = 15  # runs for each rate


class Distance(NamedTuple):
    """In volts, over the case's protocol. Each step is compared from its own start, for as long as both runs last."""

    rms: float
    largest: float
    duration: float
    """The exported cell's time for the protocol over the case's."""


def _replay(writer: Writer, case: Case) -> Result:
    from pfbattery.running.api import run  # Slow to import.

    with TemporaryDirectory() as folder:
        (file := Path(folder) / "export.json").write_text(json.dumps(writer.document), encoding="utf-8")
        keys = {"protocol": case.protocol, "solver.tolerance": case.solver.tolerance}
        keys |= {"material.density": f"{case.material.density!r} kg/m^3"}
        keys |= {
            f"blend.{name}.material.density": own.material.density.text for name, own in (case.blend or {}).items()
        }
        try:
            return run({"cell": {"bpx": str(file)}}, set=keys, comm=MPI.COMM_SELF)
        except SolverError as error:
            return error.result


def _gaps(ours: Result, theirs: Result, *, beyond: bool) -> Array:
    """At even times of our run. With `beyond`, a step that has ended early counts with its last voltage."""
    steps, others = ours.curve["Step Count / 1"], theirs.curve["Step Count / 1"]
    times, gaps = (np.arange(POINTS) + 0.5) / POINTS * ours.time[-1], []
    for step in np.unique(steps):
        t, V = ours.time[steps == step], ours.voltage[steps == step]
        rows = others == step if step in others else slice(-1, None)
        at, since = times[(times >= t[0]) & (times < t[-1])], theirs.time[rows] - theirs.time[rows][0]
        at = at if beyond else at[at - t[0] <= since[-1]]
        gaps.append(np.interp(at - t[0], since, theirs.voltage[rows]) - np.interp(at, t, V))
    return np.concatenate(gaps)


def bring_near(writer: Writer, case: Case, ours: Result) -> None:
    """Fit the diffusivity and the rate constant of each stand-in to our curve."""
    from scipy.optimize import minimize  # Slow to import.

    places = [(particle, key, particle[key]) for particle in writer.guesses for key in (names.DIFFUSIVITY, names.RATE)]

    def put(decades: Array) -> None:
        for (particle, key, guess), shift in zip(places, decades, strict=True):
            if isinstance(guess, dict):
                particle[key] = guess | {"y": [y * 10 ** float(shift) for y in guess["y"]]}
            else:
                particle[key] = guess * 10 ** float(shift)

    def misfit(decades: Array) -> float:
        put(decades)
        return float(np.sqrt(np.mean(_gaps(ours, _replay(writer, case), beyond=True) ** 2)))

    if count := len(places):  # A cut-off makes the misfit too rough for derivatives.
        options = {"initial_simplex": np.eye(count + 1)[:, 1:], "maxfev": TRIALS * count, "xatol": 0.05, "fatol": 1e-4}
        bounds = [(-DECADES, DECADES)] * count
        put(minimize(misfit, np.zeros(count), method="Nelder-Mead", bounds=bounds, options=options).x)


def distance(writer: Writer, case: Case, ours: Result) -> Distance | None:
    theirs = _replay(writer, case)
    if not (gaps := _gaps(ours, theirs, beyond=False)).size:
        return None
    return Distance(float(np.sqrt(np.mean(gaps**2))), float(np.abs(gaps).max()), float(theirs.time[-1] / ours.time[-1]))
