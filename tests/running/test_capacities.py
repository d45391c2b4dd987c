"""The charge passed each way, against exact integrals."""

import json
import math
import os
import signal

import h5py
import numpy as np
import pytest
from support import FARADAY, FICKIAN, run

import pfbattery

AMPERE_HOURS = FARADAY * 20000 / 3000 * 1e-6 / 3600  # that fill 1 mg of FICKIAN, whose potential is 4 V − filling
KEYS = "discharging_capacity_Ah", "charging_capacity_Ah"
HOLDS = FICKIAN | {"protocol": {"steps": [f"Hold at {volts} V for 3 h (10 min period)" for volts in (3.5, 3.7, 3.4)]}}


def fillings(summary):
    return [summary[key] / AMPERE_HOURS for key in KEYS]


def test_holds_that_begin_with_a_spike():
    assert fillings(run(HOLDS).summary) == pytest.approx([0.6, 0.2], abs=1e-4)


@pytest.mark.parametrize(
    ("step", "exact"),
    [
        ("Discharge at (sin(2*pi*t/1000)) C for 2500 s", [3000 / 3600 / math.pi, 2000 / 3600 / math.pi]),
        ("Discharge at [[0, 2], [900, -1]] C", [600 / 3600, 150 / 3600]),
    ],
)
def test_a_current_that_changes_sign_within_a_step(step, exact):
    assert fillings(run(FICKIAN, step, solver__tolerance=1e-6).summary) == pytest.approx(exact, rel=1e-4)


def test_rests_and_skipped_steps_add_nothing_and_a_later_run_counts_from_its_own_start(tmp_path):
    first = run(FICKIAN, "Discharge at 1C for 6 min", "Rest for 1 h", "Charge at 1C until 3 V", output=tmp_path)
    assert fillings(first.summary) == [pytest.approx(0.1), 0]
    later = run(FICKIAN, "Charge at 1C for 3 min", start_from=str(tmp_path))
    assert fillings(later.summary) == [0, pytest.approx(0.05)]


@pytest.mark.parametrize("older", [False, True])
def test_a_resumed_run(tmp_path, older):
    def stop(_, time, *__):
        if time > 4 * 3600:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(pfbattery.Interrupted):
        pfbattery.run(HOLDS, tmp_path, plots=False, progress=stop)
    if older:
        with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
            record = json.loads(file.pop("record")[()].tobytes())
            del record["recording"]["throughput"]
            file["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    result = pfbattery.run(HOLDS, tmp_path, resume=True, plots=False)
    assert fillings(result.summary) == pytest.approx([0.6, 0.2], abs=1e-4)
    assert np.unique(result.time).tolist() == list(range(0, 9 * 3600 + 1, 600)) and len(result.time) == 3 * 19


def test_a_sweep_whose_stored_summaries_lack_the_capacities(tmp_path):
    def capacities():
        rows = pfbattery.sweep(HOLDS, tmp_path, vary={"cell.active_mass": ["3 mg"]}, jobs=1, plots=False).rows
        return [rows[0][f"{way} Capacity / Ah"] / AMPERE_HOURS for way in ("Discharging", "Charging")]

    assert capacities() == pytest.approx([1.8, 0.6], abs=3e-4)
    (path,) = tmp_path.glob("cases/*/summary.json")
    path.write_text(json.dumps({key: value for key, value in json.loads(path.read_text()).items() if key not in KEYS}))
    assert capacities() == pytest.approx([1.8, 0.6], abs=3e-4)
