"""Drives for each area, by power, by a formula and by a table."""

import numpy as np
import pytest
from support import FARADAY, FICKIAN, run

import pfbattery
from pfbattery.protocol.language import read_step

ONE_C = FARADAY * 20000 / 3000 * 1e-6 / 3600  # amperes, for 1 mg of FICKIAN


@pytest.mark.parametrize("current", ["0.1 mA/cm^2", "0.1 mA/cm²", "100 uA / cm2", "1 A/m2"])
def test_current_and_resistance_for_each_area(current):
    by_area = run(FICKIAN, f"Discharge at {current} for 1 min", cell__area="2 cm^2", cell__resistance="50 ohm*cm^2")
    in_all = run(FICKIAN, "Discharge at 0.2 mA for 1 min", cell__resistance="25 ohm")
    assert by_area.current == pytest.approx(-2e-4)
    assert by_area.voltage[-1] == pytest.approx(in_all.voltage[-1], abs=1e-9)


def test_power_is_constant_at_the_terminals():
    result = run(FICKIAN, "Discharge at 0.5 mW until 3.3 V", "Charge at 0.2 W/g for 10 min", cell__resistance="100 ohm")
    wanted = np.where(result.curve["Step Count / 1"] == 1, -0.5e-3, 0.2e-3)
    assert result.voltage * result.current == pytest.approx(wanted, rel=1e-4)


def test_too_much_power_says_so():
    with pytest.raises(pfbattery.SolverError, match="cannot keep up this power"):
        run(FICKIAN, "Discharge at 5 mW for 1 h", cell__resistance="1000 ohm")  # At most V²/4R, 3.6 mW


def test_a_power_that_no_voltage_gives_meets_the_cutoff_at_once():
    result = run(FICKIAN, "Discharge at 5 mW until 3 V", "Rest for 1 s", cell__resistance="1000 ohm")
    assert result.summary["skipped_steps"][0]["reason"] == "3 V is already met"
    assert result.voltage == pytest.approx(3.8)


def test_a_formula_does_not_lose_a_short_pulse():
    result = run(FICKIAN, "Discharge at (10*exp(-((t - 20000)/3)^2)) C for 10 h", solver__tolerance=1e-6)
    assert result.filling[-1] - 0.2 == pytest.approx(10 * 3 * np.sqrt(np.pi) / 3600, rel=1e-3)


def test_voltage_follows_a_formula():
    result = run(FICKIAN, "Hold at (3800 + 5*sin(2*pi*t/100)) mV for 10 min")
    assert result.voltage == pytest.approx(3.8 + 0.005 * np.sin(2 * np.pi * result.time / 100), abs=5e-5)


def test_a_table_is_met_at_its_kinks_and_reruns_without_its_file(tmp_path):
    rows = [(100, 0), (5000, 0), (5000, 2), (5010, 2), (5011, -1), (5020, -1), (5020, 0), (9000, 0)]
    (table := tmp_path / "Load (1).csv").write_text("time,rate\n" + "".join(f"{t},{c}\n" for t, c in rows))
    result = run(FICKIAN, f"Discharge at [{table}] C", output=tmp_path / "out", solver__tolerance=1e-6)
    assert {4910, 4911, 8900} <= set(result.time)
    assert result.filling[-1] - 0.2 == pytest.approx((20 + 0.5 - 9) / 3600, rel=1e-3)
    table.unlink()
    assert np.array_equal(run(tmp_path / "out" / "case.toml").voltage, result.voltage)


def test_a_result_serves_as_a_table(tmp_path):
    first = run(FICKIAN, "Discharge at 1C for 10 min", "Rest for 10 min", output=tmp_path)
    again = run(FICKIAN, f"Charge at [{tmp_path / 'curve.csv'}] A")
    assert again.voltage[-1] == pytest.approx(first.voltage[-1], abs=2e-4)
    held = run(FICKIAN, f"Hold at [{tmp_path / 'curve.csv'}] V")
    assert np.interp(300, held.time, held.current) == pytest.approx(-ONE_C, rel=0.01)


def test_a_limit_ends_a_table():
    result = run(FICKIAN, "Charge at [[0, 0], [60, -1], [7200, -1]] C until 3.4 V")
    assert result.voltage[-1] == pytest.approx(3.4, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Discharge at (t/100) C until 3 V", "needs a duration"),
        ("Discharge at (1/t) C for 1 h", "no finite value at t = 0"),
        ("Discharge at (x) C for 1 h", "unknown name 'x'"),
        ("Discharge at (sin(100*t)) C for 1 h", "turns more than"),
        ("Hold at (t) V for 1 h", "too large"),
        ("Discharge at [[0, 1], [10, 1]] C for 1 h", "ends after 10 s"),
        ("Discharge at [[0, 1], [10, 1], [5, 1]] C", "backward after 10 s"),
        ("Discharge at [[0, 1]] C", "two or more rows"),
        ("Discharge at [[0, 1], [0, 2]] C", "all at one time"),
        ("Discharge at [missing.csv] C", "missing.csv"),
        ("Sweep to 3 V at (t) mV/s", "one rate"),
        ("Discharge at 1 mW until 2C", "make the limit a voltage"),
    ],
)
def test_bad_drives(text, message):
    with pytest.raises(ValueError, match=message):
        read_step(text)


@pytest.mark.parametrize(
    ("step", "resistance"), [("Hold at 3.7 V until 1 uA/cm2", "0 ohm"), ("Rest for 1 s", "1 ohm*m^2")]
)
def test_an_area_is_asked_for(step, resistance):
    with pytest.raises(pfbattery.InputError, match=r"cell\.area is missing"):
        run(FICKIAN, step, cell__resistance=resistance)
