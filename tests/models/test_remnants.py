"""The last of a phase vanishes on an uneven mesh as it does along a radius."""

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from support import LFP, beta_fraction, run


def ball(path, dimension, seed, rings):
    """Of radius 1, with its inner nodes pushed about at random: the more so, the higher the seed."""
    random, h = np.random.default_rng(seed), 1 / rings
    k = np.arange(count := round(2 * np.pi * rings if dimension == 2 else 4 * np.pi * rings**2))
    z, angle = (0 * k, 2 * np.pi * k / count) if dimension == 2 else (1 - (2 * k + 1) / count, np.pi * (3 - 5**0.5) * k)
    skin = np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z][:, :dimension]
    steps = np.indices([4 * rings + 1] * dimension).reshape(dimension, -1).T - 2 * rings
    inner = h * steps @ np.linalg.cholesky((1 + np.eye(dimension)) / 2)  # close-packed
    inner += (0.02 + 0.1 * seed) * h * random.uniform(-1, 1, inner.shape)
    points = np.r_[skin, inner[np.linalg.norm(inner, axis=1) < 1 - h / 2]]
    cells = [("triangle" if dimension == 2 else "tetra", Delaunay(points).simplices)]
    meshio.write_points_cells(path, np.pad(points, ((0, 0), (0, 3 - dimension))), cells)
    return str(path)


def ending(result):
    """When the old phase is down to 5 %, and when it is gone."""
    new = np.abs(beta_fraction(result) - beta_fraction(result)[0])
    assert new[-1] == pytest.approx(1, abs=1e-9)
    return np.interp(0.95, new, result.time), result.time[new > 1 - 1e-9][0]


@pytest.mark.parametrize(("start", "end"), [(3.44, 3.2), (3.42, 3.65)], ids=["alpha", "beta"])
@pytest.mark.parametrize(
    ("dimension", "seed"),
    [(2, 0), *(pytest.param(n, seed, marks=pytest.mark.slow) for n, seed in [(2, 1), (2, 2), (2, 3), (3, 0), (3, 1)])],
)
def test_the_last_remnant_goes_on_time(tmp_path, dimension, seed, start, end):
    keys = {
        "material__beta__diffusivity": "6e-16 m^2/s",
        "material__interface__mobility": "2e-14 m*mol/(J*s)",
        "material__kinetics": {"exchange_current": "0.5 A/g"},
        "protocol__steps": [f"Sweep to {end} V at 0.1 mV/s"],
    }
    voltage = {"initial_voltage": f"{start} V"}
    mesh = {"mesh": ball(tmp_path / "ball.xdmf", dimension, seed, rings=9 - 2 * dimension), "mesh_unit": "100 nm"}
    radial = {"shape": "cylinder" if dimension == 2 else "sphere", "radius": "100 nm"}
    (nearly, gone), (nearly_1d, gone_1d) = (
        ending(run(LFP | {"particle": particle | voltage}, **keys)) for particle in (mesh, radial)
    )
    # The ball is only three cells deep, and its last control volume goes at an even rate, which is early.
    assert gone == pytest.approx(gone_1d, rel=0.02 if dimension == 2 else 0.15)
    assert gone - nearly < 1.3 * (gone_1d - nearly_1d)
