"""The heat balance against exact solutions, the first law, and PyBaMM."""

import numpy as np
import pytest
from ufl import dot, grad

import pfbattery
from pfbattery import InputError
from pfbattery.constants import FARADAY, GAS_CONSTANT
from pfbattery.modelling import Equation, Heat, Model

TIME, VOLTAGE, CURRENT, T = "Test Time / s", "Voltage / V", "Current / A", "Temperature / K"
SOLUTION = {
    "model": "diffusion",
    "density": "4 g/cm^3",
    "site_density": "25000 mol/m^3",
    "potential": "3.8 - 0.4*c - 0.03*ln(c/(1 - c))",
    "diffusivity": "1e-15 m^2/s",
}
REAL = SOLUTION | {
    "entropic_coefficient": {"formula": "0.3*c - 0.2", "unit": "mV/K"},
    "activation_energy": "30 kJ/mol",
    "kinetics": {"rate_constant": "2 A/m^2"},
}
COOLED = {"transfer_coefficient": "10 W/(m^2*K)", "area": "0.01 cm^2"}  # 1e-5 W/K, for the usual 1e-3 J/K
LAYER = {"thickness": "60 µm", "porosity": 0.3, "active_fraction": 0.6, "slabs": 3, "resolution": 6}
POROUS = {
    "electrode": LAYER | {"conductivity": "0.1 S/m"},
    "separator": {"thickness": "20 µm", "porosity": 0.5, "resolution": 3},
    "electrolyte": {"cation_diffusivity": "2e-10 m^2/s", "anion_diffusivity": "3e-10 m^2/s"},
}


def sphere(radius, voltage, **keys):
    return {"shape": "sphere", "radius": radius, "initial_voltage": f"{voltage} V"} | keys


def run(steps, output=None, **tables):
    case = {"material": SOLUTION, "particle": sphere("2 µm", 3.8), "heat": COOLED, "protocol": {"steps": steps}}
    return pfbattery.run({key: own for key, own in (case | tables).items() if own is not None}, output)


def resistor(steps, output=None, **tables):
    """At 0.1 mA it gives off 1e-5 W and nothing else, which warms it by 1 K with a time constant of 100 s."""
    return run(steps, output, cell={"resistance": "1 kohm"}, **tables)


def test_a_resistance_warms_the_cell_exponentially():
    curve = resistor(["Discharge at 0.1 mA for 5 min"]).curve
    assert curve[T] == pytest.approx(299.15 - np.exp(-curve[TIME] / 100), abs=2e-3)
    assert curve["Ohmic Heat / W"] == pytest.approx(1e-5, rel=1e-6)
    assert curve["Heat Released / J"][-1] == pytest.approx(3e-3, rel=1e-6)
    assert not curve["Reaction Heat / W"].any() and "Mixing Heat / W" not in curve


def test_the_cell_lags_behind_a_ramp_of_its_surroundings():
    ramp = {"table": [[0, 300], [1000, 310]], "unit": "K"}
    curve = run(["Rest for 900 s"], temperature=ramp, heat=COOLED | {"initial_temperature": "305 K"}).curve
    t = curve[TIME]
    assert curve[T] == pytest.approx(300 + 0.01 * (t - 100) + 6 * np.exp(-t / 100), abs=5e-3)


def test_an_insulated_cell_follows_its_isentrope():
    material = SOLUTION | {"entropic_coefficient": "-0.1 mV/K"}
    heat = {"transfer_coefficient": "0 W/(m^2*K)", "capacity": "2 mJ/K"}
    curve = run(["Discharge at 0.1 mA for 30 min"], material=material, heat=heat).curve
    assert curve[T] == pytest.approx(298.15 * np.exp(1e-4 * curve[TIME] * 1e-4 / 2e-3), abs=2e-3)


def test_a_lattice_gives_the_heat_of_its_ideal_entropy_and_of_its_overpotential():
    particle = sphere("30 nm", 3.55, dimension=0)
    tables = {"material": {"preset": "lfp-phase-field"}, "particle": particle}
    curve = run(["Discharge at 1C for 30 min"], **tables).curve
    c, current = curve["Filling / 1"], -curve[CURRENT]
    expected = current * GAS_CONSTANT * curve[T] / FARADAY * np.log(c / (1 - c))
    assert curve["Entropic Heat / W"] == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())
    assert (curve["Reaction Heat / W"] > 0).all()


