"""curve.png: the response that suits the technique, and where the lithium is."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from pfbattery.constants import Array
from pfbattery.results.axes import STYLE, Series, prefixed, time_unit
from pfbattery.results.curve import CURRENT, FILLING, STEP, TEMPERATURE, TIME, VOLTAGE
from pfbattery.results.electrode_plots import salt, who_fills_when
from pfbattery.results.fields import Fields
from pfbattery.results.maps import Maps

PROFILES = 9
RESTING = 1e-9  # of the run's typical current: a step with less is a rest, though a leak may change its filling
MAX_NODES = 500_000  # for a map. One rank draws it, and needs the whole mesh for that.

type Panel = Callable[[Axes], None]


def draw(curve: Mapping[str, Array], fields: Fields, mirrors: Collection[str], steps: Sequence[str] = ()) -> Figure:
    """`mirrors` are the planes at which the mesh ends. The protocol's first `steps` make the title."""
    seconds, unit = time_unit(curve[TIME][-1])
    with rc_context(STYLE):
        panels = [*_responses(curve, seconds, unit), *_of_many(fields, seconds, unit)]
        if alone := "mean_filling" not in fields:
            panels += _of_one(fields, mirrors, seconds, unit)
        rows, columns = (1, len(panels)) if len(panels) < 4 else (2, (len(panels) + 1) // 2)
        if resolved := alone and "electrolyte" in fields.parts:  # Its section is long, and gets a row to itself.
            rows, columns = 2, len(panels) - 1
        figure = Figure(figsize=(4.8 * columns, 3.9 * rows), dpi=130, layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        places = [figure.add_subplot(grid[1, :] if resolved and k == columns else grid[k]) for k in range(len(panels))]
        for axes, panel in zip(places, panels, strict=True):
            panel(axes)
            if isinstance(axes.xaxis.get_major_locator(), AutoLocator):  # Labels such as 0.025 would run together.
                axes.locator_params("x", steps=[1, 2, 5, 10])
        title = "; ".join(steps)
        places[0].set_title(title if len(title) <= 58 else title[:55] + "...", fontsize=10, parse_math=False)
    return figure


def _responses(curve: Mapping[str, Array], seconds: float, unit: str) -> list[Panel]:
    """The panels of the curve that suit the run's techniques."""
    techniques, times = _techniques(curve), curve[TIME]
    time, voltage, filling = (times / seconds, f"Time / {unit}"), (curve[VOLTAGE], VOLTAGE), (curve[FILLING], "Filling")
    # The unit suits the size of the current, but for its briefest spikes.
    current = prefixed(curve[CURRENT], "Current", "A", typical=float(np.abs(_evenly(curve[CURRENT], times)).max()))
    if "sweep" in techniques:
        pairs = [(voltage, current), (time, filling)]
    elif "current" not in techniques:
        pairs = [(time, current), (filling, voltage)] if "hold" in techniques else [(time, voltage)]
    else:
        pairs = [(filling, voltage), (time, voltage)] if curve[STEP][-1] > 1 else [(filling, voltage)]
    if TEMPERATURE in curve:
        pairs.append((time, (curve[TEMPERATURE], TEMPERATURE)))

    def line(x: Series, y: Series, axes: Axes) -> None:
        axes.plot(x[0], y[0], "-" if times[-1] else "o", color="#1f4e8c", linewidth=1.6)
        axes.set(xlabel=x[1], ylabel=y[1])
        axes.grid(alpha=0.25)
        if y is voltage and np.ptp(y[0]) < 1e-6:  # A held voltage would show only its rounding.
            axes.set_ylim(y[0][0] - 0.01, y[0][0] + 0.01)
        if y is current:
            _hide_spikes(axes, current[0], times)

    return [partial(line, *pair) for pair in pairs]


def _techniques(curve: Mapping[str, Array]) -> set[str]:
    """Of "current", "hold" and "sweep". The curve tells them, since a `Result` does not keep its protocol."""
    found, rest = set(), RESTING * np.abs(_evenly(curve[CURRENT], curve[TIME])).max()
    for rows in np.split(np.arange(len(curve[TIME])), np.flatnonzero(np.diff(curve[STEP])) + 1):
        time, voltage, current = (curve[name][rows] for name in (TIME, VOLTAGE, CURRENT))
        if np.ptp(time) and np.ptp(curve[FILLING][rows]) > 1e-9 and np.abs(current).max() > rest:
            straight = np.allclose(voltage, np.interp(time, time[[0, -1]], voltage[[0, -1]]), rtol=0, atol=1e-6)
            driven = straight and np.ptp(current) > 1e-3 * np.abs(current).max()
            found.add("current" if not driven else "sweep" if np.ptp(voltage) > 1e-6 else "hold")
    return found


def _of_one(fields: Fields, mirrors: Collection[str], seconds: float, unit: str) -> list[Panel]:
    """The panels of a single mesh."""
    if fields.nodes > MAX_NODES:
        return [_too_large]
    if fields.cells.shape[1] == 2:
        return [partial(_profiles, fields=fields, seconds=seconds, unit=unit)]
    return Maps(fields, mirrors, seconds, unit).panels()


def _too_large(axes: Axes) -> None:
    axes.text(0.5, 0.5, "The mesh is too large to draw here.\nOpen fields.xdmf in ParaView.", ha="center")
    axes.set_axis_off()


def _of_many(fields: Fields, seconds: float, unit: str) -> list[Panel]:
    """The panels of a population or a porous cell, as far as their fields were kept."""
    blended = dict(fields.parts)
    anode, electrolyte = blended.pop("anode", None), blended.pop("electrolyte", None)
    titles = {"The cathode's particles" if anode else "Who fills when": fields, "The anode's particles": anode}
    titles |= {f"The particles of {name}": own for name, own in blended.items()}
    panels: list[Panel] = [
        partial(who_fills_when, fields=own, seconds=seconds, unit=unit, title=title)
        for title, own in titles.items()
        if own and "mean_filling" in own
    ]
    if electrolyte and "concentration" in electrolyte:
        panels.append(partial(salt, fields=electrolyte, seconds=seconds, unit=unit))
    return panels


def _evenly(values: Array, time: Array) -> Array:
    """Each moment takes the next row's value: a line from a spike's row would spread the spike over a whole period."""
    return values[np.searchsorted(time, (np.arange(2000) + 0.5) / 2000 * time[-1])]


def _hide_spikes(axes: Axes, current: Array, time: Array) -> None:
    """A potential step draws an all but infinite current for an instant, which would flatten the rest."""
    even = _evenly(current, time)
    low, high = min(even.min(), 0), max(even.max(), 0)
    if np.ptp(current) > 3 * (high - low) > 0:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))


def _profiles(axes: Axes, fields: Fields, seconds: float, unit: str) -> None:
    x, label = prefixed(fields.points[:, 0], "Distance from the centre", "m", np.abs(fields.points).max())
    order, times = np.argsort(x), fields.times / seconds
    colours = ScalarMappable(Normalize(0, times[-1] or 1), colormaps["viridis"])
    for frame in sorted(
        {int(np.abs(times - t).argmin()) for t in np.linspace(0, times[-1], PROFILES)} | {len(times) - 1}
    ):
        axes.plot(x[order], fields.at("filling", frame)[order], color=colours.to_rgba(times[frame]))
    axes.set(xlabel=label, ylabel="Filling", xlim=(x.min(), x.max()))
    if np.ptp(limits := axes.get_ylim()) < 1e-8:  # A uniform particle would show its rounding errors.
        axes.set_ylim(limits[0] - 0.01, limits[1] + 0.01)
    axes.set_title("Lithium in the particle", fontsize=10)
    axes.figure.colorbar(colours, ax=axes, label=f"Time / {unit}")
