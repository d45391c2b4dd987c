"""Reading steps, and running them."""

import random

import numpy as np
import pytest
from support import ANATASE, FARADAY, FICKIAN, run

import pfbattery
from pfbattery.protocol.language import read_group, read_step
from pfbattery.protocol.steps import Current

ONE_C = FARADAY * 20000 / 3000 * 1e-6 / 3600  # amperes, for 1 mg of FICKIAN


def meaning(step):
    fields = {key: value for key, value in vars(step).items() if key not in ("text", "limits") and value is not None}
    return fields | {f"until {limit.kind}": limit.value for limit in step.limits}


STEPS = {
    "Discharge at 0.5C until 1 V": {"current": Current(0.5, "C"), "direction": 1, "until voltage": 1},
    "Charge at C/20 for 2 hours or until 4.2 V": {
        "current": Current(0.05, "C"),
        "direction": -1,
        "duration": 7200,
        "until voltage": 4.2,
    },
    "Discharge at 6 mA/g for 30 min": {"current": Current(6, "A/kg"), "direction": 1, "duration": 1800},
    "Charge at 48 µA for 1 h": {"current": Current(48 * 1e-6, "A"), "direction": -1, "duration": 3600},
    "Discharge at 1/4 C until filling 0.5 or until 900 mV": {
        "current": Current(0.25, "C"),
        "direction": 1,
        "until filling": 0.5,
        "until voltage": 0.9,
    },
    "Rest for 16 h": {"current": Current(0, "C"), "direction": 0, "duration": 57600},
    "Rest until 1 mV/h": {"current": Current(0, "C"), "direction": 0, "until drift": 1e-3 / 3600},
    "Hold at 3.42 V until C/100": {"voltage": 3.42, "until current": Current(0.01, "C")},
    "Hold at 0 V for 1 hour or until 5 mA": {
        "voltage": 0,
        "duration": 3600,
        "until current": Current(0.005, "A"),
    },
    "Sweep to 3 V at 0.1 mV/s": {"voltage": 3, "rate": 1e-4},
}


@pytest.mark.parametrize("text", STEPS)
@pytest.mark.parametrize(
    "spelling",
    [
        str,
        str.upper,
        str.lower,
        lambda t: f" {t.replace(' ', ' \t ').replace('/', ' / ')} ",
        lambda t: t.replace(" ", ""),
    ],
)
def test_steps_read_in_any_case_and_spacing(text, spelling):
    assert meaning(read_step(spelling(text))) == STEPS[text]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dischrage at 1C until 1 V", "Did you mean 'Discharge'"),
        ("Discharge at 1 until 1 V", "'1' is not a current"),
        ("Discharge at 1 0C until 1 V", "not a current"),
        ("Discharge at 0,5C until 1 V", "not a current"),
        ("Discharge at -1C until 1 V", "negative"),
        ("Discharge at C/0 until 1 V", "too large"),
        ("Discharge at 1C until 1", "not a limit"),
        ("Discharge at 1C for 1 V", "not a duration"),
        ("Discharge at 1C for 1 h for 2 h", "two durations"),
        ("Discharge at 1C until 1 V please", "not a limit"),
        ("Discharge until 1 V", "drive is missing"),
        ("Rest for 1e999 s", "too large"),
        ("Discharge at 1C", "never end"),
        ("Discharge at 0C until 1 V", "never end"),
        ("Discharge at 1C until C/10", "never end"),
        ("Rest", "never end"),
        ("Rest until 3 V", "never end"),
        ("Rest until 0 mV/h", "never end"),
        ("Hold at 3 V", "never end"),
        ("Hold at 3 V until 0 A", "never end"),
        ("Hold at 3 V until 2 V", "never end"),
        ("Sweep to 3 V at 0 mV/s", "never end"),
    ],
)
def test_bad_steps(text, message):
    with pytest.raises(ValueError, match=message):
        read_step(text)


def test_too_many_steps_are_refused_without_listing_them():
    group = {"steps": ["Rest for 1 s"]}
    for _ in range(3):
        group = {"repeat": 1000, "steps": [group]}
    with pytest.raises(ValueError, match="more than the limit"):
        read_group(group)


@pytest.mark.parametrize("current", ["2C", f"{2e6 * ONE_C} uA", f"{2e3 * ONE_C} A/g"])
def test_currents_in_any_terms(current):
    result = run(FICKIAN, f"Discharge at {current} for 6 min")
    assert result.current == pytest.approx(-2 * ONE_C)
    assert result.filling[-1] == pytest.approx(0.4)


