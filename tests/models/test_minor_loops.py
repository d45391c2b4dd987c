"""An accommodation energy that follows the newly formed phase."""

import random

import numpy as np
import pytest
from stopping import same_files, stopped
from support import FARADAY, LEVEL, LFP, beta_fraction, random_two_phase_case, run

import pfbattery
from pfbattery.fronts.reversals import DEPTH, Reversals

# f rises by 500 J/mol as the new phase fills the particle.
INTERFACE = {"accommodation": "100 + 500*(1 - l)", "accommodation_follows": "new-phase"}
CASE = LFP | {"material": LFP["material"] | {"interface": LFP["material"]["interface"] | INTERFACE}}


def slowly(*fillings):
    rising = np.diff(fillings, prepend=0) > 0
    return [
        f"{'Discharge' if up else 'Charge'} at 1e-6C until filling {x}" for up, x in zip(rising, fillings, strict=True)
    ]


def newly_formed(result):
    """At the end of each step, as the driving force at rest tells it; and the β fraction there."""
    ends = np.flatnonzero(np.diff(result.step, append=0))
    E = result.voltage[ends]
    g = FARADAY * ((6.04 - E) / 3.42 - (3.68 - E) / 5.99) * np.abs(LEVEL - E)
    return (g - 100) / 500, beta_fraction(result)[ends]


@pytest.mark.parametrize("keys", [{}, {"population__radii": ["200 nm", "300 nm"]}], ids=["one", "population"])
def test_each_branch_counts_from_its_reversal_until_its_loop_closes(keys):
    new, phi = newly_formed(run(CASE, *slowly(0.55, 0.25, 0.45, 0.35, 0.15, 0.65), **keys))
    wanted = [phi[0], phi[0] - phi[1], phi[2] - phi[1], phi[2] - phi[3], phi[0] - phi[4], phi[5]]
    assert new == pytest.approx(wanted, abs=1e-3)


def test_the_same_on_a_mesh():
    holds = (f"Hold at {voltage} V for 2000 h" for voltage in (3.423, 3.433, 3.4265, 3.422))
    new, phi = newly_formed(run(CASE, *holds, particle__shape="square", particle__resolution=6))
    assert new == pytest.approx([phi[0], phi[0] - phi[1], phi[2] - phi[1], phi[3]], abs=0.01)


def test_by_default_it_follows_the_whole_particle():
    new, phi = newly_formed(run(CASE, *slowly(0.55, 0.25), material__interface__accommodation_follows=None))
    assert new == pytest.approx([phi[0], 1 - phi[1]], abs=1e-3)


@pytest.mark.slow
def test_rests_are_no_reversals():
    steps = {"steps": ["Discharge at 1C for 4 min", "Rest for 5 h"], "repeat": 6}
    whole = run(CASE, steps, material__interface__accommodation_follows="whole-particle")
    assert run(CASE, steps).voltage[-1] == pytest.approx(whole.voltage[-1], abs=1e-5)


def test_a_resumed_run_remembers_its_reversals(tmp_path):
    case = CASE | {"protocol": {"steps": slowly(0.55, 0.25, 0.45, 0.15)}}
    pfbattery.run(case, tmp_path / "whole", plots=False)
    while stopped(case, tmp_path / "parts", 25) is None:
        pass
    same_files(tmp_path / "whole", tmp_path / "parts")


def test_deep_nests_forget_their_oldest_loops():
    reversals = Reversals(1)
    reversals.start(np.zeros(1))
    turns = 0.5 + 0.4 * (-0.97) ** np.arange(2 * DEPTH)
    for phi in turns:
        reversals.follow(np.array([phi]))
    assert reversals.shifts()[0] == pytest.approx([-turns[-1], 1 - turns[-2]])
    reversals.follow(np.array([0.95]))
    assert reversals.shifts()[0] == pytest.approx([0, 0.05])


def test_the_2008_model_refuses_it():
    with pytest.raises(pfbattery.InputError, match="accommodation_follows"):
        run(pfbattery.example("lfp-kasavajjula"), material__interface__accommodation_follows="new-phase")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_protocols(seed):
    result = run(random_two_phase_case(random.Random(seed)), material__interface__accommodation_follows="new-phase")
    assert result.summary["lithium_balance_error"] < 1e-7
