"""Cells written as BPX: read back, in PyBaMM, and with what they lose."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from made_up import NEGATIVE, POSITIVE, case, changed, document
from support import command, voltage_gap

import pfbattery
from pfbattery.case import load
from pfbattery.cli import main
from pfbattery.exporting.writing import Writer
from pfbattery.inputs.toml import dumps

FULL_CELL = pfbattery.example("lfp-full-cell")
# A solid solution whose keys are as far from BPX's as they can be with nothing lost.
OWN = {
    "material": {
        "model": "diffusion",
        "density": "4.7 g/cm^3",
        "site_density": "2.8e28 1/m^3",
        "diffusivity": {"formula": "1e-10*(1.2 - c)^2", "unit": "cm^2/s"},
        "activation_energy": "0.25 eV",
        "potential": "3.9 - 0.5*x - 0.04*ln(x/(1 - x))",
        "entropic_coefficient": "-0.1 mV/K",
        "kinetics": {"rate_constant": "2 A/m^2", "activation_energy": "30 kJ/mol"},
    },
    "particle": {"shape": "sphere", "radius": "3 µm", "initial_voltage": "3.8 V"},
    "temperature": "35 degC",
    "anode.material.reference_temperature": "283 K",
    "anode.material.activation_energy": "20 kJ/mol",
    "anode.material.entropic_coefficient": {"table": [[0, 0.3], [0.5, 0], [1, -0.1]], "unit": "mV/K"},
    "electrolyte": {
        "cation_diffusivity": "2e-10 m^2/s",
        "anion_diffusivity": "3e-10 m^2/s",
        "concentration": "0.8 mol/L",
    },
    "electrode.slabs": 10,
    "anode.electrode.slabs": 10,
    "protocol.steps": ["Discharge at 0.2 A for 40 min"],
}


def reread(file, *steps):
    return {"cell": {"bpx": str(file)}, "protocol": {"steps": list(steps)}}


def in_pybamm(*arguments):
    """PYBAMM_PYTHON may name the Python of another environment, which has `pybamm` and `bpx`."""
    words = [
        os.environ.get("PYBAMM_PYTHON", sys.executable),
        "-E",
        Path(__file__).with_name("in_pybamm.py"),
        *arguments,
    ]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=400, env=dict(os.environ))
    if "ModuleNotFoundError" in done.stderr:
        pytest.skip("needs the packages pybamm and bpx; or set PYBAMM_PYTHON")
    assert done.returncode == 0, done.stderr
    return done.stdout


def blended():
    bpx = document()
    electrode = bpx["Parameterisation"][NEGATIVE]
    layer = {key: electrode.pop(key) for key in [*electrode][-4:]}
    half = electrode | {"Surface area per unit volume [m-1]": 150000}
    branches = {"OCP (lithiation) [V]": {"x": [0.9, 0.01], "y": [0.05, 0.5]}, "OCP (delithiation) [V]": "0.7 - 0.5 * x"}
    bpx["Parameterisation"][NEGATIVE] = layer | {"Particle": {"Graphite": half, "Silicon": half | branches}}
    return changed(bpx, "Parameterisation > Electrolyte > Conductivity [S.m-1]", {"x": [0, 2100], "y": [0.1, 1.3]})


@pytest.mark.parametrize("bpx", [document(), document("SPM"), blended()], ids=["DFN", "SPM", "blend"])
def test_reading_an_export_back_gives_the_same_case(tmp_path, bpx):
    own = case(tmp_path, bpx, "Rest for 1 s")
    exported = pfbattery.export(own, tmp_path / "out.json")
    assert exported.distance is None and exported.bpx["Header"]["Model"] == bpx["Header"]["Model"]
    assert load(reread(tmp_path / "out.json", "Rest for 1 s")).toml() == load(own).toml()


def test_published_files_come_back_the_same(shared_data, tmp_path):
    for file in sorted((shared_data / "bpx" / "examples").glob("*.json")):
        pfbattery.export(own := reread(file, "Rest for 1 s"), tmp_path / file.name)
        assert load(reread(tmp_path / file.name, "Rest for 1 s")).toml() == load(own).toml()


def test_a_cell_in_our_own_keys_keeps_its_curve(tmp_path):
    assert not pfbattery.export(FULL_CELL, tmp_path / "out.json", set=OWN).notes
    assert "[heat]" not in load(reread(tmp_path / "out.json", "Rest for 1 s")).toml()  # The stand-ins are no data.
    theirs = pfbattery.run(reread(tmp_path / "out.json", *OWN["protocol.steps"]))
    assert voltage_gap(pfbattery.run(FULL_CELL, set=OWN), theirs) < 5e-5


@pytest.mark.parametrize(
    "diffusivity",
    [
        {"table": [[0.2, 2], [0.25, 3], [0.3, 4]]},
        {"table": [[0.4, 1], [0.5, 4]]},
        {"formula": "9*x^2 + 2", "range": [0, 0.3]},
    ],
)
def test_a_diffusivity_of_some_fillings_is_written_as_the_case_continues_it(tmp_path, diffusivity):
    keys = OWN | {"material.diffusivity": diffusivity | {"unit": "um^2/h"}}
    assert not pfbattery.export(FULL_CELL, tmp_path / "out.json", set=keys).notes
    cases = load(FULL_CELL, keys), load(reread(tmp_path / "out.json", "Rest for 1 s"))
    ours, theirs = (own.material.diffusivity(np.linspace(0, 1, 50)) for own in cases)
    assert theirs / ours == pytest.approx(1, rel=1e-4)


def test_an_ideal_conductivity_that_follows_the_temperature_is_a_loss():
    heated = load(FULL_CELL, OWN | {"heat.transfer_coefficient": "1 W/m^2/K"})
    assert [loss.partition(":")[0] for loss in Writer(heated).losses] == ["electrolyte.conductivity"]


def test_a_loss_is_named_and_measured(tmp_path):
    exported = pfbattery.export(case(tmp_path, document()), set={"cell.resistance": "10 mohm"})
    assert exported.notes[0].startswith("cell.resistance: left out")
    assert exported.distance.rms == pytest.approx(0.009, rel=0.01)
    assert "9 mV RMS" in exported.bpx["Header"]["Description"]


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False], ids=["our keys", "from BPX"])
def test_pybamm_gives_our_curve(tmp_path, own):
    source, keys = (FULL_CELL, OWN) if own else (case(tmp_path, document()), {})
    pfbattery.export(source, tmp_path / "out.json", set=keys)
    ours = pfbattery.run(source, set=keys)
    start = ours.curve["Anode Filling / 1"][0], ours.filling[0]
    times, voltage = json.loads(in_pybamm(tmp_path / "out.json", -ours.current[0], ours.time[-1], *start))
    gaps = np.interp(times, ours.time, ours.voltage) - voltage
    assert np.abs(gaps).max() < 1e-3


@pytest.mark.slow
def test_the_bpx_package_accepts_every_kind(tmp_path):
    files = [tmp_path / f"{k}.json" for k in range(4)]
    pfbattery.export(case(tmp_path, document("SPM")), files[0])
    pfbattery.export(case(tmp_path, blended()), files[1])
    pfbattery.export(FULL_CELL, files[2], set={"protocol.steps": ["Discharge at 1C for 5 min"]})
    half_cell = pfbattery.export(pfbattery.example("anatase-electrode"), files[3])
    assert half_cell.bpx["Header"]["Model"] == "Partial"
    potential = half_cell.bpx["Parameterisation"][POSITIVE]["OCP [V]"]
    plateaus = [own.potential for own in load(pfbattery.example("anatase")).material.lattices]
    assert np.interp([0.25, 0.75], potential["x"], potential["y"]) == pytest.approx(plateaus, abs=2e-3)
    assert half_cell.distance.duration == pytest.approx(1, abs=0.2)
    in_pybamm(os.pathsep.join(map(str, files)))


def test_a_cell_that_replays_a_measurement(tmp_path):
    """As a fit's redraw.toml does."""
    own = case(tmp_path, document(), "Discharge at 1C for 10 min", "Rest for 10 min")
    pfbattery.run(own, tmp_path / "run", plots=False)
    keys = {"protocol.measurement": str(tmp_path / "run" / "curve.csv"), "particle.initial_filling": 0.45}
    exported = pfbattery.export(own, tmp_path / "out.json", set=keys | {"cell.resistance": "10 mohm"})
    assert exported.distance.rms == pytest.approx(0.009 / np.sqrt(2), rel=0.02)
    back = load(reread(tmp_path / "out.json", "Rest for 1 s"))
    assert [own.particle.initial_filling.source for own in (back, back.anode)] == pytest.approx([0.45, 0.69])


