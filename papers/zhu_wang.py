"""Zhu and Wang (2010): GITT and PITT on two samples of LiFePO₄, under mixed control."""

import tomllib
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.constants import value

import pfbattery
from papers.study import (
    CASES,
    FILLING,
    RECOVERED,
    VOLTAGE,
    Array,
    Row,
    Rows,
    draw,
    figures,
    label,
    panels,
    simulate,
    transient,
    voltage_curves,
)

SAMPLES = {"A": CASES / "zhu-a.toml", "B": CASES / "zhu-b.toml"}
BETA, DIFFUSIVITY = "Beta Fraction / 1", "D / (m²/s)"
GRAMS = 8e-3  # The active mass in all of Zhu's cases

# Table 1, to work out eq. 10 apart from the solver: E_eq, each phase's intercept and slope, and f's coefficients.
LEVEL = {"A": 3.4276, "B": 3.4292}
LINES = {"A": [(3.94, -12.03), (7.57, -4.80)], "B": [(3.68, -5.99), (6.04, -3.42)]}
CUBIC = {"A": [-1215.93, 2095.80, -1429.50, 690.15], "B": [-976.51, 1500.93, -811.45, 321.89]}


def limits(sample: str, voltage: Any) -> Array:
    """The fillings of α and of β at a voltage."""
    return np.array([(voltage - intercept) / slope for intercept, slope in LINES[sample]])


def driving_force(sample: str, voltage: Any) -> Array:
    """Eq. 10, in J/mol."""
    (alpha, beta), (alpha_eq, beta_eq) = limits(sample, voltage), limits(sample, LEVEL[sample])
    return value("Faraday constant") * ((beta_eq - alpha_eq) * LEVEL[sample] - (beta - alpha) * voltage)


@cache
def branch(sample: str, direction: str, force: str = "zhu2010") -> pfbattery.Result:
    """One side of the hysteresis, so slowly that the particle is as good as at rest."""
    start, end = ("3.5 V", "3.35 V") if direction == "Discharge" else ("3.35 V", "3.5 V")
    changes = {"particle.initial_voltage": start, "protocol.until": None, "solver.tolerance": 1e-6}
    changes["material.interface.driving_force"] = force
    return simulate(SAMPLES[sample], f"{direction} at 1e-6C until {end}", changes=changes)


def rested(sample: str, direction: str, fraction: Any, force: str = "zhu2010") -> Array:
    """The voltage on that side, at a β fraction."""
    result = branch(sample, direction, force)
    plateau = np.flatnonzero(np.abs(result.curve[BETA] - 0.5) < 0.4999)[:: 1 if direction == "Discharge" else -1]
    return np.interp(fraction, result.curve[BETA][plateau], result.voltage[plateau])


def titrate(technique: str, sample: str, **changes: Any) -> tuple[pfbattery.Result, dict[str, Array]]:
    """Simulate a titration, and fit it as if it had been measured. The fit is given the sample's potential curves."""
    case = tomllib.loads(SAMPLES[sample].read_text("utf-8")) | changes
    known = {"material": case["material"]["preset"], "mass": case["cell"]["active_mass"], "resistance": "0 ohm"}
    with TemporaryDirectory() as folder:
        result = pfbattery.run(case, folder, plots=False)
        return result, pfbattery.fit(technique, Path(folder, "curve.csv"), **known, **case["particle"]).table


def draw_diffusivities(axes: Axes, x: Array, table: dict[str, Array]) -> None:
    for name, column in ("$D_α$", "D_alpha_m2_s"), ("$D_β$", "D_beta_m2_s"), ("classical", "D_classical_m2_s"):
        axes.plot(x, table[column], "x" if name == "classical" else "o", label=name)
    for put_in in 1e-16, 1e-17:
        axes.axhline(put_in, color="grey", linewidth=0.6, zorder=0)
    axes.set(yscale="log", ylim=(1e-25, 1e-15))
    axes.legend(ncols=3, loc="lower center", handletextpad=0)


def accommodation(figure: Figure) -> Rows:
    """The rested voltages of the two samples, and the accommodation energy that they imply."""
    curves, energies = panels(figure, 1, 2)
    for direction, line in ("Discharge", "-"), ("Charge", "--"):
        results = {f"{sample}, {direction.lower()}": branch(sample, direction) for sample in SAMPLES}
        draw(curves, voltage_curves(results), linestyle=line)
    label(curves, "Fig. 6: at rest", FILLING, VOLTAGE, ylim=(3.39, 3.45))
    fine, coarse = np.linspace(0, 1, 101), np.linspace(0.05, 0.95, 10)
    draw(energies, {sample: (fine, np.polyval(CUBIC[sample], 1 - fine)) for sample in SAMPLES}, legend="Table 1")
    dots = {sample: (coarse, driving_force(sample, rested(sample, "Discharge", coarse))) for sample in SAMPLES}
    draw(energies, dots, legend=None, linestyle="", marker="o")
    label(energies, "Fig. 7: dots are eq. 10 of our voltages", "β fraction / 1", "Accommodation energy / (J/mol)")

    for sample, paper in ("A", "0.041, 0.768"), ("B", "0.042, 0.864"):
        ours = figures(limits(sample, LEVEL[sample]), ".3f")
        yield Row(
            f"Solubility limits of {sample}", "Table 1", paper, ours, "From the lines. The table swaps those of β"
        )


