"""The manual's models against exact solutions and limits, and the built-in ones as users' files."""

import ast
import shutil

import numpy as np
import pytest
from manual import files
from scipy.optimize import brentq
from support import ANATASE, FARADAY, FICKIAN, LFP, ROOT, command, read_curve, run, voltage_gap

import pfbattery

SHOWN = files(ROOT / "docs" / "own-model.md")
MODELS = ROOT / "pfbattery" / "models"
THERMAL = 0.0256926


@pytest.fixture
def folder(tmp_path):
    for name, text in SHOWN.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_each_is_under_forty_lines():
    assert max(text.count("\n") for name, text in SHOWN.items() if name.endswith(".py")) < 40


def core_shell_impedance(frequency):
    """In each layer r·E is a sum of two exponentials. E and the flux are continuous between them."""
    a, R, (k1, k2), (D1, D2) = 0.7e-6, 1e-6, (0.5, 1.0), (1e-14, 2e-15)
    q1, q2 = (np.sqrt(2j * np.pi * frequency / D) for D in (D1, D2))
    inner = (D1 / k1) / (D2 / k2) * (q1 / np.tanh(q1 * a) - 1 / a) + 1 / a  # (rE)′/(rE), just outside the core
    tanh = np.tanh(q2 * (R - a))
    slope = q2 * (inner + q2 * tanh) / (q2 + inner * tanh) - 1 / R  # E′/E at the surface
    return R / (3 * FARADAY * 20000 * 1e-6 / 3000 * D2 / k2 * slope)


@pytest.mark.parametrize(
    ("keys", "error"),
    [({}, 2e-3), pytest.param({"particle__dimension": 3, "particle__resolution": 12}, 0.03, marks=pytest.mark.slow)],
)
def test_core_and_shell(folder, keys, error):
    result = run(folder / "core_shell.toml", "Impedance from 10 mHz to 0.1 mHz", "Hold at 3.7 V for 10 h", **keys)
    assert result.impedance == pytest.approx(core_shell_impedance(result.frequency), rel=error)
    core = 0.7**3
    assert result.curve["Core Filling / 1"][-1] == pytest.approx(core * 0.6, rel=error)
    assert result.filling[[0, -1]] == pytest.approx(np.array([0.1, 0.3]) * (1 + core), rel=error)
    assert np.sort(result.fields["filling"][-1])[[0, -1]] == pytest.approx([0.3, 0.6], abs=1e-4)


def test_a_wide_film_on_a_substrate(folder):
    """Far from its edges it cannot swell sideways, so at rest σ_yy = −4G(G + λ)/(2G + λ)·ε₀c and σ_xx = 0."""
    result = run(folder / "stress.toml", particle__size=["50 nm", "3000 nm"], particle__grading=1)
    (x, y, _), fields = result.fields.points.T, result.fields
    middle, c = y < 200e-9, fields["c"][-1]
    sideways = -4 * 40e9 * 100e9 / 140e9 * 0.02 * c[middle]
    assert fields["stress"][-1][middle][:, 4] == pytest.approx(sideways, rel=2e-3)
    assert np.abs(fields["stress"][-1][middle][:, 0]).max() < 2e-3 * np.abs(sideways).min()
    lifted = 2 * 100 / 140 * 0.02 * c[middle] * (x[middle] - x.min())
    assert fields["displacement"][-1][middle][:, 0] == pytest.approx(lifted, rel=2e-3, abs=1e-15)
    mu = np.log(c[middle]) - 0.02 * sideways / (20000 * FARADAY * THERMAL)
    assert result.voltage[-1] == pytest.approx(3.5 - THERMAL * mu.mean(), abs=1e-4)


def test_anatase_with_traps(folder):
    case = folder / "trapped_anatase.toml"
    assert voltage_gap(run(case, material__trap_share=0.0, temperature="298 K"), run(ANATASE)) < 5e-5
    result = run(case, "Hold at 1.8 V for 10000 h")
    mus, omegas = (np.array([1.82, 1.56]) - 1.8) / THERMAL, np.array([0.6e-20, 1.6e-20]) / 1.602177e-19 / THERMAL
    lattices = [
        brentq(lambda c: np.log(c / (1 - c)) + omega * (1 - 2 * c) - mu, 1e-12, high)  # noqa: B023
        for mu, omega, high in zip(mus, omegas, (1 - 1e-12, 0.1), strict=True)
    ]
    trapped = 0.05 / (1 + np.exp(-mus[0]) / 2)
    assert result.fields["trapped"][-1] == pytest.approx(trapped, rel=1e-3)
    assert result.filling[-1] == pytest.approx(np.mean(lattices) + trapped, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "name", "step"),
    [
        (ANATASE, "cahn_hilliard.py", "Discharge at 0.5C until 1 V"),
        (pfbattery.example("lfp-wetting"), "cahn_hilliard.py", "Discharge at 1C for 20 min"),
        (FICKIAN, "diffusion.py", "Discharge at 1C for 20 min"),
        (LFP, "sharp/__init__.py", "Discharge at 1C for 20 min"),
    ],
    ids=["anatase", "wetting", "diffusion", "sharp"],
)
def test_a_copy_of_a_built_in_model_is_that_model(case, name, step, tmp_path):
    copy = shutil.copy(MODELS / name, tmp_path / "copy.py")
    built_in, own = run(case, step), run(case, step, material__model=str(copy), output=tmp_path / "out")
    assert own.voltage == pytest.approx(built_in.voltage, abs=1e-9)
    assert run(tmp_path / "out" / "case.toml").voltage.tolist() == own.voltage.tolist()


def test_the_copy_in_3d_on_two_ranks(tmp_path):
    copy, case = shutil.copy(MODELS / "cahn_hilliard.py", tmp_path / "copy.py"), pfbattery.example("anatase-3d")
    keys = "--set", "particle.resolution=3", "--set", "protocol.steps.0=Discharge at 0.5C for 20 s", "--no-plots"
    for name, model in (("own", copy), ("preset", "cahn-hilliard")):
        done = command("run", case, "-o", tmp_path / name, "--set", f"material.model={model}", *keys, ranks=2)
        assert done.returncode == 0, done.stderr
    own, preset = (read_curve(tmp_path / name / "curve.csv") for name in ("own", "preset"))
    assert own["Voltage / V"] == pytest.approx(preset["Voltage / V"], abs=1e-7)


@pytest.mark.parametrize("path", sorted(MODELS.rglob("*.py")), ids=lambda path: str(path.relative_to(MODELS)))
def test_models_import_only_the_public_language(path):
    allowed = ["materials", "models", *["fronts"] * (path.parent.name == "sharp")]
    for node in ast.walk(ast.parse(path.read_text())):
        names = [own.name for own in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        for module in [node.module] if isinstance(node, ast.ImportFrom) else names:
            if module == "pfbattery.modelling":
                assert set(names) <= set(pfbattery.modelling.__all__)
            else:
                assert not getattr(node, "level", 0) and module.split(".")[0] not in ("dolfinx", "petsc4py")
                assert module.split(".")[0] != "pfbattery" or module.split(".")[1] in allowed
