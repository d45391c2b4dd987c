"""Tracked fronts against exact solutions, and the model's laws."""

import random

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc
from support import FARADAY, LEVEL, LFP, MOBILITY, accommodation, beta_fraction, random_two_phase_case, run

import pfbattery
from pfbattery.case import load

THERMAL = 8.314462618 * 298.15 / FARADAY
FAST = {"material__alpha__diffusivity": "1e-10 m^2/s", "material__beta__diffusivity": "1e-10 m^2/s"}
KASAVAJJULA = pfbattery.example("lfp-kasavajjula")


def alpha(voltage):
    return (3.68 - voltage) / 5.99


def beta(voltage):
    return (6.04 - voltage) / 3.42


def gap(voltage):
    return beta(voltage) - alpha(voltage)


def test_neumanns_similarity_solution():
    """With M → ∞ the front is at 2λ√(D_β t), for as long as the slab is as good as infinite."""
    start, surface, ratio = 3.6, 3.0, np.sqrt(1e-16 / 6e-16)

    def stefan(l):
        arriving = (beta(surface) - beta(LEVEL)) * np.exp(-(l**2)) / erf(l)
        leaving = (alpha(LEVEL) - alpha(start)) / ratio * np.exp(-((l * ratio) ** 2)) / erfc(l * ratio)
        return arriving - leaving - np.sqrt(np.pi) * l * gap(LEVEL)

    keys = {"material__interface__mobility": f"1e-7 {MOBILITY}", "material__interface__accommodation": "0 J/mol"}
    result = run(
        LFP, f"Hold at {surface} V for 100 s", particle__radius="1 um", particle__initial_voltage=f"{start} V", **keys
    )
    late = result.time > 5
    depth = 2 * brentq(stefan, 0.01, 2) * np.sqrt(1e-16 * result.time[late])
    assert beta_fraction(result)[late] * 1e-6 == pytest.approx(depth, rel=3e-3)


@pytest.mark.parametrize(("shape", "power"), [("slab", 1), ("cylinder", 2), ("sphere", 3)])
@pytest.mark.parametrize(
    ("force", "g"),
    [("nernst", gap(3.41) * (LEVEL - 3.41)), ("zhu2010", gap(LEVEL) * LEVEL - gap(3.41) * 3.41)],
)
def test_interface_limited_front_moves_at_constant_speed(shape, power, force, g):
    keys = {"material__interface__driving_force": force, "material__interface__accommodation": "200 J/mol"}
    result = run(LFP, "Hold at 3.41 V for 4 h", particle__shape=shape, **FAST, **keys)
    core = np.maximum(1 - 1e-13 * (FARADAY * g - 200) * result.time / 250e-9, 0)
    assert beta_fraction(result) == pytest.approx(1 - core**power, abs=1e-3)
    assert beta_fraction(result)[-1] == pytest.approx(1, abs=1e-12)
    assert result.filling[-1] == pytest.approx(beta(3.41), abs=1e-7)


def test_rested_voltages_show_the_hysteresis_that_f_implies():
    pulses = [
        {"repeat": 4, "steps": [f"{verb} at C/5 for 40 min", "Rest for 20 h"]} for verb in ("Discharge", "Charge")
    ]
    result = run(LFP, *pulses, particle__initial_filling=0.15, material__interface__accommodation_charge="150 + 400*l")
    ends = [np.flatnonzero(result.step == step)[-1] for step in range(2, 17, 2)]
    voltage, phi = result.voltage[ends], beta_fraction(result)[ends]
    g = FARADAY * gap(voltage) * (LEVEL - voltage)
    assert g[:4] == pytest.approx(accommodation(1 - phi[:4]), abs=1)
    assert -g[4:] == pytest.approx(150 + 400 * phi[4:], abs=1)
    assert result.filling[ends] == pytest.approx(alpha(voltage) + phi * gap(voltage), abs=1e-6)


