"""Populations and porous cells, against exact solutions, single particles and conservation."""

import tomllib

import numpy as np
import pytest
import tomli_w
from support import ANATASE, FARADAY, FICKIAN, LFP, ROOT, command, read_curve, run

import pfbattery
from pfbattery.case import load

ELECTRODE, POPULATION = pfbattery.example("anatase-electrode"), pfbattery.example("lfp-population")
MPET = ROOT / "tests" / "data" / "mpet"
THERMAL = 8.314462618 * 298.15 / FARADAY
LAYERS = {
    "electrode": {"thickness": "50 um", "porosity": 0.4, "active_fraction": 0.5, "slabs": 4},
    "separator": {"thickness": "25 um", "porosity": 0.7},
    "electrolyte": {"cation_diffusivity": "2e-10 m^2/s", "anion_diffusivity": "3e-10 m^2/s"},
}
VARYING = tomllib.loads((MPET / "halfcell_concentrated.toml").read_text())["electrolyte"]
REACTING = {"material__kinetics": {"exchange_current": "0.3 A/g"}}


def table(path):
    return tomllib.loads(path.read_text())


def gap(first, second):
    """The RMS difference in voltage, short of the steep end."""
    times = np.linspace(0.002, 0.98, 300) * min(first.time[-1], second.time[-1])
    return np.sqrt(
        np.mean((np.interp(times, first.time, first.voltage) - np.interp(times, second.time, second.voltage)) ** 2)
    )


@pytest.mark.parametrize(
    ("case", "step", "key", "formula", "second"),
    [
        (FICKIAN, "Hold at 3.7 V for 20 min", "diffusivity", "r^3", {"material__diffusivity": "8 um^2/h"}),
        (
            LFP,
            "Hold at 3.4 V for 2 h",
            "interface.mobility",
            "1/r",
            {"material__interface__mobility": "5e-14 m*mol/(J*s)"},
        ),
    ],
    ids=["diffusion", "sharp interface"],
)
def test_at_a_held_voltage_each_size_fills_as_it_would_alone(case, step, key, formula, second):
    radius = load(case | {"protocol": {"steps": [step]}}).particle.radius
    radii = [f"{radius} m", f"{2 * radius} m"]
    both = run(case, step, **REACTING, population={"radii": radii, "by_size": {key: formula}})
    small, large = run(case, step, **REACTING), run(case, step, **REACTING, particle__radius=radii[1], **second)
    particles, share = both.fields.particles(), 1 / 9 if case is FICKIAN else 1 / 3
    assert particles["share"] == pytest.approx([share, 1 - share])
    assert particles["filling"][-1] == pytest.approx([small.filling[-1], large.filling[-1]], abs=2e-4)
    assert both.filling[-1] == pytest.approx(share * small.filling[-1] + (1 - share) * large.filling[-1], abs=2e-4)


@pytest.mark.parametrize("distribution", ["normal", "log-normal"])
def test_drawn_sizes_have_the_mean_and_the_spread(distribution):
    def draw(seed):
        keys = {"count": 5000, "spread": "15 nm", "distribution": distribution, "seed": seed}
        return load(POPULATION, {"population": keys}).population.sizes(50e-9, 2)

    assert (draw(1).mean(), draw(1).std()) == pytest.approx((1, 0.3), rel=0.03) and draw(1).min() > 0.1
    assert (draw(1) == draw(1)).all() and not (draw(1) == draw(2)).any()


@pytest.mark.parametrize("case", [table(ANATASE), LFP], ids=["lattice", "sharp interface"])
def test_a_thin_electrode_of_equal_particles_is_one_particle(case):
    step = "Discharge at 2C until 1 V" if case is not LFP else "Discharge at 2C until 3 V"
    thin = run(case | LAYERS, step, electrode__thickness="0.1 um", separator__thickness="0.1 um", population__count=2)
    alone = run(case, step)
    assert gap(thin, alone) < 1e-4 and thin.time[-1] == pytest.approx(alone.time[-1], rel=1e-3)


