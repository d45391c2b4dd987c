"""Plain tables, as people save them."""

import gzip
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from measured import CURRENT, HEADER, STEP_TIME, TIME, VOLTAGE, check, hms, modes, read, table

from pfbattery import InputError
from pfbattery.measurements.formats import opening, text

CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
MICRO = table(["t/s", "U/mV", "I/µA"], (TIME, VOLTAGE * 1e3, CURRENT * 1e6), ";")


def with_line(number, line):
    return "".join([*LINES[: number - 1], line + "\n", *LINES[number:]])


SAME = {
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    **{page: MICRO.encode(page) for page in ("utf-8", "cp1252", "cp850", "mac-roman")},
    **{page: MICRO.replace("µ", "μ").encode(page) for page in ("gbk", "shift-jis")},
    "old Mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "spaces": table(separator="   "),
    "spaces and decimal commas": table(separator=" ").replace(".", ","),
    "tabs and decimal commas": table(separator="\t").replace(".", ","),
    "quoted decimal commas": re.sub(r"([^;\n]+)", r'"\1"', table(separator=";")).replace(".", ",").replace(";", ","),
    "grouped digits": table(
        ["t/ms", "U/mV", "I/uA"], ([f"{t * 1e3:,.1f}" for t in TIME], VOLTAGE * 1e3, CURRENT * 1e6), "\t"
    ),
    "titles": 'Cell 7, 25, 3\n\n"Mass: 8 mg"\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty first column": "".join("," + line for line in LINES),
    "numbered rows": table(["", *HEADER], (range(60), TIME, VOLTAGE, CURRENT)),
    "unit row": "time,voltage,current\nmin,V,mA\n" + table(None, (TIME / 60, VOLTAGE, CURRENT * 1e3)),
    "units twice": LINES[0] + "s,V,A\n" + "".join(LINES[1:]),
    "units in cells": table(columns=(TIME, [f"{v} V" for v in VOLTAGE], CURRENT)),
    "repeated header": "".join(LINES[:30] + LINES[:1] + LINES[30:]),
    "comment and footer": "".join([*LINES[:9], "# paused, 12, 13\n", *LINES[9:], "Mean,3.4,0\nEnd of test\n"]),
    "newest first": "".join(LINES[:1] + LINES[:0:-1]),
    "hours": table(["Zeit [h]", "Spannung [V]", "Strom [mA]"], (TIME / 3600, VOLTAGE, CURRENT * 1e3)),
    "h:mm:ss": table(columns=(hms(TIME), VOLTAGE, CURRENT)),
    "mm:ss.0": table(columns=([time[3:] + ".0" for time in hms(TIME)], VOLTAGE, CURRENT)),
    "step clock": table(["Step Time (s)", *HEADER[1:]], (STEP_TIME, VOLTAGE, CURRENT)),
    "clock that restarts": table(columns=(STEP_TIME, VOLTAGE, CURRENT)),
    "modes": table([*HEADER, "Mode"], (TIME, VOLTAGE, abs(CURRENT), modes("Rest", "CC_DChg", "CC_Chg"))),
    "modes against the sign": table([*HEADER, "State"], (TIME, VOLTAGE, -CURRENT, modes("R", "D", "C"))),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_a_clean_file(tmp_path, name):
    check(read(tmp_path, SAME[name]))


@pytest.mark.parametrize("name", ["empty rows", "old Mac", "quoted decimal commas", "repeated header", "unit row"])
def test_rows_that_span_blocks(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "BLOCK", 150)
    check(read(tmp_path, SAME[name]))


@pytest.mark.parametrize("days", ["d ", " days, ", "-", ".", ":", ""])
def test_days(tmp_path, days):
    check(read(tmp_path, table(columns=(hms(TIME * 500, days), VOLTAGE, CURRENT), separator=";")), time=TIME * 500)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%S.%f+01:00", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %X", "%d-%b-%Y %X", "%X"],
)
def test_dates_across_midnight(tmp_path, form):
    dates = [(datetime(2024, 2, 1, 23, 55) + timedelta(seconds=t)).strftime(form) for t in TIME]
    series = read(tmp_path, table(["Date", *HEADER[1:]], (dates, VOLTAGE, CURRENT)))
    check(series, time=TIME - 10 + series.time[0])
    assert series.time[0] < 86400


def test_step_clock_with_a_step_shorter_than_the_next_interval(tmp_path):
    rows = "1,10,3.4,0\n1,20,3.4,0\n2,0.5,3.3,-1\n3,10,3.4,0\n3,20,3.4,0\n"
    series = read(tmp_path, "Step,Step Time (s),Voltage (V),Current (mA)\n" + rows)
    assert series.time.tolist() == [10, 20, 20.5, 30.5, 40.5]
    assert series.step_time.tolist() == [10, 20, 0.5, 10, 20]


def test_clock_that_restarts_with_sparse_rests(tmp_path):
    clock, current = np.tile(np.r_[1:101, 60, 120, 180], 2), np.tile([-1e-3] * 100 + [0] * 3, 2)
    series = read(tmp_path, table(columns=(clock, 3.4 + 40 * current, current)))
    assert series.time[[99, 100, 103, -1]].tolist() == [100, 160, 281, 560]


