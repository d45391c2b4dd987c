"""Composites of tasks give the same in C as in Python, and call Python only where they must."""

import numpy as np
import pytest

from pfbattery.fem.problem import Problem
from pfbattery.fem.tasks import InTurn, Joined, Least, Stored, Unless, Weighted


def both(task, size):
    """What the task gives in Python, and in C."""
    problem = Problem(*np.zeros((3, 1)))
    return np.ravel(task()).tolist(), problem.compiled(task, size)(np.zeros(size)).tolist()


def test_numbers_are_joined_and_reduced():
    values = np.array([3.0, -1.0, 4.0, 2.0])
    parts = [
        Least(Stored(values), 4, np.array([[0, 2], [3, 1]])),
        Weighted(lambda: 2 * values, np.array([1.0, 0.0, 0.5, 2.0])),
        lambda: 7.0,
    ]
    assert both(Joined(parts, [2, 1, 1]), 4) == ([3, -1, 18, 7],) * 2


@pytest.mark.parametrize("place", range(3))
def test_least_keeps_a_nan(place):
    values = np.arange(3.0)
    values[place] = np.nan
    assert np.isnan(both(Least.of_all(Stored(values), 3), 1)).all()


def test_task_is_left_out_only_while_idle():
    idle, calls = np.ones(1), []
    task = Unless(Stored(idle), lambda: calls.append(0) or 5.0, 1)
    assert both(task, 1) == ([np.inf],) * 2 and not calls
    idle[0] = 0.0
    assert both(task, 1) == ([5],) * 2


def test_exception_ends_the_turn():
    problem, calls = Problem(*np.zeros((3, 1))), []
    with pytest.raises(RuntimeError):
        problem.compiled(InTurn([lambda: calls.append(1), lambda: 1 / 0, lambda: calls.append(2)]), 0)(np.zeros(0))
    assert calls == [1] and [type(error) for error in problem.raised] == [ZeroDivisionError]
