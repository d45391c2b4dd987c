"""What dates show of a clock: its unit, pauses and summer time."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from measured import CURRENT, HEADER, STEP, STEP_TIME, TIME, VOLTAGE, check, read, table

ROW = np.arange(60)
NOON, SPRING_NIGHT = datetime(2024, 6, 20, 12, 0, 3), datetime(2024, 3, 31, 1, 57, 3)  # 2:00 comes before row 17.
CLOCKS = {
    "test": {"Test Time (s)": TIME},
    "step": {"Step Time (s)": STEP_TIME},
    "both": {"Test Time (s)": TIME, "Step Time (s)": STEP_TIME},
}


def dated(clocks, seconds, start=NOON, form="%Y-%m-%d %H:%M:%S"):
    dates = [(start + timedelta(seconds=t)).strftime(form) for t in seconds] if form else 1.7e9 + seconds
    return table([*clocks, *HEADER[1:], "Step", "Date Time"], (*clocks.values(), VOLTAGE, CURRENT, STEP, dates))


@pytest.mark.parametrize(("name", "size"), [("t/s", 1e-3), ("Time (s)", 60), ("Time (h)", 1), ("t/min", 3600)])
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S", None])
def test_dates_overrule_a_wrong_unit(tmp_path, name, size, form):
    series = read(tmp_path, dated({name: TIME / size}, TIME, form=form))
    check(series)
    assert "as the dates in column 'Date Time' show" in series.notes[0]


@pytest.mark.parametrize("rate", [0.1, 10])
def test_dates_that_fit_no_unit_get_a_note(tmp_path, rate):
    series = read(tmp_path, dated({"Time (s)": TIME * rate}, TIME))
    check(series, TIME * rate)
    assert "do not agree" in series.notes[0]


def test_a_unit_that_the_user_gives_stands(tmp_path):
    check(read(tmp_path, dated({"Time (s)": TIME * 1e3}, TIME), units={"time": "s"}), TIME * 1e3)


@pytest.mark.parametrize("clocks", CLOCKS)
@pytest.mark.parametrize("row", [3, 12, 18, 24, 30, 57])
@pytest.mark.parametrize("form", ["%m/%d/%Y %I:%M:%S %p", None])
def test_pause_adds_its_time_and_no_charge(tmp_path, clocks, row, form):
    series = read(tmp_path, dated(CLOCKS[clocks], TIME + 5000 * (row <= ROW), form=form))
    assert series.time[-1] == pytest.approx(5600)
    assert np.trapezoid(abs(series.current), series.time) == pytest.approx(np.trapezoid(abs(CURRENT), TIME))
    assert len(series.time) == 60 + 2 * (row == 18)
    assert any("5000 s" in note for note in series.notes)
    if series.step_time is not None:  # Each step began at one time.
        began = series.time - series.step_time
        assert np.diff(began)[np.diff(series.step) == 0] == pytest.approx(0)


def test_summer_time_in_a_spreadsheets_dates(tmp_path):
    days = (SPRING_NIGHT - datetime(1899, 12, 30)) / timedelta(days=1) + (TIME + 3600 * (ROW >= 17)) / 86400
    check(read(tmp_path, table(["Date", *HEADER[1:]], (list(map(str, days)), VOLTAGE, CURRENT))), TIME - 10)


def test_rests_of_an_hour_are_not_summer_time(tmp_path):
    time = TIME + 3600 * ((ROW + 3) // 20)
    check(read(tmp_path, dated({}, time, SPRING_NIGHT)), time - 10)


def test_pause_of_an_hour_by_day_is_a_pause(tmp_path):
    time = TIME + 3600 * (ROW >= 30) + 200 * (ROW >= 33)
    check(read(tmp_path, dated(CLOCKS["test"], time)), time)


@pytest.mark.parametrize("clocks", CLOCKS)
@pytest.mark.parametrize("rows", [[0], [0, 1, 2], [12], [29, 30, 31], [59], [58, 59]])
@pytest.mark.parametrize("error", [-1.7e9, -5000, 1e8])
def test_stray_dates_are_no_pause(tmp_path, clocks, rows, error):
    if rows == [0, 1, 2] and error == -5000:
        rows = [5, 6, 7]  # Three rows that agree with each other, and then a leap, are a pause.
    check(read(tmp_path, dated(CLOCKS[clocks], TIME + error * np.isin(ROW, rows))))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d %H:%M"])
def test_coarse_dates_are_no_pause(tmp_path, form):
    check(read(tmp_path, dated(CLOCKS["test"], TIME, datetime(2024, 6, 20, 23, 55), form)))


def test_date_of_each_step_is_no_pause(tmp_path):
    check(read(tmp_path, dated(CLOCKS["test"], TIME - STEP_TIME)))


@pytest.mark.parametrize("clocks", [{}, *CLOCKS.values()])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S"])
@pytest.mark.parametrize("row", [17, 24, 29])
def test_summer_time_begins(tmp_path, clocks, form, row):
    start = SPRING_NIGHT - timedelta(seconds=10 * (row - 17))
    series = read(tmp_path, dated(clocks, TIME + 3600 * (row <= ROW), start, form))
    check(series, TIME - 10 * (not clocks))
    assert any("summer time" in note for note in series.notes)


@pytest.mark.parametrize("clocks", [{}, *CLOCKS.values()])
@pytest.mark.parametrize("row", [17, 57])
def test_summer_time_ends(tmp_path, clocks, row):
    series = read(tmp_path, dated(clocks, TIME - 3600 * (row <= ROW), datetime(2024, 10, 27, 2, 57, 3)))
    check(series, TIME - 10 * (not clocks))


@pytest.mark.parametrize(
    ("start", "form", "gap"),
    [
        (NOON, "%Y-%m-%d %H:%M:%S", 3600),
        (SPRING_NIGHT.replace(month=7), "%Y-%m-%d %H:%M:%S", 3600),
        (SPRING_NIGHT.replace(day=26), "%Y-%m-%d %H:%M:%S", 3600),
        (SPRING_NIGHT, "%Y-%m-%dT%H:%M:%SZ", 3600),
        (SPRING_NIGHT, "%Y-%m-%d %H:%M:%S", 5000),
    ],
)
def test_other_gaps_in_the_dates_are_real(tmp_path, start, form, gap):
    time = TIME + gap * (ROW >= 17)
    check(read(tmp_path, dated({}, time, start, form)), time - 10)
