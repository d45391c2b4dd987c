"""A user's model in a file of its own: the one that the manual shows."""

import json
import runpy
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from manual import files
from support import ANATASE, FARADAY, FICKIAN, ROOT, command, read_curve, run, voltage_gap

import pfbattery
from pfbattery.cli import main

SHOWN = files(ROOT / "docs" / "own-model.md")
DISCHARGE = "Discharge at 0.2C until 3.4 V"
KINETICS = {"rate_constant": "1 A/m^2", "film_resistance": "0.02 ohm*m^2"}
POROUS = {
    "electrode": {"thickness": "50 um", "porosity": 0.3, "active_fraction": 0.5, "slabs": 3, "resolution": 6},
    "separator": {"thickness": "20 um", "porosity": 0.4, "resolution": 4},
    "electrolyte": {"cation_diffusivity": "2e-11 m^2/s", "anion_diffusivity": "3e-11 m^2/s"},
}
# Traps that are quick slow diffusion down by 1 + K, and change nothing else.
QUICK = {"material__release_time": "1 ms"}
BUILT_IN = FICKIAN | {
    "material": FICKIAN["material"]
    | {"diffusivity": f"{1e-15 / 3} m^2/s", "potential": "3.5 - 0.0256926*ln(x/(1 - x))"},
    "particle": FICKIAN["particle"] | {"initial_filling": 0.5},
}


@pytest.fixture
def case(tmp_path):
    for name, text in SHOWN.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "traps.toml"


def slow(keys):
    return pytest.param(keys, marks=pytest.mark.slow)


def edit(case, old, new):
    path = case.with_suffix(".py")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"particle__dimension": 0},
        slow({"particle__shape": "slab", "particle__thickness": "100 nm"}),
        slow({"particle__shape": "disc", "particle__resolution": 8}),
        {"particle__dimension": 3, "particle__resolution": 4},
        slow({"material__kinetics": KINETICS}),
        {"population": {"radii": ["1 um", "2 um"], "by_size": {"potential": "0.01/r"}}},
        slow({"population": {"count": 3, "spread": "0.2 um"}, "particle__dimension": 0}),
        POROUS | {"material__kinetics": KINETICS},
    ],
    ids=["1D", "0D", "platelet", "2D", "3D", "film", "population", "uniform population", "porous"],
)
def test_quick_traps_are_slow_diffusion(case, keys):
    steps = DISCHARGE, "Rest for 10 min", "Hold at 3.47 V for 10 min", "Impedance from 1 mHz to 0.1 mHz"
    own, built_in = run(case, *steps, **QUICK, **keys), run(BUILT_IN, *steps, **keys)
    assert own.time[-1] == pytest.approx(built_in.time[-1], rel=2e-3)
    assert own.filling[-1] == pytest.approx(built_in.filling[-1], abs=1e-3)
    assert own.impedance == pytest.approx(built_in.impedance, rel=1e-2)
    assert own.summary["lithium_balance_error"] < 1e-7
    assert own.fields["filling"] == pytest.approx(own.fields["mobile"] + own.fields["trapped"], abs=1e-9)


@pytest.mark.slow
def test_quick_traps_get_multigrid(case):
    keys = QUICK | {"particle__dimension": 3, "particle__resolution": 4}
    direct, iterative = (
        run(case, "Discharge at 1C for 10 min", **keys, solver__petsc=p) for p in ("-pc_type lu", None)
    )
    assert (direct.summary["linear_solver"], iterative.summary["linear_solver"]) == (
        "direct",
        "gmres with block multigrid",
    )
    assert voltage_gap(direct, iterative) < 1e-4


@pytest.mark.slow
def test_it_may_be_the_anode(case):
    material = tomllib.loads(case.read_text())["material"] | {"model": str(case.with_suffix(".py"))}
    anode = {"electrode": POROUS["electrode"], "particle": BUILT_IN["particle"]}
    own = material | {"potential": "0.5 V", "release_time": "1 ms"}
    built_in = BUILT_IN["material"] | {"potential": "0.5 - 0.0256926*ln(x/(1 - x))"}
    results = [
        run(BUILT_IN, "Discharge at 0.2C for 1 h", **POROUS, anode=anode | {"material": m}) for m in (own, built_in)
    ]
    assert voltage_gap(*results) < 1e-4


def test_an_algebraic_field_and_two_reactions(case):
    """With the potential as an unknown, and the flux in two halves, the curve stays."""
    before = run(case, DISCHARGE, material__kinetics={"rate_constant": "0.2 A/m^2"})
    edit(
        case,
        "j = particle.reaction(x, U0 - particle.thermal_voltage * ln(x / (1 - x)))",
        'U, q = particle.field("potential", self.potential); j = particle.reaction(x, U) + particle.reaction(x, U)',
    )
    curve = "Equation(unknown=U, rate=(U - U0 + particle.thermal_voltage * ln(x / (1 - x))) * q * dV)"
    edit(case, "return [", f"return [{curve},")
    assert voltage_gap(run(case, DISCHARGE, material__kinetics={"rate_constant": "0.1 A/m^2"}), before) < 1e-4


