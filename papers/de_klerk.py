"""de Klerk et al. (2017): anatase as two Cahn-Hilliard lattices."""

from functools import cache
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import pfbattery
from papers.study import (
    FILLING,
    VOLTAGE,
    Array,
    Line,
    Row,
    Rows,
    draw,
    figures,
    label,
    panels,
    simulate,
    span,
    voltage_curves,
)

ANATASE = pfbattery.example("anatase")
RADIUS, LOCAL = "Distance from the centre / nm", "Local filling / 1"


@cache
def discharge(rate: float, radius: float = 20, shape: str = "sphere", faster: float = 1) -> pfbattery.Result:
    changes = {
        "particle.radius": f"{radius} nm",
        "particle.shape": shape,
        "material.lattices.0.diffusivity": f"{faster * 1e-20} m^2/s",
        "material.lattices.1.diffusivity": f"{faster * 1e-21} m^2/s",
    }
    return simulate(ANATASE, f"Discharge at {rate}C until 1 V", changes=changes)


def profile(result: pfbattery.Result, frame: int = -1) -> tuple[Array, Array]:
    """The filling against the radius in nm."""
    return 1e9 * result.fields.points[:, 0], result.fields.at("filling", frame)


def profiles(results: dict[str, pfbattery.Result]) -> dict[str, Line]:
    return {name: profile(result) for name, result in results.items()}


def layer(result: pfbattery.Result) -> float:
    """The depth in nm at which the final filling first falls to 0.6."""
    radius, filling = profile(result)
    inward = np.minimum.accumulate(filling[::-1])
    return float(np.interp(-0.6, -inward, radius[-1] - radius[::-1]))


def rise(result: pfbattery.Result) -> float:
    """How far the voltage climbs on the second plateau, in mV."""
    voltage = result.voltage[result.filling > 0.5]
    return 1e3 * (voltage - np.minimum.accumulate(voltage)).max()


def rates(figure: Figure) -> Rows:
    """Anatase against the rate, and a sphere against a cylinder."""
    axes = panels(figure, 2, 2)
    results = {f"{rate}C": discharge(rate) for rate in (0.01, 0.1, 0.5, 2, 5)}
    draw(axes[0], voltage_curves(results), legend=None)
    draw(axes[1], profiles(results))
    label(axes[0], "Fig. 3a: rates, for a sphere of 20 nm", FILLING, VOLTAGE)
    label(axes[1], "Fig. 3b: their final profiles", RADIUS, LOCAL, ylim=(0, 1.03))
    for shape, line in ("sphere", "-"), ("cylinder", "--"):
        shaped = {f"{shape}, {rate}C": discharge(rate, shape=shape) for rate in (0.5, 2)}
        draw(axes[2], voltage_curves(shaped), linestyle=line, legend=None)
        draw(axes[3], profiles(shaped), linestyle=line)
    label(axes[2], "Fig. 6a: sphere and cylinder", FILLING, VOLTAGE)
    label(axes[3], "Fig. 6b: their final profiles", RADIUS, LOCAL)

    stated = {
        "5C": ("0.45", ""),
        "0.5C": ("0.7", ""),
        "0.1C": ("almost complete", "Differs: the core stays half full"),
        "0.01C": ("complete", "The core is not quite full"),
    }
    for rate, (paper, remark) in stated.items():
        yield Row(f"Final filling, 20 nm, {rate}", "III A", paper, figures(results[rate].filling[-1], ".3f"), remark)
    radius, filling = profile(results["0.5C"])
    yield Row("Final filling of the inner 10 nm, 0.5C", "III A", "0.5", span(filling[radius <= 10]))
    ratios = [discharge(rate).filling[-1] / discharge(rate, shape="cylinder").filling[-1] for rate in (0.5, 2)]
    gains = 100 * (np.array(ratios) - 1)
    yield Row("A sphere's gain over a cylinder at 0.5C and 2C / %", "III C", "about 20", figures(gains, ".0f"))


def diffusivity(figure: Figure) -> Rows:
    """Anatase with faster diffusion."""
    axes = panels(figure, 2, 2)
    for k, rate in enumerate((0.5, 2)):
        results = {f"{faster} D": discharge(rate, faster=faster) for faster in (1, 2, 5, 10)}
        draw(axes[k], voltage_curves(results))
        draw(axes[k + 2], profiles(results), legend=None)
        label(axes[k], f"Fig. 5{'ab'[k]}: both diffusivities raised, {rate}C", FILLING, VOLTAGE)
        label(axes[k + 2], f"Fig. 5{'cd'[k]}: their final profiles", RADIUS, LOCAL, ylim=(0, 1.03))
    centres = [profile(discharge(2, faster=faster))[1][0] for faster in (1, 2, 5)]
    yield Row("Final filling at the centre, 2C, with D, 2 D and 5 D", "III B", "0.5 only from 5 D", figures(centres))


