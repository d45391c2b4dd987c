"""In 1D the built-in models take their time steps with no call into Python."""

import pytest

import pfbattery
from pfbattery.fem.problem import Problem


@pytest.mark.parametrize(
    ("example", "step", "calls_back"),
    [
        ("anatase", "Discharge at 1C until 1.7 V", False),
        ("anatase-electrode", "Discharge at 1C for 5 s", False),
        ("diffusion-gitt", "Discharge at 1C for 1 min", False),
        ("lfp-gitt", "Discharge at 0.1C for 2 h", False),
        ("anatase", "Discharge at (1 + sin(t)) C for 5 s", True),
    ],
)
def test_steps_need_no_python(monkeypatch, example, step, calls_back):
    calls, callback = [], Problem.callback

    def counted(problem, function, size):
        return callback(problem, lambda values: calls.append(function(values)), size)

    monkeypatch.setattr(Problem, "callback", counted)
    assert pfbattery.run(pfbattery.example(example), set={"protocol.steps": [step]}).summary["time_steps"] > 5
    assert bool(calls) == calls_back
