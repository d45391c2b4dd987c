"""MPET's own problems, each as a plain case file, within the tolerances that their statements give."""

from functools import cache

import numpy as np
import pytest
from support import ROOT, read_curve, run


@cache
def solved(name):
    return run(ROOT / "tests" / "data" / "mpet" / f"{name}.toml")


@pytest.fixture
def compare(shared_data):
    """Gives the reference's rows after t = 0, and our voltage less its voltage there, in mV. Checks the filling."""

    def compare(name, file="curve.csv", *, filling=1e-4):
        result, reference = solved(name), read_curve(shared_data / "mpet" / name / file)
        reference = {column: values[reference["time_s"] > 0] for column, values in reference.items()}
        times = reference["time_s"]
        assert result.summary["lithium_balance_error"] < 1e-7
        assert np.interp(times, result.time, result.filling) == pytest.approx(reference["filling"], abs=filling)
        return reference, 1e3 * (np.interp(times, result.time, result.voltage) - reference["voltage_V"])

    return compare


def test_homog_mhc_steps(compare):
    _, gaps = compare("homog_mhc_steps", filling=1e-5)
    assert np.abs(gaps).max() < 0.05


@pytest.mark.slow
def test_chr_sphere(compare):
    _, gaps = compare("chr_sphere")
    assert np.abs(gaps).max() < 0.5


@pytest.mark.slow
def test_chr2_cylinder(compare):
    reference, gaps = compare("chr2_cylinder")
    assert (np.abs(gaps) < np.where(reference["filling"] >= 0.14, 0.5, 5)).all()


def test_acr_platelet(compare):
    reference, gaps = compare("acr_platelet")
    assert np.abs(gaps[reference["filling"] >= 0.25]).max() < 1
    _, gaps = compare("acr_platelet", "refined.csv")
    assert abs(gaps[0]) < 3
    assert np.abs(gaps[1:]).max() < 0.5


def test_halfcell_dilute(compare):
    _, gaps = compare("halfcell_dilute")
    assert np.abs(gaps).max() < 0.5
    near, far = solved("halfcell_dilute").fields.particles()["filling"].T
    assert (near - far).max() > 0.7


def test_halfcell_concentrated(compare):
    _, gaps = compare("halfcell_concentrated")
    assert np.sqrt(np.mean(gaps**2)) < 5 and np.abs(gaps).max() < 10
    assert np.abs(compare("halfcell_concentrated", "refined.csv")[1]).max() < 1


def test_cv_marcus_fullcell(compare):
    reference, _ = compare("cv_marcus_fullcell", filling=1e-3)
    result = solved("cv_marcus_fullcell")
    c_rate = -result.current / 1e-4 / 14.82299
    assert np.interp(reference["time_s"], result.time, c_rate) == pytest.approx(reference["c_rate"], rel=0.01)


def test_fullcell_lionsimba(compare):
    reference, gaps = compare("fullcell_lionsimba")
    gaps = gaps[:-1]  # The last row is the cut-off, where the time is compared.
    assert np.sqrt(np.mean(gaps**2)) < 2.5 and np.abs(gaps).max() < 5
    assert solved("fullcell_lionsimba").time[-1] == pytest.approx(reference["time_s"][-1], abs=2)
    reference, gaps = compare("fullcell_lionsimba", "refined.csv")
    assert np.abs(gaps[reference["time_s"] <= 3400]).max() < 1
