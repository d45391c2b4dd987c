"""Electrodes of several materials, and electrodes that change with depth."""

import tomllib

import numpy as np
import pytest
from made_up import case, document
from support import voltage_gap

import pfbattery
from pfbattery.case import load


@pytest.fixture
def cell(tmp_path):
    """The made-up cell with its keys spelled out."""
    return tomllib.loads(load(case(tmp_path, document(), "Discharge at 1C for 20 min")).toml())


def powder(electrode, fraction, **material):
    own = {"material": electrode["material"] | material, "particle": electrode["particle"]}
    return own | {"active_fraction": fraction}


def test_a_material_blended_with_itself_is_the_same_electrode(cell, tmp_path):
    keys = {"electrode.active_fraction": 0.4, "blend.rest": powder(cell, 0.2)}
    keys |= {"anode.electrode.active_fraction": [0.6, 0], "anode.blend.deep": powder(cell["anode"], [0, 0.6])}
    whole, split = pfbattery.run(cell), pfbattery.run(cell, tmp_path / "out", set=keys)
    assert voltage_gap(whole, split) < 1e-5
    for column in ("Filling / 1", "Anode Filling / 1"):
        assert split.curve[column][[0, -1]] == pytest.approx(whole.curve[column][[0, -1]], abs=1e-9)
    assert split.curve["Anode Deep Filling / 1"][-1] > split.curve["Anode Main Filling / 1"][-1] + 1e-3
    assert max(value for key, value in split.summary.items() if key.endswith("balance_error")) < 1e-10
    assert (tmp_path / "out" / "fields-anode-deep.xdmf").is_file()
    again = pfbattery.run(cell, set=keys | {"start_from": str(tmp_path / "out"), "protocol.steps": ["Rest for 1 s"]})
    assert again.curve["Rest Filling / 1"][0] == pytest.approx(split.curve["Rest Filling / 1"][-1])


def test_materials_at_rest_share_one_potential_and_all_the_lithium(cell):
    other = powder(cell, 0.2, potential="4.7 - 1.2*x", site_density="25000 mol/m^3")
    keys = {"electrode.active_fraction": 0.4, "blend.other": other, "temperature": "293.15 K"}
    result = pfbattery.run(cell, set=keys | {"protocol.steps": ["Discharge at 0.9 A for 10 min", "Rest for 10 h"]})
    sites = 96485.33212 * 0.04 * 5e-5 * np.array([0.4 * 50000, 0.2 * 25000])
    exact = np.linalg.solve([sites, [-1, 1.2]], [0.42 * sites.sum() + 540, 0.2])
    assert [result.curve[f"{name} Filling / 1"][-1] for name in ("Main", "Other")] == pytest.approx(exact, abs=1e-5)
    assert result.filling[-1] == pytest.approx(exact @ sites / sites.sum(), abs=1e-8)


@pytest.mark.slow
def test_each_material_may_have_any_model(cell):
    particle = {"shape": "sphere", "radius": "100 nm", "initial_voltage": "3.6 V"}
    sharp = {"preset": "lfp-zhu-a", "kinetics": {"rate_constant": "1 A/m^2"}}
    blend = {
        "sharp": {"material": sharp, "particle": particle},
        "lattice": {"material": {"preset": "lfp-phase-field"}, "particle": particle | {"dimension": 0}},
    }
    keys = {"blend": {name: own | {"active_fraction": 0.1} for name, own in blend.items()}, "anode": None}
    keys |= {"electrode.active_fraction": 0.4, "electrode.slabs": 2, "material.potential": "4.1 - x"}
    result = pfbattery.run(cell, set=keys | {"protocol.steps": ["Discharge at C/20 until 3.2 V"]})
    assert min(result.curve[f"{name} Filling / 1"][-1] for name in ("Sharp", "Lattice")) > 0.8
    assert result.summary["lithium_balance_error"] < 1e-8


@pytest.mark.parametrize("side", ["", "anode."])
def test_graded_pores_have_the_resistance_of_their_order(cell, side):
    """With slow kinetics the reaction is even, so the current falls linearly: R = L/κ ∫ (1 − z)² τ/ε dz."""
    keys = {f"{side}material.kinetics.rate_constant": "2e-4 A/m^2", "temperature": "293.15 K"}
    keys["protocol.steps"] = ["Discharge at 1e-5 A for 1 s"]
    first, second = (
        pfbattery.run(cell, set=keys | {f"{side}electrode.porosity": own}).voltage[0]
        for own in ([0.4, 0.1], [0.1, 0.4])
    )
    ohms = (6.25e-5 if side else 5e-5) / 0.92 / 0.04 * 2.5 * (1 / 0.1 - 1 / 0.4) * (7 / 24 - 1 / 24)
    assert (first - second) / 1e-5 == pytest.approx(ohms, rel=0.01)


def test_sizes_grow_from_the_separator_in_both_electrodes(cell):
    keys = {"population.scale": "1 + depth", "anode.population.scale": "1 + depth", "protocol.steps": ["Rest for 1 s"]}
    fields = pfbattery.run(cell, set=keys).fields
    for part, radius, face, thickness in (
        (fields, 4e-6, 8.25e-5, 5e-5),
        (fields.parts["anode"], 6e-6, 6.25e-5, 6.25e-5),
    ):
        assert part["radius"][0] == pytest.approx(radius * (1 + np.abs(part["depth"][0] - face) / thickness))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"electrode.porosity": [0.3, 0.2, 0.1]}, "porosity: a list of 3 layers does not fit 10 slabs"),
        ({"electrode.porosity": "0.3 - depth"}, "electrode.porosity: .* at a depth of 0.3"),
        ({"electrode.porosity": "0.3 + depth/5"}, "add up to 1.09"),
        ({"electrode.active_fraction": [0, 0]}, "electrode.active_fraction: 0 "),
        ({"electrode.active_fraction": "max(0, depth - 0.99)"}, "active_fraction: is zero in every slab"),
        ({"separator.porosity": [0.3, 0.4]}, "only an electrode can be graded"),
        ({"blend.more": 0.2}, "blend: with all its materials.* add up to 1.1"),
        ({"blend.anode": 0.05}, "'anode' cannot name a material"),
    ],
)
def test_bad_blends_and_grades(cell, keys, message):
    keys = {key: powder(cell, own) if key.startswith("blend.") else own for key, own in keys.items()}
    with pytest.raises(pfbattery.InputError, match=message):
        load(cell, keys)
