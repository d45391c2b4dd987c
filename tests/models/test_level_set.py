"""Fronts on 2D and 3D meshes."""

import random

import numpy as np
import pytest
from support import (
    CASES,
    FARADAY,
    LEVEL,
    LFP,
    MOBILITY,
    ROOT,
    beta_fraction,
    orders,
    random_two_phase_case,
    run,
    voltage_gap,
)

import pfbattery

# With no barrier and fast diffusion, a hold at 3.41 V moves every front at this speed, in nm/s.
EVEN = {
    "material__alpha__diffusivity": "1e-11 m^2/s",
    "material__beta__diffusivity": "1e-11 m^2/s",
    "material__interface__accommodation": "0 J/mol",
    "material__interface__mobility": f"1e-14 {MOBILITY}",
}


def speed(voltage):
    return 1e-14 * FARADAY * ((6.04 - voltage) / 3.42 - (3.68 - voltage) / 5.99) * abs(LEVEL - voltage) * 1e9


def test_error_on_the_disc_falls_with_the_mesh():
    case = CASES / "lfp_disc_2d" / "case.toml"
    tracked = run(case, particle__dimension=1, particle__resolution=100)
    errors = [voltage_gap(run(case, particle__resolution=cells), tracked) for cells in (10, 20, 40)]
    print("disc against front tracking, mV RMS:", 1e3 * np.array(errors))
    assert orders(errors).min() > 0.7
    assert errors[-1] < 1e-3


@pytest.mark.parametrize(
    ("shape", "cells", "power"), [("square", 16, 2), ("cube", 10, 3), ("disc", 16, 2), ("ball", 12, 3)]
)
def test_even_front_keeps_corners_and_vanishes_on_time(shape, cells, power):
    result = run(LFP, "Hold at 3.41 V for 6 h", particle__shape=shape, particle__resolution=cells, **EVEN)
    assert beta_fraction(result) == pytest.approx(
        1 - np.maximum(1 - speed(3.41) * result.time / 250, 0) ** power, abs=0.02
    )
    assert beta_fraction(result)[-1] == pytest.approx(1, abs=1e-12)


def test_fronts_from_two_sides_of_an_unstructured_plate_merge():
    keys = {
        "particle__mesh": ROOT / "meshes" / "plate.msh",
        "particle__mesh_unit": "10 nm",
        "particle__reacting": ["ends"],
    }
    result = run(LFP, "Hold at 3.41 V for 6 h", **keys, **EVEN)
    assert beta_fraction(result) == pytest.approx(np.minimum(speed(3.41) * result.time / 200, 1), abs=0.03)


def test_reversal_grows_a_new_shell_while_the_old_front_retreats():
    result = run(LFP, "Hold at 3.41 V for 3 h", "Hold at 3.45 V for 40 min", particle__shape="disc", **EVEN)
    inward, back = speed(3.41) * 10800, speed(3.45) * 2400
    radii = np.linalg.norm(result.fields.points, axis=1) / 1e-9
    inner, outer, share = 250 - inward + back, 250 - back, result.fields["beta_fraction"][-1]
    assert (share[(radii > inner + 10) & (radii < outer - 10)] == 1).all()
    assert (share[(radii < inner - 10) | (radii > outer + 10)] == 0).all()
    assert beta_fraction(result)[-1] == pytest.approx((outer**2 - inner**2) / 250**2, abs=0.01)


def test_partial_cycle_follows_front_tracking():
    steps = "Discharge at C/5 for 3 h", "Charge at C/5 for 90 min", "Rest for 2 h", "Discharge at C/5 for 2 h"
    assert voltage_gap(run(LFP, *steps, particle__shape="disc"), run(LFP, *steps, particle__shape="cylinder")) < 1e-3


def test_the_2008_model_on_a_mesh_follows_front_tracking():
    case = pfbattery.example("lfp-kasavajjula")
    tracked = run(case, particle__shape="cylinder")
    coarse, fine = (run(case, particle__shape="disc", particle__resolution=cells) for cells in (15, 60))
    assert voltage_gap(fine, tracked) < voltage_gap(coarse, tracked) / 2 < 3e-3
    assert fine.filling[-1] == pytest.approx(tracked.filling[-1], abs=2e-3)


@pytest.mark.parametrize(("shape", "cells"), [("square", 12), ("cube", 6)])
def test_box_transforms_completely_and_back_from_its_corners(shape, cells):
    steps = (
        "Discharge at C/2 until 3 V",
        "Hold at 3 V for 10 min",
        "Charge at C/2 until 3.65 V",
        "Hold at 3.65 V for 10 min",
    )
    result = run(LFP, *steps, particle__shape=shape, particle__resolution=cells)
    assert [beta_fraction(result)[result.step == step][-1] for step in (2, 4)] == pytest.approx([1, 0], abs=1e-12)
    assert result.summary["lithium_balance_error"] < 1e-7
    # Diffusion rounds the core: the front is deeper on the diagonal than a square's would be.
    shares, x = result.fields["beta_fraction"], result.fields.points[:, : 2 + (shape == "cube")]
    share = shares[np.abs(result.fields.times - 4000).argmin()]
    assert share[np.ptp(x, axis=1) < 1e-15].sum() > share[(x[:, 1:] == 0).all(axis=1)].sum() + 0.5
    assert np.mean((share > 0.01) & (share < 0.99)) < 0.35  # It stays sharp.


def test_front_comes_to_rest_and_stays():
    result = run(
        LFP,
        "Discharge at 1C for 20 min",
        "Rest for 100 h",
        "Rest for 10000 h",
        particle__shape="square",
        particle__resolution=10,
    )
    assert np.ptp(beta_fraction(result)[result.step == 3]) < 1e-7
    assert np.ptp(result.fields["beta_fraction"][result.fields.times > 101 * 3600], axis=0).max() < 1e-5


@pytest.mark.parametrize(
    ("seed", "shapes", "cells"),
    [
        *((seed, ["disc", "square"], 6) for seed in range(6)),
        *(pytest.param(seed, ["disc", "square"], 8, marks=pytest.mark.slow) for seed in range(6, 30)),
        *(pytest.param(seed, ["ball", "cube"], 4, marks=pytest.mark.slow) for seed in range(30, 40)),
    ],
)
def test_random_protocols(seed, shapes, cells):
    draw = random.Random(seed)
    result = run(random_two_phase_case(draw), particle__shape=draw.choice(shapes), particle__resolution=cells)
    assert result.summary["lithium_balance_error"] < 1e-7