def sizes(figure: Figure) -> Rows:
    """Anatase against the particle's size."""
    axes = panels(figure, 2, 3)
    for rate, line in (0.5, "-"), (2, "--"):
        results = {f"{radius} nm, {rate}C": discharge(rate, radius) for radius in (5, 20, 50)}
        draw(axes[0], voltage_curves(results), linestyle=line, legend=None)
        draw(axes[1], profiles(results), linestyle=line)
    label(axes[0], "Fig. 7: sizes, at 0.5C and (dashed) 2C", FILLING, VOLTAGE)
    label(axes[1], "Fig. 8: their final profiles", RADIUS, LOCAL, xlim=(0, 78))
    for panel, radius, letter in (axes[2], 5, "a"), (axes[3], 50, "b"):
        result = discharge(0.5, radius)
        means = np.interp(result.fields.times, result.time, result.filling)
        frames = [int(np.abs(means - mean).argmin()) for mean in np.linspace(0, means[-1], 7)[1:]]
        draw(panel, {f"{means[frame]:.2f}": profile(result, frame) for frame in frames}, legend="Mean")
        label(panel, f"Fig. 9{letter}: {radius} nm during 0.5C", RADIUS, LOCAL, xlim=(0, 1.35 * radius))

    radii, speeds = (5, 10, 20, 35, 50), (0.1, 0.5, 1, 2, 5)
    vary = {
        "particle.radius": [f"{radius} nm" for radius in radii],
        "protocol.steps.0": [f"Discharge at {rate}C until 1 V" for rate in speeds],
    }
    with TemporaryDirectory() as folder:
        sweep = pfbattery.sweep(ANATASE, folder, vary=vary, jobs=1, plots=False)
        ends = [(result.filling[-1], layer(result)) for result in map(sweep.result, range(len(sweep.rows)))]
    final, depth = np.transpose(ends).reshape(2, len(radii), len(speeds))
    for panel, grid in (axes[4], final), (axes[5], depth):
        draw(panel, {f"{radius} nm": (speeds, row) for radius, row in zip(radii, grid, strict=True)}, marker="o")
    axes[4].get_legend().remove()
    label(axes[4], "Fig. 10a: capacity", "Rate / C", "Final filling / 1", xscale="log")
    label(axes[5], "Fig. 10b: the LiTiO₂ layer", "Rate / C", "Depth of x = 0.6 / nm", xscale="log")

    for radius, rate, paper in (50, 0.5, "0.39"), (50, 2, "0.25"), (5, 0.5, "0.98"), (5, 2, "0.94"):
        ours = final[radii.index(radius), speeds.index(rate)]
        yield Row(f"Final filling, {radius} nm, {rate}C", "III D", paper, figures(ours, ".3f"))
    yield Row("Final filling, 35 and 50 nm, 1C to 5C", "III D", "well below 0.6", span(final[3:, 2:]))
    yield Row("LiTiO₂ layer, 20 to 50 nm, 0.5C to 2C / nm", "III D", "a few", span(depth[2:, 1:4], ".1f"))


def electrode(figure: Figure) -> Rows:
    """A porous anatase electrode, many particles on the second plateau, and the memory effect."""
    axes = panels(figure, 2, 2)
    result = simulate(pfbattery.example("anatase-electrode"))
    particles, minutes = result.fields.particles(), result.fields.times / 60
    depths = np.unique(particles["depth"])
    for k in range(5):
        slabs = {f"{1e6 * z:.0f} µm": (minutes, particles["filling"][:, particles["depth"] == z][:, k]) for z in depths}
        draw(axes[0], slabs, legend=None if k else "From the lithium", linewidth=0.8)
    label(axes[0], "Fig. 4: all 25 particles at 2C", "Time / min", FILLING)
    salt = result.fields.parts["electrolyte"]
    frames = 0, 1, -1
    draw(axes[1], {f"{minutes[k]:.0f} min": (1e6 * salt.points[:, 0], salt.at("concentration", k)) for k in frames})
    label(axes[1], "Fig. 4: the salt, which is soon steady", "Distance from the lithium / µm", "Salt / (mol/m³)")
    ends, assumed = span(particles["filling"][-1]), "The porosities and the separator are assumed"
    yield Row("Final fillings of the electrode's particles", "III A", "all fill together", ends, assumed)

    slow = {"one particle": discharge(0.01)}
    for spread in 2, 5:
        population = {"population": {"count": 25, "spread": f"{spread} nm"}}
        slow[f"25 of 20 ± {spread} nm"] = simulate(ANATASE, "Discharge at 0.01C until 1 V", changes=population)
    draw(axes[2], voltage_curves(slow))
    label(axes[2], "Fig. S1: the second plateau at 0.01C", FILLING, VOLTAGE, xlim=(0.45, 1), ylim=(1.46, 1.6))
    yield Row(
        "Rise of the second plateau at 0.01C: one particle, 25 of ± 2 nm, 25 of ± 5 nm / mV",
        "III A",
        "gone with many",
        figures([rise(result) for result in slow.values()], ".1f"),
        "The supplement's population was not at hand",
    )

    # A charge at a constant current leaves lithium behind, so the complete one ends with a hold.
    charges = {"complete": ["Charge at 0.5C until 2.5 V", "Hold at 2.5 V for 50 h"]}
    charges |= {f"to x = {left}": [f"Charge at 0.5C until filling {left}"] for left in (0.2, 0.4)}
    down, again = "Discharge at 0.5C until 1 V", {}
    for name, steps in charges.items():
        result = simulate(ANATASE, down, *steps, down)
        last = result.step == result.step[-1]
        again[name] = result.filling[last], result.voltage[last]
    draw(axes[3], again, legend="The charge before")
    label(axes[3], "Memory: a second discharge at 0.5C", FILLING, VOLTAGE)
    complete, _, least = (1e3 * np.interp([0.45, 0.55, 0.65], *curve) for curve in again.values())
    yield Row(
        "Memory: shift in the voltage at x = 0.45, 0.55 and 0.65, after a charge to only 0.4 / mV",
        "IV",
        "downward",
        figures(least - complete, "+z.0f"),
        "Differs: one particle shows no lasting drop. The paper argues it, and does not simulate it",
    )


STUDIES = [rates, diffusivity, sizes, electrode]
