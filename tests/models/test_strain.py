"""Coherency strain against closed forms, and the stripes that it makes."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import run

import pfbattery

PER_VOLUME, OMEGA = 1.3793e28 * 1.380649e-23 * 298.15, 1.856e-20 / (1.380649e-23 * 298.15)
E, NU, SWELLING = 100e9, 0.3, 0.02
ISOTROPIC = {
    "preset": "lfp-crystal",
    "elasticity": {"young_modulus": f"{E} Pa", "poisson_ratio": NU, "misfit": SWELLING},
}


def at_the_start(material, **particle):
    result = run({"material": material, "particle": particle | {"grading": 1}}, "Rest for 1e-9 s")
    return result, result.fields.points, result.fields["stress"][0].reshape(-1, 3, 3)


@pytest.mark.slow
def test_stress_in_a_sphere_with_a_parabolic_profile():
    result = run(pfbattery.example("sphere-stress"), "Rest for 1e-9 s", particle__resolution=24)
    x, stress = result.fields.points, result.fields["stress"][0].reshape(-1, 3, 3)
    r, scale = np.linalg.norm(x, axis=1) / 20e-9, 0.4 * E * SWELLING * 0.2 / (1 - NU)
    along = (x[:, :, None] * x[:, None]) / np.maximum(r * 20e-9, 1e-20)[:, None, None] ** 2
    wanted = scale * ((1 - 2 * r**2)[:, None, None] * np.eye(3) + r[:, None, None] ** 2 * along)
    inner = (x.min(axis=1) > 0) & (r < 0.99)  # On a boundary, a node's cells all lie to one side.
    assert np.sqrt(np.mean((stress - wanted)[inner] ** 2)) < 0.01 * scale
    assert stress == pytest.approx(wanted, abs=0.12 * scale)
    swelling = np.linalg.norm(result.fields["displacement"][0][r > 0.999], axis=1)
    assert swelling == pytest.approx(20e-9 * SWELLING * (0.1 + 0.2 * 3 / 5), rel=5e-3)


@pytest.mark.parametrize(("plane", "modulus"), [("stress", E), ("strain", E / (1 - NU))])
def test_stress_in_a_disc_and_no_rigid_motion(plane, modulus):
    profile = "0.1 + 0.2*(r/20e-9)^2"
    result, x, stress = at_the_start(
        ISOTROPIC, shape="disc", radius="20 nm", resolution=20, initial_filling=profile, plane=plane
    )
    r, scale = np.linalg.norm(x, axis=1) / 20e-9, modulus * SWELLING * 0.2 / 2
    errors = stress[:, 0, 0] + stress[:, 1, 1] - scale * (1 - 2 * r**2)
    assert np.sqrt(np.mean(errors[r < 0.99] ** 2)) < 0.015 * scale
    u = result.fields["displacement"][0]
    assert np.abs(u.mean(axis=0)).max() < 1e-6 * np.abs(u).max()
    assert abs(np.cross(x, u)[:, 2].mean()) < 1e-6 * np.abs(u).max() * 20e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("normal", "second", "B"),
    [
        ([1, 0, 0], "c", 0.233),
        ([0, 1, 0], "a", 0.328),
        ([0, 0, 1], "a", 0.723),
        ([np.cos(0.4625), 0, np.sin(0.4625)], [-np.sin(0.4625), 0, np.cos(0.4625)], 0.202),
    ],
)
def test_energy_of_a_plane_wave(normal, second, B):
    """From μ, in the middle of a crystal that is some wavelengths across."""
    material = {"preset": "lfp-crystal", "lattices": [{"gradient_penalty": "0 J/m"}]}
    particle = {"shape": "square", "radius": "20 nm", "resolution": 96, "symmetry": not normal[0] % 1}
    start = "0.05 + 0.001*cos(2*pi*x/10e-9)"
    orientation = [list(map(float, normal)), second if isinstance(second, str) else list(map(float, second))]
    result, x, _ = at_the_start(material, orientation=orientation, initial_filling=start, **particle)
    c, middle = result.fields["filling"][0], np.abs(x).max(axis=1) < 5.01e-9
    elastic = result.fields["chemical_potential_1"][0] - np.log(c / (1 - c)) - OMEGA * (1 - 2 * c)
    found = np.polyfit(c[middle], elastic[middle], 1)[0] * PER_VOLUME / 1e9
    assert found == pytest.approx(B, rel=0.02)


@pytest.mark.slow
def test_a_start_at_a_voltage_allows_for_plane_strain():
    particle = {"shape": "square", "radius": "5 nm", "resolution": 4, "orientation": ["a", "c"]}
    case = {"material": {"preset": "lfp-crystal"}, "particle": particle | {"initial_voltage": "3.3 V"}}
    assert run(case, "Rest for 1 h").voltage == pytest.approx(3.3, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lfp-stripes", "lfp-stripes-reaction"])
def test_stripes_lie_near_the_least_energy_and_narrow_the_gap(name):
    result = run(pfbattery.example(name), output__free_energy=True)
    x, c, cells = result.fields.points[:, :2], result.fields["filling"][-1], result.fields.cells
    slopes = np.linalg.solve(x[cells[:, 1:]] - x[cells[:, :1]], (c[cells[:, 1:]] - c[cells[:, :1]])[..., None])[..., 0]
    angles = np.degrees(np.arctan2(abs(slopes[:, 1]), abs(slopes[:, 0])))
    inner = (np.abs(x[cells].mean(axis=1)) < 0.6 * x.max(axis=0)).all(axis=1)  # Stripes bend to meet a surface.
    angle = np.average(angles, weights=inner * (slopes**2).sum(axis=1))

    def poor(B):
        return brentq(lambda c: np.log(c / (1 - c)) + (OMEGA - B / PER_VOLUME / 2) * (1 - 2 * c), 1e-3, 0.4)

    assert angle == pytest.approx(26.5, abs=3)
    assert [c.min(), 1 - c.max()] == pytest.approx([poor(0.202e9)] * 2, abs=0.015)
    assert c.min() > 5 * poor(0)
    assert np.count_nonzero(np.diff(c[x[:, 1] == 0][np.argsort(x[x[:, 1] == 0, 0])] > 0.5)) >= 3
    assert np.diff(result.curve["Free Energy / kT"]).max() < 1e-5
