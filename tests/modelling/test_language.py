"""Each power of the model language, against a known answer."""

from typing import Annotated

import numpy as np
import pytest
import ufl
from support import ANATASE, FICKIAN, LFP, run, voltage_gap
from ufl import div, dot, grad

import pfbattery
from pfbattery.modelling import Curve, Dirichlet, Equation, Event, Model, Output, Tensor, Unit

HOST = {"density": "3 g/cm^3", "site_density": "20000 mol/m^3"}
R, GAS = 1e-6, 8.314462618


def fickian(particle, surface=None, U=lambda c: 4 - c, D=lambda c: 1e-12 / 3600):
    c, v = particle.field("c", particle.initial_filling)
    j = particle.reaction(c, U(c))
    rate = dot(D(c) * grad(c), grad(v)) * particle.dx - j * v * (surface or particle.ds)
    return Equation(unknown=c, storage=c * v * particle.dV, rate=rate, lithium=True)


def case_of(write, **particle):
    """`write` takes the particle, and returns the parts."""
    model = type("Written", (Model,), {"equations": lambda self, particle: write(particle)})
    return {"material": HOST | {"model": model}, "particle": FICKIAN["particle"] | particle}


@pytest.mark.parametrize(("shape", "dimension", "n"), [("slab", 1, 1), ("sphere", 1, 3), ("cylinder", 2, 2)])
def test_poissons_equation_in_metres(shape, dimension, n):
    """−∇²φ = 2n/R² with φ = 0 on the surface gives 1 − r²/R²."""

    def write(particle):
        phi, q = particle.field("phi", 0.0)
        x = ufl.SpatialCoordinate(phi.function_space.mesh)
        poisson = dot(grad(phi), grad(q)) * particle.dx - 2 * n / R**2 * q * particle.dV
        return [
            fickian(particle),
            Equation(unknown=phi, rate=poisson),
            Dirichlet(phi, 0.0, "surface"),
            Output("exact", 1 - dot(x, x) / R**2),
            Output("excess", phi - particle.mean(phi)),
        ]

    fields = run(case_of(write, shape=shape, dimension=dimension, grading=1, resolution=24), "Rest for 1 s").fields
    exact = 1 - (fields.points**2).sum(axis=1) / R**2
    assert fields["exact"][-1] == pytest.approx(exact, abs=1e-12)
    assert fields["phi"][-1] == pytest.approx(exact, abs=4e-3)
    assert fields["excess"][-1] == pytest.approx(exact - 2 / (n + 2), abs=4e-3)


def test_divergence_along_a_radius():
    """∇(∇·u) = 0 with u = R on the surface gives u = r, whose divergence in a sphere is 3."""

    def write(particle, energy=lambda u, w: div(u) * div(w)):
        u, w = particle.field("u", 0.0, vector=True, scale=R)
        balance = Equation(unknown=u, rate=energy(u, w) * particle.dx)
        return [fickian(particle), balance, Dirichlet(u[0], R, "surface"), Output("swelling", div(u))]

    fields = run(case_of(write), "Rest for 1 s").fields
    assert fields["u"][-1] == pytest.approx(fields.points, abs=1e-3 * R)
    assert fields["swelling"][-1][10:] == pytest.approx(3, rel=0.01)
    with pytest.raises(pfbattery.InputError, match="hoop terms"):
        run(case_of(lambda particle: write(particle, lambda u, w: ufl.inner(grad(u), grad(w)))), "Rest for 1 s")


def test_a_reaction_on_one_tagged_face():
    box = {"shape": "square", "resolution": 6, "grading": 1, "symmetry": False}
    step, kinetics = "Discharge at 0.2C for 30 min", {"material__kinetics": {"rate_constant": "1 A/m^2"}}
    tagged = run(case_of(lambda particle: [fickian(particle, particle.ds("x+"))], **box), step, **kinetics)
    built_in = run(FICKIAN | {"particle": FICKIAN["particle"] | box}, step, particle__reacting=["x+"], **kinetics)
    assert voltage_gap(tagged, built_in) < 1e-4


def test_time_runs_on_through_the_steps():
    def write(particle):
        y, q = particle.number("y", 0.0)
        clock = Equation(unknown=y, storage=y * q * particle.once, rate=-particle.time / 1e4 * q * particle.once)
        return [fickian(particle), clock, Output("Y / 1", y * particle.dV)]

    for keys in ({}, {"population": {"radii": ["1 um", "2 um"]}}):
        result = run(case_of(write), "Rest for 40 s", "Discharge at 1C for 60 s", solver__tolerance=1e-7, **keys)
        assert result.curve["Y / 1"] == pytest.approx(result.time**2 / 2e4, abs=1e-5)


