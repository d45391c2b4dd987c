"""Finding pulses, holds and sweeps in series whose every step is known."""

import time as clock
from dataclasses import replace

import numpy as np
import pytest

from pfbattery.errors import InputError
from pfbattery.measurements.holds import find_holds
from pfbattery.measurements.pulses import find_pulses
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.sweeps import find_sweeps

MA = 1e-3


def sampled(lasts, interval, logging):
    """The step clock at a step's rows."""
    grid = np.arange(0, lasts - 1e-9, interval)
    return {
        "end": np.r_[grid[1:], lasts],
        "start": grid,
        "both": np.r_[grid, lasts],
        "soon": np.r_[0.004, grid[1:], lasts],
        "neither": grid[1:],
    }[logging]


def assemble(steps, logging, **options):
    """A step is its length, its sampling interval, and the voltage and current as functions of its clock."""
    columns, start = [], 0.0
    for lasts, interval, voltage, current in steps:
        t = sampled(lasts, interval, logging)
        columns.append(np.broadcast_arrays(start + t, voltage(t), current(t), t))
        start += lasts
    time, voltage, current, step_time = np.concatenate(columns, axis=1)
    step_time = step_time if options.get("clock") else None
    return TimeSeries(time=time, voltage=voltage, current=current, step_time=step_time, files=("cell.csv",))


def noisy(series, voltage=0.0, current=0.0, offset=0.0, seed=0):
    draw = np.random.default_rng(seed).standard_normal((2, len(series.time)))
    return replace(
        series, voltage=series.voltage + voltage * draw[0], current=series.current + offset + current * draw[1]
    )


def cut(series, rows):
    return replace(series, time=series.time[rows], voltage=series.voltage[rows], current=series.current[rows])


def gitt(currents, logging="end", *, lasts=600, intervals=(5, 60), rest=1800, **options):
    steps, level = [(rest, intervals[1], lambda t: 3.7, lambda t: 0.0)], 3.7
    for i, long in zip(currents, np.broadcast_to(lasts, len(currents)), strict=True):
        steps += [
            (long, intervals[0], lambda t, i=i, v=level: v + i * (10 + np.sqrt(t)), lambda t, i=i: i),
            (rest, intervals[1], lambda t, i=i, v=level, T=long: v + i * (np.sqrt(t + T) - np.sqrt(t)), lambda t: 0.0),
        ]
        level += i * (np.sqrt(rest + long) - np.sqrt(rest))
    return assemble(steps, logging, **options)


def starts(titration):
    return np.array([pulse.start for pulse in titration.pulses])


def charges(titration):
    return np.array([pulse.passed[1] - pulse.passed[0] for pulse in titration.pulses])


@pytest.mark.parametrize("logging", ["end", "start", "both", "soon", "neither"])
@pytest.mark.parametrize("intervals", [(5, 60), (5, 5), (5, 47)])
def test_pulses_are_timed_however_the_steps_are_logged(logging, intervals):
    if logging == "neither" and intervals == (5, 5):
        intervals = (5, 10)
    found = find_pulses(noisy(gitt([-MA] * 4 + [MA] * 4, logging, intervals=intervals), voltage=5e-5))
    assert starts(found) == pytest.approx(1800 + 2400 * np.arange(8), abs=0.01)
    assert [pulse.end for pulse in found.pulses] == pytest.approx(2400 + 2400 * np.arange(8), abs=0.01)
    assert charges(found) == pytest.approx([0.6] * 4 + [-0.6] * 4, rel=1e-4)
    assert [pulse.direction for pulse in found.pulses] == [1] * 4 + [-1] * 4
    assert not any(pulse.flags for pulse in found.pulses)


def test_the_step_clock_overrules_the_rows():
    series = gitt([-MA] * 3, intervals=(1, 1), clock=True)
    sparse = replace(cut(series, slice(2, None, 7)), step_time=series.step_time[2::7])
    found = find_pulses(sparse)
    assert starts(found) == pytest.approx([1800, 4200, 6600])
    assert charges(found) == pytest.approx(0.6)
    assert not found.notes


@pytest.mark.parametrize(("offset", "scatter"), [(0.05, 0), (0, 0.03), (-0.1, 0.02), (0.02, 0.1)])
def test_offset_and_noise_of_the_current(offset, scatter):
    found = find_pulses(noisy(gitt([-MA] * 10, intervals=(2, 10)), current=scatter * MA, offset=offset * MA))
    assert starts(found) == pytest.approx(1800 + 2400 * np.arange(10))
    assert found.passed[-1] == pytest.approx(6, rel=0.01)
    assert not found.current[found.pulses[3].after].any()


