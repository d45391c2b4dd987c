"""A sound file in a format that is not read is called what it is."""

import bz2
import json

import h5py
import pytest
from measured import CURRENT, HEADER, TIME, VOLTAGE, check, read, table

import pfbattery
from pfbattery import InputError

ROWS = [list(row) for row in zip(TIME, VOLTAGE, CURRENT, strict=True)]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (json.dumps({"columns": HEADER, "rows": ROWS}, indent=2), "JSON"),
        (json.dumps([HEADER, *ROWS]).replace("],", "],\n"), "JSON"),
        ('{"Type":"PalmSens.DataFiles.SessionFile"}\ufeff'.encode("utf-16"), "PalmSens"),
        ('\ufeff<?xml version="1.0"?>\n<rows>1 2 3</rows>', "XML"),
        ("VERSION8.0\n 2\n 1\n 1000.0\n 12.5\n", "Autolab"),
        (bz2.compress(table().encode()), "neither zip nor gzip"),
    ],
    ids=lambda value: value if len(value) < 21 else "",
)
def test_is_named(tmp_path, content, name):
    with pytest.raises(InputError, match=rf"data\.dat: .*{name}.*does not read"):
        read(tmp_path, content)


def test_hdf5(tmp_path):
    with h5py.File(tmp_path / "cell", "w") as file:
        file["rows"] = ROWS
    with pytest.raises(InputError, match="an HDF5 file"):
        pfbattery.read(tmp_path / "cell")


def test_table_under_a_title_in_json_is_read(tmp_path):
    check(read(tmp_path, '{"cell": "A", "operator": "B"}\n' + table()))
