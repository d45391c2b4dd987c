"""Real instruments' files, against what other programs read in them."""

import json

import numpy as np
import pytest

import pfbattery
from pfbattery import InputError
from pfbattery.measurements.records import PotentialCurve, Spectra

THREE_ELECTRODES = "gitt/lgm50_three_electrode/"


@pytest.fixture
def folder(shared_data):
    return shared_data / "measurements"


def facts(record):
    if isinstance(record, Spectra):
        first, last = record.impedance[[0, -1]]
        counts = np.bincount(record.spectrum)[1:]
        return {
            "rows": len(record.frequency),
            "n_frequencies": len(record.frequency),
            "f_first_Hz": record.frequency[0],
            "f_last_Hz": record.frequency[-1],
            "z_first_ohm": [first.real, first.imag],
            "z_last_ohm": [last.real, last.imag],
            "spectra": len(counts),
            "frequencies_per_spectrum": [counts.min(), counts.max()],
        }
    found = {"rows": len(record.voltage), "v_min_V": record.voltage.min(), "v_max_V": record.voltage.max()}
    if isinstance(record, PotentialCurve):
        order = np.argsort(record.capacity)
        return found | {"v_at_half_capacity_V": np.interp(0.5, record.capacity[order], record.voltage[order])}
    intervals = np.diff(record.time)
    return found | {
        "t_first_s": record.time[0],
        "t_last_s": record.time[-1],
        "median_dt_s": np.median(intervals),
        "time_steps_zero": (intervals == 0).sum(),
        "time_steps_backwards": (intervals < 0).sum(),
        "i_min_A": record.current.min(),
        "i_max_A": record.current.max(),
        "steps": None if record.step is None else np.count_nonzero(np.diff(record.step)) + 1,
    }


def test_every_file_reads_with_no_options(folder):
    expected = json.loads((folder / "expected.json").read_text())
    # The reference is this file's own clock, which stood still in two pauses. It gains 0.01 s in each, while the
    # dates go from 08:03:06.23 to 08:10:29.99, and on the next day from 04:05:58.18 to 08:48:47.21.
    expected["neware/cycles.nda"]["t_last_s"] += 443.75 + 16969.02
    wrong = {}
    for name, wanted in expected.items():
        if not name.startswith("_"):
            found = facts(pfbattery.read(folder / name))
            shared = found.keys() & wanted.keys()
            assert len(shared) >= 4, name
            assert found.get("spectra", 1) == wanted.get("spectra", 1), name
            wrong |= {(name, key): found[key] for key in shared if found[key] != pytest.approx(wanted[key], rel=1e-6)}
    assert wrong == {}


def test_each_electrode(folder):
    wanted = json.loads((folder / "expected.json").read_text())[THREE_ELECTRODES]
    for electrode, sign in ("positive", -1), ("negative", 1):
        series = pfbattery.read(folder / THREE_ELECTRODES, electrode=electrode)
        assert [series.voltage.min(), series.voltage.max()] == pytest.approx(wanted[f"{electrode}_V"])
        assert (sign * series.current).max() == pytest.approx(1.15e-3, rel=1e-3)
        assert len(series.starts) == 40


@pytest.mark.parametrize(
    "name", ["neware/cycle.ndax", "neware/record_export.csv", "land/graphite_half_cell.csv", "basytec/result.txt"]
)
def test_step_clock_restarts_with_the_step(folder, name):
    series = pfbattery.read(folder / name)
    restarts = np.diff(series.time - series.step_time) > 1.5
    assert restarts.any()
    assert (np.diff(series.step) != 0)[restarts].all()


def test_step_clock_that_holds_the_test_time_is_passed_over(folder):
    series = pfbattery.read(folder / "biologic/graphite_half_cell.mpt")
    assert series.step_time is None
    assert any("step time" in note for note in series.notes)


@pytest.mark.parametrize(
    "name",
    [
        "lfp/half_cell_cycling_biologic.mpr",
        "arbin/graphite_half_cell.xlsx",
        "neware/cycle.ndax",
        "neware/cycles.nda",
        "eis/lg_mj1_anode_36_spectra.parquet",
    ],
)
def test_binary_file_is_known_by_content_and_refused_if_cut(folder, tmp_path, name):
    data, copy = (folder / name).read_bytes(), tmp_path / "copy.csv"
    copy.write_bytes(data)
    assert facts(pfbattery.read(copy))["rows"] > 1000
    for size in 30, 1100, len(data) // 2:
        copy.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"copy\.csv.*cut short"):
            pfbattery.read(copy)


@pytest.mark.parametrize(
    "name", ["gitt/full_cell_charge_discharge.csv", "lfp/18650_discharge_Co20.csv", "neware/record_export.csv"]
)
def test_flipped_current_is_caught(folder, tmp_path, name):
    pfbattery.read(folder / name, tmp_path / "out.csv")
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1) * [1, 1, -1]
    np.savetxt(tmp_path / "flipped.csv", rows, delimiter=",", header="t/s,U/V,I/A")
    with pytest.raises(InputError, match="--sign discharge-positive"):
        pfbattery.read(tmp_path / "flipped.csv")
