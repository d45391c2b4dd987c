"""A real cell's parts against exact solutions, in every kind of cell."""

import numpy as np
import pytest
from differences import errors
from instrument import LFP
from scipy.integrate import solve_ivp
from sensitive_cases import ANODE, POROUS, SHARP, case
from stopping import same_files, stopped
from support import FARADAY, FICKIAN, ROOT, command, read_curve, run

import pfbattery
from pfbattery.case import load
from pfbattery.results.curve import DOUBLE_LAYER, FIRST_LOSS, SIDE_CHARGE

CAPACITY = FARADAY * 20000 / 3000 * 1e-6  # C, of 1 mg. The potential falls by 1 V over that, so these are farads too.
THERMAL = 8.314462618 * 298.15 / FARADAY
# Lithium spreads at once, so the particle is a capacitor at 4 V − x.
EVEN = FICKIAN | {"material": FICKIAN["material"] | {"diffusivity": "1e-9 m^2/s"}, "solver": {"tolerance": 1e-7}}
KINETIC = FICKIAN["material"] | {"kinetics": {"exchange_current": "0.1 A/g"}}
PAIRS = {
    "fast": {"resistance": "40 ohm", "time_constant": "30 s"},
    "slow": {"resistance": "60 ohm", "time_constant": "10 min"},
}
SIDE = {"current": "5 uA", "potential": "3.7 V", "transfer_coefficient": 0.2}
LAYER = {"double_layer": "20 mF", "double_layer_in_time": True}
ALL = {"resistance": "30 ohm", "rc_pairs": PAIRS, "side_reaction": SIDE, "first_charge_loss": 0.3, "active_share": 0.8}
ALL |= LAYER
HALF_FULL = {"shape": "sphere", "radius": "1 um", "initial_filling": 0.5, "resolution": 8}
BLEND = {"second": {"material": KINETIC, "particle": HALF_FULL | {"initial_filling": 0.45}, "active_fraction": 0.1}}
KINDS = {
    "particle": {},
    "population": {"population": {"log_spread": 0.5, "count": 3}},
    "half cell": POROUS,
    "full cell": POROUS | {"anode": ANODE | {"particle": HALF_FULL}},
    "blend": POROUS | {"blend": BLEND},
    "heat": {"heat": {"transfer_coefficient": "1 W/(m^2*K)", "area": "1 cm^2", "capacity": "0.05 J/K"}},
    "sharp": {"material": LFP, "particle": SHARP | {"shape": "sphere", "radius": "250 nm", "initial_voltage": "3.3 V"}},
    "lattice": {"material": {"preset": "anatase"}, "particle": HALF_FULL | {"radius": "20 nm", "resolution": 40}},
    "cube": {"particle": HALF_FULL | {"shape": "cube", "resolution": 3}},
}
CYCLE = "Charge at 0.5C for 20 min", "Rest for 5 min", "Discharge at 0.5C for 10 min", "Charge at 0.5C for 5 min"


def kinds(*names, quick=("particle",)):
    marked = [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in names or KINDS]
    return pytest.mark.parametrize("kind", marked)


def real(kind, *steps, tolerance=1e-5, period=10):
    return case(KINETIC, HALF_FULL, *steps or CYCLE, tolerance=tolerance, period=period, cell=ALL) | KINDS[kind]


def test_pairs_charge_and_relax_exponentially():
    result = run(EVEN, "Discharge at 0.1 mA for 10 min", "Rest for 20 min", cell__rc_pairs=PAIRS)
    on, off = np.minimum(result.time, 600), np.maximum(result.time - 600, 0)
    drop = sum(1e-4 * R * -np.expm1(-on / tau) * np.exp(-off / tau) for R, tau in ((40, 30), (60, 600)))
    assert result.voltage == pytest.approx(3.8 - 1e-4 * on / CAPACITY - drop, abs=3e-6)


@kinds(quick=("particle", "population"))
def test_a_pair_follows_the_mean_filling(kind):
    given = real(kind, *CYCLE[:3], tolerance=1e-6) | {"cell": {"first_charge_loss": 0.3, "rc_pairs": PAIRS}}
    constant, varying = run(given), run(given, cell__rc_pairs__slow__factor="1 + 4*x")
    amperes, time = 0.5 * load(given).capacity / 3600, constant.time
    jumps = ((0, 1), (1200, -1), (1500, -1))
    through = amperes * sum(sign * -np.expm1(-np.maximum(time - at, 0) / 600) for at, sign in jumps)
    more = 60 * 4 * constant.filling * through
    assert varying.voltage - constant.voltage == pytest.approx(more, abs=2e-3 * np.abs(more).max())


