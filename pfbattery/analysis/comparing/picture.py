"""The figure of `compare`."""

from dataclasses import dataclass

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pfbattery.analysis.comparing.curves import Curves, Key
from pfbattery.analysis.comparing.distances import Difference
from pfbattery.analysis.cycling.pictures import scale, thinned
from pfbattery.constants import Array
from pfbattery.measurements.trace import weighted_quantile
from pfbattery.results.axes import STYLE, time_unit
from pfbattery.results.spectrum_plot import ohms

# Okabe and Ito's colours, which the colour-blind can tell apart. The reference is a broad grey line below them.
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
DASHES = "-", "--", ":", "-."
LONGEST_NAME = 70


@dataclass(frozen=True)
class Overlay:
    """The first of each list is the reference."""

    against: str
    unit: str
    labels: list[str]
    curves: list[Curves]
    differences: list[dict[Key, Difference]]

    def draw(self) -> Figure:
        with rc_context(STYLE):
            height = 6.2 + 0.22 * len(self.labels)
            figure = Figure(figsize=(10 if self.against == "frequency" else 8.5, height), dpi=130, layout="constrained")
            (self._spectra if self.against == "frequency" else self._voltages)(figure)
            for axes in figure.axes:
                axes.grid(alpha=0.25)
            lines = [Line2D([], [], **_style(k)) for k in range(len(self.labels))]
            legend = figure.legend(lines, list(map(_short, self.labels)), loc="outside upper left", frameon=False)
            for text in legend.get_texts():
                text.set_parse_math(False)
        return figure

    def _voltages(self, figure: Figure) -> None:
        longest = max(curve.x[-1] for own in self.curves for curve in own.values())
        if self.against == "time":
            seconds, name = time_unit(longest)
            factor, label = 1 / seconds, f"Time / {name}"
        else:
            factor, name = scale(longest, "Ah", None) if self.unit == "Ah" else (1, self.unit)
            label = "Fraction of each half cycle's capacity" if self.unit == "1" else f"Capacity / {name}"
        ratios = [2.4, 1, 1] if self.against == "time" else [2.4, 1]
        top, *middle, bottom = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
        for k, (curves, differences) in enumerate(zip(self.curves, self.differences, strict=True)):
            for curve in curves.values():
                top.plot(*thinned(factor * curve.x, curve.y), **_style(k))
            for own in differences.values():
                bottom.plot(*thinned(factor * own.x, 1e3 * own.y), **_style(k))
        top.set_ylabel("Voltage / V")
        bottom.set(xlabel=label, ylabel="Difference / mV")
        found = [own for differences in self.differences for own in differences.values()]
        _zoom(bottom, [1e3 * own.y for own in found], [own.weights for own in found], least=0.01, share=0.02)
        for axes in middle:
            self._currents(axes, factor)

    def _currents(self, axes: Axes, factor: float) -> None:
        series = [
            (curve.x, curve.current) for own in self.curves for curve in own.values() if curve.current is not None
        ]
        lasts = [np.diff(x, prepend=x[0]) for x, _ in series]
        usual = max(weighted_quantile(np.abs(y), own, 0.999) for (_, y), own in zip(series, lasts, strict=True))
        amperes, name = scale(usual, "A", None)
        for k, (x, y) in enumerate(series):
            axes.plot(*thinned(factor * x, amperes * y), **_style(k))
        axes.set_ylabel(f"Current / {name}")
        _zoom(axes, [amperes * y for _, y in series], lasts, least=1e-3, share=0.001)

    def _spectra(self, figure: Figure) -> None:
        places = figure.subplot_mosaic("NM;NP;ND")
        size, name = ohms(max(np.abs(curve.y).max() for own in self.curves for curve in own.values()))
        for k, (curves, differences) in enumerate(zip(self.curves, self.differences, strict=True)):
            for curve in curves.values():
                places["N"].plot(curve.y.real / size, -curve.y.imag / size, **_style(k))
                places["M"].loglog(10**curve.x, np.abs(curve.y) / size, **_style(k))
                places["P"].semilogx(10**curve.x, -np.angle(curve.y, deg=True), **_style(k))
            for own in differences.values():
                places["D"].semilogx(10**own.x, 100 * np.abs(own.y / own.reference), **_style(k))
        places["N"].set(xlabel=f"Re Z / {name}", ylabel=f"−Im Z / {name}")
        places["N"].set_aspect("equal", adjustable="datalim")
        places["M"].set_ylabel(f"|Z| / {name}")
        places["P"].set_ylabel("−Phase / °")
        places["D"].set(xlabel="Frequency / Hz", ylabel="Difference / %", xlim=places["M"].get_xlim())


def _style(k: int) -> dict:
    if not k:
        return {"color": "#a6a6a6", "lw": 3.2}
    return {"color": COLOURS[(k - 1) % len(COLOURS)], "ls": DASHES[(k - 1) // len(COLOURS) % len(DASHES)], "lw": 1.2}


def _short(label: str) -> str:
    label = "".join(char if char.isprintable() else "?" for char in label)
    return label if len(label) <= LONGEST_NAME else "…" + label[1 - LONGEST_NAME :]


def _zoom(axes: Axes, values: list[Array], weights: list[Array], least: float, share: float) -> None:
    """Leave out of the range the spikes that last less than this share, as at a cut-off or the start of a hold."""
    bulk = [weighted_quantile(y, own, [share, 1 - share]) for y, own in zip(values, weights, strict=True)]
    low, high = np.min(bulk, initial=0), np.max(bulk, initial=0)
    margin = max(0.3 * (high - low), least)
    if np.ptp(axes.get_ylim()) > 2 * (high - low + 2 * margin) or high - low < least:
        axes.set_ylim(low - margin, high + margin)