CAHN_HILLIARD = """
from __future__ import annotations
from typing import Annotated
import numpy as np
import ufl
from pfbattery.modelling import Equation, Model, Unit

class Regular(Model):
    potential: Annotated[float, Unit("V")]
    diffusivity: Annotated[float, Unit("m^2/s")]
    penalty: Annotated[float, Unit("m^2")]
    omega: float

    def equations(self, p):
        U, D, kappa, omega = map(p.parameter, ["potential", "diffusivity", "penalty", "omega"])
        c, v = p.field("c", x := p.initial_filling)
        mu, q = p.field("mu", np.log(x / (1 - x)) + self.omega * (1 - 2 * x))
        y = ufl.variable(c)
        slope = ufl.diff(y * ufl.ln(y) + (1 - y) * ufl.ln(1 - y) + omega * y * (1 - y), y)
        j = p.reaction(c, U - p.thermal_voltage * mu, mu)
        transport = D * c * (1 - c) * ufl.dot(p.grad(mu), p.grad(v)) * p.dx - j * v * p.ds
        return [
            Equation(unknown=c, storage=c * v * p.dV, rate=transport, lithium=True),
            Equation(unknown=mu, rate=(mu - slope) * q * p.dV - kappa * ufl.dot(p.grad(c), p.grad(q)) * p.dx),
        ]
"""


def test_a_fourth_order_model_that_separates_as_the_built_in_one(tmp_path):
    (tmp_path / "regular.py").write_text(CAHN_HILLIARD)
    kT, shared = (
        1.380649e-23 * 298.15,
        {"potential": "3.4 V", "diffusivity": "1e-16 m^2/s", "site_density": "1e28 /m^3"},
    )
    material = {"density": "3 g/cm^3", "kinetics": {"rate_constant": "0.1 A/m^2", "law": "activity"}}
    lattice = shared | {"mixing_enthalpy": f"{3 * kT} J", "gradient_penalty": f"{4e-18 * 1e28 * kT} J/m"}
    models = [
        shared | {"model": str(tmp_path / "regular.py"), "omega": 3, "penalty": "4 nm^2"},
        {"model": "cahn-hilliard", "lattices": [lattice]},
    ]
    particle = {"shape": "sphere", "radius": "20 nm", "initial_filling": 0.02, "resolution": 60}
    own, built_in = (
        run({"material": material | model, "particle": particle}, "Discharge at 1C for 50 min") for model in models
    )
    assert voltage_gap(own, built_in) < 2e-4 and np.ptp(own.fields["filling"], axis=1).max() > 0.7


def test_the_written_case_reruns_until_the_file_changes(case, tmp_path):
    first = run(case, output=tmp_path / "out")
    assert run(tmp_path / "out" / "case.toml").voltage.tolist() == first.voltage.tolist()
    edit(case, "ratio: float = 1.0", "ratio: float = 1.5")
    with pytest.raises(pfbattery.InputError, match=r"traps\.py has changed since this case was written"):
        run(tmp_path / "out" / "case.toml")
    with pytest.raises(pfbattery.InputError, match=r"the model's file, .*traps\.py, has changed"):
        pfbattery.run(case, tmp_path / "out", resume=True)
    with pytest.raises(pfbattery.InputError, match=r"its model was .*traps\.py"):
        pfbattery.run(ANATASE, tmp_path / "out", resume=True)


def test_a_stopped_run_goes_on_elsewhere_on_two_ranks(case, tmp_path):
    with pytest.raises(pfbattery.Interrupted):
        pfbattery.run(case, tmp_path / "out", wall_time="1 ms")
    (moved := tmp_path / "moved").mkdir()
    for name in SHOWN:
        shutil.copy(tmp_path / name, moved)
    done = command("run", moved / "traps.toml", "-o", tmp_path / "out", "--resume", "--no-plots", ranks=2)
    assert done.returncode == 0, done.stderr
    summary, curve = json.loads((tmp_path / "out/summary.json").read_text()), read_curve(tmp_path / "out/curve.csv")
    assert (summary["restarts"], summary["ranks"]) == (1, 2)
    assert curve["Filling / 1"][-1] == pytest.approx(run(case).filling[-1], abs=1e-5)


def test_a_sweep_over_its_keys(case, tmp_path):
    study = pfbattery.sweep(case, tmp_path / "study", vary={"material.ratio": [0.5, 4]}, jobs=1, plots=False)
    expected = [run(case, material__ratio=ratio).filling[-1] for ratio in (0.5, 4)]
    assert [row["Final Filling / 1"] for row in study.rows] == pytest.approx(expected) and np.ptp(expected) > 0.01


def test_the_class_itself_from_python(case, tmp_path):
    kind = runpy.run_path(str(case.with_suffix(".py")))["Traps"]
    result = run(case, output=tmp_path / "out", material__model=kind)
    assert result.voltage.tolist() == run(case).voltage.tolist()
    with pytest.raises(pfbattery.InputError, match="model was a Python class"):
        run(tmp_path / "out" / "case.toml")
    study = pfbattery.sweep(
        case, tmp_path / "study", vary={"material.ratio": [2]}, set={"material.model": kind}, plots=False
    )
    assert study.rows[0]["Final Filling / 1"] == pytest.approx(result.filling[-1])