def test_a_varying_pair_has_sensitivities_a_spectrum_and_a_second_run(tmp_path):
    table = {"table": [[0, 1.0], [0.4, 5.0], [1, 2.0]]}
    cell = {"cell": {"rc_pairs": {"a": PAIRS["fast"] | {"factor": table}}}}
    reaches = {"cell.rc_pairs.a.factor.table.1.1": 5e-3, "particle.initial_filling": 1e-3}
    for key, found in errors(real("particle", tolerance=1e-8, period=5) | cell, reaches).items():
        assert max(found.values()) < 1e-3, (key, found)

    bare = real("particle", "Charge at 0.5C for 12 min", "Rest for 2 h") | {"cell": {}}
    run(bare, output=tmp_path)
    later = run(real("particle", "Discharge at 0.5C for 1 min") | cell, start_from=str(tmp_path))
    steps = "Discharge at 0.5C for 1 min"
    at_once = run(real("particle", steps) | cell, particle__initial_filling=0.4)
    assert later.voltage == pytest.approx(at_once.voltage, abs=5e-5)

    spectrum = {"protocol": {"steps": ["Impedance from 1 Hz to 1 mHz"]}}
    without, with_it = (run(bare | spectrum | own, start_from=str(tmp_path)).spectra for own in ({}, cell))
    added = 5 * 40 / (1 + (2 * np.pi * without["Frequency / Hz"] * 30) ** 2)
    assert with_it["Real Impedance / ohm"] - without["Real Impedance / ohm"] == pytest.approx(added, abs=1e-3)


def test_a_pair_with_no_time_constant_is_a_resistance():
    pair = {"only": {"resistance": "40 ohm*cm^2", "time_constant": "0 s"}}
    result = run(EVEN, "Discharge at 0.1 mA for 10 min", cell__rc_pairs=pair, cell__area="2 cm^2")
    assert result.voltage == pytest.approx(3.8 - 1e-4 * (result.time / CAPACITY + 20), abs=1e-6)


@pytest.mark.parametrize(("current", "alpha"), [(2e-5, 0.5), (-2e-5, 0.5), (2e-5, 0.0), (-2e-5, 0.0)])
def test_a_side_reaction_moves_a_resting_cell_as_tafel_says(current, alpha):
    side = {"current": f"{current} A", "potential": "3.8 V", "transfer_coefficient": alpha}
    result = run(EVEN, "Rest for 1 h", cell__side_reaction=side, cell__resistance="1 kohm")
    leak, slope = current * result.time / CAPACITY, np.sign(current) * alpha / THERMAL
    fall = np.log1p(slope * leak) / slope if alpha else leak
    assert result.voltage == pytest.approx(3.8 - fall, abs=3e-6)
    assert result.summary["side_reaction_charge_Ah"] == pytest.approx(fall[-1] * CAPACITY / 3600, rel=1e-4)
    assert result.summary["charging_capacity_Ah"] == result.summary["discharging_capacity_Ah"] == 0


def test_only_the_first_charge_loses_however_it_is_broken_up():
    steps = ["Discharge at 1C for 36 min", *["Charge at 1C for 18 min", "Rest for 1 h"] * 2]
    steps += ["Discharge at 1C for 18 min", "Charge at 1C for 36 min"]
    result = run(EVEN, *steps, cell__first_charge_loss=0.4)
    ends = result.filling[np.diff(result.step, append=-1) != 0]
    assert ends == pytest.approx([0.8, 0.62, 0.62, 0.44, 0.44, 0.74, 0.14], abs=1e-6)
    assert result.summary["first_charge_loss_Ah"] == pytest.approx(0.24 * CAPACITY / 3600, rel=1e-5)
    assert result.summary["charging_capacity_Ah"] == pytest.approx(1.2 * CAPACITY / 3600, rel=1e-6)


def test_cycles_counts_the_charge_at_the_terminals(tmp_path):
    steps = ["Charge at 1C until filling 0.05", "Rest for 1 h", "Discharge at 1C until filling 0.2"] * 2
    result = run(EVEN, *steps, output=tmp_path, cell__first_charge_loss=0.4)
    for given in (result, tmp_path):
        found = pfbattery.cycles(given).half_cycles["capacity_Ah"] * 3600 / CAPACITY
        assert found == pytest.approx([0.25, 0.15, 0.15, 0.15], rel=1e-4)


