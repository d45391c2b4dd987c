"""`fit curve` against known parameters, and its bad input."""

import json
import tomllib
from dataclasses import replace

import manual
import numpy as np
import pytest
import tomli_w
from instrument import OXIDE, near, noisy
from support import ROOT

import pfbattery
from pfbattery.case.overrides import merge
from pfbattery.cli import main
from pfbattery.estimation import workers
from pfbattery.measurements.records import Spectra, TimeSeries

CASE = {
    "material": OXIDE,
    "particle": {"shape": "sphere", "radius": "250 nm", "initial_filling": 0.1, "resolution": 20},
    "cell": {"active_mass": "8 mg", "resistance": "25 ohm"},
}
D, R, MASS = "material.diffusivity", "cell.resistance", "cell.active_mass"
WRONG = {D: "1e-16 m^2/s", R: "8 ohm"}


def logged(case, steps, seed=0, volts=5e-4, rows=200, **keys):
    """At even times, after one row at rest."""
    result = pfbattery.run(
        case, set={"protocol": {"steps": ["Rest for 1 s", *steps]}, "solver.tolerance": 1e-5, **keys}
    )
    time = np.r_[1 - 1e-9, np.linspace(1, result.time[-1], rows + 1)[1:]]
    columns = {key: np.interp(time, result.time, getattr(result, key)) for key in ("voltage", "current")}
    return noisy(TimeSeries(time=time, step_time=np.r_[time[0], time[1:] - 1], **columns), seed, volts)


def holds(found, truth, share):
    return found["value"] == near(truth, share) and found["low"] < truth < found["high"]


@pytest.fixture(scope="module")
def rates():
    return [logged(CASE, [f"Discharge at {rate} until 3.6 V"], seed) for seed, rate in enumerate(["0.2 mA", "1 mA"])]


@pytest.fixture(scope="module")
def files(rates, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rates")
    (folder / "case.toml").write_text(tomli_w.dumps(CASE))
    for name, own in zip(("slow", "fast"), rates, strict=True):
        rows = np.c_[own.time, own.voltage, own.current]
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header="time/s,Ewe/V,I/A", comments="")
    return folder


def command(files, output, *more):
    inputs = [files / "slow.csv", files / "fast.csv", "--case", files / "case.toml", "-o", output]
    return main(["fit", "curve", *map(str, inputs), "--no-plots", *more])


def test_rate_curves_give_the_keys_and_a_case_that_redraws_them(files, tmp_path, monkeypatch):
    assert command(files, tmp_path / "out", "--free", D, "--free", R, "--set", f"{D}=1e-12 cm^2/s") == 0
    stored = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert stored["parameters"].keys() == {D, R} and stored["parameters"][D]["unit"] == "m^2/s"
    assert holds(stored["parameters"][D], 2e-17, 0.02) and holds(stored["parameters"][R], 25, 0.02)
    assert [own["rms_mV"] for own in stored["redraw"]["measurements"]] == near([0.5, 0.5], 0.15)

    (tmp_path / "out").rename(tmp_path / "moved")
    monkeypatch.chdir(files)
    drawn = np.genfromtxt(tmp_path / "moved" / "redraw.csv", delimiter=",", names=True)
    assert pfbattery.run(tmp_path / "moved" / "redraw.toml").voltage == pytest.approx(
        drawn["Model_Voltage__V"], abs=1e-9
    )
    material = tomllib.loads((tmp_path / "moved" / "material.toml").read_text())["material"]
    assert float(material["diffusivity"].split()[0]) == near(stored["parameters"][D]["value"], 1e-6)


def test_without_free_keys_it_picks_what_the_data_determine(rates):
    fit = pfbattery.fit("curve", rates, case=CASE, set=WRONG | {MASS: "1 mg", "particle.initial_filling": 0.12})
    assert holds(fit.parameters[MASS], 8e-6, 0.01) and holds(fit.parameters[D], 2e-17, 0.05)
    assert MASS in fit.assumptions[0] and "larger cell.active_mass" in fit.warnings[0]
    assert not [key for key in fit.parameters if "rc_pairs" in key or "table" in key or "spread" in key]


def test_a_key_that_only_repeats_another_is_not_picked(rates):
    """At one current, a constant exchange current is a resistance."""
    fit = pfbattery.fit("curve", rates[1], case=CASE, parts=False)
    assert len({R, "material.kinetics.exchange_current"} & fit.parameters.keys()) == 1
    assert "add nothing" in fit.assumptions[1]


def test_keys_that_trade_have_no_value_until_a_prior_parts_them(rates):
    """Only D/R² shows."""
    radius = "particle.radius"
    fit = pfbattery.fit("curve", rates, case=CASE, free=[D, radius])
    assert fit.parameters[D]["value"] is None and fit.parameters[radius]["value"] is None
    known = pfbattery.fit("curve", rates, case=CASE, free=[D, f"{radius} = 250 nm +- 10 nm"]).parameters
    assert known[radius]["high"] - known[radius]["low"] == near(2 * 1.96 * 10e-9, 0.05)
    assert known[D]["high"] / known[D]["low"] == near((269.6 / 230.4) ** 2, 0.05)