def rested(result):
    return np.array([result.voltage[result.curve["Step Count / 1"] == step][-1] for step in (2, 5, 8)])


@pytest.mark.slow
def test_the_example_remembers_its_path_and_its_bpx_file_does_not(tmp_path):
    after_discharge, after_charge, after_both = rested(pfbattery.run(FULL_CELL))
    assert after_discharge + 0.003 < after_both < after_charge - 0.003
    exported = pfbattery.export(FULL_CELL, tmp_path / "out.json")
    theirs = rested(pfbattery.run(reread(tmp_path / "out.json"), set={"protocol": load(FULL_CELL).protocol}))
    assert np.ptp(theirs) < 5e-4 and after_discharge < theirs[0] < after_charge
    potential = exported.bpx["Parameterisation"][POSITIVE]["OCP [V]"]
    assert np.interp(0.5, potential["x"], potential["y"]) == pytest.approx(3.4276, abs=1e-4)
    assert 0.002 < exported.distance.rms < 0.015


def test_the_command_replaces_only_its_own_file(tmp_path, capsys):
    case(tmp_path, document())
    (source := tmp_path / "case.toml").write_text('cell.bpx = "cell.json"\nprotocol.steps = ["Rest for 1 s"]\n')
    (tmp_path / "theirs.json").write_text("{}")

    def export(name, *words, case=source):
        return main(["export", str(case), "-o", str(tmp_path / name), *words]), capsys.readouterr().err

    assert export("out.json") == export("out.json", "--force") == (0, "")
    for (code, said), message in [
        (export("out.json"), "exists already"),
        (export("cell.json", "--force"), "would replace this input"),
        (export("theirs.json", "--force"), "did not write this"),
        (export("out.csv"), "ends in .json"),
        (export("new.json", case=pfbattery.example("anatase")), "BPX describes a porous cell"),
    ]:
        assert code == 2 and message in said


def test_on_two_ranks_the_notes_on_a_file_are_printed_once(tmp_path):
    """By `export`, and by a script that has not set up logging."""
    noted = case(tmp_path, changed(document("SPM"), "Validation", {}), "Rest for 1 s")
    (tmp_path / "case.toml").write_text(dumps(noted))
    (tmp_path / "script.py").write_text('import pfbattery\n\npfbattery.run("case.toml")\n')
    exported = command("export", "case.toml", "-o", "out.json", ranks=2, cwd=tmp_path)
    for done in (exported, command(module="script", ranks=2, cwd=tmp_path)):
        assert done.returncode == 0 and done.stderr.count("Validation is not used") == 1, done.stderr
    assert exported.stdout.count("The cell is in out.json") == 1