def test_resistance_of_a_porous_electrode_is_newman_and_tobias():
    """At the first instant the salt is even, and a small current sees linear kinetics."""
    layers = {"electrode__slabs": 60, "electrode__conductivity": "0.05 S/m", "electrode__tortuosity": 3}
    layers |= {"lithium__exchange_current": "20 A/m^2", "material__kinetics": {"exchange_current": "5 A/m^2"}}
    result = run(FICKIAN | LAYERS, "Discharge at 0.05 A/m^2 for 1 s", **layers)
    free = FARADAY * 1000 * 5e-10 / THERMAL
    kappa, sigma, L = free * 0.4 / 3, 0.05, 50e-6
    nu = L * np.sqrt(0.5 * 3 / 1e-6 * 5 / THERMAL * (1 / kappa + 1 / sigma))
    porous = L / (kappa + sigma) * (1 + (2 + (sigma / kappa + kappa / sigma) * np.cosh(nu)) / (nu * np.sinh(nu)))
    assert nu > 3
    assert (3.8 - result.voltage[0]) / 0.05 == pytest.approx(
        porous + 25e-6 / (free * 0.7**1.5) + THERMAL / 20, rel=2e-3
    )


def test_steady_salt_profile():
    """Under an even reaction it is straight through the separator, and a parabola in the electrode."""
    result = run(FICKIAN | LAYERS, "Discharge at 20 A/m^2 for 10 min", electrode__slabs=1, separator__grading=3)
    x, salt = result.fields.parts["electrolyte"].points[:, 0], result.fields.parts["electrolyte"]["concentration"][-1]
    within, flux = np.maximum(x - 25e-6, 0), 0.6 * 20 / FARADAY / 2.4e-10
    fall = flux * (np.minimum(x, 25e-6) / 0.7**1.5 + (within - within**2 / 100e-6) / 0.4**1.5)
    assert salt[0] - salt == pytest.approx(fall, abs=1e-3 * fall.max())


def test_anatase_electrode_fills_concurrently():
    particles = run(ELECTRODE).fields.particles()
    by_slab = (particles["filling"] * particles["share"]).reshape(-1, 5, 5).sum(axis=2) * 5
    assert np.ptp(by_slab, axis=1).max() < 0.06 and np.ptp(particles["filling"], axis=1).max() < 0.25
    assert (np.diff(particles["filling"], axis=0) > 0).all()


@pytest.mark.slow
def test_many_particles_flatten_the_second_plateau():
    def rise(**keys):
        result = run(ANATASE, "Discharge at 0.01C until 1 V", **keys)
        voltage = result.voltage[result.filling > 0.5]
        return (voltage - np.minimum.accumulate(voltage)).max()

    one, many = rise(), rise(population={"count": 25, "spread": "5 nm"})
    print(f"one {one:.4f} V, many {many:.4f} V")
    assert one == pytest.approx(0.033, abs=1e-3) and many < one / 2


def test_phase_field_lfp_fills_one_by_one_when_slow_and_together_when_fast():
    def transforming(rate):
        result = run(POPULATION, f"Discharge at {rate}C until 2.8 V", output__every="auto", population__spread="8 nm")
        filling = result.fields.particles()["filling"][
            np.abs(np.interp(result.fields.times, result.time, result.filling) - 0.5) < 0.15
        ]
        return ((filling > 0.2) & (filling < 0.8)).mean()

    assert transforming(0.02) < 0.15 and transforming(20) > 0.85


@pytest.mark.parametrize("full", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["half cell", "full cell"])
def test_lithium_and_salt_balance_over_ten_cycles(full):
    case = (table(POPULATION) | {"output": {}} if full else LFP) | LAYERS | {"electrolyte": VARYING}
    keys = {"electrode__grading": 4, "separator__grading": 2, "electrode__slabs": 2, "electrode__conductivity": "1 S/m"}
    keys |= {"population": {"count": 2, "spread": "20 nm"} if full else None, "protocol__repeat": 10}
    if full:
        particle = {"shape": "cylinder", "radius": "0.2 um", "initial_filling": 0.9}
        keys["anode"] = {
            "material": {"preset": "graphite"},
            "particle": particle,
            "electrode": LAYERS["electrode"] | {"slabs": 2},
        }
        keys["anode"]["material"]["kinetics"] = {"rate_constant": "0.5 A/m^2"}
    result = run(case, "Discharge at 1C for 20 min", "Charge at 1C for 19 min", **keys)
    errors = {key: value for key, value in result.summary.items() if key.endswith("balance_error")}
    print(errors)
    assert len(errors) == 2 + full and max(errors.values()) < 1e-7
    # Counted anew from the profile, with each node's pore volume.
    x, salt = (part := result.fields.parts["electrolyte"]).points[:, 0], part["concentration"]
    porosity = np.where(np.abs((x[1:] + x[:-1]) / 2 - (62.5e-6 if full else 12.5e-6)) < 12.5e-6, 0.7, 0.4)
    totals = (salt[:, 1:] + salt[:, :-1]) @ (porosity * np.diff(x))
    assert np.ptp(salt) > 30 and totals == pytest.approx(totals[0], rel=1e-7)


