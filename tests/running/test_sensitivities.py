"""Sensitivities against an exact solution, and against central differences for every model."""

import gc
import random
from contextlib import suppress

from mpi4py import MPI

import numpy as np
import pytest
import tomli_w
from differences import errors
from sensitive_cases import CASES
from support import FICKIAN, command, random_two_phase_case, read_curve

import pfbattery
from pfbattery.case import load
from pfbattery.measurements.records import TimeSeries

TIME, VOLTAGE, CURRENT, FILLING = "Test Time / s", "Voltage / V", "Current / A", "Filling / 1"
QUICK = "diffusion", "uniform", "knots"
SPHERE = FICKIAN | {
    "protocol": {"steps": ["Discharge at 0.1C until 3.5 V", "Rest for 2 h"]},
    "solver": {"tolerance": 1e-6},
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CASES])
def test_they_match_central_differences(name):
    for key, found in errors(*CASES[name]).items():
        print(key, f"{max(found.values()):.1e}")
        assert max(found.values()) < (5e-3 if name == "minor loops" else 1e-3), (key, found)


def test_a_knot_of_a_table_in_a_file_has_a_derivative_in_si_units(tmp_path):
    (path := tmp_path / "potential.csv").write_text("0,4000\n1,3000\n")
    keys = {"material.potential": {"table": str(path), "unit": "mV"}, "protocol.steps": ["Rest for 1 s"]}
    result = pfbattery.run(SPHERE, set=keys, sensitivities=[key := "material.potential.table.1.1"])
    assert result.sensitivities[key][VOLTAGE] == pytest.approx(0.2, rel=1e-5)


def test_a_cut_off_moves_as_the_exact_solution_says():
    """Long after the start, a sphere's surface is fuller than its mean by I·R²/15D, with I in fillings a second."""
    result = pfbattery.run(
        SPHERE, sensitivities=["particle.radius", "material.diffusivity", "particle.initial_filling"]
    )
    lag, rate, cut = 0.1 / 15, 0.1 / 3600, np.flatnonzero(result.step == 1)[-1]
    steady = (result.time > 3600) & (result.time < result.time[cut])
    for key, more in (("particle.radius", 2 * lag / 1e-6), ("material.diffusivity", -lag * 3600 / 1e-12)):
        own = result.sensitivities[key]
        assert own[VOLTAGE][steady] == pytest.approx(-more, rel=2e-3)
        assert own[TIME][[cut, cut + 1, -1]] == pytest.approx(-more / rate, rel=2e-3)
        assert own[FILLING][-1] == pytest.approx(-more, rel=2e-3)
        assert abs(own[VOLTAGE][cut]) < 1e-4 * abs(more)
        assert not own[TIME][steady].any()
    assert result.sensitivities["particle.initial_filling"][TIME][-1] == pytest.approx(-1 / rate, rel=1e-4)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
def test_a_larger_particle_with_faster_rates_gives_the_same_curve(seed):
    """At any tolerance, and through any events: λ times the radius and the mobility, and λ² times each D."""
    case = random_two_phase_case(random.Random(seed))
    material, radius = (loaded := load(case)).material, loaded.particle.radius
    factors = {"particle.radius": radius, "material.interface.mobility": material.interface.mobility}
    factors |= {f"material.{name}.diffusivity": 2 * getattr(material, name).diffusivity for name in ("alpha", "beta")}
    result = pfbattery.run(case, sensitivities=factors)
    for name, least in ((TIME, 1e-2 * result.time[-1]), (VOLTAGE, 1e-2), (FILLING, 1e-2)):
        terms = np.array([factor * result.sensitivities[key][name] for key, factor in factors.items()])
        assert np.linalg.norm(terms.sum(axis=0)) < 1e-2 * np.linalg.norm(np.abs(terms).sum(axis=0) + least), name


@pytest.mark.slow
def test_a_front_on_a_mesh_comes_with_a_warning():
    brief = {"protocol.steps": ["Discharge at 1C for 1 s"]}
    for name in ("sharp", "level set"):
        warnings = pfbattery.run(CASES[name][0], set=brief, sensitivities=["temperature"]).summary["warnings"]
        assert any("the sensitivities miss" in warning for warning in warnings) == (name == "level set")


def test_the_run_itself_is_unchanged():
    case = CASES["sharp"][0] | {"solver": {}}
    plain, derived = pfbattery.run(case), pfbattery.run(case, sensitivities=["temperature"])
    assert not plain.sensitivities
    assert all(np.array_equal(values, derived.curve[name]) for name, values in plain.curve.items())