@pytest.mark.parametrize(("shape", "dimension"), [("sphere", 1), ("cylinder", 2), ("sphere", 3)])
def test_inside_the_band_the_front_is_pinned_and_the_particle_a_solid_solution(shape, dimension):
    keys = {"particle__shape": shape, "particle__dimension": dimension, "particle__initial_beta_fraction": 0.4}
    result = run(
        LFP, "Discharge at C/1000 for 10 min", "Rest for 10000 h", particle__initial_voltage=f"{LEVEL} V", **keys
    )
    assert beta_fraction(result) == pytest.approx(0.4, abs=1e-12)
    assert np.ptp(result.fields["beta_fraction"], axis=0).max() < 1e-10
    # Krylov solves keep lithium to 1e-7, as on any mesh.
    taken = (LEVEL - result.voltage[-1]) * (0.6 / 5.99 + 0.4 / 3.42)
    assert taken == pytest.approx(1 / 6000, abs=1e-7 if dimension == 3 else 1.6e-8)


@pytest.mark.parametrize("filling", [0.01, 0.0419, 0.3, 0.75, 0.9])
def test_start_from_a_filling_is_at_rest_on_the_discharge_branch(filling):
    result = run(LFP, "Rest for 100 h", particle__initial_filling=filling)
    assert result.filling == pytest.approx(filling, abs=1e-9)
    assert np.ptp(result.voltage) < 1e-7
    voltage, phi = result.voltage[0], beta_fraction(result)[0]
    if 0.1 < filling < 0.8:
        assert FARADAY * gap(voltage) * (LEVEL - voltage) == pytest.approx(accommodation(1 - phi), abs=1e-3)
    else:
        assert phi == pytest.approx(1.0 * (filling > 0.8), abs=1e-12)


def test_shrinking_loops_leave_nested_layers():
    """With slow diffusion the outermost front does nearly all the work, so each loop stays inside the last."""
    swings = 0.32 * 0.8 ** np.arange(8) * (-1) ** np.arange(8)
    steps = [f"{'Discharge' if swing > 0 else 'Charge'} at C/10 until filling {0.4 + swing:.4f}" for swing in swings]
    result = run(LFP, *steps, material__interface__mobility=f"1e-10 {MOBILITY}", particle__resolution=200)
    order = np.argsort(result.fields.points[:, 0])
    assert np.count_nonzero(np.diff(result.fields["beta_fraction"][-1, order] > 0.5)) == 8
    assert result.summary["lithium_balance_error"] < 1e-7


@pytest.mark.parametrize(("shape", "cycles"), [("sphere", 50), pytest.param("disc", 50, marks=pytest.mark.slow)])
def test_partial_cycles_neither_leak_nor_slow_down(shape, cycles):
    group = {"repeat": cycles, "steps": ["Discharge at 1C for 10 min", "Charge at 1C for 10 min"]}
    keys = {"particle__resolution": 8} if shape == "disc" else {}
    times = []
    case = LFP | {"protocol": {"steps": [group]}}
    overrides = {"particle.shape": shape, "particle.initial_filling": 0.4} | {
        k.replace("__", "."): v for k, v in keys.items()
    }
    result = pfbattery.run(case, set=overrides, progress=lambda done, time, *_: times.append(time))
    assert result.summary["lithium_balance_error"] < 1e-7
    assert result.filling[-1] == pytest.approx(0.4, abs=1e-7)
    steps, _ = np.histogram(times, 5)
    assert steps[-1] < 1.2 * steps[0]  # A step costs the same for any number of layers.


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 24 and seed != 147)) for seed in range(200)],
)
def test_random_protocols(seed):
    result = run(random_two_phase_case(random.Random(seed)))
    assert result.summary["lithium_balance_error"] < 1e-7
    assert -1e-8 < beta_fraction(result).min() <= beta_fraction(result).max() < 1 + 1e-8


@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_line_as_a_table_and_a_slightly_bent_one(dimension):
    keys = {"particle__shape": "cylinder", "particle__dimension": dimension, "particle__resolution": 16}
    keys["solver__tolerance"] = 1e-5  # At the default, rounding alone can move the level set's end by 5e-4.
    steps = "Discharge at 1C until 3 V", "Charge at 1C for 20 min"
    table = {"table": [[x, 6.04 - 3.42 * x + 1e-5 * x**2] for x in np.linspace(0.78, 0.9, 5)]}
    f = {"table": [[l, accommodation(l)] for l in np.linspace(0, 1, 41)]}
    lines = run(LFP, *steps, **keys)
    bent = run(LFP, *steps, material__beta__potential=table, material__interface__accommodation=f, **keys)
    assert (bent.time[-1], bent.voltage[-1]) == pytest.approx((lines.time[-1], lines.voltage[-1]), rel=2e-4)


