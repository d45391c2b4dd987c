"""Curves from a separate SciPy solver, and the figures of de Klerk et al."""

import pytest
from support import ANATASE, CASES, reference_errors, run


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.iterdir()))
def test_case_is_within_its_limits(name):
    result = run(CASES / name / "case.toml")
    errors = reference_errors(name, result.curve)
    assert max(errors.values()) < 1, errors
    assert result.summary["lithium_balance_error"] < 1e-7


def test_the_comparison_notices_a_wrong_curve():
    result = run(CASES / "anatase_20nm_5C" / "case.toml", cell__resistance="5 ohm")
    assert reference_errors("anatase_20nm_5C", result.curve)["rms"] > 1


@pytest.mark.parametrize(
    ("shape", "radius", "rate", "filling"),
    [
        ("sphere", 20, 5, 0.4565),
        ("sphere", 20, 0.5, 0.7144),
        ("sphere", 20, 0.1, 0.8215),
        ("sphere", 50, 0.5, 0.392),
        ("sphere", 50, 2, 0.2509),
        ("sphere", 5, 0.5, 0.977),
        ("sphere", 5, 2, 0.9445),
        ("cylinder", 20, 0.5, 0.6157),
    ],
)
def test_final_filling(shape, radius, rate, filling):
    result = run(ANATASE, f"Discharge at {rate}C until 1 V", particle__radius=f"{radius} nm", particle__shape=shape)
    assert result.filling[-1] == pytest.approx(filling, abs=1e-3)
    assert result.summary["lithium_balance_error"] < 1e-7
