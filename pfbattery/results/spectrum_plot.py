"""spectrum.png: a run's spectra as Nyquist and Bode plots."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pfbattery.constants import Array, Complex
from pfbattery.results.axes import STYLE
from pfbattery.results.curve import FILLING, VOLTAGE
from pfbattery.results.spectra import FREQUENCY, IMAGINARY, REAL, SPECTRUM

MOST_SHOWN = 8
ZOOM = 5.0  # An arc this many times smaller than the whole gets a panel of its own.


def ohms(largest: float) -> tuple[float, str]:
    """A unit that suits this impedance, and its name."""
    return next((unit for unit in [(1e6, "MΩ"), (1e3, "kΩ"), (1, "Ω")] if largest > 2 * unit[0]), (1e-3, "mΩ"))


def nyquist(axes: Axes, unit: str) -> None:
    axes.set(xlabel=f"Re Z / {unit}", ylabel=f"−Im Z / {unit}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.25)


def label_decades(axes: Axes, frequency: Array, impedance: Complex) -> None:
    points, placed = impedance.conj(), list[complex]()
    apart = 0.17 * max(np.ptp(points.real), np.ptp(points.imag))
    for decade in np.unique(np.log10(frequency).round()):
        i = np.argmin(np.abs(np.log10(frequency) - decade))
        if all(abs(points[i] - other) > apart for other in placed):
            placed.append(points[i])
            prefixes = [(1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m")]
            scale, prefix = next((each for each in prefixes if 10**decade >= 0.99 * each[0]), (1e-6, "µ"))
            axes.annotate(
                f"{float(f'{frequency[i] / scale:.2g}'):g} {prefix}Hz",
                (points[i].real, points[i].imag),
                xytext=(-2, 7),
                ha="right",
                textcoords="offset points",
                fontsize=8,
                color="#555555",
            )


def draw_spectra(table: Mapping[str, Array]) -> Figure:
    numbers = np.unique(table[SPECTRUM])
    numbers = numbers[np.unique(np.linspace(0, len(numbers) - 1, MOST_SHOWN).round().astype(int))]
    rows = [np.flatnonzero(table[SPECTRUM] == number) for number in numbers]
    rows = [own[np.argsort(-table[FREQUENCY][own])] for own in rows]
    frequency, impedance = table[FREQUENCY], table[REAL] + 1j * table[IMAGINARY].astype(complex)
    colours = colormaps["viridis"](np.linspace(0.05, 0.85, len(rows))) if len(rows) > 1 else ["#1f4e8c"]
    largest = np.abs(impedance[np.concatenate(rows)]).max()
    reach = 2 * max(_arc(impedance[own]) for own in rows)
    views = {"N": ("Nyquist", largest)} | (
        {"Z": ("Its high frequencies", reach)} if 0 < ZOOM * reach < 2 * largest else {}
    )

    with rc_context(STYLE):
        figure = Figure(figsize=(4.8 * (len(views) + 1), 4.6), dpi=130, layout="constrained")
        panels = figure.subplot_mosaic(f"{''.join(views)}M;{''.join(views)}P")
        for key, (title, limit) in views.items():
            (size, unit), parts = ohms(limit), [own[np.abs(impedance[own]) <= limit] for own in rows]
            for own, colour in zip(parts, colours, strict=True):
                panels[key].plot(impedance[own].real / size, -impedance[own].imag / size, ".-", color=colour, lw=1)
            longest = max(parts, key=lambda own: np.abs(impedance[own]).max(initial=0))
            label_decades(panels[key], frequency[longest], impedance[longest] / size)
            nyquist(panels[key], unit)
            panels[key].margins(0.12)
            panels[key].set_title(title, fontsize=10)
        for own, number, colour in zip(rows, numbers, colours, strict=True):
            label = f"{number:.0f}: filling {table[FILLING][own[0]]:.3f}, {table[VOLTAGE][own[0]]:.3f} V"
            panels["M"].loglog(frequency[own], np.abs(impedance[own]), ".-", color=colour, ms=3, lw=1, label=label)
            panels["P"].semilogx(frequency[own], -np.angle(impedance[own], deg=True), ".-", color=colour, ms=3, lw=1)
        figure.legend(loc="outside lower center", frameon=False, fontsize=9, ncols=4)
        panels["M"].set(ylabel="|Z| / Ω")
        panels["M"].set_title("Bode", fontsize=10)
        panels["P"].set(ylabel="−Phase / °", xlabel="Frequency / Hz")
        for key in "MP":
            panels[key].grid(alpha=0.25)
    return figure


def _arc(impedance: Complex) -> float:
    """|Z| where the first arc ends, from the high frequencies on; 0 if there is none."""
    rises = np.diff(-impedance.imag) > 0
    dips = np.flatnonzero(~rises[:-1] & rises[1:])
    return float(abs(impedance[dips[0] + 1])) if len(dips) else 0.0
