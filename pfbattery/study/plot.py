"""sweep.png: every case's curve in one picture."""

from collections.abc import Sequence
from itertools import cycle, takewhile
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pfbattery.constants import Array
from pfbattery.protocol.steps import Group, Hold, Sweep
from pfbattery.results.axes import STYLE, prefixed, time_unit
from pfbattery.results.curve import CURRENT, FILLING, TIME, VOLTAGE
from pfbattery.study.variants import Values, text

DASHES: Any = "-", "--", ":", "-."
ENTRIES = 16  # in the legend
WIDTH = 44  # letters in one


def draw(cases: Sequence[tuple[Values, dict[str, Array]]], protocol: Group, total: int) -> Figure:
    """The key with the most values has the colours. If the others have few values together, they have the dashes."""
    levels = {key: list(dict.fromkeys(_label(own, [key]) for own, _ in cases)) for own, _ in cases for key in own}
    first, *others = sorted((key for key in levels if len(levels[key]) > 1), key=lambda k: -len(levels[k])) or levels
    coloured, dashed = [first], others
    if len(rest := {_label(values, others) for values, _ in cases}) > len(DASHES) or len(rest) == len(cases):
        coloured, dashed = [first, *others], []
    names = list(dict.fromkeys(_label(values, coloured) for values, _ in cases))
    colours = dict(zip(names, colormaps["viridis"](np.linspace(0, 0.88, len(names))), strict=True))
    dashes = dict(zip(dict.fromkeys(_label(values, dashed) for values, _ in cases), cycle(DASHES)))

    seconds, unit = time_unit(max(curve[TIME][-1] for _, curve in cases))
    # A potential step's first instant would set the scale.
    typical = max(
        np.abs(c[CURRENT][np.searchsorted(c[TIME], np.linspace(0.01, 1, 99) * c[TIME][-1])]).max() for _, c in cases
    )
    per_ampere, current = prefixed(np.ones(1), "Current", "A", typical)
    series = {
        TIME: (1 / seconds, f"Time / {unit}"),
        VOLTAGE: (1.0, "Voltage / V"),
        CURRENT: (per_ampere[0], current),
        FILLING: (1.0, "Filling"),
    }
    with rc_context(STYLE | {"text.parse_math": False}):
        figure = Figure(figsize=(12, 4.6), dpi=130, layout="constrained")
        for axes, (x, y) in zip(figure.subplots(1, 2), _panels(protocol), strict=True):
            for values, curve in cases:
                style = {"color": colours[_label(values, coloured)], "linestyle": dashes[_label(values, dashed)]}
                axes.plot(series[x][0] * curve[x], series[y][0] * curve[y], linewidth=1.4, **style)
            axes.set(xlabel=series[x][1], ylabel=series[y][1])
            axes.grid(alpha=0.25)
            if y == CURRENT and typical:
                axes.set_ylim(*np.clip(axes.get_ylim(), *1.5 * typical * series[y][0] * np.array([-1, 1])))
        if len(cases) < total:
            figure.axes[0].set_title(f"{len(cases)} of {total} cases; sweep.csv says why not all", fontsize=10)
        shown = [names[k] for k in np.unique(np.linspace(0, len(names) - 1, ENTRIES - len(dashes)).round().astype(int))]
        _legend(
            figure,
            "outside right upper",
            coloured,
            {name: Line2D([], [], color=colours[name]) for name in shown},
            len(names),
        )
        if dashed:
            lines = {name: Line2D([], [], color="0.3", linestyle=dash) for name, dash in dashes.items()}
            _legend(figure, "outside right lower", dashed, lines, len(lines))
    return figure


def _panels(protocol: Group) -> list[tuple[str, str]]:
    steps = protocol.leaves()
    if any(isinstance(step, Sweep) for step in steps):
        return [(VOLTAGE, CURRENT), (TIME, FILLING)]
    if any(isinstance(step, Hold) for step in steps) and not any(getattr(step, "direction", 0) for step in steps):
        return [(TIME, CURRENT), (TIME, FILLING)]
    return [(FILLING, VOLTAGE), (TIME, VOLTAGE)]


def _label(values: Values, keys: Sequence[str]) -> str:
    return ", ".join(" ".join(text(values[key]).split()) if key in values else "as in the case" for key in keys)


def _legend(figure: Figure, place: Any, keys: Sequence[str], lines: dict[str, Line2D], total: int) -> None:
    # Long values, such as whole steps, are shown from where they begin to differ.
    same = takewhile(lambda words: len(set(words)) == 1, zip(*(name.split()[:-1] for name in lines), strict=False))
    shared = len(" ".join(words[0] for words in same)) if len(lines) > 1 and max(map(len, lines)) > WIDTH else 0
    labels = [_short("…" * bool(shared) + name[shared:]) for name in lines]
    title = "\n".join([*map(_short, keys[:3]), *[f"({len(lines)} of {total} are listed)"] * (total > len(lines))])
    options: Any = {"frameon": False, "fontsize": 9, "title_fontsize": 9, "alignment": "left", "labelspacing": 0.3}
    figure.legend(list(lines.values()), labels, title=title, loc=place, **options)


def _short(label: str) -> str:
    return label if len(label) <= WIDTH else label[: WIDTH - 1] + "…"
