"""A run on the last run's cell must give just what a new cell gives."""

import tomllib

import pytest
from support import ANATASE, FICKIAN, LFP, run

import pfbattery
from pfbattery.case import load
from pfbattery.case.nudging import leaves
from pfbattery.running import reuse, simulation

STEPS = "Discharge at 1C for 10 min", "Charge at 1C for 3 min"
KINETICS = {"exchange_current": "0.3 A/g", "film_resistance": "0.01 ohm*m^2", "activation_energy": "20 kJ/mol"}
WARM = {"temperature": "310 K"}
CASES = {
    "anatase": tomllib.loads(ANATASE.read_text()),
    "diffusion": FICKIAN | WARM | {"material": FICKIAN["material"] | {"kinetics": KINETICS}},
    "sharp": LFP | WARM | {"material": LFP["material"] | {"kinetics": KINETICS}},
    "population": tomllib.loads(pfbattery.example("lfp-population").read_text()),
}


@pytest.fixture
def builds(monkeypatch):
    made, build = [], simulation.build
    monkeypatch.setattr(simulation, "build", lambda case, comm: made.append(case) or build(case, comm))
    reuse._kept.clear()
    return made


def same(first, second):
    fields = all((first.fields[name] == second.fields[name]).all() for name in first.fields)
    return fields and {k: v.tolist() for k, v in first.curve.items()} == {
        k: v.tolist() for k, v in second.curve.items()
    }


@pytest.mark.parametrize("name", CASES)
def test_another_protocol_needs_no_building(name, builds):
    first, _ = run(CASES[name], *STEPS), run(CASES[name], "Discharge at 3C for 2 min", "Hold at 3.4 V for 0 s")
    assert same(first, run(CASES[name], *STEPS)) and len(builds) == 1


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("anatase", "lattices.0.diffusivity"),
        ("diffusion", "kinetics.activation_energy"),
        ("sharp", "interface.mobility"),
    ],
)
def test_any_changed_number_gives_what_a_new_cell_gives(name, key, builds):
    reused = []
    for changed, value in leaves(
        load(CASES[name] | {"protocol": {"steps": list(STEPS)}}).model_dump(exclude_none=True)
    ):
        number, _, unit = str(value).partition(" ")
        if not changed.startswith("material.") or not number[0].isdigit() or "x" in unit or "*l" in unit:
            continue
        keys = {changed: f"{float(number) * 1.002} {unit}" if unit else float(number) * 1.002}
        run(CASES[name], "Rest for 1 s")
        count, result = len(builds), run(CASES[name], *STEPS, **keys)
        if len(builds) == count:
            reused.append(changed)
            reuse._kept.clear()
            assert same(result, run(CASES[name], *STEPS, **keys)), changed
    assert f"material.{key}" in reused and "material.density" not in reused


def test_a_python_function_is_never_taken_for_the_last_one(builds):
    first, second = (run(FICKIAN, STEPS[0], material__potential=lambda x, E=E: E - x) for E in (4, 3))
    assert first.voltage[-1] - second.voltage[-1] == pytest.approx(1, abs=1e-4) and len(builds) == 2
