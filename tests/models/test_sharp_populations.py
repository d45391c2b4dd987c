"""What a sharp-interface model warns of, and stops at, when it is one of many particles."""

import pytest
from support import FICKIAN, LFP, run

import pfbattery

SIZES = {"population": {"radii": ["150 nm", "300 nm"]}}
LAYER = {"thickness": "40 µm", "porosity": 0.3, "active_fraction": 0.5, "slabs": 2}
POROUS = {
    "electrode": LAYER,
    "separator": {"thickness": "20 µm", "porosity": 0.5},
    "electrolyte": {"cation_diffusivity": "2e-10 m^2/s", "anion_diffusivity": "3e-10 m^2/s"},
}
RATE_MODEL = {
    "material": {"preset": "lfp-kasavajjula"},
    "particle": {"shape": "sphere", "radius": "300 nm", "initial_filling": 1e-3},
}


@pytest.mark.parametrize("many", [SIZES, POROUS], ids=["population", "porous"])
@pytest.mark.parametrize(
    ("step", "warning"),
    [
        ("Charge at C/5 until 3.8 V", ["The filling of α is below 0"]),
        ("Discharge at C/5 until 2.5 V", ["The filling of β is above 1"]),
        ("Discharge at C/5 until 2.8 V", []),
    ],
)
def test_a_filling_out_of_range_warns(many, step, warning):
    assert [text[:27] for text in run(LFP | many, step).summary["warnings"]] == warning


def test_a_filling_out_of_range_in_the_anode_warns():
    anode = LFP | {"electrode": LAYER | {"thickness": "10 µm"}}
    result = run(FICKIAN | POROUS | {"anode": anode}, "Discharge at C/50 for 1 h")
    assert result.curve["Anode Filling / 1"][-1] < 0
    assert [text[:27] for text in result.summary["warnings"]] == ["The filling of α is below 0"]


@pytest.mark.parametrize("many", [SIZES, POROUS], ids=["population", "porous"])
def test_particles_of_the_2008_model_rest_together_but_do_not_charge(many):
    steps = "Discharge at 3C for 9 min", "Rest for 2 h"
    result = run(RATE_MODEL | many, *steps)
    assert result.time[-1] == pytest.approx(540 + 7200) and result.filling[-1] == pytest.approx(0.451)
    assert result.voltage[-1] == pytest.approx(run(RATE_MODEL, *steps).voltage[-1], abs=1e-5)
    with pytest.raises(pfbattery.SolverError, match=r"step 3 .* discharge model"):
        run(RATE_MODEL | many, *steps, "Hold at 3.5 V for 1 min")
