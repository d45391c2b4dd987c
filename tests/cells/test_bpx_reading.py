"""BPX files as cells: against exact solutions and PyBaMM, with overrides, and malformed."""

import json

import numpy as np
import pytest
from made_up import NEGATIVE, POSITIVE, F, R, case, changed, document, run
from support import read_curve, voltage_gap

import pfbattery
from pfbattery.case import load
from pfbattery.cli import main

P, N = f"Parameterisation > {POSITIVE}", f"Parameterisation > {NEGATIVE}"
LAYOUTS = "examples", "examples_1x", "about_energy"
CELL, SALT = "Parameterisation > Cell", "Parameterisation > Electrolyte"


@pytest.mark.parametrize("name", ["lfp_1C", "nmc_1C", "blended_1C", "nmc_2C_heat"])
def test_pybamms_curves(shared_data, name):
    folder = shared_data / "bpx" / "cases" / name
    result, reference = pfbattery.run(folder / "case.toml"), read_curve(folder / "curve.csv")
    times = reference["Test Time / s"]
    even = np.linspace(0, 0.99 * times[-1], 2000)

    def gap(column):
        return np.interp(even, result.time, result.curve[column]) - np.interp(even, times, reference[column])

    assert np.sqrt(np.mean(gap("Voltage / V") ** 2)) < 1e-3
    assert result.time[-1] == pytest.approx(times[-1], rel=2e-3)
    if "heat" in name:
        assert np.abs(gap("Temperature / K")).max() < 0.1
        assert result.curve["Temperature / K"][-1] == pytest.approx(reference["Temperature / K"][-1], abs=0.1)


def test_every_published_file_loads_alike_in_both_layouts(shared_data):
    def read(file):
        return load({"cell": {"bpx": str(file)}, "protocol": {"steps": ["Rest for 1 s"]}}).toml()

    old, new, others = (sorted((shared_data / "bpx" / own).glob("*.json")) for own in LAYOUTS)
    assert len(old) == 5 and sorted(map(read, old)) == sorted(map(read, new))
    assert len(set(map(read, others))) == 2


def test_a_single_particle_model_follows_its_closed_form(tmp_path):
    """Once diffusion is steady, the surface leads the mean by jR/5D. The cell is 15 K above its reference."""
    result, T, amperes = run(tmp_path, document("SPM")), 308.15, 0.9

    def potential(x, inward, radius, sites, thickness, U):
        faster = np.exp(np.array([20000, 40000]) / R * (1 / 293.15 - 1 / T))
        j = inward * amperes / (0.04 * thickness * 1.8 / radius)
        x += j / F / sites * (3 * 1800 / radius + radius / (5 * 2e-14 * faster[0]))
        exchange = F * 2e-5 * faster[1] * np.sqrt(x * (1 - x))
        return U(x) - 15 * 2e-4 * x - 2 * R * T / F * np.arcsinh(j / 2 / exchange)

    positive = potential(0.9 - 0.8 * 0.6, 1, 4e-6, 50000, 5e-5, lambda x: 4.5 - x)
    negative = potential(0.05 + 0.8 * 0.8, -1, 6e-6, 30000, 6.25e-5, lambda x: 0.3 - 0.25 * x)
    assert result.current[-1] == pytest.approx(-amperes)
    assert result.voltage[-1] == pytest.approx(positive - negative, abs=1e-5)


def test_tables_in_any_order_are_their_straight_lines(tmp_path):
    tabled = document()
    changed(tabled, f"{P} > OCP [V]", {"x": [0.9, 0.5, 0.45], "y": [3.6, 4.0, 4.05]})
    changed(tabled, f"{N} > Diffusivity [m2.s-1]", {"x": [0, 1], "y": [2e-14, 2e-14]})
    changed(tabled, f"{SALT} > Conductivity [S.m-1]", {"x": [0, 1000, 4000], "y": [0.2, 0.8, 2.6]})
    changed(tabled, f"{SALT} > Diffusivity [m2.s-1]", {"x": [4000, 0], "y": [1e-10, 3e-10]})
    result = run(tmp_path, tabled)
    assert voltage_gap(result, run(tmp_path, document())) < 1e-5
    assert "covers only x = 0.45 to 0.9" in result.summary["warnings"][0]


