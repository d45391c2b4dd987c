"""`cycles`: half cycles, and what each one passed."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cycled_cell import CHARGE, DISCHARGE, REST, noisy, record, save
from support import FICKIAN, run

import pfbattery
from pfbattery.measurements.records import TimeSeries


def capacities(found):
    half = found.half_cycles
    return np.where(half["direction"] == "charge", 1, -1) * half["capacity_Ah"]


def test_a_cc_cv_charge_is_one_half_cycle():
    steps = [REST, (1, 3240), (1, 1500, 300), REST, (-2, 1700), REST] * 2
    found = pfbattery.cycles(record(steps, interval=5, resistance=0.02), mass="5 g")
    held = 300 * (1 - np.exp(-5)) / 3600
    assert found.table["cycle"].tolist() == [1, 2] and not found.warnings
    assert found.table["charge_Ah"] == pytest.approx(0.9 + held, rel=2e-5)
    assert found.table["discharge_mAh_g"] == pytest.approx(1700 / 1.8 / 5)
    assert found.table["efficiency"] == pytest.approx(1700 / 1800 / (0.9 + held), rel=2e-5)
    assert found.half_cycles["constant_voltage_Ah"] == pytest.approx([held, 0] * 2, rel=1e-3)
    assert found.table["charge_current_A"] == pytest.approx(1) and found.table["discharge_current_A"] == pytest.approx(
        2
    )


def test_energy_of_a_capacitor_behind_a_resistor():
    series = record([CHARGE, DISCHARGE, REST], interval=2, resistance=0.1, potential=lambda charge: 3 + charge)
    table = pfbattery.cycles(series).table
    assert [*table["charge_Wh"], *table["discharge_mean_voltage_V"]] == pytest.approx([3.6, 3.4], rel=1e-6)
    assert table["energy_efficiency"] == pytest.approx(3.4 / 3.6)


@pytest.mark.parametrize("clock", [True, False])
def test_coarse_rows_lose_no_charge_at_the_switches(clock):
    """Trapezoids over these rows would be 4 % off."""
    series = record([REST, (1, 3500), (-1, 3400), (1, 3300), REST], interval=300, clock=clock)
    assert capacities(pfbattery.cycles(series)) == pytest.approx(np.array([3500, -3400, 3300]) / 3600)


def test_a_test_may_begin_with_either_direction():
    series = record([(-1, 1800), CHARGE, (-1, 3500), (1, 3500), REST], start=0.5)
    found = pfbattery.cycles(series)
    assert found.table["efficiency"] == pytest.approx([2, 1]) and "--first charge" in found.warnings[0]
    found = pfbattery.cycles(series, first="charge")
    assert found.half_cycles["cycle"].tolist() == [0, 1, 1, 2]
    assert found.table["efficiency"] == pytest.approx([3500 / 3600, np.nan], nan_ok=True)


def test_a_short_step_before_the_test_is_no_cycle():
    found = pfbattery.cycles(record([(-1, 60), CHARGE, DISCHARGE, REST], start=1 / 60))
    assert found.half_cycles["cycle"].tolist() == [0, 1, 1] and found.table["efficiency"] == pytest.approx([1])
    assert any("before the first cycle" in note for note in found.notes)


def test_pulses_and_rests_do_not_end_a_half_cycle():
    probed = [(-1, 1200), REST, (3, 10), (-3, 10), REST] * 2
    found = pfbattery.cycles(record([CHARGE, *probed, (-1, 1200), REST], interval=2, resistance=0.02))
    assert capacities(found) == pytest.approx([1, -1]) and any("cycle: 2." in note for note in found.notes)


def test_a_drive_cycle_is_one_discharge():
    amperes = np.random.default_rng(1).normal(-0.8, 1.5, 400)
    steps = [(-1, 20), *((own, 8) for own in amperes), (-1, 60)]
    found = pfbattery.cycles(record(steps, start=1, interval=2, resistance=0.03))
    assert capacities(found) == pytest.approx([(8 * amperes.sum() - 80) / 3600], rel=1e-4) and not len(
        found.peaks["cycle"]
    )


def test_a_small_half_cycle_between_the_cut_offs_counts():
    """At 12 A the resistance takes the cell to its lower limit within 1 % of its capacity, even between long steps."""
    steps = [CHARGE, DISCHARGE, CHARGE, (-12, 3), (1, 36), DISCHARGE, CHARGE, REST]
    series = record(steps, interval=1, resistance=0.11)
    assert capacities(pfbattery.cycles(series)) == pytest.approx([1, -1, 1, -0.01, 0.01, -1, 1])
    assert capacities(pfbattery.cycles(record(steps, interval=1))) == pytest.approx([1, -1, 1, -1, 1])


@pytest.mark.parametrize("clock", [True, False])
@pytest.mark.parametrize("amperes", [1e-4, 0.01])
def test_noise_in_the_rests_makes_no_cycles(clock, amperes):
    series = record([REST, CHARGE, REST, DISCHARGE] * 3 + [REST], interval=5, clock=clock)
    found = pfbattery.cycles(noisy(series, 2e-4, amperes))
    assert capacities(found) == pytest.approx([1, -1] * 3, rel=2e-3) and not found.warnings
    assert found.half_cycles["start_s"] == pytest.approx(600 + 4200 * np.arange(6), abs=30)


def test_an_offset_at_rest_is_not_counted_but_a_slow_step_is():
    series = record([(1, 1800), (0.002, 30000), (1, 1800), (-0.004, 900_000), CHARGE, REST], interval=300)
    found = pfbattery.cycles(replace(series, step=None))
    assert capacities(found) == pytest.approx([1, -1, 1], rel=1e-6)


def test_no_charge_passes_between_two_files(tmp_path):
    series = record([(1, 1800)])
    later = replace(series, time=series.time + 86400, voltage=series.voltage + 0.5)
    found = pfbattery.cycles([save(tmp_path / "part_1.csv", series), save(tmp_path / "part_2.csv", later)])
    assert capacities(found) == pytest.approx([1])


def test_a_gap_in_the_record_is_named():
    series = record([CHARGE, DISCHARGE, REST], clock=False)
    found = pfbattery.cycles(replace(series, time=series.time + 5000 * (series.time > 5000)))
    assert found.table["flags"].tolist() == ["discharge: gap in the record"] and "paused" in found.warnings[0]


HOLD = [(1, 3240), (1, 1500, 300), (-1, 3538)]


@pytest.mark.parametrize(
    ("steps", "flag"),
    [
        ([CHARGE, DISCHARGE, CHARGE, (-1, 2000)], "discharge: cut off"),
        ([CHARGE, DISCHARGE, CHARGE, (-1, 2000), (0, 1)], "discharge: cut off"),
        ([CHARGE, DISCHARGE, (1, 3000)], "charge: cut off; no discharge"),
        ([*HOLD, (1, 3240), (1, 300, 300)], "charge: cut off; no discharge"),
        ([CHARGE, DISCHARGE, CHARGE, REST], "no discharge"),
        ([CHARGE, (-1, 500)], "discharge: cut off"),
    ],
)
def test_a_last_cycle_that_is_cut_off_says_so(steps, flag):
    found = pfbattery.cycles(record(steps))
    assert found.table["flags"][-1] == flag and np.isnan(found.table["efficiency"][-1])
    assert len(found.warnings) == 1 and "is cut off" in found.warnings[0]


def test_a_last_cycle_that_reaches_its_limit_is_whole():
    found = pfbattery.cycles(record([CHARGE, DISCHARGE] * 2))
    assert not found.warnings and found.table["efficiency"] == pytest.approx([1, 1])
    assert "may be cut off" in pfbattery.cycles(record([CHARGE, DISCHARGE])).warnings[0]


def test_rate_capability():
    steps = []
    for amperes, share in [(0.1, 1), (0.1, 1), (1, 0.9), (1, 0.9), (5, 0.6), (0.1, 0.98)]:
        steps += [(-amperes, 3600 * share / amperes), (0.5, 7200 * share)]
    rates = pfbattery.cycles(record(steps, start=1)).rates
    own = rates["direction"] == "discharge"
    assert rates["first_cycle"][own].tolist() == [1, 3, 5, 6] and np.count_nonzero(~own) == 1
    assert rates["c_rate"][own] == pytest.approx([0.1, 1, 5, 0.1])
    assert rates["capacity_Ah"][own] == pytest.approx([1, 0.9, 0.6, 0.98])


@pytest.mark.parametrize("rows", [1, 50])
def test_no_current_is_refused(rows):
    series = TimeSeries(
        time=np.arange(rows) * 1.0, voltage=np.full(rows, 3.0), current=np.zeros(rows), files=("a.csv",)
    )
    with pytest.raises(pfbattery.InputError, match=r"a\.csv: no current flows.*--columns"):
        pfbattery.cycles(series)


@pytest.mark.parametrize("last", ["Hold at 3.8 V for 30 h", "Charge at 1C for 6 min"])
def test_a_run_gives_the_solvers_own_integrals(tmp_path, last):
    """Each hold begins with a spike, and has few rows. The first protocol ends where it began."""
    steps = "Hold at 3.5 V for 30 h (5 hour period)", "Charge at 1C for 6 min", last
    result = run(FICKIAN, *steps, output=tmp_path / "run")
    whole = 96485.33212 * 20000 * 1e-6 / 3000 / 3600
    exact = [-0.3 * whole, (0.3 if "Hold" in last else 0.2) * whole]
    copy = tmp_path / "copy.csv"
    copy.write_bytes((tmp_path / "run/curve.csv").read_bytes())
    for source in (result, tmp_path / "run", tmp_path / "run/curve.csv", copy):
        assert capacities(pfbattery.cycles(source)) == pytest.approx(exact, rel=1e-5)
    assert pfbattery.cycles(result).half_cycles["constant_voltage_Ah"][0] == pytest.approx(0.3 * whole)
    assert abs(np.trapezoid(result.current.clip(None, 0), result.time) / 3600 / exact[0] - 1) > 0.1


def test_a_runs_sweeps_add_up_to_its_totals():
    result = run(FICKIAN, *[f"Sweep to {volts} V at 0.1 mV/s" for volts in (3.3, 3.8, 3.3, 3.8)])
    found = pfbattery.cycles(result)
    assert len(found.half_cycles["cycle"]) == 4 and not found.warnings
    totals = [result.summary[f"{way}_capacity_Ah"] for way in ("charging", "discharging")]
    assert [found.table["charge_Ah"].sum(), found.table["discharge_Ah"].sum()] == pytest.approx(totals, rel=1e-3)


@pytest.mark.parametrize(
    "name", ["neware/cycles.nda", "arbin/graphite_half_cell.xlsx", "lfp/half_cell_cycling_biologic.mpr"]
)
def test_the_instruments_own_counters(shared_data, name):
    expected = json.loads((shared_data / "measurements/cycles.json").read_text())["files"][name]
    found = pfbattery.cycles(shared_data / "measurements" / name)
    half = found.half_cycles
    assert half["direction"].tolist() == [own["direction"] for own in expected["half_cycles"]]
    for k, own in enumerate(expected["half_cycles"]):
        assert (half["flags"][k] == "cut off") == own.get("unfinished", False)
        if own.get("unfinished"):  # Three rows, whose currents do not average to what the counter saw.
            assert half["capacity_Ah"][k] == pytest.approx(own["integrated_Ah"], rel=1e-3)
            continue
        assert half["capacity_Ah"][k] == pytest.approx(own["Ah"], rel=5e-4)
        assert half["constant_voltage_Ah"][k] == pytest.approx(own.get("constant_voltage_Ah", 0), rel=2e-3)
        assert "Wh" not in own or half["energy_Wh"][k] == pytest.approx(own["Wh"], rel=5e-4)
    assert found.table["discharge_Ah"] == pytest.approx(
        [own["discharge_Ah"] or np.nan for own in expected["cycles"]], rel=5e-4, nan_ok=True
    )