def test_voltage_overrules_modes_that_call_lithiation_charge(tmp_path):
    check(read(tmp_path, table([*HEADER, "Mode"], (TIME, VOLTAGE, CURRENT, modes("R", "C", "D")))))
    unsigned = table([*HEADER, "Mode"], (TIME, VOLTAGE, abs(CURRENT), modes("R", "C", "D")))
    with pytest.raises(InputError, match="--sign discharge-positive"):
        read(tmp_path, unsigned)
    check(read(tmp_path, unsigned, sign="discharge-positive"))


GROUPED = "t/s;U/mV;I/uA\n1;3,400;0\n2;3,350;-1,250\n3;3,349;-1,250\n"
OPEN = {
    "no units": (table(["time", "voltage", "current"]), {"units": {"time": "s", "current": "A"}}),
    "strange unit": (table([*HEADER[:2], "I (mA/g)"], (TIME, VOLTAGE, CURRENT / 8e-6)), {"units": {"current": "8 uA"}}),
    "lost sign for micro": (MICRO.replace("µ", "?"), {"units": {"current": "uA"}}),
    "microvolts": (table(columns=(TIME, VOLTAGE * 1e6, CURRENT)), {"units": {"voltage": "uV"}}),
    "h:mm": (table(columns=([time[3:] for time in hms(TIME)], VOLTAGE, CURRENT)), {"units": {"time": "min"}}),
    "no names": (
        table(None),
        {"columns": {"time": 1, "voltage": 2, "current": 3}, "units": {"time": "s", "current": "A"}},
    ),
    "strange name": (table([*HEADER[:2], "Load"]), {"columns": {"current": "load"}, "units": {"current": "A"}}),
    "two cells": (table([*HEADER, HEADER[1]], (TIME, VOLTAGE - 1, CURRENT, VOLTAGE)), {"columns": {"voltage": 4}}),
    "discharge positive": (table(columns=(TIME, VOLTAGE, -CURRENT)), {"sign": "discharge-positive"}),
    "strange mode column": (
        table([*HEADER, "What"], (TIME, VOLTAGE, abs(CURRENT), modes("R", "D", "C"))),
        {"columns": {"mode": "What"}},
    ),
    "electrodes only": (
        table(["t/s", "Cathode potential/V", "Anode potential/V", "I/A"], (TIME, 7 - VOLTAGE, VOLTAGE, -CURRENT)),
        {"electrode": "negative"},
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_message_names_the_option_that_settles_it(tmp_path, name):
    content, options = OPEN[name]
    with pytest.raises(InputError, match=rf"data\.dat.*--{next(iter(options))}"):
        read(tmp_path, content)
    check(read(tmp_path, content, **options))


def test_comma_that_may_group_digits(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(tmp_path, GROUPED)
    assert read(tmp_path, GROUPED, decimal="point").voltage.tolist() == [3.4, 3.35, 3.349]


BROKEN = {
    "empty": ("", "empty"),
    "header only": (LINES[0], "no table"),
    "noise": (np.random.default_rng(1).bytes(5000), "damaged|no table"),
    "word": (with_line(20, "190,3.3x5,0"), "line 20: '3.3x5' in column 'Voltage"),
    "rows out of order": ("".join(LINES[:1] + LINES[21:] + LINES[9:21]), "line 42: the time falls"),
    "lost line end": (with_line(20, "190,3.35,-0.00125200,3.35,-0.00125"), "line 20: more numbers"),
    "zeroed stretch": (with_line(20, "190,3.3" + "\0" * 64), "line 20: damaged"),
    "open quote": (with_line(20, '190,"3.35,0'), "line 20: a quotation mark"),
    "bare decimal commas": (CLEAN.replace(".", ","), "line 2: more numbers"),
    "sparse current": (CLEAN.replace(",0\n", ",\n"), "line 2: a value is missing"),
    "cut archive": (gzip.compress(CLEAN.encode())[:-30], "cut short"),
    "dates without seconds": (
        table(["Date", *HEADER[1:]], ([f"5/11/2021 {time[:5]}" for time in hms(TIME)], VOLTAGE, CURRENT)),
        "lost their seconds",
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_broken_file(tmp_path, name):
    content, message = BROKEN[name]
    with pytest.raises(InputError, match=rf"data\.dat.*({message})"):
        read(tmp_path, content)


@pytest.mark.parametrize("cut", [2, 5, 14, 30])
def test_last_row_cut_short_is_passed_over_with_a_note(tmp_path, cut):
    content = table(columns=[[f"{value:.6e}" for value in column] for column in (TIME, VOLTAGE, CURRENT)])
    series = read(tmp_path, content[:-cut])
    check(series, TIME[:-1], VOLTAGE[:-1], CURRENT[:-1])
    assert "cut short in line 61" in series.notes[0]


def test_row_without_a_value_is_passed_over_with_a_note(tmp_path):
    series = read(tmp_path, with_line(5, "40,#N/A,0"))
    assert series.time.tolist() == np.delete(TIME, 3).tolist()
    assert "line 5" in series.notes[0]


def test_size_limit_holds_for_what_an_archive_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MAX_BYTES", len(CLEAN) - 1)
    for content in CLEAN, SAME["gzip"]:
        with pytest.raises(InputError, match="larger than the limit"):
            read(tmp_path, content)
