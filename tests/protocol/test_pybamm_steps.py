"""Steps as PyBaMM spells them: loads, comparisons and recording periods."""

import tomllib

import numpy as np
import pytest
from support import FARADAY, FICKIAN, run

import pfbattery
from pfbattery.case import load
from pfbattery.inputs import units
from pfbattery.protocol.language import read_step
from pfbattery.protocol.steps import Current, Galvanostatic, Hold, Loaded, Powered

CAPACITY = FARADAY * 20000 / 3000 * 1e-6  # coulombs, for 1 mg of FICKIAN
# With this diffusivity the particle is a capacitor at 4 V − filling.
CAPACITOR = FICKIAN | {"material": FICKIAN["material"] | {"diffusivity": "1e-9 m^2/s"}}


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("Charge at 4.1V until 50mA", Hold, {"voltage": 4.1}),
        ("Discharge at 3500 mV for 1 hr", Hold, {"voltage": 3.5, "duration": 3600}),
        ("Hold at 2 A for 1 m", Galvanostatic, {"current": Current(2, "A"), "direction": 1, "duration": 60}),
        ("Hold at -2 W for 1 sec", Powered, {"current": Current(2, "A"), "direction": -1}),
        ("Charge at 2W until 100 mA", Powered, {"direction": -1}),
        ("Discharge at 250 mOhm until C/5", Loaded, {"current": Current(4, "A"), "direction": 1}),
        ("Charge at 2kΩ for 1 h", Loaded, {"current": Current(5e-4, "A"), "direction": -1}),
        ("Discharge at 2 MOhm for 1 h", Loaded, {"current": Current(5e-7, "A")}),
        ("DISCHARGE AT 250 MOHM FOR 1 H", Loaded, {"current": Current(4, "A")}),
        ("Discharge at 0 Ohm for 1 s", Hold, {"voltage": 0}),
        ("Rest for 1 hour(30s PERIOD )", Galvanostatic, {"period": 30, "duration": 3600}),
        ("Charge at (1 + t/60) C for 1 h or until >4V (0.5 minutes period)", Galvanostatic, {"period": 30}),
    ],
)
def test_spellings(text, kind, expected):
    step = read_step(text)
    assert type(step) is kind and {key: getattr(step, key) for key in expected} == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rest for 1 h (0 s period)", "at least"),
        ("Rest for 1 h (1 V period)", "not a period"),
        ("Rest (1 s period) for 1 h", "at the end"),
        ("Rest for 1 h (1 s period) (2 s period)", "comes once"),
        ("Impedance at 1 Hz (1 s period)", "cannot follow"),
        ("Discharge at -4 Ohm for 1 h", "negative"),
        ("Discharge at (4 - t) Ohm for 1 h", "above zero"),
        ("Discharge at 4 Ohm", "never end"),
        ("Charge at 4 Ohm until 1 A", "current rises"),
        ("Charge at 4 V until > 4.1 V", "never end"),
        ("Discharge at 1C until <> 3 V", "not a limit"),
        ("Hold at 4 V until -1 A", "negative"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read_step(text)


@pytest.mark.parametrize(
    ("text", "ohms"),
    [("50 mOhm", 0.05), ("2 Ohms", 2), ("3kOhm", 3e3), ("1 MOhm", 1e6), ("5 m\N{OHM SIGN}", 5e-3), ("5 mΩ", 5e-3)],
)
def test_ohms_in_keys(text, ohms):
    assert units.RESISTANCE(text) == pytest.approx(ohms)
    for area in ("*cm^2", " cm2", ".cm2", "·cm²"):
        assert units.FILM_RESISTANCE(text + area) == pytest.approx(1e-4 * ohms)
    assert units.dimension_of("mOhm")(text) == pytest.approx(ohms)


@pytest.mark.parametrize(("verb", "load"), [("Discharge", 30e3), ("Charge", -200e3)])
def test_a_load_on_a_capacitor(verb, load):
    result = run(CAPACITOR, f"{verb} at {abs(load)} Ohm for 1 h", cell__resistance="2 kOhm", solver__tolerance=1e-7)
    assert result.voltage == pytest.approx(-load * result.current, rel=1e-6)
    assert 4 - result.filling == pytest.approx(3.8 * np.exp(-result.time / ((load + 2e3) * CAPACITY)), abs=1e-5)


def test_a_load_that_varies_and_one_that_ends_at_a_current():
    steps = "Discharge at (20 + t/10) kOhm for 100 s", "Discharge at 20 kOhm until 170 uA", "Rest for 1 s"
    result = run(CAPACITOR, *steps)
    first = result.step == 1
    assert result.voltage[first] / -result.current[first] == pytest.approx(20e3 + 100 * result.time[first], rel=1e-3)
    assert result.voltage[result.step == 2][-1] == pytest.approx(3.4, abs=1e-4)
    assert result.current[-1] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("step", "quantity", "value"),
    [
        ("Discharge at 1C until < 3.4 V", "voltage", 3.4),
        ("Rest until >3.62V", "voltage", 3.62),
        ("Hold at 3.9 V until < 20 uA", "current", 20e-6),
        ("Hold at 3.9 V until > -20 uA", "current", 20e-6),
        ("Discharge at 0.68 mW until > 0.2 mA", "voltage", 3.4),
        ("Hold at 3.3 V until filling > 0.5", "filling", 0.5),
        ("Sweep to 4 V at 1 mV/s until < 0 A", "current", 0),
    ],
)
def test_comparisons(step, quantity, value):
    result = run(FICKIAN, "Discharge at 1C for 10 min", step, cell__resistance="10 ohm")
    assert result.step[-1] == 2 and getattr(result, quantity)[-1] == pytest.approx(value, rel=1e-4, abs=1e-12)


