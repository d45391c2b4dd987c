"""One bad row moves no other, and a sound file is left as it is."""

import numpy as np
import pytest
from measured import CURRENT, HEADER, STEP, STEP_TIME, TIME, VOLTAGE, check, hms, read, table

import pfbattery
from pfbattery import InputError
from pfbattery.measurements.columns.strays import dropouts, stray_times

PLACES = {
    "second row": [1],
    "within a step": [17],
    "first of a step": [24],
    "last of a step": [35],
    "several": [27, 28, 29, 30],
    "across a step change": [23, 24, 25],
    "apart": [14, 16, 40],
    "first of every step": [12, 24, 36, 48],
    "last but one": [58],
    "last row": [59],
    "last rows": [57, 58, 59],
}


def changed(values, rows, wrong):
    values = values.astype(float)
    values[rows] = wrong
    return values


def check_without(series, rows, time=TIME):
    check(series, *(np.delete(values, rows) for values in (time, VOLTAGE, CURRENT)))
    assert any(f"{len(rows)} row" in note and f"line {rows[0] + 2}" in note for note in series.notes)


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("wrong", [0, 1005, 99999])
@pytest.mark.parametrize("place", PLACES)
def test_wrong_times_are_passed_over(tmp_path, place, wrong, steps):
    rows, time = PLACES[place], TIME + 1000
    if wrong == 99999 and rows[-1] == 59:
        rows, wrong = [0], 5000  # A late last row moves nothing, but a late first row would.
    columns = [changed(time, rows, wrong), VOLTAGE, CURRENT, STEP][: 3 + steps]
    check_without(read(tmp_path, table([*HEADER, "Step"][: 3 + steps], columns)), rows, time)


@pytest.mark.parametrize("place", PLACES)
def test_zeros_in_a_clock_that_starts_at_zero(tmp_path, place):
    columns = hms(changed(TIME, PLACES[place], 0)), VOLTAGE, CURRENT, STEP
    check_without(read(tmp_path, table([*HEADER, "Step"], columns, ";").replace(".", ",")), PLACES[place])


@pytest.mark.parametrize("rows", [[0], [0, 12, 24], list(range(20, 35))])
def test_zeros_in_a_clock_that_starts_late(tmp_path, rows):
    check_without(read(tmp_path, table(columns=(changed(TIME + 9e4, rows, 0), VOLTAGE, CURRENT))), rows, TIME + 9e4)


@pytest.mark.parametrize("name", ["Step Time (s)", "Time (s)"])
@pytest.mark.parametrize(("rows", "wrong"), [([17], 0), ([29, 30], 20), ([40], 7000)])
def test_wrong_times_in_a_step_clock(tmp_path, name, rows, wrong):
    columns = changed(STEP_TIME, rows, wrong), VOLTAGE, CURRENT, STEP
    check_without(read(tmp_path, table([name, *HEADER[1:], "Step"], columns)), rows)


def test_zeros_beside_a_real_restart(tmp_path):
    columns = changed(TIME - 360 * (TIME > 360), [12, 24], 0), VOLTAGE, CURRENT, STEP
    check_without(read(tmp_path, table([*HEADER, "Step"], columns)), [12, 24])


@pytest.mark.parametrize(("column", "wrong"), [(0, 99999), (1, 0), (1, np.nan), (2, np.inf)])
def test_fault_at_the_end_of_a_step_moves_no_other_row(tmp_path, column, wrong):
    columns = [STEP_TIME, VOLTAGE, CURRENT, [f"2024-06-20 {time}" for time in hms(TIME + 7)]]
    columns[column] = changed(columns[column], [23], wrong)
    if column:  # Only a lost time needs the dates.
        columns.pop()
    check_without(read(tmp_path, table(["Step Time (s)", *HEADER[1:], "Date"][: len(columns)], columns)), [23])


def test_date_that_was_never_set(tmp_path):
    dates = ["1899-12-30 00:00:00", *(f"2024-06-20 {time}" for time in hms(TIME[1:] + 7))]
    check_without(read(tmp_path, table(["Date", *HEADER[1:]], (dates, VOLTAGE, CURRENT))), [0], TIME - 20)


