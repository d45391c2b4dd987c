"""Input that runs Python says so first, and can be refused."""

import pytest
import tomli_w
from support import FICKIAN

import pfbattery
from pfbattery.case import load
from pfbattery.cli import main

CASE = FICKIAN | {"protocol": {"steps": ["Discharge at 1C for 1 min"]}}
OWN = {"model": "model.py", "density": "3 g/cm^3", "site_density": "20000 mol/m^3"}
NOTICE = "note: running the Python code in "
ROUTES = {
    "beside": ["run", "sent/own.toml"],
    "set": ["run", "case.toml", "--set", "material.model=sent/model.py"],
    "preset": ["run", "case.toml", "--set", 'material={preset="sent/own.toml"}'],
    "preset of a preset": ["run", "case.toml", "--set", 'material={preset="outer.toml"}'],
    "anode": ["run", "case.toml", "--set", "anode.material.preset=sent/own.toml"],
    "resume": ["run", "sent/own.toml", "--resume"],
    "vary": ["sweep", "case.toml", "--vary", "material.model=sent/model.py"],
    "table": ["sweep", "case.toml", "--table", "table.csv"],
}


@pytest.fixture(autouse=True)
def received(tmp_path, monkeypatch):
    """The model says that it ran, and is then refused, since it defines nothing."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").mkdir()
    (tmp_path / "sent" / "model.py").write_text("import sys\nprint('it ran', file=sys.stderr)\n")
    (tmp_path / "sent" / "own.toml").write_text(tomli_w.dumps(CASE | {"material": OWN}))
    (tmp_path / "outer.toml").write_text('[material]\npreset = "sent/own.toml"\n')
    (tmp_path / "case.toml").write_text(tomli_w.dumps(CASE))
    (tmp_path / "table.csv").write_text("material.model,temperature\nsent/model.py,300 K\nsent/model.py,310 K\n")


@pytest.mark.parametrize("words", ROUTES.values(), ids=ROUTES)
def test_every_route_is_announced_once_and_can_be_refused(tmp_path, monkeypatch, capsys, words):
    path = (tmp_path / "sent" / "model.py").resolve()
    for refusing, variable in ([*words, "--no-code"], "0"), (["--no-code", *words], ""), (words, "1"):
        monkeypatch.setenv("PFBATTERY_NO_CODE", variable)
        assert main(refusing) == 2
        said = capsys.readouterr().err
        assert f"would run the Python code in {path}," in said and said.count("\n") == 1
    monkeypatch.setenv("PFBATTERY_NO_CODE", "0")
    main(words)
    said = capsys.readouterr().err
    assert said.startswith(f"{NOTICE}{path}\nit ran\n") and said.count(NOTICE) == 1
    main(words)  # Though the file is loaded by now.
    assert NOTICE in capsys.readouterr().err
    assert main([*words, "--no-code"]) == 2 and "would run" in capsys.readouterr().err


def test_one_row_with_code_refuses_the_whole_sweep(tmp_path):
    with pytest.raises(pfbattery.InputError, match="would run the Python code"):
        pfbattery.sweep(CASE, "out", vary={"material.model": ["diffusion", "sent/model.py"]}, no_code=True)
    assert not (tmp_path / "out").exists()


def test_petsc_can_run_python_too(caplog):
    keys = {"solver.petsc": "-pc_type python -pc_python_type sent/model.py:Mine"}
    with pytest.raises(pfbattery.InputError, match="would run the Python code in sent/model"):
        pfbattery.run(CASE, set=keys, no_code=True)
    load(CASE, keys)
    assert NOTICE + "sent/model.py" in caplog.text


@pytest.mark.parametrize("material", [OWN | {"model": "sent/model.py"}, {"preset": "sent/own.toml"}])
def test_the_case_in_a_results_folder_is_never_run(tmp_path, capsys, material):
    (out := tmp_path / "out").mkdir()
    (out / "case.toml").write_text("# Written by pfbattery\n" + tomli_w.dumps(CASE | {"material": material}))
    assert main(["run", "case.toml", "-o", "out", "--resume"]) == 2
    said = capsys.readouterr().err
    assert "not the case of the run" in said and "it ran" not in said


@pytest.mark.parametrize("material", ["sent/own.toml", "outer.toml"])
def test_a_fit_never_runs_a_material(capsys, material):
    assert main(["fit", "gitt", "log.csv", "--material", material, "--mass", "1 mg", "--radius", "1 um"]) == 2
    said = capsys.readouterr().err
    assert "model.py, which was not run" in said and said.count("\n") == 1


def test_input_without_code_is_not_refused(capsys):
    assert main(["run", "case.toml", "--no-code", "--no-plots"]) == 0 and NOTICE not in capsys.readouterr().err
    assert main(["read", "case-results/curve.csv", "--no-code"]) == 0 and main(["example", "--no-code"]) == 0