def test_a_foils_overpotential_is_reaction_heat():
    curve = run(["Discharge at 1 mA for 10 s"], **POROUS, lithium={"exchange_current": "2 A/m^2"}, heat=FIXED).curve
    overpotential = 2 * GAS_CONSTANT * 298.15 / FARADAY * np.arcsinh(10 / 4)
    assert curve["Reaction Heat / W"][0] == pytest.approx(1e-3 * overpotential, rel=1e-3)
    assert 0 < curve["Ohmic Heat / W"][0] < 0.2 * curve["Reaction Heat / W"][0]


FIXED = {"transfer_coefficient": "1000 W/(m^2*K)"}
ANODE = {"material": REAL | {"potential": "0.3 - 0.2*c"}, "particle": sphere("2 µm", 0.12), "electrode": LAYER}
FAST, SLOW = ("1C", "20 min"), ("0.1C", "5 h")
CURVED = {"preset": "lfp-zhu-b", "alpha": {"potential": "3.35 - 0.03*ln(x/(1 - x) + 1e-5)"}}
REST_STATE = {"preset": "lfp-zhu-b", "kinetics": {"law": "rest-state", "exchange_current": "0.05 A/g"}}


def cycle(voltage, pace, material, particle, *, slow=False, **tables):
    tables |= {"material": {"preset": material} if isinstance(material, str) else material, "particle": particle}
    return pytest.param(voltage, pace, tables, marks=[pytest.mark.slow] * slow)


CYCLES = {
    "diffusion": cycle(3.8, FAST, REAL, sphere("2 µm", 3.8), cell={"resistance": "100 ohm"}),
    "population": cycle(3.8, FAST, REAL, sphere("2 µm", 3.8), population={"radii": ["1 µm", "2 µm"]}, slow=True),
    "half cell": cycle(3.8, FAST, REAL, sphere("2 µm", 3.8), **POROUS, slow=True),
    "full cell": cycle(3.68, FAST, REAL, sphere("2 µm", 3.8), **POROUS, anode=ANODE),
    "two lattices": cycle(2.0, ("0.2C", "2 h"), "anatase", sphere("20 nm", 2.0)),
    "phase field": cycle(3.55, FAST, "lfp-phase-field", sphere("30 nm", 3.55), slow=True),
    "staging": cycle(0.25, FAST, "graphite", sphere("50 nm", 0.25), slow=True),
    "tracked front": cycle(3.6, SLOW, "lfp-zhu-b", sphere("250 nm", 3.6)),
    "curved isotherm": cycle(3.6, SLOW, CURVED, sphere("250 nm", 3.6), slow=True),
    "rest state": cycle(3.6, SLOW, REST_STATE, sphere("250 nm", 3.6), slow=True),
    "captured front": cycle(
        3.6, SLOW, "lfp-zhu-b", sphere("250 nm", 3.6, shape="cylinder", dimension=2, resolution=8), slow=True
    ),
}


@pytest.mark.parametrize(("voltage", "pace", "tables"), CYCLES.values(), ids=CYCLES)
def test_a_closed_cycles_heat_is_the_work_lost(voltage, pace, tables):
    rate, time = pace
    steps = [f"Discharge at {rate} for {time}", f"Charge at {rate} until {voltage} V", f"Hold at {voltage} V for 200 h"]
    heat = COOLED | {"mixing": True, "area": "0.3 cm^2" if "electrode" in tables else "0.01 cm^2"}
    curve = run(steps, heat=heat, **tables).curve
    # The net charge is zero, and taking it out keeps the error of its quadrature from counting at the whole voltage.
    work = np.trapezoid((curve[VOLTAGE] - voltage) * curve[CURRENT], curve[TIME])
    parts = sum(curve[f"{name} Heat / W"] for name in ("Ohmic", "Reaction", "Entropic", "Mixing"))
    found = curve["Heat Released / J"][-1], np.trapezoid(parts, curve[TIME])
    assert np.ptp(curve[T]) > 0.05
    assert found == pytest.approx((work, work), rel=1e-3)


class Fickian(Model):
    stated: bool = False

    def equations(self, particle):
        c, v = particle.field("c", particle.initial_filling)
        D = 1e-15 * particle.arrhenius(5e-20, 298.15)
        j = particle.reaction(c, 3.8 - 0.4 * c + 1e-4 * (particle.T - 298.15), entropic=1e-4)
        rate = D * dot(grad(c), grad(v)) * particle.dx - j * v * particle.ds
        lithium = Equation(unknown=c, storage=c * v * particle.dV, rate=rate, lithium=True)
        return [lithium, Heat(0.4 * D * dot(grad(c), grad(c)) * particle.dx)] if self.stated else [lithium]


