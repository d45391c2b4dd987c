"""A mesh with its fields, as a model hands it over to be shown."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pfbattery.constants import Array
from pfbattery.parallel.spread import Rows


class Part(NamedTuple):
    """A mesh to show. `points` have three coordinates in metres, and `cells` hold the numbers of points.

    `fields` is collective. Each has a number, or a row of them, for each of `points`; any after those are ignored.
    `marks` are further numbers that tell this mesh from another.
    """

    points: Rows
    cells: Rows
    fields: Callable[[], Mapping[str, Array]]
    marks: Sequence[float] = ()
