"""The curves that C evaluates, against NumPy's and SciPy's."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import pfbattery
from pfbattery.case import load
from pfbattery.fem.nodal import tangents
from pfbattery.inputs import units
from pfbattery.inputs.formula import MAX_DEPTH, NUMPY
from pfbattery.materials.curves import read_curve
from pfbattery.materials.isotherms import Composed, Line, Polyline, invert_curve
from pfbattery.running.simulation import build

FILLINGS = np.r_[-0.3, 0.0, 1e-7, np.random.default_rng(0).random(50), 1.0, 1.2]
TABLE = {"table": [[0.05, 4.1], [0.1, 3.9], [0.4, 3.8], [0.7, 3.75], [0.9, 3.2]], "unit": "V"}


def curve(raw):
    return read_curve(raw, Path(), units.VOLTAGE, unit="V")


def assert_same(own, x):
    lines = np.zeros((len(x), 3))
    tangents(own.stages, np.c_[x, 0 * x][:, 0], lines, np.arange(len(x)))(lines)
    values, slopes = own.tangent(x)
    assert lines[:, 0] == pytest.approx(values, rel=1e-12, abs=1e-14)
    assert lines[:, 1] == pytest.approx(slopes, rel=1e-4, abs=1e-3)  # NumPy's are by differences.
    assert (lines[:, 2] == x).all()


@pytest.mark.parametrize("name", NUMPY)
def test_each_function_of_a_formula(name):
    assert_same(curve(f"2 - {name}(0.1 + x*x{', 0.6 - x' * (name in ('min', 'max'))})/3"), FILLINGS)


@pytest.mark.parametrize(
    "raw",
    [
        "3.4 - 0.025*ln(x/(1 - x))",
        "-x^2 + 2^c - (1 + x)^(-x) + (x - 2)^3 + 1/(+x + 1)",
        "1/(1 + exp(2000*(x - 0.1))) - x",  # It overflows.
        "sqrt(max(x - 0.5, 0)) - x",
        "x + (" * (MAX_DEPTH - 1) + "x" + ")" * (MAX_DEPTH - 1),
        {"formula": "1000*(4 - x^0.5)", "unit": "mV", "range": [0.2, 0.8]},
        {"formula": "3", "unit": "V"},
        TABLE,
    ],
)
def test_curves_within_and_beyond_their_ends(raw):
    with np.errstate(over="ignore"):
        assert_same(curve(raw), FILLINGS)


def test_isotherms_and_accommodation_tables():
    u, inverse = np.linspace(-1, 1, 77), invert_curve(curve(TABLE), 3.8)
    for isotherm in (inverse, Line(0.1, 0.4)):
        assert_same(isotherm, u)
        assert_same(Composed(curve("3.4 - x^3"), isotherm), u)
    assert_same(Polyline(np.sin(np.arange(21.0))), FILLINGS)


def test_only_a_python_function_calls_back():
    def natives(potential):
        cell = build(load(pfbattery.example("diffusion-gitt"), {"material.potential": potential}), MPI.COMM_SELF)
        return sorted(bool(own.native) for own in cell.model.refreshers)

    assert natives("3.4 - 0.025*ln(x/(1 - x))") == [True, True]  # The other is the diffusivity.
    assert natives(lambda x: 3.4 - 0.025 * np.log(x / (1 - x))) == [False, True]
