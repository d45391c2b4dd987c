"""Spectra from the linearised forms, against closed forms and against a sine wave in time."""

import numpy as np
import pytest
from closed_forms import FREE, SHELL, misfit, restricted, two_layers
from support import ANATASE, FICKIAN, LFP, command, read_curve, run

import pfbattery
from pfbattery import InputError
from pfbattery.case.loading import load
from pfbattery.protocol.language import read_step

WIDE = "Impedance from 10 kHz to 1 uHz"
POROUS = {
    "electrode": {"thickness": "50 um", "porosity": 0.4, "active_fraction": 0.5, "slabs": 40, "resolution": 40},
    "separator": {"thickness": "25 um", "porosity": 0.7, "tortuosity": 1},
}


@pytest.mark.parametrize("shape", ["slab", "cylinder", "sphere"])
@pytest.mark.parametrize("step", [WIDE, "Impedance from 1 uHz to 3 mHz"])
def test_restricted_diffusion(shape, step):
    result = run(FICKIAN, step, particle__shape=shape)
    assert misfit(result.impedance, restricted(shape, result.frequency)) < 0.005
    assert not result.summary["warnings"]


@pytest.mark.parametrize("capacitance", ["20 uF/cm^2", "0.2 F/g", "0.2 mF"])
def test_the_double_layer_bypasses_the_reaction_but_not_the_leads(capacitance):
    keys = {"cell__resistance": "5 ohm", "cell__double_layer": capacitance}
    result = run(FICKIAN, WIDE, material__kinetics={"exchange_current": "1 A/g"}, **keys)
    branch = 0.0256926 / 1e-3 + restricted("sphere", result.frequency)
    assert misfit(result.impedance, 5 + 1 / (1 / branch + 2j * np.pi * result.frequency * 2e-4)) < 0.002


@pytest.mark.parametrize(
    ("words", "keys", "moving"),
    [("", FREE, True), ("", {}, False), ("with a pinned interface", FREE, False)],
)
def test_an_interface_moves_unless_something_pins_it(words, keys, moving):
    result = run(LFP, f"{WIDE} {words}", **SHELL, **keys)
    assert misfit(result.impedance, two_layers(result.frequency, moving=moving)) < 0.005
    assert not result.summary["warnings"]


def test_a_pinned_interface_can_be_made_to_move():
    result = run(LFP, f"{WIDE} with a moving interface", material__interface__accommodation="100 J/mol", **SHELL)
    assert misfit(result.impedance, two_layers(result.frequency, moving=True)) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("word", ["pinned", "moving"])
def test_a_level_set_responds_as_a_tracked_front_does(word):
    keys = {"particle__dimension": 2, "particle__resolution": 100, **SHELL, **FREE}
    result = run(LFP, f"Impedance from 3 mHz to 1 uHz with a {word} interface", **keys)
    assert misfit(result.impedance, two_layers(result.frequency, moving=word == "moving")) < 0.015


