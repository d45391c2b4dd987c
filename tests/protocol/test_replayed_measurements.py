"""protocol.measurement: simulated files, logged with noise, must replay as the protocols that made them."""

import numpy as np
import pytest
from instrument import OXIDE, noisy, simulate
from support import read_curve

import pfbattery
from pfbattery.case import load
from pfbattery.measurements.records import TimeSeries

CASE = {
    "material": OXIDE | {"diffusivity": "2e-16 m^2/s"},
    "particle": {"shape": "slab", "radius": "250 nm", "initial_voltage": "4 V"},
    "cell": {"active_mass": "8 mg", "resistance": "25 ohm"},
    "solver": {"tolerance": 1e-5},
}
GITT = ["Rest for 1 min", *["Discharge at 0.5C for 5 min", "Rest for 20 min"] * 3]
PROTOCOLS = {
    "gitt": (GITT, "Rest" + " Discharge Rest" * 3),
    "cccv": (["Charge at 0.5C until 4.1 V", "Hold at 4.1 V until C/20", "Rest for 5 min"], "Charge Hold Rest"),
    "pitt": (["Rest for 1 min", *(f"Hold at {V} V for 10 min" for V in (3.98, 3.96, 3.94))], "Rest Hold Hold Hold"),
    "cv": (["Sweep to 3.8 V at 0.2 mV/s", "Sweep to 4.05 V at 0.2 mV/s"], "Sweep Sweep"),
    "power": (["Discharge at 3 mW for 1 h", "Rest for 5 min"], "Discharge Rest"),
    "load": (["Discharge at 5000 Ohm for 1 h"], "Discharge"),
}


def measure(steps):
    return simulate(steps, 4, CASE["material"])


def replaying(measurement):
    return CASE | {"protocol": {"measurement": measurement}}


def write(path, series):
    rows = np.c_[series.time, series.voltage, series.current]
    np.savetxt(path, rows, delimiter=",", header="Time (s),Voltage (V),Current (A)", comments="")
    return path


@pytest.fixture(scope="module")
def gitt():
    return measure(GITT)


@pytest.mark.parametrize("clocked", [True, False])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_noisy_file_replays_as_the_steps_that_made_it(name, clocked):
    steps, verbs = PROTOCOLS[name]
    true = measure(steps)
    logged = noisy(true, 1, volts=5e-5, share=2e-3)
    if not clocked:
        logged = TimeSeries(time=logged.time, voltage=logged.voltage, current=logged.current)
    assert " ".join(step.text.split()[0] for step in load(replaying(logged)).protocol.steps) == verbs
    result = pfbattery.run(replaying(logged))
    assert np.array_equal(result.time, true.time)
    assert np.sqrt(np.mean((result.voltage - true.voltage) ** 2)) < 3e-4
    assert np.sqrt(np.mean((result.current - true.current) ** 2)) < 0.01 * np.abs(true.current).max()


def test_a_drive_cycle_is_not_taken_for_noise_and_keeps_its_charge():
    time, currents = np.arange(61.0), np.random.default_rng(0).uniform(-1, 3, 61)
    table = np.c_[time, currents].tolist()
    true = pfbattery.run(CASE | {"protocol": {"steps": [f"Discharge at {table} mA (1 s period)"]}})
    result = pfbattery.run(replaying(TimeSeries(time=true.time, voltage=true.voltage, current=true.current)))
    assert result.voltage == pytest.approx(true.voltage, abs=5e-4)
    assert np.ptp(result.filling) == pytest.approx(np.ptp(true.filling), rel=1e-3)


def test_a_long_noisy_file_costs_no_more_steps_and_keeps_its_charge():
    time = 5000 + np.arange(20_001) * 0.1
    current = -1e-3 * (1 + 0.02 * np.random.default_rng(0).standard_normal(len(time)))
    result = pfbattery.run(replaying(TimeSeries(time=time, voltage=4 - 1e-4 * (time - 5000), current=current)))
    assert np.array_equal(result.time, time)
    assert result.summary["time_steps"] < 100
    passed = np.ptp(result.filling) * load(replaying_nothing()).capacity
    assert passed == pytest.approx(-np.trapezoid(current, time), rel=1e-7)