def test_glitches_and_repeated_rows():
    series = gitt([-MA] * 5)
    series.current[[10, 90, 165]] = [0.05 * MA, 0, -0.01 * MA]
    found = find_pulses(cut(series, np.repeat(np.arange(len(series.time)), 2)[1:]))
    assert len(found.pulses) == 5
    assert starts(found) == pytest.approx(1800 + 2400 * np.arange(5))


def test_pulses_of_different_currents_and_lengths():
    currents = np.array([-1, -1, -0.02, -0.02, -2, -2, -2, 0.3, 0.3]) * MA
    found = find_pulses(gitt(currents, lasts=[600] * 6 + [85] + [600] * 2))
    assert [pulse.level for pulse in found.pulses] == pytest.approx(currents)
    assert [pulse.flags for pulse in found.pulses] == [()] * 6 + [("cut short",)] + [()] * 2


@pytest.mark.parametrize("from_zero", [False, True])
def test_a_file_that_begins_and_ends_within_a_pulse(from_zero):
    series = cut(gitt([-MA] * 5), slice(80, -70))
    first, *middle, last = find_pulses(replace(series, time=series.time - from_zero * series.time[0])).pulses
    assert (first.start_known, first.flags, first.before) == (False, ("file begins within it",), slice(0, 0))
    assert last.flags == ("file ends within it",) and last.after.start == last.after.stop
    assert [(pulse.start_known, pulse.flags) for pulse in middle] == [(True, ())] * 3


def test_a_charge_between_pulses_counts_but_is_no_pulse():
    rest = (1800, 30, lambda t: 3.6, lambda t: 0.0)
    pulse = (600, 5, lambda t: 3.59 - MA * np.sqrt(t), lambda t: -MA)
    charge = (3600, 10, lambda t: 3.6 + t / 9000, lambda t: 5 * MA)
    hold = (3000, 10, lambda t: 4.0, lambda t: 5 * MA * np.exp(-t / 600))
    found = find_pulses(assemble([rest, *[pulse, rest] * 3, charge, hold, rest, *[pulse, rest] * 3], "both"))
    assert len(found.pulses) == 6
    assert found.pulses[3].passed[0] == pytest.approx(1.8 - 18 - 3 * (1 - np.exp(-5)), rel=1e-4)


def test_a_pulse_that_runs_into_a_hold_ends_there():
    rest = (1800, 30, lambda t: 3.6, lambda t: 0.0)
    pulse = (600, 5, lambda t: 3.59 - MA * np.sqrt(t), lambda t: -MA)
    hold = (400, 5, lambda t: 3.57, lambda t: -MA * np.exp(-t / 100))
    last = find_pulses(assemble([rest, pulse, rest, pulse, rest, (200, *pulse[1:]), hold, rest], "end")).pulses[-1]
    assert (last.start, last.end, last.flags) == (6600, 6800, ("no rest after it",))


def test_the_real_and_the_synthetic_files(shared_data):
    def load(path, columns):
        return np.loadtxt(shared_data / path, delimiter=",", skiprows=1, usecols=columns, unpack=True)

    def pulses(time, voltage, current):
        return find_pulses(TimeSeries(time=time, voltage=voltage, current=current)).pulses

    made = pulses(*load("synthetic/lfp_gitt.csv", (0, 1, 2)))
    assert (len(made), made[0].start, made[0].end) == (38, 600, 1200)
    full = pulses(*load("measurements/gitt/full_cell_charge_discharge.csv", (1, 5, 4)))
    assert [sum(pulse.direction == sign for pulse in full) for sign in (-1, 1)] == [93, 94]
    assert np.median([pulse.end - pulse.start for pulse in full]) == pytest.approx(180, abs=0.03)
    files = [load(f"measurements/gitt/lgm50_three_electrode/pulse_{n}.csv", (0, 1, 2)) for n in range(1, 41)]
    ramped = pulses(*np.concatenate(files, axis=1))
    assert len(ramped) == 40
    assert ramped[0].start == pytest.approx(105927.274, abs=0.003)
    assert [pulse.level for pulse in ramped] == pytest.approx([-1.15 * MA] * 40, rel=1e-3)