def test_a_potential_may_rise_and_explode(tmp_path):
    wild = changed(document(), f"{P} > OCP [V]", "4.5 - x + 0.03 * tanh(60 * (x - 0.6)) + 1e14 * exp(-150 * x)")
    assert run(tmp_path, wild).summary["completed"]
    with pytest.raises(pfbattery.SolverError, match="where the potential curve ends") as stop:
        run(tmp_path, changed(wild, f"{N} > Thickness [m]", 2e-4), "Charge at 1C for 2 h")
    assert 4.5 < stop.value.result.voltage[-1] < 7.5


def test_hysteresis_relaxes_between_its_branches(tmp_path):
    bpx = changed(document("SPM"), f"State > Initial conditions > Initial hysteresis state: {POSITIVE}", 0.5)
    branches = {"OCP (lithiation) [V]": "4.45 - x", "OCP (delithiation) [V]": "4.55 - x"}
    bpx["Parameterisation"][POSITIVE] |= branches | {"OCP hysteresis decay constant": 20}
    steps = "Discharge at 1C for 10 min", "Rest for 2 h", "Charge at 1C for 5 min", "Rest for 2 h"
    result, plain = run(tmp_path, bpx, *steps), run(tmp_path, document("SPM"), *steps)
    moved = result.filling.max() - result.filling[0]
    h = -1 + 1.5 * np.exp(-10 * moved)
    h = 1 + (h - 1) * np.exp(-10 * moved / 2)
    assert result.voltage[-1] - plain.voltage[-1] == pytest.approx(0.05 * h, abs=1e-4)


def test_the_files_thermal_data_cool_a_warm_cell(tmp_path):
    bpx = changed(document(), "State > Initial conditions > Initial temperature [K]", 318.15)
    assert "initial temperature is not used" in load(case(tmp_path, bpx)).notes[0]
    changed(bpx, "State > Thermal environment > Heat transfer coefficient [W.m-2.K-1]", 20)
    last = run(tmp_path, bpx, "Rest for 300 s").curve["Temperature / K"][-1]
    assert last == pytest.approx(308.15 + 10 * np.exp(-20 * 0.003 * 300 / (2100 * 950 * 1e-5)), abs=0.01)
    assert load(case(tmp_path, bpx), {"temperature": "280 K"}).heat.initial_temperature is None


def test_the_old_layout_gives_the_same_cell(tmp_path):
    old = changed(changed(document(), "State", None), "Header > BPX", 0.1)
    changed(old, f"{CELL} > Ambient temperature [K]", 308.15)
    changed(old, f"{SALT} > Initial concentration [mol.m-3]", 1200)
    full = load(case(tmp_path, document()), {"cell.initial_soc": 1}).toml()
    assert load(case(tmp_path, old)).toml() == full


def test_the_written_case_needs_no_file(tmp_path):
    text = load(case(tmp_path, document())).toml()
    (tmp_path / "cell.json").unlink()
    (tmp_path / "case.toml").write_text(text)
    assert load(tmp_path / "case.toml").toml() == text
    with pytest.raises(pfbattery.InputError, match="every particle has an initial_filling"):
        load(tmp_path / "case.toml", {"cell.initial_soc": 0.5})


def test_keys_override_the_file(tmp_path):
    own = case(tmp_path, document()) | {"electrode": {"bruggeman": 2}, "particle": {"shape": "slab"}}
    keys = {"anode.material.diffusivity": "1e-15 m^2/s", "cell.initial_soc": 0.5, "particle.initial_voltage": "4 V"}
    read = load(own, keys)
    assert read.electrode.openness == pytest.approx(0.09) and read.electrode.thickness == 5e-5
    assert (read.particle.shape, read.particle.radius, read.particle.initial_filling) == ("slab", 4e-6, None)
    assert read.anode.material.diffusivity.source == "1e-15 m^2/s"
    assert read.anode.particle.initial_filling.source == pytest.approx(0.45)
    assert load(own, {"anode": None}).lithium