def test_written_case_reruns_and_two_ranks_agree(tmp_path):
    keys = {
        "population": {"count": 2, "spread": "40 nm", "seed": 7},
        "cell__active_mass": "8 mg",
        "electrode__slabs": 2,
    }
    alone = run(LFP | LAYERS, "Discharge at 1C for 30 min", "Charge at 1C for 5 min", output=tmp_path / "one", **keys)
    assert -alone.current[0] == pytest.approx(8e-6 / 3600 * 21190 * FARADAY / 3600)
    finished = command("run", tmp_path / "one" / "case.toml", "-o", tmp_path / "two", ranks=2)
    assert finished.returncode == 0, finished.stderr
    shared = pfbattery.Result.read(tmp_path / "two", {})
    assert gap(alone, shared) < 1e-4 and (tmp_path / "two" / "curve.png").is_file()
    assert shared.fields.particles()["radius"] == pytest.approx(alone.fields.particles()["radius"], rel=1e-12, abs=0)
    assert shared.fields["filling"][-1] == pytest.approx(alone.fields["filling"][-1], abs=0.02)


@pytest.mark.parametrize(
    ("case", "step", "keys", "reason"),
    [
        ("halfcell_dilute", "Discharge at 2C for 25 min", {"electrode__thickness": "300 um"}, "run out of salt"),
        ("halfcell_dilute", "Discharge at 30C for 2 min", {"electrode__thickness": "300 um"}, "cannot carry"),
        (
            "cv_marcus_fullcell",
            "Discharge at 0.02C for 40 h",
            {"anode__electrode__thickness": "9 um"},
            "anode has no lithium",
        ),
    ],
)
def test_a_cell_that_cannot_go_on_says_why(tmp_path, case, step, keys, reason):
    with pytest.raises(pfbattery.SolverError, match=reason):
        run(MPET / f"{case}.toml", step, output=tmp_path, **keys)
    assert read_curve(tmp_path / "curve.csv")["Test Time / s"][-1] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"electrode__active_fraction": 0.7}, "add up to 1.1"),
        ({"electrode": None}, "separator belongs to a porous cell"),
        ({"electrolyte": None}, "electrolyte is missing"),
        ({"electrolyte": {"diffusivity": "1e-10 m^2/s", "transference_number": "m + 1"}}, "must be below 1"),
        ({"electrolyte": {"cation_diffusivity": "1e-10 m^2/s"}}, "anion_diffusivity is missing"),
        ({"cell": {"area": "1 cm^2", "active_mass": "1 mg"}}, "follows from its area"),
        ({"particle__dimension": 3}, "1D or uniform"),
        ({"population": {"radii": ["1 um"], "shares": [1, 2]}}, "as many"),
        ({"population": {"count": 3, "spread": "20 um"}}, "too wide"),
        ({"population": {"count": 3, "by_size": {"difusivity": "r"}}}, "Did you mean 'diffusivity'"),
        ({"population": {"count": 3, "by_size": {"diffusivity": "r - 1"}}}, "a factor above zero"),
        ({"anode": {"material": {"preset": "graphit"}}}, "Did you mean 'graphite'"),
    ],
)
def test_bad_input(tmp_path, keys, message):
    (path := tmp_path / "case.toml").write_text(tomli_w.dumps(FICKIAN | LAYERS))
    with pytest.raises(pfbattery.InputError, match=message):
        run(path, "Rest for 1 s", **keys)
