"""A run on the last run's cell must give just what a new cell gives."""

import gc
import random
import tomllib
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from instrument import LFP, OXIDE
from sensitive_cases import ANODE, AT_4V, KNOTS, PHASE_KNOTS, POROUS, SHARP
from support import ANATASE, FICKIAN, run

import pfbattery
from pfbattery.case import load
from pfbattery.case.nudging import leaves
from pfbattery.case.overrides import merge
from pfbattery.errors import InputError
from pfbattery.running import reuse, simulation

STEPS = "Discharge at 1C for 10 min", "Charge at 0.5 mA for 3 min"
KINETICS = {"exchange_current": "0.3 A/g", "film_resistance": "0.01 ohm*m^2", "activation_energy": "20 kJ/mol"}
PARTS = {
    "active_mass": "8 mg",
    "resistance": "25 ohm",
    "rc_pairs": {"fast": {"resistance": "200 ohm", "time_constant": "30 s"}},
    "side_reaction": {"current": "20 uA", "transfer_coefficient": 0.2, "potential": "3.5 V"},
    "first_charge_loss": 0.1,
    "active_share": 0.8,
    "double_layer": "20 mF",
    "double_layer_in_time": True,
}
ENERGY = {"table": [[0, 300], [0.5, 100], [1, 30]], "unit": "J/mol"}
SALT = {"diffusivity": "2e-10 m^2/s", "transference_number": 0.3, "conductivity": "1 S/m"}
LAYERS = merge(POROUS, {"electrode": {"conductivity": "1 S/m", "tortuosity": 2.0}}) | {"electrolyte": SALT}
SECOND = {"material": OXIDE, "particle": {"shape": "sphere", "radius": "90 nm"} | AT_4V, "active_fraction": 0.1}


def case(material, particle, **more):
    return {
        "temperature": "310 K",
        "material": material,
        "particle": {"shape": "sphere", "radius": "250 nm"} | particle,
        "cell": PARTS,
    } | more


CIRCUIT = "cell.resistance cell.rc_pairs cell.side_reaction cell.first cell.active_share cell.double_layer"
TWO_PHASES = "material.alpha material.beta material.interface material.kinetics particle.initial"
BRANCHES = {"lithiation": KNOTS["potential"], "delithiation": "4.25 - 1.2*x", "decay": 20.0, "initial_state": 0.2}
CASES = {  # Each with the beginnings of the keys that have to need no new build.
    "anatase": (tomllib.loads(ANATASE.read_text()), "material.lattices.0.diffusivity material.kinetics"),
    "diffusion": (
        case(OXIDE | KNOTS | {"kinetics": KINETICS}, AT_4V),
        f"{CIRCUIT} cell.active_mass material.diffusivity material.potential.table.2 material.kinetics "
        "particle.initial",
    ),
    "hysteresis": (case(OXIDE | {"potential": None, "hysteresis": BRANCHES}, AT_4V), "material.hysteresis.decay"),
    "lines": (case(LFP | {"kinetics": KINETICS}, SHARP), f"{CIRCUIT} {TWO_PHASES}"),
    "curves": (
        case(
            merge(LFP | PHASE_KNOTS, {"interface": {"accommodation_charge": ENERGY}}),
            SHARP | {"initial_voltage": "3.43 V", "initial_beta_fraction": 0.3},
        ),
        TWO_PHASES,
    ),
    "plateaus": (tomllib.loads(pfbattery.example("lmfp").read_text()), "material.further_phases"),
    "spread": (case(LFP, SHARP, population={"count": 2, "log_spread": 0.3}), f"population.log_spread {TWO_PHASES}"),
    "population": (tomllib.loads(pfbattery.example("lfp-population").read_text()), ""),
    "level set": (case(LFP, SHARP | {"shape": "square", "resolution": 3}), "cell.resistance"),
    "heat": (case(LFP | PHASE_KNOTS, SHARP, heat={"transfer_coefficient": "1 W/(m^2*K)"}), "material.beta"),
    "full cell": (
        case(OXIDE, AT_4V, anode=ANODE, **LAYERS) | {"cell": PARTS | {"active_mass": None}},
        f"{CIRCUIT} material.diffusivity anode.material.diffusivity anode.material.kinetics particle.initial "
        "anode.particle.initial electrode.active electrode.tortuosity electrode.porosity electrode.conductivity "
        "anode.electrode.active separator.porosity electrolyte.diffusivity electrolyte.conductivity",
    ),
    "heated cell": (
        case(OXIDE, AT_4V, anode=ANODE, heat={"transfer_coefficient": "5 W/(m^2*K)"}, **LAYERS) | {"cell": {}},
        "electrode.active anode.electrode.active electrode.tortuosity heat.transfer material.diffusivity",
    ),
    "blend": (
        case(OXIDE, AT_4V, blend={"fine": SECOND}, **LAYERS) | {"cell": {}},
        "blend.fine.active blend.fine.material.diffusivity blend.fine.particle.initial lithium",
    ),
}
SLOW = "plateaus", "population", "level set", "heat", "heated cell", "blend", "hysteresis"


