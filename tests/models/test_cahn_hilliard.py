"""The lattice model against exact solutions, its own laws, and other codes."""

import numpy as np
import pytest
import ufl
from support import ANATASE, orders, run, voltage_gap

import pfbattery

KT, CHARGE, SITES = 1.380649e-23 * 298, 1.602176634e-19, 1e28


def closed(penalty, diffusivity, **lattice):
    """One lattice that hardly reacts, with lengths in nm and energies in kT."""
    lattice |= {
        "potential": "0 V",
        "site_density": f"{SITES} 1/m^3",
        "diffusivity": f"{diffusivity} nm^2/s",
        "gradient_penalty": f"{penalty * 1e-18 * SITES * KT} J/m",
    }
    material = {"model": "cahn-hilliard", "density": "1 g/cm^3", "kinetics": {"rate_constant": "1e-30 A/m^2"}}
    return {
        "temperature": "298 K",
        "material": material | {"lattices": [lattice]},
        "output": {"free_energy": True},
    }


@pytest.mark.parametrize(("shape", "dimension"), [("slab", 1), ("sphere", 1), ("slab", 2)])
def test_second_order_for_a_decaying_mode(shape, dimension):
    """With f = c²/2 and a constant mobility the equation is linear: a mode decays at k²(1 + κk²)."""
    k = np.pi if shape == "slab" else 4.493409457909064

    def mode(x):
        return np.cos(k * x / 1e-9) if shape == "slab" else np.sinc(k * x / 1e-9 / np.pi)

    errors = []
    for cells in (8, 16, 32):
        particle = {
            "shape": shape,
            "radius": "1 nm",
            "dimension": dimension,
            "resolution": cells,
            "grading": 3,
        }
        case = closed(0.1, 0.01, free_energy="c^2/2", mobility="1") | {"particle": particle}
        result = run(
            case,
            "Rest for 3 s",
            particle__initial_filling=lambda x: 0.5 + 0.3 * mode(x[0]),
            solver__tolerance=1e-8,
        )
        wanted = 0.5 + 0.3 * mode(result.fields.points[:, 0]) * np.exp(-0.03 * k**2 * (1 + 0.1 * k**2))
        errors.append(np.sqrt(np.mean((result.fields["filling"][-1] - wanted) ** 2)))
    assert orders(errors) == pytest.approx(2, abs=0.2)