def test_limits_are_met_and_both_sides_of_each_change_are_there():
    result = run(
        FICKIAN,
        "Discharge at 1C until 3.5 V",
        "Hold at 3.5 V until C/100",
        "Charge at 1C for 1 h or until filling 0.4",
        "Rest for 60 s",
        "Sweep to 3.7 V at 1 mV/s",
        cell__resistance="100 ohm",
    )
    ends = np.flatnonzero(np.diff(result.step))
    assert result.step[ends].tolist() == [1, 2, 3, 4]
    assert result.time[ends] == pytest.approx(result.time[ends + 1], abs=0)
    assert result.voltage[ends[0]] == pytest.approx(3.5, abs=1e-6)
    assert result.current[ends[1]] == pytest.approx(-ONE_C / 100, rel=1e-4)
    assert result.filling[ends[2]] == pytest.approx(0.4, abs=1e-7)
    assert result.voltage[ends[2]] - result.voltage[ends[2] + 1] == pytest.approx(100 * ONE_C, rel=1e-3)
    sweep = result.step == 5
    assert result.voltage[sweep] == pytest.approx(
        result.voltage[ends[3]] + 1e-3 * (result.time[sweep] - result.time[ends[3]])
    )
    assert result.voltage[-1] == pytest.approx(3.7)


def test_rest_until_a_drift():
    """Late in a slab's rest the slowest mode is left, and decays at π² for each hour."""
    result = run(
        FICKIAN,
        "Discharge at 1C for 20 min",
        "Rest until 10 mV/h",
        particle__shape="slab",
        solver__tolerance=1e-6,
    )
    assert 3.8 - 1 / 3 - result.voltage[-1] == pytest.approx(0.01 / np.pi**2, rel=0.01)


@pytest.mark.parametrize(
    "step",
    [
        "Discharge at 1C until 1.9 V",
        "Charge at 1C until 1 V",
        "Discharge at 1000C until 1.6 V",  # met by the jump alone
        "Discharge at 1C until filling 0.05",
        "Hold at 1.8 V until 1000C",
        "Rest until 10 V/s",
        "Rest for 0 s",
    ],
)
def test_step_whose_limit_is_met_changes_nothing(step, caplog):
    before, after = "Discharge at 1C for 10 min", "Discharge at 2C for 1 min"
    plain, skipping = run(ANATASE, before, after), run(ANATASE, before, step, after)
    for name, column in plain.curve.items():
        assert skipping.curve[name] == pytest.approx(column, rel=1e-12)
    assert [entry["step"] for entry in skipping.summary["skipped_steps"]] == [2]
    assert "Step 2 skipped" in caplog.text


def test_protocol_that_is_all_skipped_leaves_the_start():
    result = run(FICKIAN, "Charge at 1C until 3 V")
    assert np.c_[result.time, result.voltage, result.current, result.filling] == pytest.approx(
        np.array([[0, 3.8, 0, 0.2]])
    )
    assert result.summary["stop_reason"].startswith("skipped")


def test_groups_repeat_and_nest():
    pulses = {"repeat": 3, "steps": ["Discharge at 1C for 36 s", "Rest for 10 s"]}
    result = run(FICKIAN, {"repeat": 2, "steps": [pulses, "Charge at 1C for 72 s"]})
    assert (result.step[-1], result.time[-1], result.filling[-1]) == pytest.approx((14, 420, 0.22))


@pytest.mark.parametrize("pulse", ["Discharge at 1C for 6 min", "Discharge at 1C for 6 min or until 3.4 V"])
def test_group_ends_at_its_limit_and_the_protocol_goes_on(pulse):
    result = run(FICKIAN, {"until": "3.4 V", "steps": [pulse, "Rest for 1 h"]}, "Charge at 1C for 36 s")
    assert result.step[-1] == 8
    assert result.voltage.min() == pytest.approx(3.4, abs=1e-6)
    assert result.current[-1] > 0


def test_group_that_never_reaches_its_limit():
    with pytest.raises(pfbattery.InputError, match="could never end"):
        run(FICKIAN, {"until": "3 V", "steps": ["Discharge at 1C for 6 min", "Charge at 1C for 6 min"]})


@pytest.mark.parametrize("seed", range(6))
def test_random_protocols_conserve_lithium(seed):
    draw = random.Random(seed)
    kinds = [
        lambda: f"Discharge at {10 ** draw.uniform(-2, 1.5):.3g}C for {10 ** draw.uniform(1, 5):.0f} s or until 1 V",
        lambda: f"Charge at {10 ** draw.uniform(-2, 1.5):.3g}C for {10 ** draw.uniform(1, 5):.0f} s or until 2.5 V",
        lambda: f"Rest for {10 ** draw.uniform(0, 6):.0f} s",
        lambda: f"Hold at {draw.uniform(1, 2.5):.3f} V for {10 ** draw.uniform(1, 5):.0f} s",
        lambda: f"Sweep to {draw.uniform(1, 2.5):.3f} V at {10 ** draw.uniform(-2, 1):.3g} mV/s",
    ]
    keys = {
        "particle__radius": f"{draw.uniform(5, 60):.1f} nm",
        "particle__initial_filling": draw.uniform(0.01, 0.9),
    }
    result = run(ANATASE, *(draw.choice(kinds)() for _ in range(6)), **keys)
    assert result.summary["lithium_balance_error"] < 1e-7
    assert (np.diff(result.time) >= 0).all()
    assert 0 <= result.fields["filling"].min() <= result.fields["filling"].max() <= 1