def test_a_brief_discharge_does_not_end_the_first_charge():
    steps = "Charge at 1C for 6 min", "Discharge at 1C for 3.6 s", "Charge at 1C for 3 min"
    lost = run(EVEN, *steps, cell__first_charge_loss=0.4).summary["first_charge_loss_Ah"]
    assert lost == pytest.approx(0.4 * (0.1 + 0.05 * np.exp(-0.1)) * CAPACITY / 3600, rel=1e-4)


@kinds("particle", "population", quick=("particle", "population"))
def test_a_current_step_first_charges_the_double_layer(kind):
    """With little current the reaction is a resistance between two capacitors."""
    cell = LAYER | {"resistance": "30 ohm"}
    even = EVEN | {"solver": {"tolerance": 1e-9}} | KINDS[kind]
    kinetics = {"exchange_current": "0.1 A/g", "law": "butler-volmer"}
    result = run(even, "Discharge at 1 uA for 30 s", material__kinetics=kinetics, cell=cell)
    R, both = THERMAL / 1e-4, CAPACITY + 0.02
    rise = -np.expm1(-result.time * both / (R * 0.02 * CAPACITY))
    drop = 1e-6 * (30 + result.time / both + R * (CAPACITY / both) ** 2 * rise)
    assert 3.8 - result.voltage == pytest.approx(drop, rel=1e-3)
    assert result.curve[DOUBLE_LAYER][-1] == pytest.approx(-0.02 * (drop[-1] - 30e-6) / 3600, rel=1e-3)


@pytest.mark.parametrize("ohms", [300, 1e-3, 0])
def test_a_voltammogram_with_a_double_layer_a_resistance_and_a_leak(ohms):
    cell = LAYER | {"resistance": f"{ohms} ohm", "side_reaction": {"current": "20 uA"}}
    result = run(EVEN, "Sweep to 3.9 V at 0.1 mV/s", "Sweep to 3.7 V at 0.1 mV/s", cell=cell)
    both, late = CAPACITY + 0.02, np.maximum(result.time - 1000, 0)
    rises = [-np.expm1(-time / (ohms * both + 1e-9)) for time in (result.time, late)]
    exact = (1e-4 * both + 2e-5) * rises[0] - 2e-4 * both * rises[1]
    settled = (result.time > 1) & ((late == 0) & (result.step == 1) | (late > 1))
    assert result.current[settled] == pytest.approx(exact[settled], abs=3e-8)
    assert result.summary["lithium_balance_error"] < 1e-7


def test_all_parts_together_follow_their_equations():
    def rates(_, state, current):
        V, fast, slow = state
        kept = 0.7 * current - 5e-6 * np.exp(0.2 * (V - 3.7) / THERMAL)
        return kept / (0.8 * CAPACITY + 0.02), (40 * current - fast) / 30, (60 * current - slow) / 600

    result = run(EVEN, "Charge at 0.1 A/g for 10 min (10 s period)", cell=ALL)
    states = solve_ivp(rates, (0, 600), (3.8, 0, 0), args=(1e-4,), t_eval=result.time, rtol=1e-10, atol=1e-12).y
    assert result.voltage == pytest.approx(states.sum(axis=0) + 30e-4, abs=3e-6)


def test_a_spread_of_sizes_lags_by_its_mean_square_radius():
    """Long after the start all sizes fill alike, and the surfaces are fuller than the mean by I·⟨R²⟩/15D."""
    result = run(FICKIAN, "Discharge at 0.1C for 5 h", population={"log_spread": 0.4}, solver__tolerance=1e-6)
    sizes = load(FICKIAN | {"population": {"log_spread": 0.4}, "protocol": {"steps": ["Rest for 1 s"]}})
    logs = np.log(sizes.population.sizes(1e-6, 1))
    assert (logs.size, logs.mean(), logs.std()) == pytest.approx((5, 0, 0.4))
    assert 4 - result.voltage[-1] - result.filling[-1] == pytest.approx(0.1 / 15 * np.exp(2 * logs).mean(), rel=3e-3)


@kinds(quick=("particle", "full cell"))
def test_the_charge_is_accounted_for(kind):
    given = real(kind, *CYCLE, "Sweep to 3.5 V at 1 mV/s" if kind != "lattice" else "Hold at 1.8 V for 1 min")
    if kind == "lattice":
        given["cell"] = ALL | {"side_reaction": SIDE | {"potential": "1.8 V"}}
    result, amount = run(given), load(given).capacity / 3600
    summary, diverted = result.summary, [result.curve[name][-1] for name in (SIDE_CHARGE, FIRST_LOSS, DOUBLE_LAYER)]
    passed = summary["discharging_capacity_Ah"] - summary["charging_capacity_Ah"]
    assert (result.filling[-1] - result.filling[0]) * amount == pytest.approx(passed + sum(diverted), abs=1e-6 * amount)
    assert diverted[1] == pytest.approx(0.3 * amount / 6, rel=2e-3) and all(diverted)
    assert max(value for name, value in summary.items() if name.endswith("balance_error")) < 1e-6


