"""The stepper must not step over an instability, whatever the model, the shape and the linear solver."""

from typing import Annotated

import numpy as np
import pytest
from support import run
from ufl import dot, ln

from pfbattery.modelling import Equation, Model, Unit

LATTICE = {"diffusivity": "1e-14 m^2/s", "mean_field_strain": "0 Pa"}
BUILT_IN = {"preset": "lfp-phase-field", "lattices": [LATTICE]}
HOST = {"density": "3.613 g/cm^3", "site_density": "1.3793e28 1/m^3"}
OMEGA, KAPPA = 4.5088, 8.8324e-18


class PhaseField(Model):
    """Cahn-Hilliard; or with no diffusivity, in a platelet, Allen-Cahn."""

    diffusivity: Annotated[float, Unit("m^2/s")]

    def equations(self, particle):
        dV, dx, ds, grad, c0 = particle.dV, particle.dx, particle.ds, particle.grad, particle.initial_filling
        c, v = particle.field("c", c0)
        mu, q = particle.field("mu", np.log(c0 / (1 - c0)) + OMEGA * (1 - 2 * c0))
        j = particle.reaction(c, 3.422 - particle.thermal_voltage * mu, mu)
        flux = particle.parameter("diffusivity") * c * (1 - c) * grad(mu)
        potential = (mu - ln(c / (1 - c)) - OMEGA * (1 - 2 * c)) * q * dV - KAPPA * dot(grad(c), grad(q)) * dx
        return [
            Equation(unknown=c, storage=c * v * dV, rate=dot(flux, grad(v)) * dx - j * v * ds, lithium=True),
            Equation(unknown=mu, rate=potential),
        ]


OWN = HOST | {"model": PhaseField, "diffusivity": "1e-14 m^2/s"}
OWN["kinetics"] = {"rate_constant": "0.16 A/m^2", "law": "activity"}


def half_way(material, word="Discharge", tolerance=1e-4, **particle):
    start = {"shape": "slab", "radius": "50 nm", "initial_filling": 0.01 if word == "Discharge" else 0.99}
    case = {"material": material, "particle": start | particle, "solver": {"tolerance": tolerance}}
    return run(case, f"{word} at C/10 until filling 0.5")


@pytest.mark.parametrize("material", [BUILT_IN, OWN], ids=["built in", "own"])
@pytest.mark.parametrize(
    ("shape", "word", "voltage"),
    [("slab", "Discharge", 3.38474), ("slab", "Charge", 3.42250), ("sphere", "Discharge", 3.41208)],
)
def test_the_new_phase_is_born_at_the_surface(material, shape, word, voltage):
    """The voltages are those at a tolerance of 1e-8, where the error control follows the mode by itself."""
    result = half_way(material, word, shape=shape, resolution=100, grading=1)
    centre, surface = result.fields["filling"][-1][[0, -1]]
    assert sorted([centre, surface], reverse=word == "Charge") == [centre, surface] and abs(centre - surface) > 0.97
    assert result.voltage[-1] == pytest.approx(voltage, abs=5e-5) and not result.summary["warnings"]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-6])
def test_growth_a_million_times_faster_than_the_step(tolerance):
    material = BUILT_IN | {"lattices": [LATTICE | {"diffusivity": "1e-11 m^2/s"}]}
    assert half_way(material, tolerance=tolerance).voltage[-1] == pytest.approx(3.38474, abs=5e-5)


@pytest.mark.parametrize(("dimension", "cells"), [(2, 12), (3, 8)])
def test_without_pivots_to_look_at(dimension, cells):
    """MUMPS in 2D and multigrid in 3D. A corner gets the most lithium, so it turns first."""
    keys = {"shape": "box", "radius": "12 nm", "dimension": dimension, "resolution": cells, "grading": 1}
    case = {"material": BUILT_IN, "particle": keys | {"initial_filling": 0.1}}
    fields = run(case, "Discharge at C/10 until filling 0.17").fields
    filling, radius = fields["filling"][-1], np.linalg.norm(fields.points, axis=1)
    assert filling[radius.argmax()] > 0.95 and filling[radius.argmin()] < 0.05