def test_a_preset_names_its_model_beside_itself(case):
    table = BUILT_IN | {"material": {"preset": str(case), "ratio": 3}}
    assert run(table, DISCHARGE).filling[-1] == run(case, DISCHARGE, material__ratio=3).filling[-1]


def test_a_key_comes_in_si_units_whatever_unit_names_it(case):
    edit(case, 'Unit("s", low=1e-9)]', 'Unit("min")] = "5 min"')
    by_default = run(case, "Discharge at 1C for 1 min", material__release_time=None)
    edit(case, 'Unit("min")', 'Unit("s")')
    assert run(case, "Discharge at 1C for 1 min").voltage.tolist() == by_default.voltage.tolist()
    assert by_default.current[-1] == pytest.approx(-FARADAY * 20000 * 1e-6 / 3000 / 3600)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Traps(Model):", "class Traps(Model)", "traps.py, line 9: SyntaxError"),
        ("from ufl import", "from ulf import", "traps.py, line 4: ModuleNotFoundError"),
        ("from typing", "raise SystemExit(0)\nfrom typing", "traps.py, line 2: SystemExit"),
        # From Python 3.14, pydantic evaluates annotations, so the fault is at the class's line.
        ('Unit("V")', 'Unit("voltz")', f"traps.py, line {10 if sys.version_info < (3, 14) else 9}: UndefinedUnitError"),
        ("class Traps(Model):", "class Traps:", "must define one subclass of pfbattery.modelling.Model, but has none"),
        ("class Traps(Model):", "class Other(Model): ...\nclass Traps(Model):", "but has Other and Traps"),
        ("def equations", "def forms", "Traps has no method equations"),
        ("ratio: float", "size: float = 1.0\n    ratio: float", "has a key size, which is pfbattery's own"),
        ("ratio: float", 'ratio: "Missing"', "name 'Missing' is not defined"),
        ("ratio: float = 1.0", "rate: float = 1.0", "unknown key 'ratio'. Did you mean 'rate'?"),
        ("ratio: float", "depth: float\n    ratio: float", "material.depth is missing"),
        ("low=1e-30", "high=1e-20", "material.diffusivity: '1e-11 cm^2/s' is outside"),
        ('Unit("s", low', 'Unit("m", low', "material.release_time: 'min' is not a unit of"),
        ('"ratio"])', '"ration"])', "line 16: LookupError: no key 'ration' holds a number. Did you mean 'ratio'?"),
        ("from ufl import dot, ln", "from ufl import dot; from numpy import log as ln", "and the like from ufl"),
        ("self.ratio * start)", "K * c)", "line 21: TypeError: a field starts from numbers"),
        ('"trapped"', '"filling"', "line 21: ValueError: 'filling' is taken"),
        ("return [", "_ = [", "its equations() gave None"),
        ("unknown=s", "unknown=c", "2 equations have the field mobile as their unknown"),
        ("rate=-r * w * dV", "rate=-r * w", "the rate of trapped is no form"),
        ("storage=s * w * dV", "storage=s * dV", "the storage of trapped must have the test function once"),
        ("+ r * v * dV", "+ r * dV", "the rate of mobile must have the test function once"),
        ("particle.dx,", "__import__('ufl').dx,", "the rate of mobile uses a measure of UFL's"),
        ("grad(v)) * dx", "grad(v)) * dV", "the rate of mobile has a gradient within dV"),
        ("storage=c * v * dV", "storage=c * v * dx", "the storage of mobile is taken in the cells"),
        (", lithium=True", "", "it takes up no lithium"),
        ("self.ratio * start)", "start)", "start with a filling of 0.333333, but particle.initial_filling is 0.5"),
        ("ln(x / (1 - x))", "ln(x - 0.6)", "the model has no finite potential there"),
        ("- j * v * ds", "+ j * v * ds", "it does not conserve lithium"),
        ("rate=-r * w", "rate=r * w", "it does not conserve lithium"),
    ],
)
def test_a_bad_file_exits_2_with_its_cause(case, capsys, old, new, message):
    edit(case, old, new)
    assert main(["run", str(case), "-o", str(case.parent / "out")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material__model": "none.py"}, "none.py: No such file"),
        ({"material__model": dict}, "dict is no subclass"),
        ({"particle__initial_voltage": "5 V"}, "potential at rest runs from"),
    ],
)
def test_a_bad_case_is_refused(case, keys, message):
    with pytest.raises(pfbattery.InputError, match=message):
        run(case, **keys)


def test_a_fault_in_a_python_law_names_its_line():
    with pytest.raises(pfbattery.InputError, match=r"test_own_model\.py, line \d+: TypeError.*from ufl"):
        run(ANATASE, material__lattices__1__free_energy=lambda c: c * np.log(c))


def test_reading_a_built_in_case_needs_no_dolfinx():
    code = f"import sys, pfbattery.case; pfbattery.case.load({str(ANATASE)!r}); sys.exit('dolfinx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
