"""Zhu's thesis: the worked example (appendix A), and hysteresis (chapter 3)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pfbattery
from papers.study import (
    CASES,
    FILLING,
    MOBILITY,
    MOBILITY_LABEL,
    VOLTAGE,
    Row,
    Rows,
    draw,
    figures,
    label,
    panels,
    simulate,
    span,
    transient,
    voltage_curves,
)
from papers.zhu_wang import BETA, GRAMS, LEVEL, SAMPLES, driving_force, limits, rested

EXAMPLE = CASES / "zhu-example.toml"


def worked_example(figure: Figure) -> Rows:
    """The thesis's worked example, and its sensitivity to the two diffusivities and the mobility."""
    axes, result = panels(figure, 2, 3), simulate(EXAMPLE, changes={"output.every": "1 min"})
    minutes, filling = result.fields.times / 60, result.fields["filling"]
    for panel, title, places in (
        (axes[0], "Fig. A1a: in α", (0, 250, 425)),
        (axes[1], "Fig. A1b: in β", (465, 480, 500)),
    ):
        nodes = np.abs(1e9 * result.fields.points[:, :1] - places).argmin(axis=0)
        lines = {f"{1e9 * result.fields.points[k, 0]:.0f} nm": (minutes, filling[:, k]) for k in nodes}
        draw(panel, lines, legend="From the centre")
        label(panel, title, "Time / min", "Local filling / 1")
    draw(axes[2], {"": (result.time / 60, 500 * (1 - result.curve[BETA]))}, legend=None)
    label(axes[2], "Fig. A2: the interface", "Time / min", "Distance from the centre / nm")

    varied = [
        ("Figs. A3, A4: the inner phase", "$D_α$ / (m²/s)", "alpha.diffusivity", 6e-16, "m^2/s"),
        ("Fig. A5: the shell", "$D_β$ / (m²/s)", "beta.diffusivity", 4.8e-17, "m^2/s"),
        ("Fig. A6: the interface", MOBILITY_LABEL, "interface.mobility", 1e-14, MOBILITY),
    ]
    for panel, (title, legend, key, own, unit) in zip(axes[3:], varied, strict=True):
        values = [f"{own * factor:g}" for factor in (0.1, 1, 10)]
        results = {value: simulate(EXAMPLE, changes={f"material.{key}": f"{value} {unit}"}) for value in values}
        draw(panel, {value: (result.time / 60, result.voltage) for value, result in results.items()}, legend=legend)
        label(panel, title, "Time / min", VOLTAGE)
    start = figures(rested("A", "Discharge", 0.1), ".5f")
    yield Row("The example's rested start / V", "Appendix A", "3.42196", start, "At an assumed β fraction of 0.1")


def sample_a(*steps: Any, **changes: Any) -> pfbattery.Result:
    return simulate(SAMPLES["A"], *steps, changes={"protocol.until": None, **changes})


def loops(figure: Figure) -> Rows:
    """Minor hysteresis loops of sample A, and GITT pulses at a reversal."""
    minor, reversal = panels(figure, 1, 2)
    ends = {f"{share} %": f"filling {share / 100 * limits('A', LEVEL['A'])[1]:.3f}" for share in (40, 60, 80)}
    new_phase = {"material.interface.accommodation_follows": "new-phase"}
    results = {
        name: sample_a(f"Discharge at 1e-6C until {end}", "Charge at 1e-6C until 3.46 V", **new_phase)
        for name, end in (ends | {"100 %": "3.38 V"}).items()
    }
    draw(minor, voltage_curves(results), legend="Charged from")
    label(minor, "Fig. 3.5: minor loops, at rest", FILLING, VOLTAGE, ylim=(3.395, 3.45))
    onsets, midway = [], []
    for result in results.values():
        voltage, beta, filling = (own[result.step == 2] for own in (result.voltage, result.curve[BETA], result.filling))
        onsets.append(np.interp(1e-3, beta[0] - beta, voltage))
        midway.append(np.interp(-0.3, -filling, voltage))
    yield Row(
        "Where α starts to grow after those four discharges / V",
        "3.3",
        "the same for all",
        figures(onsets, ".3f"),
        'With `accommodation_follows = "new-phase"`',
    )
    yield Row(
        "Their voltages at a filling of 0.3 / V", "3.3", "rise with the depth", figures(midway, ".3f"), "Likewise"
    )

    # The presets' driving force is the 2010 paper's, and the thesis's own is nernst.
    def by_force(report: Callable[[str], str]) -> str:
        return "; ".join(f"{report(force)} ({force})" for force in ("zhu2010", "nernst"))

    def width(sample: str, force: str) -> str:
        down, up = (rested(sample, way, np.linspace(0.2, 0.8, 13), force) for way in ("Discharge", "Charge"))
        return span(1e3 * (up - down), ".1f")

    both = "Differs. The discharge's f serves both ways"
    yield Row("Hysteresis of A, β from 0.2 to 0.8 / mV", "3.2", "12 to 15", by_force(partial(width, "A")), both)
    yield Row("The same of B / mV", "3.2", "8 to 10", by_force(partial(width, "B")), both)
    halfway = by_force(lambda force: figures([rested("A", way, 0.5, force) for way in ("Discharge", "Charge")], ".3f"))
    yield Row("A's two branches half-way / V", "3.4", "3.422, 3.432", halfway)
    most = figures(driving_force("A", rested("A", "Discharge", 1)), ".0f")
    yield Row("A's largest accommodation energy / (J/mol)", "3.2", "750", most, "Ours is the 2010 paper's cubic")

    lines, rest = {}, "Rest for 8 h"
    for name, pulse in {"discharge": "Discharge at 0.022C for 2 h", "charge": "Charge at 0.022C for 40 min"}.items():
        result = sample_a(f"Discharge at 0.022C until {ends['60 %']}", rest, pulse, rest)
        lines[name] = transient(result, result.voltage, 3, 2)
    draw(reversal, lines, legend="The next pulse")
    label(reversal, "Fig. 3.8: after a discharge to 60 %", "Time / h", VOLTAGE)
    down, up = (voltage for _, voltage in lines.values())
    depths = figures(1e3 * np.array([down[-1] - down.min(), up.max() - up[-1]]), ".0f")
    yield Row("Overpotential of those two pulses / mV", "3.3", "7, 3", depths, "Differs: see the note on D")