class Stating(Fickian):
    stated: bool = True


@pytest.mark.parametrize("model", [Fickian, Stating])
def test_a_users_model_has_the_heat_of_mixing_of_a_parabolic_profile(model):
    material = {"model": model, "density": "4 g/cm^3", "site_density": "25000 mol/m^3"}
    particle = {"shape": "sphere", "radius": "1 µm", "initial_filling": 0.1}
    heat = FIXED | {"mixing": True}
    curve = run(["Discharge at 1C for 30 min"], material=material, particle=particle, heat=heat).curve
    current = -curve[CURRENT][-1]
    assert curve["Mixing Heat / W"][-1] == pytest.approx(current * 0.4 * 1e-12 / (15 * 1e-15 * 3600), rel=5e-3)
    assert curve["Entropic Heat / W"][-1] == pytest.approx(-current * 298.15 * 1e-4, rel=1e-3)


def test_steps_and_groups_end_at_a_temperature():
    pulses = {"until": "25.7 °C", "steps": ["Discharge at 0.1 mA for 20 s", "Rest for 1 s"]}
    steps = ["Discharge at 0.1 mA for 1 h or until 25.5 degC", "Rest until 298.4 K", pulses]
    result = resistor([*steps, "Discharge at 0.1 mA for 1 h or until 25.1 degC"])
    curve = result.curve
    ends = np.flatnonzero(np.diff(curve["Step Count / 1"]))
    assert curve[TIME][ends[:2]] == pytest.approx([100 * np.log(2), 200 * np.log(2)], rel=5e-3)
    assert curve[T][-1] == pytest.approx(298.85, abs=2e-4)
    assert "25.1 degC is already met" in result.summary["stop_reason"]


@pytest.mark.parametrize(
    "tables", [{}, pytest.param({"population": {"radii": ["1 µm", "2 µm"]}}, marks=pytest.mark.slow)]
)
def test_a_run_starts_from_another_with_or_without_heat(tmp_path, tables):
    steps = ["Discharge at 0.1 mA for 100 s"]
    resistor(steps, tmp_path / "a", heat=None, **tables)
    warm = resistor(steps, tmp_path / "b", start_from=tmp_path / "a", **tables).curve
    on = resistor(steps, tmp_path / "c", start_from=tmp_path / "b", heat=COOLED | {"mixing": True}, **tables).curve
    off = resistor(steps, start_from=tmp_path / "c", heat=None, **tables).curve
    assert warm[T][0] == pytest.approx(298.15) and on[T][0] == pytest.approx(warm[T][-1]) and warm[T][-1] > 298.7
    assert on["Heat Released / J"][0] == pytest.approx(0, abs=1e-9)
    assert off[VOLTAGE][0] == pytest.approx(on[VOLTAGE][-1], abs=1e-5)


@pytest.mark.parametrize(
    ("step", "tables", "message"),
    [
        ("Discharge at 1C until 3 V or 45 degC", {"heat": None}, "45 degC needs the cell's heat balance"),
        ("Rest until 45 K", {}, "between 100 K and 2000 K"),
        ("Rest for 1 s", {"heat": {"mixing": True}}, "mixing belongs to the heat balance"),
        ("Rest for 1 s", {"heat": {"transfer_coefficient": "10 W/K"}}, "heat.transfer_coefficient"),
        (
            "Rest for 1 s",
            {
                "heat": FIXED | {"mixing": True},
                "material": {"preset": "lfp-kasavajjula"},
                "particle": {"shape": "slab", "radius": "400 nm", "initial_filling": 0.001},
            },
            "heat.mixing: this model",
        ),
    ],
)
def test_bad_input_is_named(step, tables, message):
    with pytest.raises(InputError, match=message):
        run([step], **tables)


def test_a_pouch_cell_warms_as_in_pybamm(shared_data):
    folder = shared_data / "bpx/cases/nmc_2C_heat"
    curve, reference = (
        pfbattery.run(folder / "case.toml").curve,
        np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1),
    )
    assert np.interp(reference[:, 0], curve[TIME], curve[T]) == pytest.approx(reference[:, 3], abs=0.02)