def test_nernst_curves():
    curves = {
        "material__alpha__potential": "3.33 - 0.03*ln(x/(1 - x) - 0.001)",
        "material__beta__potential": "3.50 - 0.035*ln(x/(1 - x) - 0.2)",
    }
    result = run(LFP, "Discharge at C/2 until 3 V", "Hold at 3.35 V for 20 h", "Charge at C/2 until 3.8 V", **curves)
    x = result.filling[result.step == 2][-1]
    assert 3.50 - 0.035 * np.log(x / (1 - x) - 0.2) == pytest.approx(3.35, abs=2e-5)
    assert result.summary["lithium_balance_error"] < 1e-7 and not result.summary["warnings"]
    assert beta_fraction(result).max() == pytest.approx(1) and result.voltage[-1] == pytest.approx(3.8)


def test_arrhenius():
    factor = np.exp(40000 / 8.314462618 * (1 / 298.15 - 1 / 318.15))
    energies = {f"material__{part}__activation_energy": "40 kJ/mol" for part in ("alpha", "beta", "interface")}
    warm = run(LFP, f"Discharge at {factor}C until 3 V", temperature="45 degC", **energies)
    assert warm.filling[-1] == pytest.approx(run(LFP, "Discharge at 1C until 3 V").filling[-1], abs=2e-5)


@pytest.mark.parametrize(
    ("start", "verb", "exchange"),
    [(3.5, "Discharge", 0.1), (3.5, "Charge", 0.2), (3.3, "Discharge", 0.3), (3.3, "Charge", 0.5)],
)
def test_exchange_current_by_phase_and_direction(start, verb, exchange):
    kinetics = {"exchange_current": "0.5 A/g", "transfer_coefficient": 0.3}
    kinetics |= {"alpha_discharge": "0.1 A/g", "alpha_charge": "0.2 A/g", "beta_discharge": "0.3 A/g"}
    keys = {"material__kinetics": kinetics, "particle__initial_voltage": f"{start} V", "cell__resistance": "20 ohm"}
    result, sign = run(LFP, f"{verb} at 0.4 A/g for 1 s", **keys), 1 if verb == "Discharge" else -1
    eta = (start - result.voltage[0] - sign * 20 * 0.4e-3) / THERMAL
    assert exchange * (np.exp(0.3 * eta) - np.exp(-0.7 * eta)) == pytest.approx(sign * 0.4, rel=5e-4)


@pytest.mark.parametrize("filling", [0.005, 0.3])
def test_rest_state_law(filling):
    kinetics = {"exchange_current": "0.2 A/g", "law": "rest-state"}
    result = run(LFP, "Discharge at 30 mA/g for 5 min", material__kinetics=kinetics, particle__initial_filling=filling)
    phi, phase = beta_fraction(result)[-1], alpha if filling < 0.04 else beta
    if phase is alpha:
        rest = 3.68 - 5.99 * result.filling[-1]
    else:
        rest = brentq(lambda E: FARADAY * gap(E) * (LEVEL - E) - accommodation(1 - phi), 3.3, LEVEL)
    surface = phase(result.fields["potential"][-1, result.fields.points[:, 0].argmax()])
    half = np.exp((rest - result.voltage[-1]) / (2 * THERMAL))
    assert 0.2 * ((1 - surface) / (1 - phase(rest)) * half - surface / phase(rest) / half) == pytest.approx(
        0.03, rel=1e-3
    )


@pytest.mark.parametrize(
    ("shape", "f"),
    [
        ({"shape": "semicoherent", "scale": 1, "exponent": 2.2}, lambda l: 1 - l**2.2),
        ({"shape": "coherent", "scale": 0.5}, lambda l: 0.5 * np.sin(np.pi * l)),
    ],
)
def test_supersaturation_moves_the_front(shape, f):
    """With fast diffusion the particle is uniform in u, which its filling then gives."""
    keys = {"material__interface__accommodation": shape, "material__interface__mobility": f"1e-12 {MOBILITY}"}
    result = run(KASAVAJJULA, "Discharge at 1C for 30 min", solver__tolerance=1e-6, **FAST, **keys)
    phi = beta_fraction(result)
    u = result.filling[-1] / (0.027 + phi[-1] * (0.85 - 0.027)) - 1
    speed = 400e-9 * np.gradient(phi[-3:], result.time[-3:], edge_order=2)[-1]
    assert speed == pytest.approx(1e-12 * THERMAL * FARADAY * 2 * u * (1 - f(1 - phi[-1])), rel=2e-3)


