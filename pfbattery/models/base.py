"""What a particle model gives to the cell around it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.constants import Array
from pfbattery.errors import InputError
from pfbattery.fem.numbering import part
from pfbattery.fem.system import Block
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.part import Part
from pfbattery.parallel.spread import Rows
from pfbattery.solver.bdf import MAX_ORDER

FILLING = "Filling / 1"


class Rest(NamedTuple):
    """A particle at rest. With two phases it has layers between `edges`, in shares of its volume from the centre."""

    voltage: float
    core: int = 0  # 1 if it is β
    edges: tuple[float, ...] = (0.0, 1.0)


class Profile(NamedTuple):
    """A filling that the mesh has to resolve, and the chemical potential in kT that drives it, at the nodes."""

    volumes: ControlVolumes
    filling: Callable[[], Array]
    potential: Callable[[], Array] | None = None


class Model(ABC):
    """Built as `Model(case, volumes, voltage, activity=1.0)`, with its unknowns set to the starting state.

    `voltage` is the particle's potential against lithium, and `activity` the electrolyte's, as UFL expressions.
    Time is in seconds, and lithium is counted as a share of all the particle's sites.
    """

    volumes: ControlVolumes
    equations: Sequence[Block]

    uptake: ufl.Form
    """The lithium that enters each second: the same integrals that the equations' rates lose."""

    outputs: Mapping[str, ufl.Form]
    """Columns of the curve, FILLING first."""

    start_voltage: float
    """A first guess of the voltage at rest."""

    potentials: tuple[float, float]
    """The lowest and highest voltage at which the material takes up lithium. A run far outside them has failed."""

    events: Mapping[str, float] = {}
    """The name and the tolerance of each of `distances`."""

    net_events: Collection[str] = ()
    """Those events that an electrode meets only in the mean over its particles, not in the first of them."""

    ripple = 1.0
    """How many times the usual error in the current to allow, where the mesh itself makes it uneven."""

    max_order = MAX_ORDER
    step: fem.Constant | None = None
    """See `System`."""

    warnings: Sequence[str] = ()
    """What the user has been told about the run so far."""

    warns = True
    """Whether to look out for more of them. A fit's trials may stray freely."""

    @abstractmethod
    def fields(self) -> dict[str, Array]:
        """Values at the nodes, for ParaView. One of them is `filling`. Collective, as all methods are."""

    def parts(self) -> dict[str, Part]:
        """The meshes to show, with their fields."""
        return {"particle": part(self.volumes, self.fields)}

    def profiles(self) -> list[Profile]:
        return []

    def surface_fillings(self) -> Array:
        return self.fields()["filling"][self.volumes.surface]

    def trouble(self) -> str | None:
        """Why the run can go no further, if the model knows better than the state of its surface tells."""
        return None

    def balances(self, curve: dict[str, Array]) -> dict[str, float]:
        """For the summary: the errors in whatever else is conserved."""
        return {}

    def distances(self) -> Sequence[float] | Array:
        """How far each particle is from the first of `events`, then from the second, and so on."""
        return ()

    def settle(self, rests: Sequence[Rest]) -> None:
        """Put each particle at rest. A model that has this can be fitted."""
        raise NotImplementedError

    def handle(self, event: str) -> str | None:
        """Change the unknowns so that the run can go on past an event; or return why it cannot."""
        return event

    def refresh(self) -> None:  # noqa: B027 - optional
        """See `System.refresh`."""

    def advance(self) -> float:
        """See `System.advance`."""
        return np.inf

    def responding(self, moving: bool | None) -> AbstractContextManager[None]:
        """Within this, the forms' derivatives take one side of a kink: fronts move, or not, or as the state says."""
        return nullcontext()

    def double_layer(self, case: Case) -> float:
        """The farads across the whole model. One that has several potentials holds them itself while `responding`."""
        return case.double_layer(self.volumes.area)

    def surface_time(self) -> float:
        """How long lithium takes to diffuse across the outermost cells, if that limits a spectrum's accuracy."""
        return 0.0

    def save(self) -> dict[str, Rows]:
        """The state that is no unknown, which `advance` and `handle` move. See `Restartable`."""
        return {}

    def restore(self, saved: Mapping[str, Rows]) -> None:  # noqa: B027 - optional
        pass


def starting_filling(case: Case, volumes: ControlVolumes, *, margin: float = 0.0, lattice: int = 0) -> Array:
    """The case's initial filling at the nodes. Collective."""
    assert case.particle.initial_filling
    filling = case.particle.initial_filling.of_lattice(lattice)(volumes.points.T)
    low, high = volumes.lowest(np.nan_to_num(filling, nan=-np.inf)), volumes.highest(filling)
    if not margin <= low <= high <= 1 - margin:
        found = low if low < margin else high
        raise InputError(
            f"particle.initial_filling: {f'{found:.12g}' if abs(found) < 1e300 else 'a value that is no number'} "
            f"is outside {margin:g} to {1 - margin:.12g}, where this model has a finite voltage. Move it inside."
        )
    return filling