def replaying_nothing():
    return CASE | {"protocol": {"steps": ["Rest for 1 s"]}}


def test_a_stopped_replay_resumes_after_its_file_has_moved(gitt, tmp_path):
    file, out = write(tmp_path / "a.csv", gitt), tmp_path / "out"
    whole = pfbattery.run(replaying(file))

    def stop(done, time, *_):
        if time > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pfbattery.run(replaying(file), out, checkpoint_every="1 ns", progress=stop, plots=False)
    other = write(tmp_path / "b.csv", noisy(gitt, 0, volts=1e-4))
    with pytest.raises(pfbattery.InputError, match=r"rows of .*b\.csv are not those"):
        pfbattery.run(replaying(other), out, resume=True, plots=False)
    resumed = pfbattery.run(replaying(file.rename(tmp_path / "c.csv")), out, resume=True, plots=False)
    assert resumed.summary["restarts"] == 1
    assert np.array_equal(resumed.time, whole.time)
    assert resumed.voltage == pytest.approx(whole.voltage, abs=1e-8)


def test_the_written_case_runs_again_until_the_file_changes(gitt, tmp_path):
    file = write(tmp_path / "a.csv", gitt)
    first = pfbattery.run(replaying_nothing(), tmp_path / "out", set={"protocol.measurement": str(file)}, plots=False)
    written = tmp_path / "out" / "case.toml"
    assert np.array_equal(pfbattery.run(written).voltage, first.voltage)
    assert len(load(written, {"protocol.steps": ["Rest for 1 s"]}).protocol.steps) == 1
    write(file, noisy(gitt, 0, volts=1e-4))
    with pytest.raises(pfbattery.InputError, match="has changed since this case was written"):
        load(written)


@pytest.mark.parametrize("name", ["curve.csv", "c*.csv"])
def test_the_replayed_file_is_never_replaced(name, tmp_path):
    pfbattery.run(CASE | {"protocol": {"steps": ["Discharge at 1C for 1 min"]}}, tmp_path, plots=False)
    before = (tmp_path / "curve.csv").read_bytes()
    with pytest.raises(pfbattery.InputError, match="would replace this input"):
        pfbattery.run(replaying(tmp_path / name), tmp_path, force=True)
    assert (tmp_path / "curve.csv").read_bytes() == before


@pytest.mark.slow
def test_a_sweep_varies_the_measurement(gitt, tmp_path):
    files = [str(write(tmp_path / "a.csv", gitt)), str(write(tmp_path / "b.csv", measure(PROTOCOLS["cv"][0])))]
    sweep = pfbattery.sweep(replaying_nothing(), tmp_path / "out", vary={"protocol.measurement": files}, jobs=1)
    for row, file in zip(sweep.rows, files, strict=True):
        assert np.array_equal(
            read_curve(sweep.folder / row["folder"] / "curve.csv")["Test Time / s"], pfbattery.read(file).time
        )


def test_a_charge_that_the_model_cannot_take_keeps_the_rows_so_far(gitt):
    with pytest.raises(pfbattery.SolverError) as failure:
        pfbattery.run(replaying(gitt), set={"cell.active_mass": "1 mg"})
    time = failure.value.result.time
    assert 120 < len(time) < len(gitt.time)
    assert np.array_equal(time, gitt.time[: len(time)])


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        ({"measurement": "absent.csv"}, r"protocol: measurement: .*absent\.csv"),
        ({"measurement": 3}, "expected a file name"),
        ({"measurement": "a.csv", "steps": ["Rest for 1 s"]}, "takes the place of the steps"),
        ({"measurment": "a.csv"}, "Did you mean 'measurement'"),
        ({"measurement": "spectrum.csv"}, "is no time series"),
    ],
)
def test_bad_input_is_refused(protocol, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{10.0**-k},{5 + k},{-1 - k}\n" for k in range(9))
    (tmp_path / "spectrum.csv").write_text("Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm\n" + rows)
    with pytest.raises(pfbattery.InputError, match=message):
        load(CASE | {"protocol": protocol})