def test_two_channels_in_one_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="the time falls"):
        read(tmp_path, table(columns=(TIME + 5000 * (np.arange(60) % 2 == 0) + 1000, VOLTAGE, CURRENT)))


@pytest.mark.parametrize("steps", [False, True])
def test_real_restarts_are_no_strays(steps):
    random = np.random.default_rng(0)
    for _ in range(150):
        clocks = []
        for _ in range(random.integers(4, 9)):
            interval, rows = random.choice([0.1, 1, 10, 60, 600]), random.integers(2, 30)
            clock = interval * (np.arange(rows) + random.integers(2))
            clocks.append(np.r_[clock, clock[-1] + interval * random.random()])  # A limit ends the step.
        step = np.repeat(np.arange(len(clocks)), list(map(len, clocks)))
        assert not stray_times(np.concatenate(clocks), step if steps else None).any()


@pytest.mark.parametrize("place", [*PLACES, "first row"])
@pytest.mark.parametrize("whole_row", [False, True])
def test_dropouts_are_passed_over(tmp_path, place, whole_row):
    rows = PLACES.get(place, [0])
    columns = TIME, changed(VOLTAGE, rows, 0), changed(CURRENT, rows, 0) if whole_row else CURRENT
    check_without(read(tmp_path, table(columns=columns)), rows)


def test_dropout_in_a_sweep_does_not_move_its_time(tmp_path):
    voltage = 3 + 0.01 * np.arange(50)
    content = table(["E/V", "I/mA"], (changed(voltage, [20], 0), voltage - 2))
    assert read(tmp_path, content, scan_rate="1 mV/s").time[-1] == pytest.approx(490)


REAL_ZEROS = {
    "sweep through zero": (np.arange(-5, 6) / 10, np.ones(11)),
    "discharge to zero": (np.r_[np.arange(10, -1, -1) / 50, 0.05, 0.07, 0.08], np.r_[-np.ones(11), 0, 0, 0]),
    "long hold at zero": (np.repeat([0.8, 0, 0.8], 30), np.ones(90)),
    "short step to zero": (np.repeat([0.8, 0, 0.8], [20, 3, 20]), np.repeat([0, -1, 0.2], [20, 3, 20])),
    "symmetric cell at rest": (np.repeat([0.05, 0, 0.05], [20, 3, 20]), np.repeat([1, 0, 1], [20, 3, 20])),
    "noise about zero": (np.tile([1e-4, 1e-4, 1e-4, 0, 1e-4], 9), np.zeros(45)),
}


@pytest.mark.parametrize("name", REAL_ZEROS)
def test_real_zeros_stay(name):
    assert not dropouts(*REAL_ZEROS[name]).any()


@pytest.mark.parametrize("shift", [0, 3.25])
def test_millivolts_named_volts(tmp_path, shift):
    series = read(tmp_path, table([HEADER[0], "Volts", HEADER[2]], (TIME, (VOLTAGE - shift) * 1e3, CURRENT)))
    check(series, voltage=VOLTAGE - shift)
    assert any("read in mV" in note for note in series.notes)


def test_a_wild_row_or_a_pack_is_not_taken_for_millivolts(tmp_path):
    with pytest.raises(InputError, match=r"line 9: 3400 V"):
        read(tmp_path, table(columns=(TIME, changed(VOLTAGE, [7], 3400), CURRENT)))
    check(read(tmp_path, table(columns=(TIME, VOLTAGE * 14, CURRENT))), voltage=VOLTAGE * 14)
    check(read(tmp_path, table(columns=(TIME, VOLTAGE * 100, CURRENT)), units={"voltage": "V"}), voltage=VOLTAGE * 100)


@pytest.mark.parametrize("cell", ["#DIV/0!", "abc", "NaN", ""])
def test_a_spoilt_first_row_of_two_columns_is_named(tmp_path, cell):
    rows = "".join(f"{3.5 + k / 100},{k}\n" for k in range(1, 12))
    (path := tmp_path / "cv.csv").write_text(f"Voltage / V,Current / A\n{cell},0.1\n{rows}")
    series = pfbattery.read(path, scan_rate="1 mV/s")
    assert len(series.time) == 11 and "line 2" in " ".join(series.notes)
