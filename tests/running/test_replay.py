"""Many particles in one mesh, and their sensitivities."""

import numpy as np
import pytest
from instrument import LFP

import pfbattery
from pfbattery.case.loading import load
from pfbattery.materials.equilibrium import Rest
from pfbattery.running.replay import Drive, Experiment, Replay

CASE = {
    "material": LFP,
    "particle": {"shape": "slab", "radius": "250 nm", "initial_voltage": "3.46 V", "resolution": 36},
    "cell": {"active_mass": "8 mg", "resistance": "25 ohm"},
    "protocol": {"steps": ["Discharge at 0.05C for 1 h", "Rest for 5 min"]},
    "solver": {"tolerance": 1e-6},
}
VARIED = ["drop", "exchange_current", "active_share", "alpha.diffusivity", "beta.diffusivity", "mobility", "level"]
VARIED += ["alpha.slope", "beta.slope"]
TIMES = np.linspace(0.01, 0.99, 50)


@pytest.fixture(scope="module")
def replay():
    """A birth and a rest, a death, and a hold, each of its own length."""
    experiments = [
        Experiment(Rest(3.46), [Drive(3600, 0.05, times=3600 * TIMES), Drive(300, 0.0, times=300 * TIMES)]),
        Experiment(Rest(3.425, 0, (0.0, 0.04, 1.0)), [Drive(1500, 0.1, times=1500 * TIMES)]),
        Experiment(Rest(3.4315, 1, (0.0, 0.5, 1.0)), [Drive(9000, 3.44, True, 1e-6, 9000 * TIMES)]),
    ]
    replay = Replay(load(CASE), experiments, VARIED)
    yield replay
    replay.close()


def test_a_particle_among_others_runs_as_it_does_alone(replay):
    alone = pfbattery.run(CASE)
    expected = np.interp(np.r_[3600 * TIMES, 3600 + 300 * TIMES], alone.time, alone.voltage)
    assert replay(range(3), {"drop": np.ones(3)})[0].values == pytest.approx(expected, abs=3e-6)


@pytest.mark.parametrize("name", VARIED)
def test_sensitivities_match_differences(replay, name):
    values = replay.values[name]
    scales = {name: np.full(3, 1e-2) if name == "level" else values.copy()}

    def nudged(share):
        usual = values.copy()
        values[:] += share * scales[name]
        answers = replay(range(3), scales)
        values[:] = usual
        return answers

    exact, above, below = nudged(0), nudged(0.004), nudged(-0.004)
    for k in range(3):
        difference = (above[k].values - below[k].values) / 0.008
        assert np.linalg.norm(exact[k].slopes[:, 0] - difference) < 0.03 * np.linalg.norm(difference) + 3e-4