@pytest.mark.slow
def test_a_ball_in_3d_with_the_iterative_solver_on_two_ranks(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(
        load(FICKIAN, {"particle.dimension": 3, "protocol.steps": ["Impedance from 1 mHz to 1 uHz"]}).toml()
    )
    assert command("run", case, "-o", tmp_path / "out", "--no-plots", ranks=2).returncode == 0
    spectrum = pfbattery.read(tmp_path / "out" / "spectrum.csv")
    assert misfit(spectrum.impedance, restricted("sphere", spectrum.frequency)) < 0.015


@pytest.mark.slow
def test_a_porous_electrode_is_a_transmission_line():
    """At frequencies where neither the salt nor the particles have time to change."""
    case = FICKIAN | POROUS | {"electrolyte": {"diffusivity": "3e-10 m^2/s", "transference_number": 0.99}}
    keys = {"material__kinetics": {"exchange_current": "1 A/m^2"}, "cell__double_layer": "0.2 F/m^2"}
    result = run(
        case, "Impedance from 300 Hz to 1 Hz", electrode__tortuosity=1, electrolyte__conductivity="0.1 S/m", **keys
    )
    surface, area = 3e6 * 0.5 * 50e-6 * 1e-4, 1e-4
    particles = 0.0256926 / surface + restricted("sphere", result.frequency) * 1e-6 / (3000 * 0.5 * 50e-6 * area)
    wall, pores = 1 / (1 / particles + 2j * np.pi * result.frequency * 0.2 * surface), 50e-6 / (0.1 * 0.4 * area)
    exact = 25e-6 / (0.1 * 0.7 * area) + np.sqrt(pores * wall) / np.tanh(np.sqrt(pores / wall))
    assert misfit(result.impedance, exact) < 0.005


def in_time(case, before, period, amplitude, bias=0.0, **keys):
    """The impedance at one frequency, from the forms and from the last two of six waves of current."""
    wave = f"Discharge at ({bias} + {amplitude}*cos(2*pi*t/{period})) C for {6 * period} s"
    steady = f"Discharge at {bias}C for {{}} s".format
    keys, measure = keys | {"solver__tolerance": 1e-9}, f"Impedance at {1 / period} Hz"
    driven = run(case, *before, measure, wave, **keys)
    calm = run(case, *before, steady(5 * period), measure, steady(period), **keys)
    time = driven.time[-1] - period * np.linspace(0, 2, 400)
    phase = 2 * np.pi * time / period
    terms = np.c_[np.cos(phase), -np.sin(phase), np.ones(400), phase - phase.mean()]

    def swing(name):
        change = np.interp(time, driven.time, getattr(driven, name)) - np.interp(time, calm.time, getattr(calm, name))
        return complex(*np.linalg.lstsq(terms, change)[0][:2])

    return calm.impedance[0], swing("voltage") / swing("current")


@pytest.mark.slow
@pytest.mark.parametrize("period", [10.0, 3000.0])
def test_the_lattice_model_against_a_sine_wave(period):
    before = ["Discharge at 0.5C until filling 0.3", "Rest for 100 h"]
    assert misfit(*in_time(ANATASE, before, period, 3 / period if period > 100 else 0.05)) < 0.01


@pytest.mark.parametrize("period", [20.0, 1000.0])
@pytest.mark.parametrize("bias", [0.0, 0.01], ids=["pinned", "moving"])
@pytest.mark.slow
def test_a_sharp_interface_against_a_sine_wave(period, bias):
    before = [f"Discharge at {bias}C for 3 h"] if bias else []
    assert misfit(*in_time(LFP, before, period, 0.002, bias, particle__shape="sphere", **SHELL)) < 0.01


@pytest.mark.parametrize(
    ("case", "before", "keys", "words"),
    [
        (FICKIAN, ["Discharge at 1C for 5 min"], {}, "unsettled state: 1C still flows"),
        (FICKIAN, ["Discharge at 1C for 5 min", "Rest for 10 s"], {}, "unsettled state: the voltage moves"),
        (FICKIAN, [], {"particle__grading": 1}, "is inexact from"),
        (ANATASE, [], {"particle__initial_filling": 0.5}, "unstable state: a disturbance grows"),
        (ANATASE, ["Discharge at 0.5C until filling 0.6", "Rest for 1000 h"], {}, "unstable at a fixed voltage"),
    ],
)
def test_a_doubtful_spectrum_carries_a_warning(case, before, keys, words):
    assert any(words in warning for warning in run(case, *before, WIDE, **keys).summary["warnings"])


def test_the_step_changes_nothing():
    steps = ["Discharge at 1C for 10 min", "Rest for 5 h", "Charge at 1C for 2 min"]
    plain = run(LFP, *steps, particle__grading=1)
    probed = run(LFP, steps[0], WIDE, steps[1], f"{WIDE} with a moving interface", steps[2], particle__grading=1)
    assert np.array_equal(plain.voltage, probed.voltage) and np.array_equal(plain.step, probed.step)
    assert np.unique(probed.spectra["Test Time / s"]).tolist() == [600, 18600]


def test_the_spectrum_file_is_one_that_read_accepts(tmp_path):
    result = run(FICKIAN, WIDE, "Discharge at 1C for 5 min", WIDE, output=tmp_path)
    spectra = pfbattery.read(tmp_path / "spectrum.csv")
    assert spectra.impedance == pytest.approx(result.impedance) and spectra.spectrum.max() == 2


@pytest.mark.slow
def test_the_files_are_drawn_replaced_and_resumed(tmp_path):
    steps = [{"repeat": 3, "steps": ["Discharge at 1C for 5 min", "Rest for 1 h", "Impedance from 1 Hz to 1 mHz"]}]
    case = FICKIAN | {"protocol": {"steps": steps}}
    result = pfbattery.run(case, tmp_path / "whole")
    assert (tmp_path / "whole" / "spectrum.png").stat().st_size > 20_000

    def crash(done, *_):
        if done > 0.7:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        pfbattery.run(case, tmp_path / "broken", checkpoint_every="1 ms", progress=crash)
    pfbattery.run(case, tmp_path / "broken", resume=True, plots=False)
    assert (tmp_path / "broken" / "spectrum.csv").read_text() == (tmp_path / "whole" / "spectrum.csv").read_text()

    again = pfbattery.run(tmp_path / "whole" / "case.toml", tmp_path / "broken", force=True, plots=False)
    assert read_curve(tmp_path / "broken" / "spectrum.csv")["Real Impedance / ohm"] == pytest.approx(
        again.impedance.real
    )
    assert again.impedance == pytest.approx(result.impedance)


@pytest.mark.parametrize(
    ("text", "first", "last", "points", "moving"),
    [
        ("Impedance from 10 kHz to 1 mHz", 1e4, 1e-3, 71, None),
        ("IMPEDANCE FROM 10KHZ TO 1MHZ", 1e4, 1e-3, 71, None),
        ("impedance from 1 MHz to 1 µHz at 2 points per decade with a pinned interface", 1e6, 1e-6, 25, False),
        ("Impedance from 0.1 Hz to 1e3 Hz, moving interface, 50 points", 0.1, 1e3, 50, True),
        ("Impedance at 5 Hz", 5, 5, 1, None),
    ],
)
def test_the_words_of_the_step(text, first, last, points, moving):
    step = read_step(text)
    assert (step.first, step.last, step.points, step.moving) == (first, last, points, moving)


@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        ("Impedance", {}, "the first and the last frequency"),
        ("Impedance from 1 V to 2 V", {}, "the first and the last frequency"),
        ("Impedance from 1 Hz to 0 Hz", {}, "outside 1 nHz"),
        (f"{WIDE} for 1 h", {}, "cannot follow the frequencies"),
        (f"{WIDE} with 99999 points", {}, "2 to 10,000 points"),
        (f"{WIDE} with 5 points and 6 points", {}, "given twice"),
        ("Rest for 1 h", {"cell__double_layer": "1 F"}, "only in an Impedance step"),
        (WIDE, {"cell__double_layer": "1 V"}, "not a unit of a capacitance"),
    ],
)
def test_bad_steps(step, keys, message):
    with pytest.raises(InputError, match=message):
        run(FICKIAN, step, **keys)