def test_bounds_hold(rates):
    fit = pfbattery.fit("curve", rates, case=CASE, set={R: "10 ohm"}, free=[f"{R} = 5 ohm to 0.024 kohm", D])
    assert fit.parameters[R]["value"] is None and f"at a bound, and so have no value: {R}" in fit.warnings[0]


def test_a_profile_is_the_parabola_of_the_interval(rates, tmp_path):
    fit = pfbattery.fit("curve", rates, tmp_path, case=CASE, free=[D, R], profile=R, plots=False)
    profile = json.loads((tmp_path / "fit.json").read_text())["profiles"][R]
    curvature, _, lowest = np.polyfit(
        np.log(np.divide(profile["values"], fit.parameters[R]["value"])), profile["rise"], 2
    )
    assert curvature > 0 and abs(lowest) < 0.5 and max(profile["rise"]) == near((1.8 * 1.96) ** 2, 0.3)


def test_three_temperatures_give_an_activation_energy(tmp_path):
    barrier, temperatures = "material.activation_energy", ["5 degC", "25 degC", "45 degC"]
    series = [
        logged(CASE, ["Discharge at 1 mA until 3.6 V"], seed, temperature=T, **{barrier: "45 kJ/mol"})
        for seed, T in enumerate(temperatures)
    ]
    fit = pfbattery.fit("curve", series, tmp_path, case=CASE, set=WRONG, temperature=temperatures, parts=False)
    assert holds(fit.parameters[barrier], 45e3, 0.05) and holds(fit.parameters[D], 2e-17, 0.1)
    assert "Arrhenius plot" in (tmp_path / "report.html").read_text()


def test_a_spectrum_and_a_curve_are_fitted_together(rates):
    """The curve alone gives only the sum of the two resistances."""
    keys = {"cell.double_layer": "1 mF", "particle.initial_filling": 0.5, "particle.resolution": 60}
    result = pfbattery.run(CASE, set=keys | {"protocol": {"steps": ["Impedance from 1 kHz to 1 mHz with 30 points"]}})
    error = 1 + 0.002 * np.random.default_rng(0).standard_normal((30, 2)) @ [1, 1j]
    spectrum = Spectra(frequency=result.frequency, impedance=result.impedance * error, spectrum=np.ones(30, int))
    exchange = "material.kinetics.exchange_current"
    start = WRONG | keys | {"cell.double_layer": "3 mF", exchange: "1 A/g", "1:particle.initial_filling": 0.1}
    found = pfbattery.fit(
        "curve", [rates[1], spectrum], case=CASE, set=start, free=[D, R, exchange, "cell.double_layer"]
    )
    for key, truth in {D: 2e-17, R: 25, exchange: 300, "cell.double_layer": 1e-3}.items():
        assert found.parameters[key]["value"] == near(truth, 0.03)


def test_a_start_from_which_the_solver_cannot_finish(rates):
    start = {D: "1e-18 m^2/s"}
    with pytest.raises(pfbattery.SolverError):
        pfbattery.run(CASE, set=start | {"protocol": {"measurement": rates[1]}})
    assert holds(pfbattery.fit("curve", rates, case=CASE, set=start, free=[D]).parameters[D], 2e-17, 0.02)


def test_rows_that_are_not_chosen_have_no_weight(rates):
    spoilt = replace(rates[0], voltage=rates[0].voltage + 0.2 * (rates[0].voltage < 3.8))
    fit = pfbattery.fit("curve", spoilt, case=CASE, set=WRONG, free=[D, R], time="to 4 h")
    assert holds(fit.parameters[D], 2e-17, 0.3) and fit.redraw["used"]["rms_mV"] < 0.6 < 50 < fit.redraw["rms_mV"]


def test_a_model_that_does_not_describe_the_data_gives_no_values(files, tmp_path, capsys):
    assert command(files, tmp_path, "--free", R, "--set", "material.potential=4.3 - 0.9*x^2 - 0.2*x") == 0
    printed, stored = capsys.readouterr(), json.loads((tmp_path / "fit.json").read_text())
    assert "warning: The fit failed" in printed.err and R not in printed.out and "Residual" in printed.out
    assert stored["parameters"] == {R: {"value": None, "low": None, "high": None, "unit": "ohm"}}
    assert stored["warnings"][0].startswith("The fit failed") and stored["redraw"]["median_mV"] > 15


