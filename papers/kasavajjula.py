"""Kasavajjula, Wang and Arce (2008): LiFePO₄ on discharge, with a front that supersaturation drives."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import pfbattery
from papers.study import (
    CASES,
    FILLING,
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
    voltage_curves,
)

COMMERCIAL, ANALYSIS = pfbattery.example("lfp-kasavajjula"), CASES / "kasavajjula-analysis.toml"
RATES, CAPACITY = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20), "Final filling / 1"
WIDER_ALPHA = [(alpha, 0.77) for alpha in (0.015, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)]
WIDER_BOTH = [(0.015, 0.77), (0.1, 0.7), (0.15, 0.65), (0.2, 0.6), (0.25, 0.55), (0.3, 0.5), (0.35, 0.45)]


def potential(alpha: float, beta: float) -> Callable[[Array], Array]:
    """Eq. 25, with its two slopes stretched to other solubility limits. It still reaches 2.5 V at the same filling."""
    end = (0.98 / np.log(17 / (3.4245 - 2.5))) ** (1 / 14)

    def curve(x: Array) -> Array:
        poor, rich = x * 0.027 / alpha, end - (end - x) * (end - 0.85) / (end - beta)
        return 3.4245 + 0.85 * np.exp(-800 * poor**1.3) - 17 * np.exp(-0.98 / rich**14)

    return curve


def strain(alpha: float, beta: float) -> float:
    """The factor A, which goes with the miscibility gap."""
    return min((beta - alpha) / (0.77 - 0.015), 1.0)


@cache
def discharge(
    rate: float,
    limits: tuple[float, float] = WIDER_ALPHA[0],
    *,
    diffusivity: float = 8e-14,
    mobility: float = 6.3e-12,
    length: float = 400,
    coherent: bool = False,
) -> pfbattery.Result:
    """Of the paper's analysis. `diffusivity` is that of β, and `length` is in nm."""
    shape = {"shape": "semicoherent", "scale": strain(*limits), "exponent": 2.2}
    changes = {
        "material.potential": potential(*limits),
        "material.alpha": {"solubility": limits[0], "diffusivity": f"{6 * diffusivity} m^2/s"},
        "material.beta": {"solubility": limits[1], "diffusivity": f"{diffusivity} m^2/s"},
        "material.interface.mobility": f"{mobility} {MOBILITY}",
        "material.interface.accommodation": {"shape": "coherent", "scale": 0.5} if coherent else shape,
        "particle.radius": f"{length} nm",
    }
    return simulate(ANALYSIS, f"Discharge at {rate}C until 2.5 V", changes=changes)


def commercial(rate: float, mobility: float = 1.05e-10) -> pfbattery.Result:
    changes = {"material.interface.mobility": f"{mobility} {MOBILITY}"}
    return simulate(COMMERCIAL, f"Discharge at {rate}C until 2.5 V", changes=changes)


def rates(figure: Figure) -> Rows:
    """The 2008 model against the rate, its shrinking-core limit, and two kinds of interface."""
    axes = panels(figure, 2, 2)
    draw(axes[0], voltage_curves({f"{rate}C": commercial(rate) for rate in RATES}))
    label(axes[0], "Fig. 3: the commercial sample", FILLING, VOLTAGE, ylim=(2.5, 3.7))

    fast = voltage_curves({f"{rate}C": commercial(rate, 1.3e-7) for rate in (1, 5, 20)})
    limit = voltage_curves({f"{rate}C": commercial(rate, 1e-4) for rate in (1, 5, 20)})
    draw(axes[1], fast)
    draw(axes[1], limit, legend=None, color="red", linestyle=":")
    label(axes[1], "M = 1.3e-7 m·mol/(J·s); dotted, M → ∞", FILLING, VOLTAGE, ylim=(2.5, 3.7))
    plateau = np.linspace(0.05, 0.8, 200)
    gap = max(np.abs(np.interp(plateau, *fast[rate]) - np.interp(plateau, *limit[rate])).max() for rate in fast)
    yield Row(
        "Largest gap on the plateau between M = 1.3e−7 and the shrinking core, to 20C / mV",
        "Model validation",
        "similar curves",
        figures(1e3 * gap),
        "M = 1e−4 stands for infinity",
    )

    for name, line in ("semicoherent", "-"), ("coherent", "--"):
        results = {f"{name}, {rate}C": discharge(rate, coherent=name == "coherent") for rate in (1, 10)}
        draw(axes[2], voltage_curves(results), linestyle=line)
    label(axes[2], "The interface alone, in case 1", FILLING, VOLTAGE, ylim=(2.5, 3.7))

    speeds, kept = (0.1, 1, 5, 10, 20, 50), {}
    nc = partial(discharge, diffusivity=1e-17, mobility=3e-11, coherent=True)
    ac = partial(discharge, diffusivity=8e-16, mobility=7.3e-12)
    for name, sample, line, marker in ("NC", nc, "--", "^"), ("AC", ac, "-", "o"):
        ends = {f"{name}, {nm} nm": [sample(rate, length=nm).filling[-1] for rate in speeds] for nm in (20, 200)}
        draw(axes[3], {key: (speeds, end) for key, end in ends.items()}, linestyle=line, marker=marker)
        kept |= {key: end[-2] for key, end in ends.items()}
    label(axes[3], "Fig. 4: samples NC and AC, at assumed sizes", "Rate / C", CAPACITY, xscale="log", ylim=(-0.3, 1))
    axes[3].set_yticks(np.linspace(0, 1, 6))
    yield Row(
        "Final filling at 20C: NC at 20 and 200 nm; AC likewise",
        "Fig. 4",
        "NC above AC",
        figures(list(kept.values())),
        "Their sizes, limits and curves are not given. With case 1's limits, NC leads only as the smaller",
    )