def test_an_event_stops_the_run_or_changes_the_state():
    def write(particle, reset):
        age, q = particle.field("age", 0.0)

        def renew():
            particle.values(age)[:] = 0

        ageing = Equation(unknown=age, storage=age * q * particle.dV, rate=-0.01 * q * particle.dV)
        return [fickian(particle), ageing, Event("it has aged", 1 - age, then=renew if reset else None)]

    assert run(case_of(lambda p: write(p, True)), "Rest for 250 s").fields["age"][-1] == pytest.approx(0.5, abs=1e-5)
    with pytest.raises(pfbattery.SolverError, match=r"at (100|99\.99\d*) s.*it has aged"):
        run(case_of(lambda p: write(p, False)), "Rest for 250 s")


class Tabled(Model):
    potential: Annotated[Curve, Unit("V")]
    diffusivity: Annotated[Curve, Unit("m^2/s", low=0)]

    def equations(self, particle):
        return [fickian(particle, None, *map(particle.parameter, ["potential", "diffusivity"]))]


def test_curves_and_tables_as_keys(tmp_path):
    curves = {
        "potential": {"table": [[0, 4.2], [0.3, 3.9], [0.6, 3.8], [1, 3.3]]},
        "diffusivity": {"formula": "1 + 9*x^2", "unit": "um^2/h"},
    }
    keys = {f"material__{key}": value for key, value in curves.items()} | {"particle__initial_voltage": "4 V"}
    own = run(FICKIAN, "Discharge at 1C for 30 min", material__model=Tabled, **keys)
    built_in = run(FICKIAN, "Discharge at 1C for 30 min", **keys)
    assert own.filling[0] == pytest.approx(built_in.filling[0], abs=1e-9) and voltage_gap(own, built_in) < 1e-6
    with pytest.raises(pfbattery.InputError, match=r"material\.diffusivity: is -"):
        run(FICKIAN, material__model=Tabled, material__diffusivity={"formula": "0.5 - x", "unit": "m^2/s"})


class Directed(Model):
    diffusivity: Annotated[Tensor, Unit("m^2/s")]

    def equations(self, particle):
        return [fickian(particle, D=lambda _: particle.parameter("diffusivity"))]


def test_a_tensor_as_a_key():
    keys = {"material__diffusivity": ["1 um^2/h", "0.1 um^2/h", "1 um^2/h"], "particle__shape": "square"}
    keys |= {"particle__resolution": 6}
    own = run(FICKIAN, "Discharge at 1C for 10 min", material__model=Directed, material__potential=None, **keys)
    assert voltage_gap(own, run(FICKIAN, "Discharge at 1C for 10 min", **keys)) < 1e-6


def test_a_voltage_gives_the_stable_start():
    def write(particle):
        return [fickian(particle, U=lambda c: 3.4 - 0.0257 * (ufl.ln(c / (1 - c)) + 4 * (1 - 2 * c)))]

    case = case_of(write, dimension=0)
    poor, rich = (run(case, "Rest for 1 s", particle__initial_voltage=f"{V} V") for V in (3.405, 3.395))
    assert poor.filling[0] < 0.03 and rich.filling[0] == pytest.approx(1 - poor.filling[0], abs=1e-8)
    assert poor.voltage == pytest.approx(3.405, abs=1e-7)


def test_a_filling_out_of_range_is_reported_in_any_particle():
    case = case_of(lambda particle: [fickian(particle)])
    for keys in ({}, {"population": {"radii": ["1 um", "2 um"]}}):
        assert "below 0" in run(case, "Hold at 4.1 V for 1 h", **keys).summary["warnings"][0]


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda p, c: Dirichlet(c, 0.5, "surface"), "no current"),
        (lambda p, c: Dirichlet(2 * c, 0.5, "surface"), "holds a field"),
        (lambda p, c: Output("Voltage / V", c * p.dV), "is taken"),
        (lambda p, c: Output("a,b", c * p.dV), "no plain name"),
        (lambda p, c: Output("Mean / 1", c * ufl.dx), "a measure of UFL's"),
        (lambda p, c: Output("Size / 1", ufl.CellVolume(c.function_space.mesh) * p.dx), "CellVolume has no meaning"),
        (lambda p, c: Output("Core / 1", c * p.dV("core")), "no region 'core'"),
        (lambda p, c: Output("Bend / 1", div(grad(c)) * p.dx), "hoop terms|no second derivatives"),
        (lambda p, c: Output("Hot / 1", p.temperature * p.dV), "Use particle.T"),
    ],
)
def test_slips_are_refused(part, message):
    def write(particle):
        return [lithium := fickian(particle), part(particle, lithium.unknown)]

    with pytest.raises(pfbattery.InputError, match=message):
        run(case_of(write), "Rest for 1 s", temperature={"table": [[0, 300], [1, 310]], "unit": "K"})


