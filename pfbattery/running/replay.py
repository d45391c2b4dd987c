"""Many short experiments at once: a particle for each, all in one mesh, with the derivatives of what they give.

Each particle runs on its own clock, so that all change their drive at the same moment, however long their steps are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.special import ndtri

from pfbattery.case import Case
from pfbattery.cells.cell import Cell
from pfbattery.constants import Array, Indices
from pfbattery.fem.numbers import times
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.building import build_grid
from pfbattery.materials.equilibrium import Rest
from pfbattery.modelling.discrete import Discretised
from pfbattery.running.limits import model_events
from pfbattery.solver.bdf import value_weights
from pfbattery.solver.events import Event
from pfbattery.solver.sensitivity import Sensitivities
from pfbattery.solver.stepper import StepFailure, Stepper

IDLE = 1e-9  # the pace of a particle that has nothing to do
SIZES = 9
MAX_STEPS = 3000  # under one drive
KEYS = {  # the models' parameters, by the names that the fits give them
    "spread": "size",
    "mobility": "interface.mobility",
    "level": "interface.equilibrium_potential",
    "exchange_current": "kinetics.rate_constant",
}


@dataclass(frozen=True)
class Drive:
    """A C-rate or a voltage of `level` + `slope`·t. The other of the two is wanted at `times`, from its start."""

    duration: float
    level: float
    by_voltage: bool = False
    slope: float = 0.0
    times: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Experiment:
    start: Rest
    drives: Sequence[Drive]


class Response(NamedTuple):
    """At all of an experiment's times, end to end. `slopes` has a column for each parameter that was asked for."""

    values: Array
    slopes: Array


def spread_sizes(spread: Array | float) -> Array:
    """Equal volumes of a log-normal distribution about 1, whose logarithm has this standard deviation."""
    z = ndtri((np.arange(SIZES) + 0.5) / SIZES)
    return np.exp(np.multiply.outer(spread, z / z.std()))