def solid_solutions(figure: Figure) -> Rows:
    """The 2008 model with wider solid-solution ranges."""
    axes, x = panels(figure, 3, 4), np.linspace(1e-4, 0.93, 400)
    figure.set_size_inches(12.4, 8.4)
    cases = [
        (axes[:4], WIDER_ALPHA, "Fig. 5: case 1a", {5: 6, 10: 6, 20: 7}),
        (axes[4:8], WIDER_BOTH, "Fig. 8: case 1b", {0.1: 9, 10: 9, 20: 10}),
    ]
    for (first, *others), series, title, numbers in cases:
        named = {f"{alpha}, {beta}": (alpha, beta) for alpha, beta in series}
        draw(first, {name: (x, potential(*limits)(x)) for name, limits in named.items()}, legend="Solubility limits")
        label(first, f"{title} at rest", FILLING, VOLTAGE, ylim=(2.5, 4.3))
        for panel, (rate, number) in zip(others, numbers.items(), strict=True):
            draw(panel, voltage_curves({name: discharge(rate, limits) for name, limits in named.items()}), legend=None)
            label(panel, f"Fig. {number}: {rate}C", FILLING, VOLTAGE, xlim=(-0.03, 0.97), ylim=(2.5, 4.3))

    summaries = [
        ("Case 1a, $D_β$ = 8e-14 m²/s", WIDER_ALPHA, discharge, (5, 10, 20)),
        ("Fig. 11a: case 1b, $D_β$ = 8e-14 m²/s", WIDER_BOTH, discharge, (0.1, 10, 20)),
        ("Fig. 11b: case 1b, $D_β$ = 8e-16 m²/s", WIDER_BOTH, partial(discharge, diffusivity=8e-16), (0.1, 1, 10, 20)),
    ]
    ends = []
    for panel, (title, series, run, speeds) in zip(axes[8:11], summaries, strict=True):
        ends.append({f"{rate}C": np.array([run(rate, limits).filling[-1] for limits in series]) for rate in speeds})
        draw(panel, {name: ([alpha for alpha, _ in series], end) for name, end in ends[-1].items()}, marker="o")
        label(panel, title, "Solubility limit of α / 1", CAPACITY, ylim=(0, 1))
    axes[-1].remove()

    factors = figures([strain(*series[-1]) for series in (WIDER_ALPHA, WIDER_BOTH)])
    yield Row("Least A in cases 1a and 1b", "Table I", "0.49, 0.13", factors)
    for quantity, where, paper, end in [
        ("Final filling, α's limit 0.015, 0.15 and widest: case 1a, 5C", "Fig. 6", "levels off", ends[0]["5C"]),
        ("The same at 20C", "Fig. 7", "keeps rising", ends[0]["20C"]),
        ("The same for case 1b, 20C", "Fig. 11a", "levels off", ends[1]["20C"]),
        ("The same with D_β = 8e−16 m²/s", "Fig. 11b", "rises", ends[2]["20C"]),
    ]:
        yield Row(quantity, where, paper, figures(end[[0, 2, -1]]))


def sizes(figure: Figure) -> Rows:
    """The 2008 model against the diffusion length."""
    axes, lengths = panels(figure, 1, 3), (40, 100, 200, 400, 800, 1500)
    by_rate = {f"{rate}C": partial(discharge, rate, diffusivity=8e-15) for rate in (1, 10, 20)}
    by_diffusivity = {f"{d:g}": partial(discharge, 10, diffusivity=d) for d in (8e-17, 8e-16, 8e-15, 8e-14)}
    by_mobility = {f"{m:g}": partial(discharge, 10, diffusivity=8e-16, mobility=m) for m in (1.3e-12, 1.3e-11, 1.3e-10)}
    families = [
        ("Fig. 12: $D_β$ = 8e-15 m²/s", "", by_rate),
        ("Fig. 13: 10C", "$D_β$ / (m²/s)", by_diffusivity),
        ("Fig. 14: 10C, $D_β$ = 8e-16 m²/s", MOBILITY_LABEL, by_mobility),
    ]
    for panel, (title, legend, family) in zip(axes, families, strict=True):
        lines = {name: (lengths, [run(length=nm).filling[-1] for nm in lengths]) for name, run in family.items()}
        draw(panel, lines, legend=legend, marker="o")
        label(panel, title, "Diffusion length / nm", CAPACITY, ylim=(0, 1))
    for rate, paper in ("1C", "falls linearly"), ("20C", "falls steeply"):
        ends = [by_rate[rate](length=nm).filling[-1] for nm in (40, 800, 1500)]
        yield Row(f"Final filling at 40, 800 and 1500 nm, {rate}", "Fig. 12", paper, figures(ends))


STUDIES = [rates, solid_solutions, sizes]
