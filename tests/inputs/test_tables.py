"""Files of two columns with headers, and text that was copied from elsewhere."""

import pytest
from support import FICKIAN, run

from pfbattery import InputError
from pfbattery.case import load
from pfbattery.inputs.formula import Formula

REST = {"protocol.steps": ["Rest for 1 s"]}


@pytest.fixture
def table(tmp_path):
    return tmp_path / "table.csv"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("Time / h,Temperature / K\n0,300\n2,310", 7200),
        ("My oven\nt (min);T (K)\n0;300\n2;310", 120),
        ("# Time [ms] T [K]\n0 300\n2 310", 0.002),
        ("time_h,T\n0,300\n2,310", 7200),
        ("Elapsed time in Hours\tT\n0\t300\n2\t310", 7200),
        ("T [K],Test Time [min]\n300,0\n310,2", 120),
        ("time (since the start),T\n0,300\n2,310", 2),
        ("t,T\n0,300\n2,310", 2),
    ],
)
def test_the_time_is_in_its_headers_unit(table, caplog, text, seconds):
    table.write_text(text)
    keys = {"temperature": {"table": str(table), "unit": "K"}, "protocol.steps": [f"Discharge at [{table}] nA"]}
    case = load(FICKIAN, keys)
    assert case.temperature.times.tolist() == pytest.approx([0, seconds])
    assert case.temperature.values.tolist() == [300, 310]
    assert case.protocol.leaves()[0].duration == pytest.approx(seconds)
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "unit", "noted"),
    [
        ("Time [s],Current [A]", "mA", True),
        ("Test Time / s,Current / A", "mA", True),
        ("Test Time / s,Current / A", "A", False),
        ("t,I (uA)", "µA", False),
        ("t,I (set point)", "mA", False),
    ],
)
def test_a_load_whose_header_has_another_unit_is_noted(table, caplog, header, unit, noted):
    table.write_text(f"{header}\n0,1\n60,2")
    load(FICKIAN, {"protocol.steps": [f"Discharge at [{table}] {unit} until 3 V"]})
    assert ("says A, but the values are taken in the case's unit, mA" in caplog.text) == noted == bool(caplog.text)


def test_so_is_a_curve(table, caplog):
    table.write_text("Filling / 1,D / cm^2/s\n0,1e-12\n1,2e-12")
    load(FICKIAN, REST | {"material.diffusivity": {"table": str(table), "unit": "m^2/s"}})
    assert "the header says cm^2/s" in caplog.text


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#REF!"])
def test_a_spreadsheets_error_is_no_comment(table, error):
    table.write_text(f"x,U\n0,4\n{error},3.5\n1,3")
    with pytest.raises(InputError, match="line 3"):
        load(FICKIAN, REST | {"material.potential": {"table": str(table)}})


def test_a_formula_may_have_a_papers_signs():
    assert Formula("2 × 10^–1 − 3·x", ["x"])({"x": 2.0}) == pytest.approx(-5.8)


def test_a_no_break_space_in_a_case_is_named(tmp_path):
    (tmp_path / "case.toml").write_text('temperature =\N{NO-BREAK SPACE}"300 K"', encoding="utf-8")
    with pytest.raises(InputError, match="no-break space"):
        load(tmp_path / "case.toml")


def test_a_diffusivity_keeps_its_end_values_where_it_would_fall_below_zero():
    steep = {"table": [[0.6, 1], [0.7, 4]], "unit": "um^2/h"}
    step = "Discharge at 1C for 10 min"  # The fillings stay under 0.6.
    assert run(FICKIAN, step, material__diffusivity=steep).voltage[-1] == pytest.approx(
        run(FICKIAN, step).voltage[-1], abs=1e-5
    )