def pitt(levels, logging="end", *, rest=0, lead=True, lasts=2000, interval=4, law="finite", **options):
    """Each step passes 100 C/V."""
    shape = {
        "finite": lambda t: np.exp(-np.sqrt(t / 15)) / 30,
        "cottrell": lambda t: np.exp(-t / 200) / np.sqrt(np.pi * 200 * t),
        "slow": lambda t: np.exp(-t / 1500) / 1500 / (1 - np.exp(-lasts / 1500)),
    }[law]
    steps, before = [(600, 20, lambda t: 3.5, lambda t: 0.0)] * lead, 3.5
    for level in levels:
        step = level - before
        steps.append((lasts, interval, lambda t, v=level: v, lambda t, q=100 * step: q * shape(t)))
        if rest:
            relax = 0.3 * step * (law == "slow")
            steps.append((rest, 20, lambda t, v=level, r=relax: v - r * (1 - 0.5 * np.exp(-t / 200)), lambda t: 0.0))
        before = level
    return assemble(steps, logging, **options)


LEVELS = 3.5 + 0.002 * np.cumsum([-1, -1, -1, -5, -1, 1, 1, 10])


@pytest.mark.parametrize("law", ["finite", "cottrell", "slow"])
@pytest.mark.parametrize(("rest", "lead"), [(0, True), (0, False), (1000, True)])
@pytest.mark.parametrize("scatter", [0, 1e-4, 1e-3])
def test_holds(law, rest, lead, scatter):
    series = pitt(LEVELS, rest=rest, lead=lead, law=law)
    found = find_holds(noisy(series, voltage=scatter, current=2e-7 * bool(scatter)))
    assert starts(found) == pytest.approx(600 * lead + (2000 + rest) * np.arange(8))
    assert [pulse.level for pulse in found.pulses] == pytest.approx(LEVELS, abs=2e-4)
    assert charges(found) == pytest.approx(-100 * np.diff(LEVELS, prepend=3.5), rel=0.015)
    assert [pulse.direction for pulse in found.pulses] == [1] * 5 + [-1] * 3
    assert all(pulse.start_known for pulse in found.pulses)
    if rest and law == "slow":
        assert [pulse.end - pulse.start for pulse in found.pulses] == pytest.approx([2000] * 8)
        assert all(pulse.after.stop - pulse.after.start == 50 for pulse in found.pulses)


@pytest.mark.parametrize("logging", ["start", "both", "soon"])
def test_holds_are_timed_however_the_steps_are_logged(logging):
    found = find_holds(noisy(pitt(LEVELS, logging), voltage=1e-4, current=1e-7, offset=2e-6))
    assert starts(found) == pytest.approx(600 + 2000 * np.arange(8), abs=0.01)
    assert charges(found) == pytest.approx(-100 * np.diff(LEVELS, prepend=3.5), rel=0.01)


def test_holds_with_noise_in_proportion_to_the_current():
    series = noisy(pitt(LEVELS, law="cottrell"), voltage=3e-4)
    current = series.current * np.random.default_rng(1).normal(1, 0.02, len(series.time))
    assert starts(find_holds(replace(series, current=current))) == pytest.approx(600 + 2000 * np.arange(8))


def test_a_hold_whose_voltage_takes_some_rows_to_arrive():
    series = pitt([3.48, 3.46, 3.44])
    for row in np.flatnonzero(np.diff(series.voltage)) + 1:
        series.voltage[row : row + 2] += [0.008, 0.003]
    assert starts(find_holds(series)) == pytest.approx([600, 2600, 4600])


def cv(legs, logging="end", *, interval=2.0, **options):
    """A leg is a target and a rate, or "hold" or "rest" and a time."""
    steps, level = [], 3.2
    for target, amount in legs:
        if target == "rest":
            steps.append((amount, interval, lambda t, v=level: v, lambda t: 0.0))
        elif target == "hold":
            steps.append((amount, interval, lambda t, v=level: v, lambda t: 0.1 * MA * np.exp(-t / 50)))
        else:
            slope = np.copysign(amount, target - level)

            def voltage(t, v=level, slope=slope):
                return v + slope * t

            def current(t, voltage=voltage, slope=slope):
                return slope * (0.05 + np.exp(-(((voltage(t) - 3.45) / 0.04) ** 2)))

            steps.append((abs(target - level) / amount, interval, voltage, current))
            level = target
    return assemble(steps, logging, **options)