def test_allen_cahn_separates_after_its_seed_has_decayed():
    seeded = {"thickness": "20 nm", "initial_filling": "0.01 + 0.002*cos(pi*x/50e-9)", "resolution": 100, "grading": 1}
    filling = half_way(OWN | {"diffusivity": "0 m^2/s"}, **seeded).fields["filling"][-1]
    assert filling.min() < 0.02 and filling.max() > 0.98


class Ordering(Model):
    """An order parameter with dφ/dt = k·((c − ½)·φ − φ³). It is uniform, so no unevenness gives it away."""

    rate: float

    def equations(self, particle):
        c, v = particle.field("c", particle.initial_filling)
        phi, q = particle.field("phi", 1e-9)
        j = particle.reaction(c, 4 - c)
        growth = particle.parameter("rate") * ((c - 0.5) * phi - phi**3)
        return [
            Equation(unknown=c, storage=c * v * particle.dV, rate=-j * v * particle.ds, lithium=True),
            Equation(unknown=phi, storage=phi * q * particle.dV, rate=-growth * q * particle.dV),
        ]


@pytest.mark.parametrize(("tolerance", "error"), [(1e-4, 0.3), (1e-7, 0.1)])
def test_a_mode_far_below_the_tolerance_grows_at_its_own_rate(tolerance, error):
    particle = {"shape": "sphere", "radius": "1 um", "dimension": 0, "initial_filling": 0.6}
    case = {"material": HOST | {"model": Ordering, "rate": 0.01}, "particle": particle}
    phi = run(case, "Rest for 9000 s", solver__tolerance=tolerance).fields["phi"][-1]
    assert phi == pytest.approx(1e-9 * np.exp(9), rel=error)


def test_a_state_that_symmetry_holds_is_reported():
    particle = {"shape": "sphere", "radius": "30 nm", "dimension": 0, "initial_filling": 0.01}
    case = {"material": BUILT_IN, "particle": particle}
    steps = "Discharge at C/10 until filling 0.4", "Rest for 10 h"
    same = run(case, *steps, population={"count": 2})
    assert np.ptp(same.fields["filling"][-1]) > 0.5 or "unstable state" in same.summary["warnings"][0]
    spread = run(case, *steps, population={"count": 2, "spread": "1 nm"})
    assert np.ptp(spread.fields["filling"][-1]) > 0.5 and not spread.summary["warnings"]
    assert not run(case, *steps).summary["warnings"]


class Spiral(Model):
    """Two unknowns that circle their steady state, and spiral out of it once the filling is past a half."""

    def equations(self, particle):
        c, v = particle.field("c", particle.initial_filling)
        (a, p), (b, q), dV = particle.field("a", 0.0), particle.field("b", 0.0), particle.dV
        return [
            Equation(unknown=c, storage=c * v * dV, rate=-particle.reaction(c, 4 - c) * v * particle.ds, lithium=True),
            Equation(unknown=a, storage=a * p * dV, rate=(b - (c - 0.5) * a) * p * dV),
            Equation(unknown=b, storage=b * q * dV, rate=-(a + (c - 0.5) * b) * q * dV),
        ]


@pytest.mark.parametrize(("filling", "unstable"), [(0.4, False), (0.9, True)])
def test_an_oscillation_that_the_steps_damp_is_reported(filling, unstable):
    particle = {"shape": "sphere", "radius": "1 um", "dimension": 0, "initial_filling": 0.1}
    result = run(
        {"material": HOST | {"model": Spiral}, "particle": particle}, f"Discharge at 1C until filling {filling}"
    )
    assert any("unstable state" in warning for warning in result.summary["warnings"]) == unstable
