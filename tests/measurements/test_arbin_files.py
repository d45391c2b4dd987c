"""Arbin's .res, in Access databases written here."""

import struct

import numpy as np
import pytest
from measured import CURRENT, STEP, STEP_TIME, TIME, VOLTAGE, check, read

from pfbattery import InputError

PAGE = 4096
TYPES = {"h": 3, "i": 4, "f": 6, "d": 7, "s": 10}  # Access's numbers for struct's codes
FIELDS = {
    "Test_ID": "i",
    "Data_Point": "i",
    "Test_Time": "d",
    "Step_Time": "d",
    "DateTime": "d",
    "Step_Index": "h",
    "Current": "f",
    "Voltage": "f",
    "AC_Impedance": "f",
}


def definition(fields, rows):
    """The page that describes a table. Only the last field may be text."""
    page = struct.pack("<2s2xI8xI20xBHHH16x", b"\2\1", 0, rows, 0x4E, len(fields), "s" in fields.values(), len(fields))
    offset = 0
    for place, code in enumerate(fields.values()):
        size = struct.calcsize(code)
        page += struct.pack("<B4xHHH4xB5xHH", TYPES[code], place, 0, place, 2 + (code != "s"), offset, size)
        offset += size
    return page + b"".join(struct.pack("<H", 2 * len(name)) + name.encode("utf-16-le") for name in fields)


def record(fields, values):
    codes = "".join(fields.values()).rstrip("s")
    data = struct.pack(f"<H{codes}", len(fields), *values[: len(codes)])
    if len(codes) < len(fields):
        text = values[-1].encode("utf-16-le")
        data += text + struct.pack("<3H", len(data) + len(text), len(data), 1)
    return data + b"\xff" * -(-len(fields) // 8)


def data_page(owner, fields, rows):
    """Records fill a page from its end."""
    records = [record(fields, row) for row in rows]
    offsets = PAGE - np.cumsum([len(data) for data in records])
    head = struct.pack(f"<2s2xI4xH{len(rows)}H", b"\1\1", owner, len(rows), *offsets)
    return head.ljust(offsets[-1], b"\0") + b"".join(reversed(records))


def database(rows, name="Channel_Normal_Table"):
    catalog = {"Id": "i", "Type": "h", "Flags": "i", "Name": "s"}
    pages = [
        b"\0\1\0\0Standard Jet DB\0\1",
        b"",
        definition(catalog, 2),
        data_page(2, catalog, [(2, 1, 2, "MSysObjects"), (4, 1, 0, name)]),
        definition(FIELDS, len(rows)),
        *(data_page(4, FIELDS, rows[start : start + 25]) for start in range(0, len(rows), 25)),
    ]
    return b"".join(page.ljust(PAGE, b"\0") for page in pages)


def records(test=1, voltage=VOLTAGE, dates=TIME):
    columns = range(1, 61), TIME, STEP_TIME, 45360.999 + dates / 86400, STEP, CURRENT, voltage
    return [(test, *row, 0) for row in zip(*columns, strict=True)]


def test_records_are_put_in_order(tmp_path):
    rows = records()
    series = read(tmp_path, database(rows[40:] + rows[:40]))
    check(series)
    assert series.step.tolist() == STEP.tolist()
    assert series.step_time.tolist() == STEP_TIME.tolist()
    assert series.notes == ()


def test_repeated_records_are_passed_over_with_a_note(tmp_path):
    series = read(tmp_path, database(records() + records()[5:8]))
    check(series)
    assert "3 records that repeat" in series.notes[0]


def test_several_tests_are_never_mixed(tmp_path):
    content = database(records(1) + records(7, VOLTAGE + 0.2))
    check(read(tmp_path, content, sheet="7"), voltage=VOLTAGE + 0.2)
    with pytest.raises(InputError, match=r"holds the tests 1, 7.*--sheet"):
        read(tmp_path, content)
    with pytest.raises(InputError, match=r"no test '2'.*1, 7"):
        read(tmp_path, content, sheet="2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (database(records())[:-PAGE], "cut short.*50 of its 60 records"),
        (database(records())[:1000], "cut short"),
        (database(records())[:-1], "cut short.*last page"),
        (database([]), "holds no records"),
        (database(records(), name="Customers"), "without Arbin's table"),
    ],
    ids=["page lost", "header only", "byte lost", "empty", "not Arbin's"],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