@pytest.mark.parametrize("logging", ["end", "start", "both"])
@pytest.mark.parametrize("scatter", [0, 5e-4])
def test_sweeps_at_several_rates_with_holds_and_rests(logging, scatter):
    legs = [("rest", 300), (3.7, 1e-4), (3.2, 1e-4), (3.7, 5e-4), ("hold", 400), (3.2, 1e-3), ("rest", 600)]
    found = find_sweeps(noisy(cv(legs, logging), voltage=scatter, current=1e-3 * scatter))
    assert [pulse.slope for pulse in found.pulses] == pytest.approx([1e-4, -1e-4, 5e-4, 0, -1e-3], rel=2e-3)
    assert [pulse.level for pulse in found.pulses] == pytest.approx([3.2, 3.7, 3.2, 3.7, 3.7], abs=5e-4)
    assert starts(found) == pytest.approx([300, 5300, 10300, 11300, 11700], abs=4 if scatter else 0.05)
    assert found.pulses[0].before.stop > 100 and found.pulses[-1].after.stop == len(found.passed)
    assert charges(found)[0] == pytest.approx(-0.025 - 0.04 * np.sqrt(np.pi), rel=5e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_rest_between_noisy_sweeps_is_no_hold(seed):
    series = noisy(cv([(3.7, 5e-5), ("rest", 400), (3.2, 5e-5)], "start"), voltage=1e-3, current=2e-7, seed=seed)
    assert [pulse.slope for pulse in find_sweeps(series).pulses] == pytest.approx([5e-5, -5e-5], rel=0.01)


@pytest.mark.parametrize("power", [1, 2, 4])
@pytest.mark.parametrize("onset", [3.43, 3.4303, 3.4308])
def test_the_baseline_before_a_sudden_peak_is_no_rest(onset, power):
    series = cv([(3.7, 1e-4), (3.2, 1e-4)], interval=10)
    beyond = np.clip((series.voltage - onset) / 0.02, 0, 2)
    current = np.sign(series.current) * MA * (1e-4 + (beyond * (2 - beyond)) ** power)
    found = find_sweeps(replace(series, current=current))
    assert starts(found) == pytest.approx([0, 5000], abs=10) and not found.notes
    assert found.current == pytest.approx(current, rel=1e-12, abs=0)


def test_a_staircase_is_a_sweep_and_ends_with_its_file():
    series = cv([(3.7, 1e-4), (3.2, 1e-4)])
    found = find_sweeps(replace(series, voltage=np.round(series.voltage / 0.002) * 0.002, starts=(0, 1000)))
    assert [pulse.rows.start for pulse in found.pulses] == pytest.approx([0, 1000, 2500], abs=1)
    assert [pulse.slope for pulse in found.pulses] == pytest.approx([1e-4, 1e-4, -1e-4], rel=1e-3)


def cycling():
    rest = (600, 30, lambda t: 3.5, lambda t: 0.0)
    up, down = (7200, 10, lambda t: 3 + t / 6000, lambda t: MA), (7200, 10, lambda t: 4.2 - t / 6000, lambda t: -MA)
    brief = (300, 10, lambda t: 3.5 - t / 6000, lambda t: -MA)
    return assemble(
        [rest, brief, rest, up, (900, 10, lambda t: 4.2, lambda t: MA * np.exp(-t / 300)), rest, down, rest], "end"
    )


KINDS = {
    find_pulses: lambda: gitt([-MA] * 5),
    find_holds: lambda: pitt(LEVELS, rest=1000, law="slow"),
    find_sweeps: lambda: cv([("rest", 300), (3.7, 1e-4), (3.2, 1e-4)]),
    "cycling": cycling,
    "rest": lambda: cut(gitt([-MA]), slice(25)),
    "one row": lambda: cut(gitt([-MA]), slice(1)),
}


@pytest.mark.parametrize("scatter", [0, 2e-4])
@pytest.mark.parametrize(
    ("find", "kind"), [(find, kind) for find in KINDS if callable(find) for kind in KINDS if kind is not find]
)
def test_a_series_of_another_kind_is_refused(find, kind, scatter):
    with pytest.raises(InputError, match=r"cell\.csv: no .* found: .*Use `fit gitt`"):
        find(noisy(KINDS[kind](), voltage=scatter, current=1e-3 * scatter))


def test_the_noisy_tails_of_holds_are_no_pulses():
    with pytest.raises(InputError, match="never constant"):
        find_pulses(noisy(pitt(LEVELS, interval=1), current=2e-6))


@pytest.mark.parametrize(
    ("find", "series", "count"),
    [
        (find_pulses, lambda: gitt([-MA, MA] * 100, intervals=(0.5, 0.5)), 200),
        (find_holds, lambda: pitt([3.49, 3.48, 3.49, 3.5] * 50, interval=0.4), 200),
        (find_sweeps, lambda: cv([(3.7, 1e-4), (3.2, 1e-4)] * 100, interval=1), 200),
    ],
)
def test_a_million_rows(find, series, count):
    series, began = noisy(series(), voltage=1e-4, current=1e-7), clock.process_time()
    assert len(find(series).pulses) == count
    assert clock.process_time() - began < 10