def test_a_region_without_a_value_is_refused():
    keys = {"material__diffusivity": {"core": "1 um^2/h"}, "particle__regions": {"core": "0.5 um", "shell": "rest"}}
    with pytest.raises(pfbattery.InputError, match=r"make up 0\.125 of the particle"):
        run(FICKIAN, "Rest for 1 s", material__model=Directed, material__potential=None, **keys)


KINETICS = {"material__kinetics": {"rate_constant": "0.3 A/m^2"}}


@pytest.mark.parametrize(
    ("case", "keys", "energy", "rate", "value", "unit"),
    [
        (FICKIAN, {}, "activation_energy", "diffusivity", 1, "um^2/h"),
        (FICKIAN, KINETICS, "kinetics.activation_energy", "kinetics.rate_constant", 0.3, "A/m^2"),
        (ANATASE, {}, "lattices.0.activation_energy", "lattices.0.diffusivity", 1e-20, "m^2/s"),
        (LFP, {}, "interface.activation_energy", "interface.mobility", 1e-13, "m*mol/(J*s)"),
    ],
)
def test_any_rate_follows_arrhenius(case, keys, energy, rate, value, unit):
    step, keys = "Discharge at 1C for 10 min", keys | {"temperature": "273.15 K"}
    factor = np.exp(40e3 / GAS * (1 / 298.15 - 1 / 273.15))
    cold = run(case, step, **keys, **{f"material.{energy}": "40 kJ/mol"})
    assert voltage_gap(cold, run(case, step, **keys, **{f"material.{rate}": f"{value * factor} {unit}"})) < 1e-6
    assert voltage_gap(cold, run(case, step, **keys)) > 1e-4


@pytest.mark.parametrize("population", [None, {"radii": ["1 um", "1 um"]}])
def test_temperature_follows_its_table(population, tmp_path):
    """A uniform particle has Butler-Volmer's overpotential at each moment, and a narrow peak is not stepped over."""
    rows = [[0, 25], [500, 25], [1000, 60], [1400, 60], [1401, 0], [1402, 60]]
    kinetics = {"exchange_current": "0.05 A/m^2", "activation_energy": "30 kJ/mol"}
    keys = {"temperature": {"table": rows, "unit": "degC"}, "particle__dimension": 0, "population": population}
    keys |= {"material__kinetics": kinetics, "material__entropic_coefficient": "0.2 mV/K"}
    result = run(FICKIAN, "Discharge at 0.5C for 700 s", "Discharge at 0.5C for 1000 s", output=tmp_path, **keys)
    T = np.interp(result.time, *np.transpose(rows)) + 273.15
    i, i0 = 0.5 / 3600 * 20000 * 96485.332 * R / 3, 0.05 * np.exp(30e3 / GAS * (1 / 298.15 - 1 / T))
    exact = 4 - result.filling + 2e-4 * (T - 298.15) - 2 * GAS * T / 96485.332 * np.arcsinh(i / i0 / 2)
    assert result.curve["Temperature / K"] == pytest.approx(T) and T.min() < 274
    assert result.voltage == pytest.approx(exact, abs=5e-4)
    assert run(tmp_path / "case.toml").voltage.tolist() == result.voltage.tolist()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"table": [[0, 25], [1, 30]]}, "and a unit"),
        ({"table": [[0, 25], [1, 30]], "unit": "K"}, "outside 100"),
        ({"table": [[1, 300], [1, 310]], "unit": "K"}, "does not rise after 1 s"),
        ({"tabel": [], "unit": "K"}, "Did you mean 'table'"),
    ],
)
def test_a_bad_table_of_temperatures(table, message):
    with pytest.raises(pfbattery.InputError, match=f"temperature: .*{message}"):
        run(FICKIAN, "Rest for 1 s", temperature=table)


@pytest.mark.parametrize(("unit", "energy"), [("J/mol", "40 kJ/mol"), ("eV", f"{40e3 / 96485.332} eV")])
def test_a_users_activation_energy_may_be_molar_or_not(unit, energy):
    class Activated(Model):
        barrier: Annotated[float, Unit(unit)]

        def equations(self, particle):
            return [fickian(particle), Output("Factor / 1", particle.activation("barrier") * particle.dV)]

    case = {"material": HOST | {"model": Activated, "barrier": energy}, "particle": FICKIAN["particle"]}
    factor = run(case, "Rest for 1 s", temperature="330 K").curve["Factor / 1"]
    assert factor == pytest.approx(np.exp(40e3 / GAS * (1 / 298.15 - 1 / 330)))