def centred(*steps: Any) -> pfbattery.Result:
    """Steps from the middle of A's hysteresis."""
    start = {"particle.initial_voltage": "3.427 V", "particle.initial_beta_fraction": 0.5, "solver.tolerance": 1e-5}
    return sample_a(*steps, **start)


def impedance(amplitude: float, period: float = 1000) -> complex:
    """From the first harmonic of the current, in the third period of a sine wave of so many mV."""
    result = centred(f"Hold at (3427 + {amplitude}*sin(2*pi*t/{period})) mV for {3 * period} s")
    time = period * np.linspace(2, 3, 400, endpoint=False)
    harmonic = 2j * np.mean(np.interp(time, result.time, result.current) * np.exp(-2j * np.pi * time / period))
    return 1e-3 * amplitude / harmonic


def amplitudes(figure: Figure) -> Rows:
    """Sweeps and sine waves of growing amplitude, about the middle of the hysteresis."""
    small, large, spectrum = panels(figure, 1, 3)
    sizes, lines, moved = (2, 4, 6, 8, 10, 12, 15, 20, 25, 30, 35), {}, []
    for size in sizes:
        result = centred(*(f"Sweep to {3427 + sign * size} mV at 0.05 mV/s" for sign in (1, -1, 1, -1, 1)))
        last = result.step > 3
        lines[f"± {size}"] = result.voltage[last], 1e3 * result.current[last] / GRAMS
        moved += [size] * bool(np.ptp(result.curve[BETA]) > 1e-7)
    for panel, shown in (small, list(lines)[:5]), (large, list(lines)[5:]):
        draw(panel, {name: lines[name] for name in shown}, legend="mV")
        label(panel, "Fig. 3.9: sweeps at 0.05 mV/s", VOLTAGE, "Current / (mA/g)")
    yield Row(
        "Least of those amplitudes that moves an interface / mV",
        "3.4",
        "above 6 to 8",
        figures(min(moved), "d"),
        "Our hysteresis is wider",
    )

    values = np.array([impedance(size) for size in sizes])
    pinned = centred("Impedance at 1 mHz with a pinned interface").impedance[0]
    draw(spectrum, {"Re Z": (sizes, values.real), "−Im Z": (sizes, -values.imag)}, marker="o")
    spectrum.legend(loc="lower left")
    spectrum.hlines([pinned.real, -pinned.imag], 0, sizes[-1], color="grey", linewidth=0.6)
    label(spectrum, "Fig. 3.10b: 1 mHz; grey is pinned, linear", "Amplitude / mV", "Impedance / Ω", ylim=(0, None))
    lowers = "Differs: in the model a moving interface lowers the impedance"
    change = figures(values[-1].real - values[0].real, "+.0f")
    yield Row("Change in Re Z from a small to a large amplitude / Ω", "3.4", "about +20", change, lowers)


STUDIES = [worked_example, loops, amplitudes]
