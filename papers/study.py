"""What the studies share. A study draws on the figure that it is given, and yields the rows of its table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pfbattery

CASES = Path(__file__).parent / "cases"
FILLING, VOLTAGE = "Filling / 1", "Voltage / V"
MOBILITY, MOBILITY_LABEL = "m*mol/(J*s)", "M / (m·mol/(J·s))"
RECOVERED = "Put in, and found again"


class Row(NamedTuple):
    """Something that a paper states, beside what we compute."""

    quantity: str
    where: str
    paper: str
    ours: str
    remark: str = ""


type Array = np.ndarray
type Line = tuple[Array | Sequence[float], Array | Sequence[float]]
type Rows = Iterator[Row]
type Study = Callable[[Figure], Rows]


def simulate(case: Path, *steps: Any, changes: Mapping[str, Any] | None = None) -> pfbattery.Result:
    """Run a case, under these steps if any are given."""
    return pfbattery.run(case, set={**(changes or {}), **({"protocol.steps": steps} if steps else {})})


def panels(figure: Figure, rows: int, columns: int) -> list[Axes]:
    figure.set_size_inches(3.7 * columns, 3.0 * rows)
    return list(figure.subplots(rows, columns, squeeze=False).flat)


def draw(axes: Axes, lines: Mapping[str, Line], *, legend: str | None = "", **style: Any) -> None:
    """A family of lines, from dark to light. `legend` is the title of their key; None leaves them out of it."""
    colours = colormaps["viridis"](np.linspace(0, min(0.3 * len(lines), 0.88), len(lines)))
    for (name, line), colour in zip(lines.items(), colours, strict=True):
        axes.plot(*line, **{"color": colour, "label": None if legend is None else name, **style})
    if legend is not None:
        axes.legend(title=legend or None, ncols=1 + (len(lines) > 6))


def label(axes: Axes, title: str, x: str, y: str, **scales: Any) -> None:
    axes.set(title=title, xlabel=x, ylabel=y, **scales)


def voltage_curves(results: Mapping[str, pfbattery.Result]) -> dict[str, Line]:
    return {name: (result.filling, result.voltage) for name, result in results.items()}


def transient(result: pfbattery.Result, values: Array, first: int, count: int = 1) -> tuple[Array, Array]:
    """The values during `count` steps, against the hours since the first began."""
    rows = (result.step >= first) & (result.step < first + count)
    return (result.time[rows] - result.time[rows][0]) / 3600, values[rows]


def figures(values: Any, form: str = ".2f", joint: str = ", ") -> str:
    """One number or several, as the tables print them."""
    return joint.join(format(value, form).replace("-", "−") for value in np.atleast_1d(values))


def span(values: Any, form: str = ".2f") -> str:
    return figures([np.nanmin(values), np.nanmax(values)], form, " to ")