def test_a_comparison_overrides_the_direction():
    result = run(FICKIAN, "Discharge at 1C until > 3 V", "Discharge at 1C for 6 min or until > 3.9 V")
    assert [step["step"] for step in result.summary["skipped_steps"]] == [1]
    assert result.filling[-1] == pytest.approx(0.3)


def test_a_limit_that_is_never_reached_is_a_failure():
    with pytest.raises(pfbattery.SolverError, match="come to rest short"):
        run(FICKIAN, "Rest until > 3.9 V")


def test_periods_space_the_rows_and_change_nothing_else():
    steps = ["Discharge at 1C for 10 min", "Rest for 100 s", "Charge at 1C until 3.8 V", "Rest for 5 s"]
    free = run(FICKIAN, *steps)
    periods = [" (1 minute period)", " (30 second period)", " (0.1 s period)", ""]
    spaced = run(FICKIAN, *(step + period for step, period in zip(steps, periods, strict=True)))
    assert spaced.time[spaced.step == 1].tolist() == list(range(0, 601, 60))
    assert spaced.time[spaced.step == 2].tolist() == [600, 630, 660, 690, 700]
    assert np.diff(spaced.time[spaced.step == 3])[:-1] == pytest.approx(0.1)
    assert spaced.voltage[spaced.step == 3][-1] == pytest.approx(3.8, abs=1e-6)
    assert spaced.time[spaced.step == 4].tolist() == free.time[free.step == 4].tolist()
    for step in (1, 2, 3):
        ours, theirs = spaced.step == step, free.step == step
        between = np.interp(spaced.time[ours], free.time[theirs], free.voltage[theirs])
        assert spaced.voltage[ours] == pytest.approx(between, abs=5e-5)
    for key in ("time_steps", "discharging_capacity_Ah", "charging_capacity_Ah"):
        assert spaced.summary[key] == free.summary[key]


def test_the_written_case_keeps_periods_and_comparisons(tmp_path):
    (table := tmp_path / "load.csv").write_text("0,1\n60,2\n")
    protocol = {"until": "> 3.9 V", "steps": [f"Charge at [{table}] C (5 s period)", "Rest until filling < 0.1"]}
    again = load(tomllib.loads(load(FICKIAN | {"protocol": protocol}).toml())).protocol
    assert (again.until.comparison, again.steps[0].period, again.steps[1].limits[0].comparison) == (">", 5, "<")


CYCLE = {"repeat": 50, "steps": ["Sweep to 3 V at 1 mV/s", "Sweep to 4 V at 1 mV/s"]}


@pytest.mark.parametrize(
    ("steps", "every", "message"),
    [
        (["Rest for 1 h", "Charge at 1C until 4 V"], "30 ms", "120,001 frames"),
        ([{"repeat": 1000, "steps": ["Rest for 101 s"]}], "1 s", "101,001 frames"),
        (["Hold at 3.5 V for 500 s", CYCLE], "0.5 s", "200,001 frames"),
        (["Rest for 1 h (1 ms period)"], "auto", "3,600,000 rows"),
    ],
)
def test_too_many_frames_or_rows_are_refused_before_the_run(steps, every, message):
    with pytest.raises(pfbattery.InputError, match=message):
        load(FICKIAN, {"protocol.steps": steps, "output.every": every})


@pytest.mark.parametrize(
    "step", ["Discharge at 1C for 1000 h or until 3.7 V", {"until": "3.7 V", "steps": ["Discharge at 1C for 1000 h"]}]
)
def test_a_duration_that_a_limit_cuts_short_is_not_refused(step):
    assert run(FICKIAN, step, output__every="30 s").voltage[-1] == pytest.approx(3.7)


def test_too_many_rows_in_an_open_ended_step(monkeypatch):
    monkeypatch.setattr("pfbattery.running.recording.MAX_PERIODS", 100)
    with pytest.raises(pfbattery.InputError, match="more than 100 rows"):
        run(FICKIAN, "Discharge at 1C until 3 V (1 s period)")
