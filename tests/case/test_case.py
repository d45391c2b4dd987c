"""Reading case files, and refusing bad ones."""

import numpy as np
import pytest
from support import ANATASE, FICKIAN

import pfbattery
from pfbattery.case import load
from pfbattery.case.overrides import read_assignment
from pfbattery.inputs import units
from pfbattery.inputs.formula import Formula
from pfbattery.inputs.table import read_pairs

TEXT = ANATASE.read_text().replace('"20 nm"', '"0.02 µm"')


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=range(8),
)
def test_file_reads_however_it_was_saved(tmp_path, data):
    (tmp_path / "case.toml").write_bytes(data)
    assert load(tmp_path / "case.toml").toml() == load(ANATASE, {"particle.radius": "0.02 µm"}).toml()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "material is missing"),
        (b"[particle]\nradius = 20 nm\n", "line 2.*radius = 20 nm"),
        (b"\n# \xff\xd8\n", "line 2: not UTF-8"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"a" + b".a" * 200 + b" = 1", "nested more than"),
    ],
    ids=range(5),
)
def test_unreadable_files(tmp_path, data, message):
    (tmp_path / "case.toml").write_bytes(data)
    with pytest.raises(pfbattery.InputError, match=f"case.toml.*{message}"):
        load(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (units.DIFFUSIVITY, "1e-16 cm^2/s", 1e-20),
        (units.DIFFUSIVITY, "1e-16 cm²/s", 1e-20),
        (units.DIFFUSIVITY, "1e−16 cm2 s-1", 1e-20),
        (units.DIFFUSIVITY, "1e-20m**2/s", 1e-20),
        (units.TEMPERATURE, "25 degC", 298.15),
        (units.TEMPERATURE, "-10 °C", 263.15),
        (units.LENGTH, "0.5 µm", 5e-7),
        (units.LENGTH, "0.5\u00a0μm", 5e-7),
        (units.LENGTH, "200 Å", 2e-8),
        (units.RESISTANCE, "2 kΩ", 2000),
        (units.SITE_DENSITY, "1e28 /m^3", 1e28),
        (units.SITE_DENSITY, "1 mol/L", 6.02214076e26),
        (units.SITE_ENERGY, "0.1 eV", 1.602176634e-20),
        (units.SITE_ENERGY, "6.02214076 kJ/mol", 1e-20),
    ],
)
def test_units(dimension, text, value):
    assert dimension(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("particle.radius", 20, "particle.radius: 20 has no unit"),
        ("particle.radius", "20", "has no unit"),
        ("particle.radius", "20 s", "'s' is not a unit of a length"),
        ("particle.radius", "20 nmm", "unknown unit"),
        ("particle.radius", "0,5 um", "comma"),
        ("particle.radius", "1 000 nm", "unknown unit"),
        ("particle.radius", "1 m^9^9^9", "unknown unit"),
        ("particle.radius", "-20 nm", "must be above zero"),
        ("particle.radius", "20 Mm", "Check the number and the unit"),
        ("particle.radius", "nan nm", "not a number"),
        ("particle.radius", "1e999 nm", "too large"),
        ("particle.radius", None, "radius is missing"),
        ("particle.raduis", "20 nm", "particle: unknown key 'raduis'. Did you mean 'radius'"),
        ("particle.initial_filling", 1.2, "between 0 and 1"),
        ("particle.initial_filling", float("nan"), "between 0 and 1"),
        ("particle.initial_filling", True, "between 0 and 1"),
        ("particle.shape", "spehre", "Did you mean 'sphere'"),
        ("particle.dimension", 2, "a sphere has dimension 1 or 3"),
        ("particle.resolution", 2.5, "particle.resolution: 2.5 is not valid"),
        ("particle.resolution", 0, "greater than or equal to 2"),
        ("particle.reacting", ["x+"], "Remove it for a sphere"),
        ("particle", 3, "particle: expected a table"),
        ("temperature", "25 C", "not a unit of a temperature"),
        ("temprature", "298 K", "Did you mean 'temperature'"),
        ("material.preset", "anatas", "Did you mean 'anatase'"),
        ("material.preset", None, "preset or model is missing"),
        ("material.model", "diffusion", "is a cahn-hilliard material"),
        ("material.lattices.2.diffusivity", "1 m^2/s", "count from 0 to 1"),
        (
            "material.lattices.1.mobility",
            "vacancies",
            "material.lattices.1.mobility: .*Did you mean 'vacancy'",
        ),
        ("material.lattices", [], "at least 1 item"),
        ("material.kinetics.rate", "1 A/m^2", "material.kinetics: unknown key 'rate'"),
        ("protocol.steps", "Rest for 1 s", "expected a list of steps"),
        ("protocol.repeat", 0, "whole number from 1"),
        ("cell.resistance", "-1 ohm", "zero or more"),
        ("solver.petsc", "gmres", "follows no option"),
        ("format", 2, "Upgrade"),
    ],
)
def test_bad_values_name_the_file_the_key_and_the_remedy(key, value, message):
    with pytest.raises(pfbattery.InputError, match=f"anatase.toml: .*{message}"):
        load(ANATASE, {key: value})