def test_ctrl_c_keeps_the_best_so_far(rates, tmp_path):
    calls = iter(range(5))

    def impatient(_):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(pfbattery.Interrupted) as stop:
        pfbattery.fit("curve", rates, tmp_path, case=CASE, set=WRONG, free=[D, R], progress=impatient, plots=False)
    stored = json.loads((tmp_path / "fit.json").read_text())
    assert stored["redraw"] == stop.value.result.redraw and any("was stopped" in own for own in stored["warnings"])
    start = pfbattery.run(CASE, set=WRONG | {"protocol": {"measurement": rates[0]}})
    assert stored["redraw"]["rms_mV"] < 500 * np.sqrt(np.mean((start.voltage - rates[0].voltage) ** 2))


@pytest.mark.slow
def test_several_processes_give_the_same_fit(rates, monkeypatch):
    monkeypatch.setattr(workers, "WORTHWHILE", 0.0)
    monkeypatch.setattr(workers, "FEWEST", 1)
    one, two = (pfbattery.fit("curve", rates, case=CASE, set=WRONG, free=[D, R], jobs=jobs) for jobs in (1, 2))
    for end in ("value", "low", "high"):
        assert two.parameters[D][end] == pytest.approx(one.parameters[D][end], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--free", "material.difusivity"], "Did you mean 'material.diffusivity'?"),
        (["--free", "particle.shape"], "no number"),
        (["--free", "particle.resolution"], "a setting or a count"),
        (["--free", "material.potential"], "a formula or a table"),
        (["--free", "material.reference_temperature"], "no effect on these measurements"),
        (["--free", f"{R} = 1 ohm to 5 ohm"], "starts it at 25.0 ohm, outside"),
        (["--free", f"{R} = 50 ohm to 5 ohm"], "leave no room"),
        (["--free", f"{R} = 1 V to 50 V"], "'V' is not a unit of"),
        (["--free", f"{R} = 1 to 50"], "has no unit"),
        (["--free", f"{R} = 25 ohm"], "neither bounds nor a prior"),
        (["--free", f"{R} = 25 ohm +- 0 ohm"], "deviation above zero"),
        (["--free", R, "--set", f"2:{R}=1 ohm"], "its own value"),
        (["--set", f"3:{R}=1 ohm"], "1 to 2"),
        (["--free", R, "--set", f"{MASS}=1 mg"], "times the charge that the case's electrode can hold"),
        (["--free", R, "--set", "material.potential=2 - x"], "nowhere nearer than"),
        (["--temperature", "1 degC", "--temperature", "2 degC", "--temperature", "3 degC"], "each of the 2"),
        (["--mass", "8 mg"], "--mass has no meaning for fit curve"),
        (["--voltage", "1 V to 2 V"], "--voltage"),
    ],
)
def test_bad_input_is_refused_before_the_search(files, tmp_path, capsys, arguments, message):
    assert command(files, tmp_path / "out", *arguments) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_files_of_two_cells_are_refused(rates):
    with pytest.raises(pfbattery.InputError, match="cannot be of one cell"):
        pfbattery.fit("curve", [rates[0], replace(rates[1], voltage=rates[1].voltage - 2)], case=CASE)
    with pytest.raises(pfbattery.InputError, match="--case"):
        pfbattery.fit("curve", rates)


@pytest.mark.parametrize("factors", [(3.0, 0.3, 0.3), pytest.param((0.3, 3.0, 3.0), marks=pytest.mark.slow)])
def test_anatase_from_rate_curves(factors):
    case = pfbattery.example("anatase")
    truths = {f"material.lattices.{k}.diffusivity": (value, "m^2/s") for k, value in enumerate([1e-20, 1e-21])}
    truths["material.kinetics.rate_constant"] = 0.049, "A/m^2"
    series = [logged(case, [f"Discharge at {rate}C until 1.2 V"], k, 1e-3, 400) for k, rate in enumerate([0.2, 1, 5])]
    start = {
        key: f"{value * factor} {unit}" for (key, (value, unit)), factor in zip(truths.items(), factors, strict=True)
    }
    found = pfbattery.fit("curve", series, case=case, set=start, free=list(truths)).parameters
    print(found)
    assert all(holds(found[key], value, 0.05) for key, (value, _) in truths.items())


def test_a_model_of_ones_own(tmp_path):
    for name, text in manual.files(ROOT / "docs" / "own-model.md").items():
        (tmp_path / name).write_text(text)
    case = merge(
        tomllib.loads((tmp_path / "traps.toml").read_text()), {"material": {"model": str(tmp_path / "traps.py")}}
    )
    series = [logged(case, [f"Discharge at {rate}C until 3.42 V"], k, 2e-4) for k, rate in enumerate([0.2, 1, 3])]
    truths = {"material.diffusivity": 1e-15, "material.release_time": 300, "material.ratio": 2}
    start = {"material.diffusivity": "3e-15 m^2/s", "material.release_time": "2 min", "material.ratio": 1.2}
    found = pfbattery.fit("curve", series, case=case, set=start, free=list(truths)).parameters
    print(found)
    assert [found[key]["value"] for key in truths] == near(list(truths.values()), 0.05)
