"""A run says when its result is not to be trusted, and goes on where a real cell would."""

import numpy as np
import pytest
import ufl
from support import ANATASE, run, voltage_gap

from pfbattery.modelling import Equation, Model


class Leaky(Model):
    """It loses lithium at a fixed rate, but only once the filling is past 0.7, which no check at the start sees."""

    leak: float

    def equations(self, particle):
        c, v = particle.field("c", particle.initial_filling)
        lost = ufl.conditional(ufl.gt(c, 0.7), particle.parameter("leak"), 0) * v * particle.dV
        rate = lost - particle.reaction(c, 4 - c) * v * particle.ds
        return [Equation(unknown=c, storage=c * v * particle.dV, rate=rate, lithium=True)]


@pytest.mark.parametrize("leak", [0.0, 1e-11, 1e-9, 1e-6])
def test_lithium_balance_shows_a_leak(leak):
    material = {"model": Leaky, "leak": leak, "density": "3 g/cm^3", "site_density": "20000 mol/m^3"}
    particle = {"shape": "sphere", "radius": "1 um", "dimension": 0, "initial_filling": 0.2}
    steps = "Discharge at 1C until filling 0.69", "Discharge at 10C for 60 s", "Rest for 10 h"
    summary = run({"material": material, "particle": particle}, *steps).summary
    assert summary["lithium_balance_error"] == pytest.approx(leak * 36056, rel=0.01, abs=2e-8)
    assert any("not conserved" in warning for warning in summary["warnings"]) == (leak > 1e-10)


@pytest.mark.parametrize(("cells", "coarse"), [(7, True), (28, False)])
def test_a_mesh_that_is_too_coarse_for_the_current_is_reported(cells, coarse, caplog):
    result = run(ANATASE, particle__shape="cylinder", particle__resolution=cells, particle__grading=1)
    assert (voltage_gap(result, run(ANATASE, particle__shape="cylinder")) > 5e-3) == coarse
    assert any("steep profile" in warning for warning in result.summary["warnings"]) == coarse
    assert ("steep profile" in caplog.text) == coarse


@pytest.mark.parametrize(("cells", "coarse"), [(20, True), (56, False)])
def test_a_boundary_that_catches_on_the_nodes_is_reported(cells, coarse):
    material = {"preset": "lfp-phase-field", "lattices": [{"diffusivity": "1e-14 m^2/s", "mean_field_strain": "0 Pa"}]}
    particle = {"shape": "sphere", "radius": "50 nm", "initial_filling": 0.01, "resolution": cells, "grading": 1}
    result = run({"material": material, "particle": particle}, "Discharge at 1C until filling 0.9")
    assert (np.abs(np.diff(result.voltage[result.filling > 0.3])).sum() > 0.1) == coarse
    assert any("catches on them" in warning for warning in result.summary["warnings"]) == coarse


@pytest.mark.parametrize(("slabs", "cells", "share"), [(5, 20, 0.01), (40, 80, 0.002)])
def test_an_electrode_works_on_where_it_still_has_salt(slabs, cells, share):
    """PyBaMM 26.12's half cell reaches 3 V at 583 s and a filling of 0.686."""
    case = {
        "material": {
            "model": "diffusion",
            "density": "4.7 g/cm^3",
            "site_density": "48000 mol/m^3",
            "diffusivity": "1e-13 m^2/s",
            "potential": "4.2 - 0.7*x - 0.0257*ln(x/(1 - x))",
            "kinetics": {"rate_constant": "3 A/m^2"},
        },
        "particle": {"shape": "sphere", "radius": "2 um", "initial_filling": 0.2},
        "electrode": {"thickness": "150 um", "porosity": 0.3, "active_fraction": 0.6},
        "separator": {"thickness": "25 um", "porosity": 0.5},
        "electrolyte": {"cation_diffusivity": "2.2e-10 m^2/s", "anion_diffusivity": "2.94e-10 m^2/s"},
    }
    result = run(case, "Discharge at 3C until 3 V", electrode__slabs=slabs, electrode__resolution=cells)
    assert (result.time[-1], result.filling[-1]) == pytest.approx((583, 0.686), rel=share)
    assert result.summary["salt_balance_error"] < 1e-10
