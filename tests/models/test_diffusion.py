"""The Fickian model against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros
from support import FARADAY, FICKIAN, orders, run

import pfbattery

N = np.arange(1, 200)
POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}
FLUX_ROOTS = {
    "slab": N * np.pi,
    "cylinder": jn_zeros(1, len(N)),
    "sphere": np.array([brentq(lambda x: np.tan(x) - x, n * np.pi, (n + 0.5) * np.pi - 1e-9) for n in N]),
}
VALUE_ROOTS = {"slab": (N - 0.5) * np.pi, "cylinder": jn_zeros(0, len(N)), "sphere": N * np.pi}
THERMAL = 8.314462618 * 298.15 / FARADAY


def surface_rise(shape, hours):
    """At 1C (Crank, The Mathematics of Diffusion)."""
    d, roots = POWERS[shape] + 1, FLUX_ROOTS[shape]
    return hours + (1 / (d + 2) - 2 * np.sum(np.exp(-np.multiply.outer(hours, roots**2)) / roots**2, axis=-1)) / d


def uptake(shape, hours):
    """After a step of the surface's filling by one."""
    roots = VALUE_ROOTS[shape]
    return 1 - 2 * (POWERS[shape] + 1) * np.sum(np.exp(-np.multiply.outer(hours, roots**2)) / roots**2, axis=-1)


@pytest.mark.parametrize("shape", POWERS)
def test_constant_current(shape):
    result = run(FICKIAN, "Discharge at 1C for 15 min", particle__shape=shape)
    times = np.linspace(5, 900, 300)  # between the rows too
    assert np.interp(times, result.time, result.voltage) == pytest.approx(
        3.8 - surface_rise(shape, times / 3600), abs=3e-4
    )


@pytest.mark.parametrize("shape", POWERS)
def test_potential_step(shape):
    result = run(FICKIAN, "Hold at 3.7 V for 1 h", particle__shape=shape)
    late = result.time > 5
    assert result.filling[late] == pytest.approx(0.2 + 0.1 * uptake(shape, result.time[late] / 3600), abs=5e-5)
    assert result.summary["lithium_balance_error"] < 1e-7


@pytest.mark.parametrize(
    ("shape", "dimension", "coarsest"),
    [
        ("slab", 1, 8),
        ("cylinder", 1, 8),
        ("sphere", 1, 8),
        ("cylinder", 2, 8),
        ("sphere", 3, 4),
        ("slab", 3, 4),
    ],
)
def test_second_order_in_space(shape, dimension, coarsest):
    errors = []
    for cells in (coarsest, 2 * coarsest, 4 * coarsest):
        keys = {"particle__shape": shape, "particle__dimension": dimension, "particle__resolution": cells}
        result = run(FICKIAN, "Hold at 3.7 V for 6 min", solver__tolerance=1e-7, **keys)
        errors.append(abs(result.filling[-1] - 0.2 - 0.1 * uptake(shape, 0.1)))
    assert orders(errors) == pytest.approx(2, abs=0.25)


def test_cube_is_the_product_of_three_slabs():
    result = run(FICKIAN, "Hold at 3.7 V for 6 min", particle__shape="cube", particle__resolution=10)
    assert result.filling[-1] == pytest.approx(0.3 - 0.1 * (1 - uptake("slab", 0.1)) ** 3, abs=3e-4)


@pytest.mark.parametrize(
    "diffusivity",
    [
        {"formula": "1 + 8*x", "unit": "um^2/h"},
        {"table": [[0, 1], [0.5, 5], [1, 9]], "unit": "um^2/h"},
        lambda x: (1 + 8 * x) * 1e-12 / 3600,
    ],
)
def test_varying_diffusivity(diffusivity):
    """Slowly filled, a slab's Kirchhoff transform ∫D dx is the parabola of a constant D."""
    result = run(FICKIAN, "Discharge at C/50 for 20 h", particle__shape="slab", material__diffusivity=diffusivity)
    filling, position = result.fields["filling"][-1], result.fields.points[:, 0] / 1e-6
    transform = filling + 4 * filling**2
    assert transform - transform[0] == pytest.approx(position**2 / 100, abs=2e-5)


def test_potential_from_a_file(tmp_path):
    x = np.linspace(0.05, 0.95, 91)
    (tmp_path / "ocv.csv").write_text("x,U / V\n" + "".join(f"{a},{4 - a**2}\n" for a in x))
    result = run(
        FICKIAN,
        "Discharge at 1C for 20 min",
        "Rest for 3 h",
        material__potential={"table": tmp_path / "ocv.csv"},
    )
    assert result.voltage[-1] == pytest.approx(4 - (0.2 + 1 / 3) ** 2, abs=1e-5)


def test_logarithmic_potential_reaches_a_distant_limit():
    result = run(FICKIAN, "Discharge at 1C until 2 V", material__potential="3.4 - 0.0257*ln(x/(1 - x))")
    assert result.voltage[-1] == pytest.approx(2, abs=1e-4)
    assert 0.2 + surface_rise("sphere", result.time[-1] / 3600) == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize(
    ("kinetics", "exchange"),
    [
        ({"exchange_current": "0.1 A/g"}, 0.1),
        ({"exchange_current": "0.1 A/m^2"}, 0.1),  # The sphere has 1 m²/g.
        ({"rate_constant": "0.1 A/m^2"}, 0.1 * np.sqrt(0.2 * 0.8)),
        ({"rate_constant": "0.1 A/m^2", "law": "-2*c*sinh(eta/2)"}, 0.1 * 0.2),
    ],
)
def test_overpotential_and_ohmic_drop(kinetics, exchange):
    result = run(FICKIAN, "Discharge at 200 mA/g for 1 s", material__kinetics=kinetics, cell__resistance="50 ohm")
    assert result.current == pytest.approx(-2e-4)
    assert result.voltage[0] == pytest.approx(3.8 - 2 * THERMAL * np.arcsinh(0.1 / exchange) - 0.01, abs=1e-6)


def test_initial_voltage_starts_at_equilibrium():
    result = run(FICKIAN, "Rest for 1 h", particle__initial_voltage="3.55 V")
    assert result.filling == pytest.approx(0.45)


def test_the_end_of_the_curve_ends_the_run():
    with pytest.raises(pfbattery.SolverError, match=r"step 1 .* rose to 1, where the potential curve ends") as caught:
        run(FICKIAN, "Discharge at 1C for 2 h")
    assert caught.value.result.fields["filling"].max() < 1.001
