"""A simulation's state to and from a checkpoint, for any cell that can number its rows."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from dolfinx import fem

from pfbattery.constants import Array, Indices
from pfbattery.parallel.spread import Rows
from pfbattery.results.checkpoint import Checkpoint
from pfbattery.solver.stepper import Stepper


class Restartable(Protocol):
    """What a cell gives to a checkpoint. No number may depend on the ranks. All methods are collective."""

    def numbering(self, unknown: fem.Function) -> Indices:
        """A number for each node, or particle, of this unknown that this rank owns."""

    def save(self) -> dict[str, Rows]:
        """The state that is no unknown. Its names and shapes must stay the same through a run."""

    def restore(self, saved: Mapping[str, Rows]) -> None:
        """Take the same rows back, with the values of another time."""


def capture(cell: Restartable, stepper: Stepper, *, past: bool) -> tuple[dict[str, Any], dict[str, Rows]]:
    """The stepper's numbers, and all arrays. Without the `past`, they serve only to start another case."""
    numbers, vectors = stepper.memory()
    arrays = _split(cell, stepper, "unknowns", vectors[:1]) | (
        _split(cell, stepper, "past", vectors[1:]) if past else {}
    )
    return numbers, arrays | {f"cell/{name}": rows for name, rows in cell.save().items()}


def start_from(checkpoint: Checkpoint, cell: Restartable, stepper: Stepper) -> None:
    """Take the state alone."""
    stepper.assembler.load(_state(checkpoint, cell, stepper)[0])
    stepper.reload(afresh=True)


def resume(checkpoint: Checkpoint, cell: Restartable, stepper: Stepper) -> None:
    """Take the state and its past, so that the next step is the one that would have come."""
    numbers, state = checkpoint.record["stepper"], _state(checkpoint, cell, stepper)
    past = _read(checkpoint, cell, stepper, "past", numbers["vectors"] - 1)
    width = stepper.past.outputs.shape[1]
    if others := np.shape(numbers["outputs"])[1] != width:  # An earlier version watched other events.
        numbers = numbers | {"outputs": np.zeros((len(numbers["ages"]), width)).tolist()}
    stepper.recall(numbers, np.concatenate([state, past]))
    if others or _shared(checkpoint, stepper):  # Each body's own numbers jump away from that past.
        stepper.reload()


def _shared(checkpoint: Checkpoint, stepper: Stepper) -> list[int]:
    """The unknowns that have a number for each body, where an earlier version stored one for the whole mesh."""
    return [
        k
        for k, unknown in enumerate(stepper.assembler.unknowns)
        if unknown.ufl_element().is_real and checkpoint.rows(f"unknowns/{k}") == 1 < unknown.x.index_map.size_global
    ]


def _state(checkpoint: Checkpoint, cell: Restartable, stepper: Stepper) -> Array:
    """Restores the cell's own state, and returns the unknowns."""
    unknowns = _read(checkpoint, cell, stepper, "unknowns", 1)
    own = checkpoint.read({f"cell/{name}": rows for name, rows in cell.save().items()})
    cell.restore({name.removeprefix("cell/"): rows for name, rows in own.items()})
    return unknowns


def _split(cell: Restartable, stepper: Stepper, group: str, vectors: Array) -> dict[str, Rows]:
    """The solver's vectors by unknown, each as (node, vector, component)."""
    assembler, arrays = stepper.assembler, {}
    for k, (unknown, rows, width) in enumerate(zip(assembler.unknowns, assembler.rows, assembler.widths, strict=True)):
        numbers = cell.numbering(unknown)
        arrays[f"{group}/{k}"] = Rows(
            numbers, vectors[:, rows].reshape(len(vectors), len(numbers), width).swapaxes(0, 1)
        )
    return arrays


def _read(checkpoint: Checkpoint, cell: Restartable, stepper: Stepper, group: str, count: int) -> Array:
    like = _split(cell, stepper, group, np.empty((count, stepper.assembler.rows[-1].stop)))
    for name in (f"{group}/{k}" for k in _shared(checkpoint, stepper)):
        like[name] = Rows(0 * like[name].numbers, like[name].values)
    return np.hstack([rows.values.swapaxes(0, 1).reshape(count, -1) for rows in checkpoint.read(like).values()])