@kinds("particle", "population", "half cell", "full cell")
def test_a_spectrum_has_the_pairs_and_the_same_double_layer(kind):
    given = real(kind) | {"protocol": {"steps": ["Impedance from 1 kHz to 1 mHz"]}}
    bare = run(given | {"cell": {"double_layer": "20 mF", "active_share": 0.8}}).spectra
    whole = run(given, cell__side_reaction=None).spectra
    frequency = bare["Frequency / Hz"]
    bare, whole = (own["Real Impedance / ohm"] + 1j * own["Imaginary Impedance / ohm"] for own in (bare, whole))
    pairs = sum(R / (1 + 2j * np.pi * frequency * tau) for R, tau in ((40, 30), (60, 600)))
    assert whole == pytest.approx(bare + 30 + pairs, rel=1e-4)


def test_a_spectrum_has_the_side_reaction_as_a_conductance():
    side = {"current": "0.1 mA", "potential": "3.8 V", "transfer_coefficient": 0.5}
    found = run(EVEN, "Impedance from 10 mHz to 0.1 mHz", cell__side_reaction=side).spectra
    exact = 1 / (0.5e-4 / THERMAL + 2j * np.pi * found["Frequency / Hz"] * CAPACITY)
    assert found["Real Impedance / ohm"] + 1j * found["Imaginary Impedance / ohm"] == pytest.approx(exact, rel=1e-4)


@kinds("particle", "population", "half cell", "full cell", "sharp")
def test_sensitivities_match_central_differences(kind):
    keys = ["rc_pairs.fast.resistance", "rc_pairs.slow.time_constant", "first_charge_loss", "active_share"]
    keys += ["double_layer", "side_reaction.current", "side_reaction.transfer_coefficient"]
    reaches = {f"cell.{key}": 5e-3 for key in keys} | {"particle.initial_filling": 1e-3}
    if kind == "sharp":  # These move a birth, near which a wider difference is not linear.
        reaches |= {"cell.first_charge_loss": 1e-3, "cell.active_share": 1e-3, "particle.initial_filling": 1e-4}
    given = real(kind, *CYCLE, tolerance=1e-8, period=5)
    if kind == "population":
        reaches["population.log_spread"] = 5e-3
    if kind == "sharp":
        given["particle"] = {"shape": "sphere", "radius": "250 nm", "resolution": 36, "initial_filling": 0.8}
    for key, found in errors(given, reaches).items():
        assert max(found.values()) < 1e-3, (key, found)


def test_parts_of_size_zero_change_nothing_and_have_a_sensitivity():
    cell = {"rc_pairs": {"a": {"resistance": "0 ohm", "time_constant": "1 min"}}, "first_charge_loss": 0}
    cell |= {"side_reaction": {"current": "0 A"}, "double_layer": "0 F", "double_layer_in_time": True}
    keys = ["cell.rc_pairs.a.resistance", "cell.first_charge_loss", "cell.side_reaction.current", "cell.double_layer"]
    given = EVEN | {"cell": cell, "protocol": {"steps": ["Charge at 0.1 mA for 10 min"]}}
    result = pfbattery.run(given, sensitivities=keys)
    time, rise = result.time, 1e-4 * result.time / CAPACITY
    assert result.voltage == pytest.approx(3.8 + rise, abs=1e-6)
    for key, exact in zip(keys, (-1e-4 * np.expm1(-time / 60), -rise, -time / CAPACITY, -rise / CAPACITY), strict=True):
        found = result.sensitivities[key]["Voltage / V"][1:]  # The least double layer takes all of the first instant.
        assert found == pytest.approx(exact[1:], abs=1e-2 * np.abs(exact).max()), key