@pytest.mark.parametrize("filling", [0, 1, "0.5 + x/10e-9", "sqrt(-1 - x)"])
def test_lattice_needs_a_filling_inside_0_and_1(filling):
    with pytest.raises(pfbattery.InputError, match=r"anatase\.toml: particle\.initial_filling: .* outside"):
        pfbattery.run(ANATASE, set={"particle.initial_filling": filling})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("potential", "3 + x", "must fall"),
        ("potential", "3.4 V", "is flat"),
        ("potential", "4 - sqrt(x - 0.5)", "no finite value"),
        ("potential", {"table": [[0, 4], [50, 3]]}, "not within 0 to 1"),
        ("potential", {"table": [[0, 4], [0, 3], [1, 2]]}, "two rows for 0"),
        ("potential", {"table": "absent.csv"}, "absent.csv: No such file"),
        ("diffusivity", "1e-14*(1 + x)", "and a unit"),
        ("diffusivity", {"formula": "0.5 - x", "unit": "m^2/s"}, "must be above zero"),
        ("diffusivity", {"formula": "1 + x", "unit": "V"}, "not a unit of a diffusivity"),
    ],
)
def test_bad_curves(key, value, message):
    with pytest.raises(pfbattery.InputError, match=f"material.{key}: .*{message}"):
        load(FICKIAN, {f"material.{key}": value, "protocol.steps": ["Rest for 1 s"]})


@pytest.mark.parametrize(("key", "formula"), [("mobility", "0.5 - c"), ("free_energy", "sqrt(c - 0.5)")])
def test_bad_laws(key, formula):
    with pytest.raises(pfbattery.InputError, match=f"material.lattices: {key}"):
        pfbattery.run(ANATASE, set={f"material.lattices.0.{key}": formula})


def test_overrides_reach_into_a_preset_and_replace_their_rivals():
    texts = [
        "material.lattices[1].diffusivity=1e-16 cm^2/s",
        'particle.initial_voltage="2 V"',
        "particle.dimension=3",
    ]
    case = load(ANATASE, dict(map(read_assignment, texts)))
    assert [lattice.diffusivity for lattice in case.material.lattices] == pytest.approx(
        [1e-20, 1e-20], rel=1e-12, abs=0
    )
    assert (case.particle.initial_filling, case.particle.initial_voltage, case.particle.dimension) == (
        None,
        2,
        3,
    )


def test_keys_lie_over_the_preset():
    material = {
        "preset": "anatase",
        "kinetics": {"exchange_current": "1 A/g"},
        "lattices": [{"potential": "1.9 V"}],
    }
    found = load(ANATASE, {"material": material}).material
    assert [(lattice.potential, lattice.mixing_enthalpy) for lattice in found.lattices] == [(1.9, 0.6e-20)]
    assert found.kinetics.rate_constant is None


@pytest.mark.parametrize("name", pfbattery.example())
def test_written_case_reads_back_the_same(tmp_path, name):
    text = load(pfbattery.example(name)).toml()
    (tmp_path / "case.toml").write_text(text)
    assert load(tmp_path / "case.toml").toml() == text


def test_written_case_refuses_to_forget_a_python_function(tmp_path):
    (tmp_path / "case.toml").write_text(load(ANATASE, {"material.lattices.0.mobility": lambda c: c}).toml())
    with pytest.raises(pfbattery.InputError, match="mobility: this was a Python function"):
        load(tmp_path / "case.toml")


def test_formula_arithmetic():
    x = np.array([0.2, 0.7])
    found = Formula("-x^2 + 2^-1*exp(x)/max(x, 0.5) - 2**3**x + pi", ["x"])({"x": x})
    assert found == pytest.approx(-(x**2) + 0.5 * np.exp(x) / np.maximum(x, 0.5) - 2 ** (3**x) + np.pi)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "x.real",
        "(lambda: 1)()",
        "[x][0]",
        "'x'",
        "x if x else 1",
        "2x",
        "x # + 1",
        "y",
        "exp(x, x)",
        "9^9^9^9",
        "1/0",
        "(-1)^0.5",
        "(" * 400 + "x" + ")" * 400,
        "-" * 4000 + "x",
        "x+" * 10_000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_formula_is_never_python(text):
    with pytest.raises(ValueError, match=r"formula|takes 1 argument"):
        Formula(text, ["x"])


@pytest.mark.parametrize(
    "text",
    [
        "0.1,4.5\n0.9,3\n",
        "My curve\n\nx;U\n0,1;4,5;\n\n0,9;3;\n",
        "# x U\n0.1  4.5\n0.9  3",
        '"x"\t"U"\n"0.1"\t"4.5"\n.9\t3',
        "Voltage / V,Filling / 1\n4.5,0.1\n3,0.9\n",
        "# U (V)  x\n4.5 0.1\n3 0.9  # the last\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    assert read_pairs(tmp_path / "table.csv") == [(0.1, 4.5), (0.9, 3.0)]


@pytest.mark.parametrize(
    "text",
    ["x,U\n0,1,4,5\n", "0.1,4.5\n0.9,\n", "0.1,4.5\nn/a,3\n", "x,U\n0.1 V,4.5\n", "x,U\nNaN,4.5\n", "x,U\n,4.5\n"],
)
def test_tables_with_a_bad_row(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(pfbattery.InputError, match="line 2"):
        read_pairs(tmp_path / "table.csv")