def test_phase_boundary_has_its_exact_shape_and_energy():
    particle = {"shape": "slab", "radius": "40 nm", "resolution": 200, "grading": 1}
    case = closed(2, 5, free_energy=lambda c: 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2, mobility=lambda c: 1)
    result = run(case | {"particle": particle}, "Rest for 1e4 s", particle__initial_filling="0.5 - 0.1*cos(pi*x/40e-9)")
    x = result.fields.points[:, 0] / 1e-9
    assert result.fields["filling"][-1] == pytest.approx(0.5 + 0.2 * np.tanh((x - 20) / np.sqrt(5)), abs=2e-4)
    assert result.curve["Free Energy / kT"][-1] * 40 == pytest.approx(np.sqrt(20) * 0.4**3 / 6, rel=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_free_energy_never_rises_at_rest(dimension):
    keys = {"particle__shape": "slab" if dimension == 1 else "box", "particle__dimension": dimension}
    keys["particle__resolution"] = {1: 60, 2: 12, 3: 5}[dimension]
    result = run(ANATASE, "Discharge at 0.5C until 1.2 V", "Rest for 1000 h", output__free_energy=True, **keys)
    energy = result.curve["Free Energy / kT"][result.step == 2]
    assert energy[0] - energy[-1] > 0.1
    assert np.max(energy - np.minimum.accumulate(energy)) < 1e-5 * (energy[0] - energy[-1])
    assert np.ptp(result.filling[result.step == 2]) < 1e-7


def test_python_laws_equal_the_built_in_ones():
    def free_energy(c):
        return c * ufl.ln(c) + (1 - c) * ufl.ln(1 - c) + 0.6e-20 / KT * c * (1 - c)

    keys = {"material.lattices.0.free_energy": free_energy, "material.lattices.0.mobility": lambda c: 1 - c}
    steps = "Discharge at 0.5C until 0.7 V", "Hold at 0.7 V for 1 h"  # which fills it to 1 − 1e-18
    own, built_in = run(ANATASE, *steps, **keys), run(ANATASE, *steps)
    assert own.filling[-1] == pytest.approx(built_in.filling[-1], abs=1e-5)
    assert voltage_gap(own, built_in) < 1e-4


def test_a_lattice_split_in_two_is_the_same_lattice():
    """Half the sites each, with the penalty and the rate constant halved too. So three lattices equal two."""
    whole = {"site_density": "1.419e28 1/m^3", "gradient_penalty": "5.3e-8 J/m"}
    half = {"site_density": "0.7095e28 1/m^3", "gradient_penalty": "2.65e-8 J/m"}
    rest = {
        "potential": "1.82 V",
        "diffusivity": "1e-20 m^2/s",
        "mobility": "vacancy",
        "mixing_enthalpy": "0.6e-20 J",
    }
    third = {"site_density": "0.473e28 1/m^3", "gradient_penalty": f"{5.3e-8 / 3} J/m"}
    results = [
        run(
            ANATASE,
            material__lattices=[rest | part] * count,
            material__kinetics__rate_constant=f"{0.049 / count} A/m^2",
        )
        for count, part in enumerate([whole, half, third], start=1)
    ]
    assert max(voltage_gap(results[0], other) for other in results[1:]) < 2e-5


@pytest.mark.parametrize("voltage", [1.2, 1.55, 1.57, 1.8, 2.4])
def test_initial_voltage_is_the_stable_equilibrium(voltage):
    result = run(ANATASE, "Rest for 10 h", particle__initial_voltage=f"{voltage} V")
    assert result.voltage == pytest.approx(voltage, abs=1e-6)
    c = result.fields["filling_1"][0, 0]
    if 1.5 < voltage < 2:
        assert 1.82 - (KT * np.log(c / (1 - c)) + 0.6e-20 * (1 - 2 * c)) / CHARGE == pytest.approx(voltage, abs=1e-6)
    assert (result.fields["filling_2"][0, 0] > 0.5) == (voltage < 1.56)


@pytest.mark.parametrize(
    ("filling", "steps"),
    [
        (1e-6, ["Discharge at 0.5C until 1 V"]),
        (1e-6, ["Charge at 1C until 2.5 V"]),
        (1 - 1e-6, ["Charge at 0.1C until 3 V"]),
        (1 - 1e-6, ["Discharge at 0.5C until 1 V"]),
        (0.01, ["Discharge at 100C until 1 V"]),
        (0.01, ["Discharge at 1C until 0 V", "Charge at 1C until 4 V"]),
        (0.01, ["Hold at 0.5 V for 10000 h", "Hold at 3 V for 10000 h"]),
    ],
)
def test_extremes_give_a_result(filling, steps):
    result = run(ANATASE, *steps, particle__initial_filling=filling)
    assert result.voltage[-1] == pytest.approx(float(steps[-1].split(" V")[0].split()[-1]), abs=1e-3)
    assert result.summary["lithium_balance_error"] < 1e-7


@pytest.mark.parametrize(("step", "reason"), [("Discharge", "cannot take up"), ("Charge", "cannot give up")])
def test_a_current_that_cannot_flow_gives_the_reason(step, reason):
    with pytest.raises(
        pfbattery.SolverError, match=rf"at [\d.]+ s, in step 1 \({step} .*\): .* surface {reason} lithium"
    ):
        run(ANATASE, f"{step} at 1C for 2 h")


def test_lithium_balance_does_not_drift_over_cycles():
    result = run(ANATASE, {"repeat": 8, "steps": ["Discharge at 1C until 1 V", "Charge at 1C until 2.5 V"]})
    passed = np.r_[0, np.cumsum(np.diff(result.time) * result.current[1:])] / result.current[0] / 3600
    assert np.abs(result.filling - 0.01 - passed).max() < 1e-7


def spinodal_start(x):
    x, y = x[0] / 1e-9 + 100, x[1] / 1e-9 + 100
    waves = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (waves + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))


@pytest.mark.parametrize(("end", "cells"), [(20, 50), pytest.param(1000, 100, marks=pytest.mark.slow)])
def test_pfhub_spinodal_decomposition(shared_data, end, cells):
    table = np.genfromtxt(shared_data / "pfhub" / "bm1b_free_energy.csv", delimiter=",", names=True)
    table = table[table["time"] <= end]
    case = closed(2, 5, free_energy=lambda c: 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2, mobility=lambda c: 1)
    particle = {"shape": "square", "radius": "100 nm", "resolution": cells, "grading": 1}
    result = run(case | {"particle": particle}, f"Rest for {end} s", particle__initial_filling=spinodal_start)
    energy = 200**2 * result.curve["Free Energy / kT"]
    errors = np.interp(table["time"], result.time, energy) / table["spectral"] - 1
    print(
        "PFHub 1b, error in percent:",
        dict(zip(table["time"].tolist(), np.round(100 * errors, 3).tolist(), strict=True)),
    )
    assert (np.abs(errors) < np.where(table["time"] <= 5, 0.001, 0.02)).all()
    assert np.diff(energy).max() < 1e-6
    assert np.ptp(result.filling) < 1e-7