@kinds("particle", "full cell", "heat")
def test_a_run_resumes_and_another_starts_from_it(kind, tmp_path):
    given = real(kind) | {"protocol": {"steps": [*CYCLE[:3], f"{CYCLE[3]} (10 s period)"]}}
    whole = run(given, output=tmp_path / "whole")
    assert not stopped(given, tmp_path / "broken", 60)
    resumed = pfbattery.run(given, tmp_path / "broken", resume=True, plots=False)
    same_files(tmp_path / "whole", tmp_path / "broken")
    assert resumed.summary["first_charge_loss_Ah"] == whole.summary["first_charge_loss_Ah"]

    run(real(kind, *CYCLE[:3]), output=tmp_path / "first")
    later = run(real(kind, CYCLE[3]), start_from=str(tmp_path / "first"))
    assert later.voltage == pytest.approx(whole.voltage[whole.step == 4], abs=1e-4)
    assert later.summary["first_charge_loss_Ah"] < 1e-3 * whole.summary["first_charge_loss_Ah"]

    bare = real(kind, "Rest for 1 min") | {"cell": {"active_share": 0.8}}
    assert run(bare, output=tmp_path / "bare", start_from=str(tmp_path / "whole")).filling[0] == pytest.approx(
        whole.filling[-1]
    )
    assert run(given, start_from=str(tmp_path / "bare")).summary["first_charge_loss_Ah"] == pytest.approx(
        whole.summary["first_charge_loss_Ah"], rel=1e-3
    )


def test_the_true_parameters_redraw_the_coin_cell():
    """By its own voltages and currents the file lacks 0.2 to 0.3 % of its lithium from the end of the charge on. That
    shows where the potential is steep, so only the plateaus can be redrawn to the noise of 0.1 mV.
    """
    measured = pfbattery.read(ROOT / "tests" / "data" / "synthetic" / "lfp_gitt_coin_cell.csv")
    material = {
        "preset": "lfp-zhu-b",
        "alpha": {"diffusivity": "5e-16 m^2/s"},
        "beta": {"diffusivity": "1.5e-16 m^2/s"},
        "interface": {"mobility": "2e-14 m*mol/(J*s)", "driving_force": "nernst"},
    }
    pairs = {f"{R}": {"resistance": f"{R} ohm", "time_constant": f"{tau} s"} for R, tau in ((40, 300), (60, 5000))}
    side = {"current": "1.5 uA", "potential": "3.45 V", "transfer_coefficient": np.log(10) * THERMAL / 0.25}
    given = {
        "material": material,
        "particle": {"shape": "sphere", "radius": "600 nm", "initial_filling": 0.8158},
        "cell": {"active_mass": "10 mg", "resistance": "30 ohm", "rc_pairs": pairs, "side_reaction": side},
        "protocol": {"measurement": measured},
    }
    error, hours = run(given).voltage - measured.voltage, measured.time / 3600
    plateaus = (hours < 23) | ((hours > 28) & (hours < 60)) | ((hours > 91) & (hours < 135))
    assert np.median(np.abs(error)) < 0.15e-3
    assert np.sqrt(np.mean(error[plateaus] ** 2)) < 0.17e-3


@pytest.mark.slow
def test_two_ranks_give_the_same_curve(tmp_path):
    given = real("full cell") | {"cell": ALL | {"rc_pairs": {"a": PAIRS["fast"] | {"factor": "1 + 4*x"}}}}
    (tmp_path / "case.toml").write_text(load(given).toml())
    done = command("run", tmp_path / "case.toml", "-o", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    assert read_curve(tmp_path / "out" / "curve.csv")["Voltage / V"] == pytest.approx(run(given).voltage, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cell__rc_pairs__a__resistance": "1 ohm"}, "time_constant"),
        ({"cell__rc_pairs": {"a.b": PAIRS["fast"]}}, "cannot be a part of a key"),
        ({"cell__rc_pairs": {"a": PAIRS["fast"] | {"resistance": "1 ohm*m^2"}}}, "cell.area is missing"),
        ({"cell__side_reaction": {"current": "1 uA", "transfer_coefficient": 0.5}}, "potential is missing"),
        ({"cell__rc_pairs": {"a": PAIRS["fast"] | {"factor": "1 - 2*x"}}}, "must be above zero"),
        ({"cell__first_charge_loss": 40}, "first_charge_loss"),
        ({"cell__active_share": 0}, "active_share"),
        ({"cell__double_layer_in_time": True}, "double_layer is missing"),
        ({"cell__double_layer": "1 mF"}, "double_layer_in_time"),
        ({"population": {"log_spread": 0.5, "spread": "1 nm"}}, "exclude each other"),
        ({"population": {"log_spread": 0.5, "count": 1}}, "count of 2 or more"),
    ],
)
def test_bad_parts_are_refused(keys, message):
    with pytest.raises(pfbattery.InputError, match=message):
        run(EVEN, "Rest for 1 s", **keys)


def test_a_constant_leak_is_written_as_it_can_be_read(tmp_path):
    first = run(EVEN, "Rest for 1 h", output=tmp_path, cell__side_reaction__current="1 uA")
    assert run(tmp_path / "case.toml").voltage == pytest.approx(first.voltage)
