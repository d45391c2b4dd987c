"""Zhu's thesis, chapter 5: cyclic voltammetry under mixed control."""

import tomllib
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.constants import R, value

from papers.study import (
    CASES,
    MOBILITY,
    MOBILITY_LABEL,
    VOLTAGE,
    Array,
    Row,
    Rows,
    draw,
    figures,
    label,
    panels,
    simulate,
)
from papers.zhu_wang import GRAMS

CASE, CURRENT = CASES / "zhu-cv.toml", "Current / (A/g)"


def scan(rate: float = 0.1, **changes: Any) -> tuple[Array, Array]:
    """The voltage, and the current in A/g, at a rate in mV/s."""
    result = simulate(CASE, *(f"Sweep to {end} V at {rate} mV/s" for end in (4.2, 2.5)), changes=changes)
    return result.voltage, result.current / GRAMS


def scaled(factor: float, *keys: str) -> tuple[Array, Array]:
    """A scan with these of the material's values multiplied."""
    material, changes = tomllib.loads(CASE.read_text("utf-8"))["material"], {}
    for table, name in (key.split(".") for key in keys):
        number, unit = material[table][name].split()
        changes[f"material.{table}.{name}"] = f"{factor * float(number)} {unit}"
    return scan(**changes)


def randles_sevcik(slope: float) -> float:
    """D in m²/s, from the peak current in A/g over the root of the rate in mV/s."""
    faraday, area, sites = value("Faraday constant"), 1 / (3.6e6 * 150e-9), 21190  # m²/g and mol/m³ of the case
    return (slope / (0.4463 * faraday * area * sites)) ** 2 * R * 298.15 / faraday / 1e-3


def scan_rates(figure: Figure) -> Rows:
    """Cyclic voltammetry against the scan rate."""
    axes, rates = panels(figure, 1, 3), np.array([0.01, 0.02, 0.03, 0.05, 0.06, 0.1, 0.2, 0.5, 1])
    scans = {f"{rate:g}": scan(rate) for rate in rates}
    for panel, name, shown in (axes[0], "slow", list(scans)[:5]), (axes[1], "fast", list(scans)[5:]):
        draw(panel, {rate: scans[rate] for rate in shown}, legend="mV/s")
        label(panel, f"Fig. 5.4: {name} scans", VOLTAGE, CURRENT)

    roots, slow = np.sqrt(rates), rates <= 0.2
    anodic, cathodic = np.transpose([(current.max(), -current.min()) for _, current in scans.values()])
    peaks = {"anodic": anodic, "cathodic": cathodic}
    slopes = {name: peak[slow] @ roots[slow] / rates[slow].sum() for name, peak in peaks.items()}
    draw(axes[2], {name: (roots, peak) for name, peak in peaks.items()}, linestyle="", marker="o")
    draw(axes[2], {name: ([0, 1], [0, slope]) for name, slope in slopes.items()}, legend=None, linewidth=0.8)
    label(axes[2], "Fig. 5.5: the lines fit up to 0.2 mV/s", "√(rate / (mV/s))", "Peak current / (A/g)")

    differs = "Differs: the thesis's peaks are measured"
    shares = figures([100 * (peaks[name][-1] / slope - 1) for name, slope in slopes.items()], "+.0f")
    yield Row("Anodic and cathodic peak at 1 mV/s, from their lines / %", "Fig. 5.5", "below", shares, differs)
    classical = figures([randles_sevcik(slope) for slope in slopes.values()], ".1e")
    yield Row("Classical D from those lines / (m²/s)", "5.3.2", "1e−19 to 1e−18", classical, differs)


def properties(figure: Figure) -> Rows:
    """Cyclic voltammetry at 0.1 mV/s against each of the electrode's properties."""
    axes = panels(figure, 2, 3)
    diffusion = "alpha.diffusivity", "beta.diffusivity"
    exchange = [f"kinetics.{phase}_{way}" for phase in ("alpha", "beta") for way in ("charge", "discharge")]
    mobilities = {f"1e{k}": scan(**{"material.interface.mobility": f"1e{k} {MOBILITY}"}) for k in range(-15, -10)}
    diffusivities = {f"{factor}": scaled(factor, *diffusion) for factor in (0.1, 0.3, 1, 10)}
    sizes = {f"{nm}": scan(**{"particle.radius": f"{nm / 2} nm"}) for nm in (100, 300, 500, 1000)}
    reactions = {f"{factor}": scaled(factor, *exchange) for factor in (0.01, 0.1, 1, 10, 100)}
    resistances = {f"{ohm}": scan(**{"cell.resistance": f"{ohm} ohm"}) for ohm in (0, 10, 33, 100)}
    families = [
        ("Fig. 5.7: mobility", MOBILITY_LABEL, mobilities),
        ("Fig. 5.9a: diffusion", "Both D times", diffusivities),
        ("Fig. 5.9b: size", "Size / nm", sizes),
        ("Fig. 5.10a: exchange current", "i₀ times", reactions),
        ("Fig. 5.10b: resistance", "R / Ω", resistances),
    ]
    for panel, (title, legend, lines) in zip(axes[:-1], families, strict=True):
        draw(panel, lines, legend=legend)
        panel.get_legend().set_loc("upper left")
        label(panel, title, VOLTAGE, CURRENT)
    axes[-1].remove()
    peaks = np.array([current.max() for _, current in mobilities.values()])
    gains = figures(100 * np.diff(peaks) / peaks[:-1], ".1f")
    yield Row("Gain in the anodic peak for each decade of M from 1e−15 / %", "Fig. 5.7", "none above 1e−12", gains)


STUDIES = [scan_rates, properties]