def test_a_whole_material_replaces_the_files_and_its_blend(tmp_path):
    bpx = document()
    electrode = bpx["Parameterisation"][POSITIVE]
    layer = {key: electrode.pop(key) for key in [*electrode][-4:]}
    half = electrode | {"Surface area per unit volume [m-1]": 225000}
    own = case(tmp_path, changed(bpx, P, layer | {"Particle": {"A": half, "../<b>Fine</b>": half}}))
    assert [*load(own).blend] == ["b_fine_b"]
    read = load(own, {"material.preset": "lfp-zhu-a"})
    assert read.material.model == "sharp-interface" and read.material.kinetics is None
    assert read.blend is None and read.electrode.active_fraction == pytest.approx(0.6)


def test_what_is_not_modelled_is_named(tmp_path):
    bpx = changed(document(), "State > Degradation > LLI", 0.1)
    changed(bpx, "Parameterisation > User-defined > Swelling", 0.02)
    notes = " ".join(run(tmp_path, bpx, "Rest for 1 s").summary["warnings"])
    assert "State > Degradation is not used" in notes and "User-defined > Swelling is not used" in notes


def test_a_current_by_mass_needs_a_density(tmp_path):
    own = case(tmp_path, document(), "Discharge at 10 mA/g for 1 s")
    with pytest.raises(pfbattery.InputError, match=r"material\.density"):
        load(own)
    assert load(own, {"material.density": "4 g/cm^3"}).cell.active_mass == pytest.approx(4000 * 0.6 * 5e-5 * 0.04)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("Header > BPX", "2.0.0"),
        ("Header > Model", "ECM"),
        ("Parameterisation > Separator", None),
        ("Parameterisation > Separator", [1]),
        (f"{CELL} > Ambient temperature [K]", 298),
        (f"{CELL} > Lower voltage cut-off [V]", 5),
        (f"{CELL} > Number of electrode pairs connected in parallel to make a cell", 1.5),
        (f"{SALT} > Conductivity [S.m-1]", "1 - x"),
        (f"{SALT} > Conductivity [S.m-1]", {"x": [0, 2], "y": [0, 1]}),
        (f"{P} > Thickness [m]", "50 um"),
        (f"{P} > Thickness [m]", True),
        (f"{P} > Thickness [m]", float("nan")),
        (f"{P} > Thickness [um]", 50),
        (f"{P} > Porosity", 30),
        (f"{P} > Transport efficiency", 0.9),
        (f"{P} > Surface area per unit volume [m-1]", 6e5),
        (f"{P} > Minimum stoichiometry", 0.95),
        (f"{P} > OCP [V]", "open('ran', 'w')"),
        (f"{P} > OCP [V]", "4 - y"),
        (f"{P} > OCP [V]", "4500 - 1000 * x"),
        (f"{P} > OCP [V]", 0),
        (f"{P} > OCP [V]", {"x": [0, 1], "y": [4, 3.5, 3]}),
        (f"{P} > OCP [V]", {"x": [0, 0, 1], "y": [4, 3.5, 3]}),
        (f"{P} > OCP [V]", {"x": [0, 100], "y": [4, 3]}),
        (f"{N} > Diffusivity [m2.s-1]", "1e-14 * (0.5 - x)"),
        (f"{N} > Particle radius [m]", None),
        ("State > Initial conditions > Initial state-of-charge", 80),
    ],
)
def test_a_malformed_field_exits_2_with_its_path(tmp_path, capsys, path, value):
    (tmp_path / "cell.json").write_text(json.dumps(changed(document(), path, value)))
    (tmp_path / "case.toml").write_text('cell.bpx = "cell.json"\nprotocol.steps = ["Rest for 1 s"]\n')
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")]) == 2
    assert f"cell.json: {path}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"Header": ', "not valid JSON"), ("[" * 10**5, "not valid JSON"), ('{"a": 1, "a": 2}', "a: is given twice")],
    ids=["cut off", "deep", "twice"],
)
def test_a_file_that_is_no_bpx(tmp_path, text, message):
    own = case(tmp_path, {})
    (tmp_path / "cell.json").write_text(text)
    with pytest.raises(pfbattery.InputError, match=message):
        load(own)