@pytest.fixture
def builds(monkeypatch):
    made, build = [], simulation.build
    monkeypatch.setattr(simulation, "build", lambda case, comm: made.append(case) or build(case, comm))
    reuse.last_run.idle.clear()
    return made


def same(first, second):
    pairs = [
        *((first.fields[k], second.fields[k]) for k in first.fields),
        *zip(first.curve.values(), second.curve.values(), strict=True),
    ]
    return all(np.array_equal(*pair) for pair in pairs)


def numbers(tables):
    """Each number among a case's keys, with its unit. Counts are left out, and a table's ends."""
    derived = "cell.active_mass" * ("electrode" in tables)
    for key, value in leaves(load(tables).model_dump(exclude_none=True, exclude={"protocol", "solver"})):
        number, _, unit = str(value).partition(" ")
        plain = number[0].isdigit() and not {"x", "-", "+"} & {*unit.split(), *unit[-1:]}
        if plain and isinstance(value, str | float) and float(number) and value != 1.0 and key != derived:
            yield key, float(number), unit


@pytest.mark.parametrize("name", ["anatase", "lines", "full cell"])
def test_another_protocol_needs_no_building(name, builds):
    tables, _ = CASES[name]
    first, _ = run(tables, *STEPS), run(tables, "Discharge at 3C for 2 min", "Hold at 3.4 V for 0 s")
    assert same(first, run(tables, *STEPS)) and len(builds) == 1


@pytest.mark.parametrize("name", [pytest.param(own, marks=[pytest.mark.slow] * (own in SLOW)) for own in CASES])
def test_changed_numbers_give_what_a_new_cell_gives(name, builds):
    (tables, promised), draw, shelf = CASES[name], random.Random(name), reuse.Shelf()
    tables = tables | {"protocol": {"steps": list(STEPS)}}
    steps = ["Discharge at 1C for 3 min", *["Impedance from 1 Hz to 0.1 Hz with 2 points"] * (name == "diffusion")]

    def changed(key, number, unit):
        size = 2e-4 if unit == "V" or "potential" in key else 0.02
        value = number * (1 + size * draw.uniform(-1, 1))
        return f"{value!r} {unit}" if unit else value

    def needs_no_build(keys):
        shelf.keep(usual := shelf.take(load(tables), MPI.COMM_SELF, partial(simulation.build, comm=MPI.COMM_SELF)))
        other = load(tables, keys)
        if (changes := usual.changes(other, written := reuse._written(other))) is None:
            return False
        if not (taken := usual.take(changes, written)):
            shelf.idle.clear()
        return taken

    found = list(numbers(tables))
    free = [own for own in found if needs_no_build({own[0]: changed(*own)})]
    for start in promised.split():
        assert (keys := [own for own in found if own[0].startswith(start)]) and set(keys) <= set(free), start
    run(tables, *steps, *STEPS)
    for share in (1.0, 0.3):
        keys = {own[0]: changed(*own) for own in free if draw.random() < share}
        count, result = len(builds), run(tables, *steps, *STEPS, **keys)
        assert len(builds) == count
        kept = reuse.last_run.idle.pop()
        new = run(tables, *steps, *STEPS, **keys)
        assert same(result, new) and all(np.array_equal(result.spectra[k], new.spectra[k]) for k in new.spectra)
        reuse.last_run.idle[:] = [kept]


def test_a_value_that_changes_the_forms_gives_a_new_cell(builds):
    tables = FICKIAN | {"material": FICKIAN["material"] | {"kinetics": KINETICS}}
    run(tables, STEPS[0])
    bare = run(tables, STEPS[0], material__kinetics__film_resistance="0 ohm*m^2")
    assert len(builds) == 2 and bare.summary["unknowns"] < 0.6 * run(tables, STEPS[0]).summary["unknowns"]


def test_a_bad_start_is_refused_as_by_a_new_cell(builds):
    run(FICKIAN, STEPS[0], particle__initial_filling=None, particle__initial_voltage="3.5 V")
    with pytest.raises(InputError, match=r"initial_voltage: outside material\.potential"):
        run(FICKIAN, STEPS[0], particle__initial_filling=None, particle__initial_voltage="4.5 V")


def test_a_python_function_is_never_taken_for_the_last_one(builds):
    first, second = (run(FICKIAN, STEPS[0], material__potential=lambda x, E=E: E - x) for E in (4, 3))
    assert first.voltage[-1] - second.voltage[-1] == pytest.approx(1, abs=1e-4) and len(builds) == 2


def test_discarded_cells_give_back_their_communicators_before_python_would_collect_them(monkeypatch):
    monkeypatch.setattr(reuse, "DISCARDED", 2)
    gc.collect()
    before = len(reuse._census.cells)
    gc.disable()
    try:
        for cells in range(5, 15):
            run(FICKIAN, "Rest for 1 s", particle__resolution=cells)
        assert len(reuse._census.cells) <= before + 5
    finally:
        gc.enable()
