"""The figures of `cycles`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pfbattery.analysis.cycling.tables import SAME_RATE, Table
from pfbattery.constants import Array, Indices
from pfbattery.measurements.pairing import WAYS, Pairing
from pfbattery.measurements.trace import weighted_quantile
from pfbattery.results.axes import STYLE, prefixed, time_unit

BLUE, ORANGE, GREEN = "#1f4e8c", "#c8551b", "#2a7f62"
MARKS: dict[str, dict[str, Any]] = {
    "charge": {"color": ORANGE, "marker": "^", "mfc": "white"},
    "discharge": {"color": BLUE, "marker": "o"},
}
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))  # Its yellow end is lost on white.
MOST_IN_LEGEND = 12
COLUMNS = 1500  # more than a panel has pixels


def panels(rows: int, columns: int, width: float = 5.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 3.9 + 3.1 * (rows - 1)), dpi=130, layout="constrained")
    places = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in places:
        axes.grid(alpha=0.25)
    return figure, places


def thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """The lowest and the highest of each block of rows, which look the same as all of them."""
    if (size := len(x) // COLUMNS) < 4:
        return x, y
    blocks = y[: len(y) // size * size].reshape(-1, size)
    starts = size * np.arange(len(blocks))
    rows = np.unique(np.r_[0, starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), blocks.size - 1 : len(y)])
    return x[rows], y[rows]


def scale(largest: float, unit: str, grams: float | None) -> tuple[float, str]:
    """The factor from Ah, Wh or A to a unit that suits `largest`, and that unit."""
    if grams:
        return 1e3 / grams, f"m{unit}/g"
    factor, label = prefixed(np.ones(1), "", unit, largest)
    return float(factor[0]), label.removeprefix(" / ")


@dataclass(frozen=True)
class Pictures:
    tables: dict[str, Table]
    pairing: Pairing
    shown: Indices
    grams: float | None

    def has(self, name: str) -> bool:
        """Whether the figure has something to show."""
        if name == "rates":
            return any(map(self._varies, WAYS))
        rows = {"capacity": len(self.tables["cycles"]["cycle"]) - 1, "dqdv": len(self.tables["dqdv"]["cycle"])}
        return rows.get(name, 1) > 0

    def draw(self, name: str) -> Figure:
        with rc_context(STYLE):
            return getattr(self, f"_{name}")()

    @cached_property
    def unit(self) -> tuple[float, str]:
        """Of capacity."""
        return scale(self.pairing.halves.capacity.max(), "Ah", self.grams)

    @cached_property
    def peaks(self) -> Table:
        """Those without a flag."""
        return {key: values[self.tables["peaks"]["flags"] == ""] for key, values in self.tables["peaks"].items()}

    def _varies(self, way: str) -> bool:
        current = self.tables["rates"]["current_A"][self.tables["rates"]["direction"] == way]
        return len(current) > 1 and current.max() > (1 + 4 * SAME_RATE) * current.min()

    def _colour(self, cycle: int) -> Any:
        """Evenly through the cycles that are shown; or, with a colour bar, by their numbers."""
        if len(self.shown) > MOST_IN_LEGEND:
            return SHADES((cycle - self.shown[0]) / np.ptp(self.shown))
        return SHADES(np.searchsorted(self.shown, cycle) / (len(self.shown) - 1)) if len(self.shown) > 1 else BLUE

    def _key(self, figure: Figure) -> None:
        if len(self.shown) > MOST_IN_LEGEND:
            shades = ScalarMappable(Normalize(self.shown[0], self.shown[-1]), SHADES)
            figure.colorbar(shades, ax=figure.axes, label="Cycle", ticks=MaxNLocator(integer=True))
        else:
            lines = [Line2D([], [], color=self._colour(cycle), label=str(cycle)) for cycle in self.shown]
            figure.legend(handles=lines, title="Cycle", loc="outside right upper", frameon=False)

    def _voltage(self) -> Figure:
        figure, (left, right) = panels(1, 2)
        halves, (factor, unit) = self.pairing.halves, self.unit
        seconds, name = time_unit(float(np.ptp(halves.trace.time)))
        time, voltage = (halves.trace.time - halves.trace.time[0]) / seconds, halves.trace.voltage
        right.plot(*thinned(time, voltage), color="#b5b5b5", lw=0.8)
        for k in np.flatnonzero(np.isin(self.pairing.cycle, self.shown)).tolist():
            (capacity, own), rows = halves.curve(k), slice(halves.first[k], halves.last[k] + 1)
            style = {"color": self._colour(self.pairing.cycle[k]), "lw": 1.3}
            left.plot(*thinned(factor * capacity, own), **style)
            right.plot(*thinned(time[rows], voltage[rows]), **style)
        # A new anode falls by 2 V in the first thousandth of its capacity, which would flatten all the rest.
        drawn = [np.array(line.get_xydata()) for line in left.lines]
        rest = np.concatenate([xy[xy[:, 0] >= 0.005 * xy[:, 0].max(), 1] for xy in drawn])
        if np.ptp(left.get_ylim()) > 2 * (span := np.ptp(rest)) > 0:
            left.set_ylim(rest.min() - 0.05 * span, rest.max() + 0.1 * span)
        left.set(xlabel=f"Capacity / {unit}", ylabel="Voltage / V")
        right.set(xlabel=f"Time / {name}", ylabel="Voltage / V")
        self._key(figure)
        return figure

    def _capacity(self) -> Figure:
        figure, (capacity, efficiency, energy, voltage) = panels(2, 2)
        halves, table = self.pairing.halves, self.tables["cycles"]
        size: dict[str, Any] = {"ms": 5, "lw": 0.8} if len(table["cycle"]) < 40 else {"ms": 2, "ls": ""}
        work, name = scale(np.abs(halves.energy).max(), "Wh", self.grams)
        for axes, values, label in (
            (capacity, self.unit[0] * halves.capacity, f"Capacity / {self.unit[1]}"),
            (energy, work * halves.energy, f"Energy / {name}"),
            (voltage, halves.energy / halves.capacity, "Mean voltage / V"),
        ):
            for way, sign in WAYS.items():
                own = self.pairing.whole & (halves.direction == sign)
                axes.plot(self.pairing.cycle[own], values[own], label=way, **MARKS[way], **size)
            axes.set_ylabel(label)
            _at_least(axes, 0.02)
        efficiency.plot(table["cycle"], 100 * table["efficiency"], "s", color=GREEN, label="coulombic", ms=size["ms"])
        ratio = 100 * table["energy_efficiency"]
        efficiency.plot(table["cycle"], ratio, "D", color="#777777", mfc="white", label="energy", ms=0.8 * size["ms"])
        efficiency.set_ylabel("Efficiency / %")
        _at_least(efficiency, 0.02)
        for axes in figure.axes:
            margin = max(0.5, 0.03 * len(table["cycle"]))
            axes.set(xlabel="Cycle", xlim=(1 - margin, len(table["cycle"]) + margin))
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        capacity.legend()
        efficiency.legend()
        return figure

    def _rates(self) -> Figure:
        figure, (left, right) = panels(1, 2)
        rates, halves, (factor, unit) = self.tables["rates"], self.pairing.halves, self.unit
        amperes, name = scale(rates["current_A"].max(initial=0), "A", self.grams)
        ways = [way for way in WAYS if self._varies(way)] or list(WAYS)
        for way in ways:
            own = np.flatnonzero(rates["direction"] == way)
            current, capacity = amperes * rates["current_A"][own], factor * rates["capacity_Ah"][own]
            new = np.array([not np.isclose(current[:k], x, SAME_RATE, 0).any() for k, x in enumerate(current)], bool)
            order = np.flatnonzero(new)[np.argsort(current[new])]
            left.plot(current[order], capacity[order], lw=1, label=way, **MARKS[way])
            if not new.all():
                left.plot(current[~new], capacity[~new], "x", color=MARKS[way]["color"], label=f"{way}, again later")
            for rank, row in enumerate(own[order][:MOST_IN_LEGEND] if way == ways[-1] else ()):
                (k,) = np.flatnonzero(
                    (self.pairing.cycle == rates["last_cycle"][row]) & (halves.direction == WAYS[way])
                )
                (x, y), colour = halves.curve(int(k)), SHADES(rank / max(min(len(order), MOST_IN_LEGEND) - 1, 1))
                label = f"{amperes * rates['current_A'][row]:.4g} {name}, {rates['c_rate'][row]:.2g}C"
                right.plot(*thinned(factor * x, y), color=colour, lw=1.3, label=label)
        left.set(xlabel=f"Current / {name}", ylabel=f"Capacity / {unit}", ylim=(0, 1.05 * left.get_ylim()[1]))
        right.set(xlabel=f"Capacity on {ways[-1]} / {unit}", ylabel="Voltage / V")
        if len(rates["current_A"]):
            left.set_xscale("log")
            left.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            left.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
            left.xaxis.set_minor_formatter(NullFormatter())
            left.legend()
        if right.lines:
            right.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
        return figure

    def _dqdv(self) -> Figure:
        figure, (left, right) = panels(1, 2)
        dqdv, dvdq, peaks, (factor, unit) = self.tables["dqdv"], self.tables["dvdq"], self.peaks, self.unit
        for way, sign in WAYS.items():
            for cycle in self.shown.tolist():
                a, b, c = ((own["cycle"] == cycle) & (own["direction"] == way) for own in (dqdv, dvdq, peaks))
                style: dict[str, Any] = {"color": self._colour(cycle), "lw": 1.2, "ms": 3.5}
                left.plot(dqdv["voltage_V"][a], factor * dqdv["dQdV_Ah_V"][a], **style)
                left.plot(peaks["voltage_V"][c], sign * factor * peaks["height_Ah_V"][c], "o", **style)
                right.plot(factor * dvdq["capacity_Ah"][b], sign * 1e3 / factor * dvdq["dVdQ_V_Ah"][b], **style)
                right.plot(
                    factor * peaks["capacity_Ah"][c], sign * 1e3 / factor * peaks["height_V_Ah"][c], "o", **style
                )
        left.set(xlabel="Voltage / V", ylabel=f"dQ/dV / {unit} per V")
        right.set(xlabel=f"Capacity / {unit}", ylabel=f"dV/dQ / mV per {unit}")
        if len(dqdv["cycle"]):
            # The steep ends of a half cycle would leave no room for its plateaus.
            own = np.isin(peaks["cycle"], self.shown)
            bulk = weighted_quantile(dqdv["voltage_V"], np.abs(dqdv["dQdV_Ah_V"]), [0.04, 0.96])
            visible = peaks["height_Ah_V"] > 0.02 * np.abs(dqdv["dQdV_Ah_V"]).max()
            marked = np.r_[bulk, peaks["voltage_V"][own & visible]]
            margin = max(0.2 * np.ptp(marked), 0.01)
            left.set_xlim(
                max(marked.min() - margin, left.get_xlim()[0]), min(marked.max() + margin, left.get_xlim()[1])
            )
            tallest = np.nanmax(peaks["height_V_Ah"][own], initial=0)
            top = 1e3 / factor * max(1.3 * tallest, 2 * np.quantile(np.abs(dvdq["dVdQ_V_Ah"]), 0.8)) or 1.0
            right.set_ylim(*np.clip(right.get_ylim(), -top, top))
        self._key(figure)
        return figure


def _at_least(axes: Axes, share: float) -> None:
    """Widen the range to this share of its middle, or a simulation's rounding errors would look like fading."""
    low, high = axes.get_ylim()
    if (missing := share * abs(low + high) / 2 - (high - low)) > 0:
        axes.set_ylim(low - missing / 2, high + missing / 2)
