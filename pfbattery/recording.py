"""Turn the solver's steps into the curve's rows and the fields' frames."""

import math
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np

from pfbattery.case import Case
from pfbattery.constants import HOUR, Array
from pfbattery.cycler import Moment
from pfbattery.models.cell import FILLING, PASSED, RATE, SMALL_RATE, VOLTAGE, Cell
from pfbattery.parallel import together
from pfbattery.results.curve import Curve
from pfbattery.results.fields import FieldWriter, Store
from pfbattery.results.folder import writing

# A frame is saved at the end of each step, and on this much change in the filling, the voltage or the step's time.
FRAME_FILLING, FRAME_VOLTAGE, FRAME_TIME = 0.025, 0.2, 0.2
MAX_ROWS = 30  # for one time step

type Progress = Callable[[float, float, float, float], None]
"""Takes the share done, the time, the voltage and the filling."""


class Recording:
    """Keeps the results, in `folder` or else in memory. All methods are collective."""

    def __init__(self, case: Case, cell: Cell, folder: Path | None, progress: Progress | None) -> None:
        self._cell, self._folder, self._progress = cell, folder, progress
        self._amperes, self._tolerance = -case.capacity / HOUR, max(case.solver.tolerance / 5, 1e-7)
        self.curve = Curve(list(cell.model.outputs))
        self.store: Store = folder / "fields.h5" if folder else {}
        self.balance_error = self.writing_seconds = 0.0
        self._offset = cell.observe()[FILLING]
        self._last_columns = FILLING + len(cell.model.outputs)
        self._frame: Moment | None = None
        self._duration = math.inf
        self.failed = False  # True once a write has not come through

        volumes = cell.model.volumes
        self._comm = volumes.comm
        self._order = np.argsort(np.concatenate(self._comm.gather(volumes.grid_nodes) or [[]]))
        if volumes.grid:
            self._writer = FieldWriter(self.store, volumes.grid.points * volumes.length, volumes.grid.cells)

    def begin(self, moment: Moment, duration: float) -> None:
        self._duration = duration
        self._row(moment, 0.0)
        if self._frame is None:
            self.end(moment)

    def add(self, moment: Moment) -> None:
        past = moment.past
        if len(past.ages) == 1:
            return self._row(moment, 0.0)
        step, (new, old) = past.ages[1], past.outputs[:2].tolist()
        # The gap between the solver's polynomial and a straight line falls with the square of the row count.
        gap = [
            abs(middle - (a + b) / 2) for middle, a, b in zip(past.outputs_at(step / 2).tolist(), new, old, strict=True)
        ]
        worst = max(
            gap[VOLTAGE], gap[FILLING], 0.05 / self._cell.model.ripple * gap[RATE] / (abs(new[RATE]) + SMALL_RATE)
        )
        rows = min(math.ceil(math.sqrt(worst / self._tolerance)), MAX_ROWS) or 1
        for k in reversed(range(rows)):
            self._row(moment, step * k / rows)
        self.balance_error = max(self.balance_error, abs(new[FILLING] - self._offset - new[PASSED]))
        if self._progress:
            self._progress(moment.done, moment.time, new[VOLTAGE], new[FILLING])

        assert self._frame
        change = np.abs(past.outputs[0] - self._frame.past.outputs[0]).tolist()
        late = moment.time - self._frame.time > FRAME_TIME * self._duration
        if late or change[FILLING] > FRAME_FILLING or change[VOLTAGE] > FRAME_VOLTAGE:
            self.end(moment, margin=1e-3)

    def end(self, moment: Moment, margin: float = 0.0) -> None:
        """Save the rows so far, and a frame unless the last is no older than `margin` seconds."""
        start = perf_counter()
        fields = None
        if self._frame is None or moment.time > self._frame.time + margin:
            self._frame, fields = moment, self._gather()
        self.failed = True
        with together(self._comm), writing(self._folder):
            if self._comm.rank == 0 and self._folder:
                self.curve.save(self._folder / "curve.csv")
            if fields:
                self._writer.write(moment.time, fields)
        self.failed = False
        self.writing_seconds += perf_counter() - start

    def _row(self, moment: Moment, age: float) -> None:
        values = moment.past.outputs_at(age).tolist()
        # Rounding must not turn the clock back where steps are shorter than its last digit.
        time = max(moment.time - age, self.curve.rows[-1][0]) if self.curve.rows else moment.time
        current = self._amperes * values[RATE]
        self.curve.rows.append(
            [float(time), values[VOLTAGE], current, moment.step, *values[FILLING : self._last_columns]]
        )

    def _gather(self) -> dict[str, Array] | None:
        """The fields on rank 0, in the grid's order."""
        model = self._cell.model
        parts = self._comm.gather({name: values[: model.volumes.owned] for name, values in model.fields().items()})
        if parts is None:
            return None
        return {name: np.concatenate([part[name] for part in parts])[self._order] for name in parts[0]}