class Replay:
    """The case gives the material and the particle. Each experiment has its own `values` of the `varied` parameters.

    If "spread" is one of them, an experiment has several particles at one voltage: see `spread_sizes`.
    """

    def __init__(self, case: Case, experiments: Sequence[Experiment], varied: Sequence[str]) -> None:
        self.experiments, self._each = list(experiments), SIZES if "spread" in varied else 1
        grid = build_grid(case.particle, 10**6).copies(len(experiments) * self._each)
        volumes = ControlVolumes(MPI.COMM_SELF, grid, [KEYS.get(name, name) for name in varied])
        self._cell = cell = Cell(case, volumes, sharing=self._each)
        self._parameters, self.model, pace = volumes.parameters, cell.model, volumes.numbers()
        self.values = dict(zip(varied, self._parameters.values[:: self._each].T.copy(), strict=True))
        self._pace, share = pace.x.array.reshape(-1, self._each), volumes.constant(1 / self._each)
        assert isinstance(self.model, Discretised)
        self._tolerance, self.model.particle.quiet = case.solver.tolerance, True

        equations = [
            replace(own, storage=times(own.storage, share), rate=times(own.rate, share * pace))
            for own in cell.system.equations
        ]
        self.stepper = Stepper(replace(cell.system, equations=equations), cell.observe, tolerance=case.solver.tolerance)
        self._sensitivities = Sensitivities(self.stepper, self._parameters.function)
        owners = [np.arange(volumes.count) if e.unknown.ufl_element().is_real else volumes.particle for e in equations]
        owners = [*(own // self._each for own in owners[:-1]), np.arange(len(experiments))]
        self._owners = np.concatenate(list(map(np.repeat, owners, self.stepper.assembler.widths)))

    def close(self) -> None:
        self.stepper.newton.close()

    def __call__(self, which: Sequence[int], scales: Mapping[str, Array]) -> dict[int, Response]:
        """Run these experiments. Those that the solver cannot follow are left out of the answer.

        The slopes are by each parameter in `scales`, times each experiment's scale.
        """
        count, running = len(self.experiments), list(which)
        directions = np.zeros((*self._parameters.values.shape, len(scales)))
        for place, (name, values) in enumerate(self.values.items()):
            own, slope = np.repeat(values, self._each), np.ones(len(directions))
            if name == "spread":
                own, slope = spread_sizes(values).ravel(), (spread_sizes(values) * np.log(spread_sizes(1))).ravel()
            self._parameters.values[:, place] = own
            if name in scales:
                directions[:, place, list(scales).index(name)] = slope * np.repeat(scales[name], self._each)
        self._drop = directions[:: self._each, list(self.values).index("drop")]
        while running:
            try:
                return self._run(running, directions.reshape(-1, len(scales)))
            except StepFailure:
                # At a vanishing step, only the particle at fault still moves.
                with np.errstate(all="ignore"):
                    moves = np.nan_to_num(self.stepper.unrest(), nan=1e300, posinf=1e300)
                running.pop(int(np.bincount(self._owners, moves, count)[running].argmax()))
        return {}

    def _run(self, running: list[int], directions: Array) -> dict[int, Response]:
        cell, rests = self._cell, [experiment.start for experiment in self.experiments]

        def start() -> None:
            self.model.settle([rest for rest in rests for _ in range(self._each)])
            cell.circuit[:] = [(rest.voltage, 0.0, 0.0) for rest in rests]

        start()
        self._sensitivities.begin(directions, start)
        self.stepper.reload(afresh=True)
        self._events = model_events(cell)
        parts: dict[int, list[Array]] = {k: [] for k in running}
        cell.drives[:] = 0.0
        for step in range(max(len(self.experiments[k].drives) for k in running)):
            drives = {k: self.experiments[k].drives[step] for k in running if step < len(self.experiments[k].drives)}
            for k, part in zip(drives, self._drive(drives), strict=True):
                parts[k].append(part)
        whole = {k: np.concatenate(part) for k, part in parts.items()}
        return {k: Response(both[:, 0], both[:, 1:]) for k, both in whole.items()}

    def _drive(self, drives: dict[int, Drive]) -> list[Array]:
        """Each drive's answer at its times: the value, then the slopes."""
        stepper, settings, pace = self.stepper, self._cell.drives.reshape(-1, self._each, 3), self._pace[:, 0]
        end = float(np.median([drive.duration for drive in drives.values()]))
        self._pace[:] = IDLE
        # Errors are means, which idle particles must not thin out.
        stepper.newton.tolerance = self._tolerance * np.sqrt(len(drives) / len(pace))
        settings[..., 1] += settings[..., 2] * stepper.time
        settings[..., 2] = 0
        for k, drive in drives.items():
            self._pace[k] = drive.duration / end
            settings[k] = drive.by_voltage, drive.level, drive.slope * pace[k]
        sizes = [len(drive.times) for drive in drives.values()]
        owners: Indices = np.repeat(list(drives), sizes)
        wanted = np.minimum(np.concatenate([drive.times for drive in drives.values()]) / pace[owners], end)
        order = np.argsort(wanted)
        ordered, answers, done = wanted[order], np.empty((len(wanted), 1 + self._drop.shape[1])), 0

        stepper.restart()
        recent: list[Array] = []
        met = self._first_met()
        for _ in range(MAX_STEPS):
            if stepper.time >= end:
                return np.split(answers, np.cumsum(sizes)[:-1])
            if met:
                self._handle(met)
                recent, met = [], self._first_met()
                continue
            met = stepper.step(end, self._events)
            self._sensitivities.follow()
            recent = [self._observe(), *recent[: stepper.past.order]]
            if (until := int(np.searchsorted(ordered, stepper.time, side="right"))) > done:
                points, done = order[done:until], until
                weights = value_weights(stepper.past.ages[: len(recent)], stepper.time - wanted[points, None])
                answers[points] = sum(w * known[owners[points]] for w, known in zip(weights, recent, strict=True))
        raise StepFailure

    def _first_met(self) -> Event | None:
        return next((event for event in self._events if event.met(self.stepper.past)), None)

    def _handle(self, event: Event) -> None:
        saved = self.model.save()
        reasons = []

        def change(name: str) -> None:
            self.model.restore(saved)
            reasons.append(self.model.handle(name))

        self._sensitivities.carry(partial(change, event.name))
        if reasons[-1]:  # What would end a run is, in a fit, only a poor trial. Its residuals will say so.
            self._events.remove(event)
        self.stepper.reload()
        self.stepper.restart(self.stepper.time)

    def _observe(self) -> Array:
        """What each particle's drive leaves free, and its slopes."""
        cell = self._cell
        slopes = self._sensitivities.states[self.stepper.assembler.rows[-1]].reshape(len(cell.circuit), 3, -1)
        V, I, _ = np.concatenate([cell.circuit[:, :, None], slopes], axis=2).transpose(1, 0, 2)
        terminal = V - cell.drop[:: self._each, None] * I
        terminal[:, 1:] -= I[:, :1] * self._drop
        return np.where(cell.drives[:: self._each, :1], I, terminal)
