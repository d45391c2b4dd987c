"""Seeded random cases across models, populations and cells: each ends in a result or a physical reason."""

import random

import numpy as np
import pytest
from support import MOBILITY

import pfbattery

# Every reason but these names something that a real cell would meet too.
NUMERICAL = "more abruptly than the mesh", "time steps"


def random_case(seed):
    draw = random.Random(seed)

    def between(low, high):
        return float(f"{10 ** draw.uniform(low, high):.3g}")

    kind = draw.choice(["anatase", "phase-field", "graphite", "diffusion", "sharp", "sharp"])
    particle = {"shape": draw.choice(["slab", "cylinder", "sphere"]), "initial_filling": draw.uniform(0.02, 0.1)}
    if kind == "anatase":
        material, radius, window = {"preset": "anatase"}, between(1, 1.7), (1.0, 2.5)
    elif kind == "phase-field":
        lattice = {"diffusivity": f"{between(-18, -13)} m^2/s", "mean_field_strain": draw.choice(["0 Pa", "0.19 GPa"])}
        material, radius, window = {"preset": "lfp-phase-field", "lattices": [lattice]}, between(1.2, 1.9), (3.0, 3.8)
        particle |= draw.choice([{}, {}, {"dimension": 0}])
    elif kind == "graphite":
        kinetics = {"rate_constant": f"{between(-1, 0.5)} A/m^2"}
        material, radius, window = {"preset": "graphite", "kinetics": kinetics}, between(2.2, 2.8), (0.01, 0.5)
    elif kind == "diffusion":
        material = {
            "model": "diffusion",
            "density": "4.7 g/cm^3",
            "site_density": "48000 mol/m^3",
            "diffusivity": f"{between(-15, -12.5)} m^2/s",
            "potential": "4.2 - 0.7*x - 0.0257*ln(x/(1 - x))",
            "kinetics": {"rate_constant": f"{between(-0.5, 1)} A/m^2"},
        }
        radius, window = between(2.7, 3.8), (3.35, 4.3)
    else:
        material = {
            "preset": draw.choice(["lfp-zhu-a", "lfp-zhu-b"]),
            "alpha": {"diffusivity": f"{between(-17, -14)} m^2/s"},
            "beta": {"diffusivity": f"{between(-17.5, -14)} m^2/s"},
            "interface": {"mobility": f"{between(-15, -11)} {MOBILITY}", "driving_force": "nernst"},
            "kinetics": {"exchange_current": f"{between(-1.5, 0.5)} A/g"},
        }
        radius, window = between(1.7, 2.7), (2.9, 3.65)
    case = {"material": material, "particle": particle | {"radius": f"{radius} nm"}}

    build = draw.choice(["particle", "particle", "population", "cell"])
    if build == "population" or (build == "cell" and draw.random() < 0.3):
        count = draw.randint(2, 6) if build == "population" else 2
        case["population"] = {"count": count, "spread": f"{radius * draw.uniform(0.05, 0.3):.3g} nm", "seed": seed}
    if build == "cell":
        layer = {"thickness": f"{between(1.3, 2.2)} um", "porosity": draw.uniform(0.25, 0.4), "active_fraction": 0.55}
        case["electrode"] = layer | {"slabs": draw.randint(2, 5)}
        case["separator"] = {"thickness": "25 um", "porosity": 0.5}
        case["electrolyte"] = {"cation_diffusivity": "2.2e-10 m^2/s", "anion_diffusivity": "2.94e-10 m^2/s"}

    def current(word, limit):
        rate = between(-1.7, 0.8)
        return f"{word} at {rate}C for {3600 / rate * draw.uniform(0.1, 1):.4g} s or until {limit} V"

    kinds = [
        lambda: current("Discharge", window[0]),
        lambda: current("Charge", window[1]),
        lambda: f"Rest for {between(1, 4.5)} s",
        lambda: f"Hold at {draw.uniform(*window):.3f} V for {between(1, 3.5)} s",
    ]
    return case | {"protocol": {"steps": [kinds[0](), *(draw.choice(kinds)() for _ in range(draw.randint(1, 3)))]}}


def outcome(seed, tolerance=1e-4):
    """The result, and why it stopped early if it did."""
    try:
        return pfbattery.run(random_case(seed), set={"solver.tolerance": tolerance}), None
    except pfbattery.SolverError as error:
        return error.result, str(error)


def gap(first, second):
    """RMS over time, in volts. Each step is compared by its share of its own duration, since limits may end it."""
    squares, durations, shares = [], [], np.linspace(0.002, 0.998, 500)
    for step in np.unique(second.step):
        if not (first.step == step).any():
            return np.inf
        curves = [(own.time[own.step == step], own.voltage[own.step == step]) for own in (first, second)]
        one, other = (np.interp(t[0] + shares * np.ptp(t), t, v) for t, v in curves)
        squares.append(np.mean((one - other) ** 2))
        durations.append(np.ptp(curves[1][0]))
    return np.sqrt(np.average(squares, weights=np.add(durations, 1e-30)))


@pytest.mark.parametrize(("count", "most"), [(8, 1), pytest.param(300, 15, marks=pytest.mark.slow)])
def test_cases_end_in_a_result_or_a_physical_reason(count, most):
    reasons = {}
    for seed in range(count):
        result, reasons[seed] = outcome(seed)
        assert np.isfinite(result.voltage).all() and result.summary["lithium_balance_error"] < 1e-6, seed
    early = {seed: reason for seed, reason in reasons.items() if reason}
    print(early)
    assert len(early) <= most
    assert not any(words in reason for reason in early.values() for words in NUMERICAL)


@pytest.mark.parametrize(("count", "most"), [(3, 0), pytest.param(50, 5, marks=pytest.mark.slow)])
def test_default_tolerance_agrees_with_a_tighter_one_or_warns(count, most):
    gaps, warned = {}, []
    for seed in range(count):
        usual, tight = outcome(seed)[0], outcome(seed, 1e-6)[0]
        warned += [seed] * bool(usual.summary["warnings"])
        gaps[seed] = gap(usual, tight)
    print(f"largest gap {max(gaps.values()) * 1e3:.2f} mV; warned: {warned}")
    assert all(gaps[seed] < 2e-3 for seed in gaps.keys() - warned)
    assert len(warned) <= most