def median(table: dict[str, Array], column: str) -> float:
    """Over the plateau."""
    return float(np.nanmedian(table[column][table["region"] == "two-phase"]))


def gitt(figure: Figure) -> Rows:
    """Simulated GITT on the two samples, and what the fit and the classical formula make of it."""
    axes = panels(figure, 2, 3)
    results, tables = zip(*(titrate("gitt", sample) for sample in SAMPLES), strict=True)
    draw(axes[0], voltage_curves(dict(zip(SAMPLES, results, strict=True))), linewidth=0.8)
    label(axes[0], "Fig. 5: GITT", FILLING, VOLTAGE, ylim=(2.8, 3.7))
    found = {sample: (t["filling"], 1e15 * t["mobility_m_mol_J_s"]) for sample, t in zip(SAMPLES, tables, strict=True)}
    draw(axes[3], found, linestyle="", marker="o")
    label(axes[3], "Fig. 14: fitted mobility", FILLING, "M / (1e-15 m·mol/(J·s))", ylim=(0, 9))
    for k, (sample, result, table) in enumerate(zip(SAMPLES, results, tables, strict=True)):
        full = limits(sample, LEVEL[sample])[1]
        steps = {share: result.step[np.argmax(result.filling > share * full)] for share in (0.1, 0.3, 0.6, 0.9)}
        pulses = {f"{100 * share:.0f} %": transient(result, result.voltage, step, 2) for share, step in steps.items()}
        draw(axes[1 + k], pulses, legend="Discharged")
        label(axes[1 + k], f"Fig. {8 + 2 * k}: pulses on {sample}", "Time / h", VOLTAGE, xlim=(-0.1, 4))
        draw_diffusivities(axes[4 + k], table["filling"], table)
        label(axes[4 + k], f"Fig. {9 + 2 * k}: {sample}; grey is what was put in", FILLING, DIFFUSIVITY)

    alpha, beta, classical, mobility = (
        np.array([median(table, column) for table in tables])
        for column in ("D_alpha_m2_s", "D_beta_m2_s", "D_classical_m2_s", "mobility_m_mol_J_s")
    )
    yield Row("D_α of A and B / (m²/s)", "4.2", "about 1e−16", figures(alpha, ".2e"), RECOVERED)
    yield Row("D_β / (m²/s)", "4.2", "about 1e−17", figures(beta, ".2e"), RECOVERED)
    yield Row("M / (m·mol/(J·s))", "4.4", "2.75e−15, 5.7e−15", figures(mobility, ".2e"), RECOVERED)
    worst = figures([np.nanmax(table["rms_mV"]) for table in tables])
    yield Row("The fits' largest RMS residual / mV", "4.2", "under 2", worst, "Our data have no noise")
    yield Row("Classical D on the plateau / (m²/s)", "Table 2", "1e−22 to 1e−19", figures(classical, ".1e"))
    decades, why = figures(np.log10(beta / classical), ".1f"), "Differs: it goes with the square of the plateau's slope"
    yield Row("Decades by which that is below D_β", "4.2", "3", decades, why)


def pitt(figure: Figure) -> Rows:
    """Simulated PITT on sample B."""
    steps, diffusivities = panels(figure, 1, 2)
    lines = {}
    for start, end in (3.424, 3.420), (3.422, 3.416):
        holds = f"Hold at {start} V until C/100", f"Hold at {end} V for 5 h"
        result = simulate(SAMPLES["B"], *holds, changes={"particle.initial_voltage": "3.44 V", "protocol.until": None})
        lines[f"{start} to {end:.3f} V"] = transient(result, -1e3 * result.current / GRAMS, 2)
    draw(steps, lines)
    label(steps, "Fig. 12: steps on the plateau", "Time / h", "Discharge current / (mA/g)", ylim=(0, 8))

    # The paper ends its holds at C/100. Ours go on, so that each ends at rest.
    voltages = np.array([3.5, 3.48, 3.46, 3.44, 3.432, 3.428, 3.424, 3.42, 3.416, 3.412, 3.392, 3.372, 3.352])
    _, table = titrate("pitt", "B", protocol={"steps": [f"Hold at {voltage} V until C/10000" for voltage in voltages]})
    draw_diffusivities(diffusivities, voltages, table)
    label(diffusivities, "Fig. 13: grey is what was put in", VOLTAGE, DIFFUSIVITY)
    classical = figures(median(table, "D_classical_m2_s"), ".1e")
    yield Row("PITT on B: classical D on the plateau / (m²/s)", "Table 2", "1e−22 to 1e−19", classical)
    found = figures([median(table, "D_alpha_m2_s"), median(table, "D_beta_m2_s")], ".2e")
    yield Row("PITT on B: fitted D_α and D_β / (m²/s)", "4.3", "as from GITT", found, RECOVERED)


STUDIES = [accommodation, gitt, pitt]