def test_values_of_zero_and_other_units_come_in_si():
    """Under a given current a resistance only adds its drop, and a degree Celsius is a kelvin."""
    case = CASES["uniform"][0] | {
        "cell": {"resistance": "0 mOhm"},
        "solver": {},
        "protocol": {"steps": ["Discharge at 1C for 1 min"]},
    }
    first, second = (
        pfbattery.run(case | {"temperature": text}, sensitivities=["cell.resistance", "temperature"])
        for text in ("0 degC", "273.15 K")
    )
    assert first.sensitivities["cell.resistance"][VOLTAGE] == pytest.approx(first.current, rel=1e-3)
    assert first.sensitivities["temperature"][VOLTAGE] == pytest.approx(
        second.sensitivities["temperature"][VOLTAGE], rel=1e-4
    )


def test_they_come_at_the_rows_of_a_measurement():
    time = np.arange(1.0, 61) * 60
    current = np.where(time <= 1800, -1e-5, 0.0)
    measured = TimeSeries(time=time, voltage=3.8 + 1e3 * current, current=current)
    result = pfbattery.run(SPHERE, set={"protocol.measurement": measured}, sensitivities=["cell.active_mass"])
    own = result.sensitivities["cell.active_mass"]
    assert own[FILLING] == pytest.approx(-(result.filling - 0.2) / 1e-6, rel=1e-4)
    assert np.abs(own[CURRENT]).max() < 1e-4 and not own[TIME].any()


def test_a_run_from_a_finished_one_takes_that_state_as_given(tmp_path):
    pfbattery.run(SPHERE, tmp_path, plots=False)
    steps = {"steps": ["Charge at 0.1C for 1 h (10 s period)"]}
    case = SPHERE | {"start_from": str(tmp_path), "protocol": steps, "solver": {"tolerance": 1e-8}}
    assert max(errors(case, {"material.diffusivity": 1e-2})["material.diffusivity"].values()) < 1e-3


def test_a_failed_run_keeps_them_so_far():
    with pytest.raises(pfbattery.SolverError) as failure:
        pfbattery.run(
            SPHERE, set={"protocol.steps": ["Discharge at 1C for 2 h"]}, sensitivities=["particle.initial_filling"]
        )
    assert failure.value.result.sensitivities["particle.initial_filling"][VOLTAGE] == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("particle.raduis", "Did you mean 'particle.radius'"),
        ("particle.shape", "'sphere', and no number"),
        ("particle.resolution", "a setting or a count"),
        ("solver.tolerance", "a setting or a count"),
        ("material.potential", "a formula or a table"),
        ("particle", "not one number"),
        ("particle.initial_voltage", "gives no value"),
        ("material.kinetics.film_resistance", "away from zero"),
    ],
)
def test_a_key_that_is_no_number_is_refused(key, message):
    kinetics = {"material.kinetics": {"exchange_current": "1 A/g", "film_resistance": "0 ohm*m^2"}}
    with pytest.raises(pfbattery.InputError, match=message):
        pfbattery.run(SPHERE, set=kinetics, sensitivities=[key])


def test_they_are_written_replaced_and_not_resumed(tmp_path):
    result = pfbattery.run(SPHERE, tmp_path, sensitivities=["particle.radius"], plots=False)
    written = read_curve(tmp_path / "sensitivities.csv")
    assert np.array_equal(written[TIME], result.time)
    assert written[f"d({VOLTAGE})/d(particle.radius)"] == pytest.approx(
        result.sensitivities["particle.radius"][VOLTAGE]
    )
    with pytest.raises(pfbattery.InputError, match="holds no sensitivities"):
        pfbattery.run(SPHERE, tmp_path, sensitivities=["particle.radius"], resume=True)
    pfbattery.run(SPHERE, tmp_path, force=True, plots=False)
    assert not (tmp_path / "sensitivities.csv").exists()


@pytest.mark.slow
def test_the_command_gives_the_same_on_two_ranks(tmp_path):
    case, keys = CASES["diffusion in 3D"]
    (path := tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    done = command("run", path, "-o", tmp_path / "out", "--sensitivities", ",".join(keys), "--no-plots", ranks=2)
    assert done.returncode == 0, done.stderr
    written, alone = read_curve(tmp_path / "out" / "sensitivities.csv"), pfbattery.run(case, sensitivities=keys)
    for key in keys:
        assert written[f"d({FILLING})/d({key})"][-1] == pytest.approx(alone.sensitivities[key][FILLING][-1], rel=1e-3)


def test_more_keys_than_mpi_can_serve_are_refused():
    held, keys = [], ["temperature", "particle.radius", "material.diffusivity", "particle.initial_filling"]
    gc.collect()
    with suppress(MPI.Exception):
        while len(held) < 5000:
            held.append(MPI.COMM_SELF.Dup())
    try:
        if len(held) == 5000:
            pytest.skip("this MPI has communicators to spare")
        for _ in range(130):
            held.pop().Free()
        with pytest.raises(pfbattery.InputError, match="so many keys"):
            pfbattery.run(SPHERE, sensitivities=keys)
    finally:
        for own in held:
            own.Free()
