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


def test_chr_sphere(compare):
    _, gaps = compare("chr_sphere")
    assert np.abs(gaps).max() < 0.5


def test_chr2_cylinder(compare):
    reference, gaps = compare("chr2_cylinder")
    assert (np.abs(gaps) < np.where(reference["filling"] >= 0.14, 0.5, 5)).all()


def test_acr_platelet(compare):
    reference, gaps = compare("acr_platelet")
    assert np.abs(gaps[reference["filling"] >= 0.25]).max() < 1
    _, gaps = compare("acr_platelet", "refined.csv")
    assert abs(gaps[0]) < 3
    assert np.abs(gaps[1:]).max() < 0.5