def test_the_2008_model_is_for_discharge():
    with pytest.raises(pfbattery.InputError, match="discharge model"):
        run(KASAVAJJULA, "Charge at 1C for 1 s")
    for dimension in (1, 2):
        with pytest.raises(pfbattery.SolverError, match=r"step 2 .*discharge model"):
            keys = {"particle__dimension": dimension, "particle__resolution": 8}
            run(KASAVAJJULA, "Discharge at 1C for 20 min", "Hold at 3.6 V for 1 h", **keys)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(("step", "warning"), [("Hold at 3.7 V", "α is below 0"), ("Hold at 2.5 V", "β is above 1")])
def test_a_filling_outside_0_to_1_is_never_silent(caplog, dimension, step, warning):
    result = run(LFP, f"{step} for 1 h", particle__dimension=dimension, particle__resolution=6)
    assert warning in result.summary["warnings"][0] and caplog.text.count(warning) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material.alpha.potential": "3.68 - 5.99*x + 9*x^2"}, "alpha.potential: rises near .* monotonically"),
        ({"material.beta.potential": {"table": [[0.7, 3.5], [0.8, 3.55], [0.9, 3]]}}, "monotonically"),
        ({"material.beta.potential": "3.5 - 5*x"}, "with more in β"),
        (
            {"material.beta.potential": "3.6 - 0.22*x", "protocol.steps": ["Sweep to 3.65 V at 1 mV/s"]},
            "cross at 3.597 V",
        ),
        ({"material.interface.accommodation": "100 - 300*l"}, "is -200 at l = 1, but cannot be negative"),
        ({"material.interface.accommodation_charge": "-5 J/mol"}, "cannot be negative"),
        ({"material.interface.accommodation": {"shape": "coherent", "scale": 1}}, "has no unit"),
        ({"material.interface.accommodation": {"shape": "semicoherent", "scale": "1 J/mol"}}, "needs its n"),
        ({"material.interface.driving_force": "supersaturation"}, "a share of that force"),
        ({"material.interface.mobility": "1e-13 m/s"}, "not a unit of an interface mobility"),
        ({"material.alpha.solubility": 0.05}, "no meaning with the nernst"),
        ({"particle.initial_filling": 0.3, "particle.initial_beta_fraction": 0.9}, "contradicts initial_filling"),
        ({"particle.initial_beta_fraction": 1.5}, "less than or equal to 1"),
        ({"particle.initial_filling": "0.5 + x"}, "Give a number"),
        ({"material": {"preset": "anatase"}, "particle.initial_beta_fraction": 0.5}, "only the sharp-interface"),
        (
            {"material": {"preset": "lfp-kasavajjula"}, "particle.initial_beta_fraction": 0.5},
            "contradicts initial_voltage",
        ),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(pfbattery.InputError, match=message):
        load(LFP, {"protocol.steps": ["Rest for 1 s"]} | keys)


@pytest.mark.parametrize("dimension", [1, 2])
def test_skipped_step_leaves_the_fronts_alone(dimension):
    steps, keys = ["Discharge at 1C for 20 min", "Charge at 1C for 10 min"], {"particle__dimension": dimension}
    plain = run(LFP, *steps, particle__resolution=10, **keys)
    skipping = run(LFP, steps[0], "Rest until 10 V/s", steps[1], particle__resolution=10, **keys)
    assert skipping.voltage == pytest.approx(plain.voltage, abs=1e-9)


def test_sweeps_with_no_kinetics_have_no_spike_at_a_turn_or_a_birth():
    steps = [f"Sweep to {3427 + 20 * sign} mV at 0.05 mV/s" for sign in (1, -1, 1, -1)]
    particle = {"shape": "slab", "radius": "500 nm", "initial_voltage": "3.427 V", "initial_beta_fraction": 0.5}
    case = {"material": {"preset": "lfp-zhu-a"}, "particle": particle, "protocol": {"steps": steps}}
    result = pfbattery.run(case, set={"solver.tolerance": 1e-5})
    before, current, after = result.current[:-2], result.current[1:-1], result.current[2:]
    assert np.ptp(beta_fraction(result)) > 1e-5
    assert np.abs(current - np.median([before, current, after], axis=0)).max() < 0.05 * np.abs(current).max()
