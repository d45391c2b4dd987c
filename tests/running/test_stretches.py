"""How many time steps the solver takes between two returns to Python must not show in the results."""

import numpy as np
import pytest

import pfbattery
from pfbattery.solver import stepper

STEPS = ["Discharge at 1C for 20 min", "Hold at 1.8 V for 10 min (7 second period)", "Sweep to 1.7 V at 1 mV/s"]


def finished(keys, **options):
    try:
        return pfbattery.run(pfbattery.example("anatase"), set={"particle.resolution": 12} | keys, **options)
    except pfbattery.SolverError as error:
        return error.result


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol.steps": STEPS},
        {"protocol.steps": STEPS, "output.every": "100 s"},
        {"protocol.steps": ["Discharge at 1C for 10 h"], "output.every": "step"},  # This one fails.
    ],
)
def test_a_step_at_a_time_gives_the_same_result(keys, monkeypatch):
    times = []
    single = finished(keys, progress=lambda _, time, *__: times.append(time))
    monkeypatch.setattr(stepper, "MOST_SECONDS", np.inf)
    batched = finished(keys)
    assert len(times) == single.summary["time_steps"]
    for name in ("time", "voltage", "current", "step", "filling"):
        assert getattr(batched, name).tolist() == getattr(single, name).tolist()
    assert batched.fields.times.tolist() == single.fields.times.tolist()
    assert batched.summary | {"solve_seconds": 0} == single.summary | {"solve_seconds": 0}
