"""Neware's binary formats, in files written here."""

import io
import struct
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from measured import CURRENT, STEP, STEP_TIME, TIME, VOLTAGE, check, modes, read

from pfbattery import InputError

START = datetime(2024, 3, 9, 23, 58, tzinfo=UTC)
KINDS = modes(rest=4, discharge=2, charge=1)
RANGE = 10  # mA, in which a count is 1 µA
COUNTS = np.round(CURRENT * 1e6).astype(int)
TENTHS_OF_MV = np.round(VOLTAGE * 1e4).astype(int)


def rows(dates=TIME, step=STEP, voltage=TENTHS_OF_MV):
    moments = [START + timedelta(seconds=t) for t in dates]
    return zip(range(1, 61), step, KINDS, STEP_TIME.astype(int), voltage, COUNTS, moments, strict=True)


def calendar(date):
    return struct.pack("<H5B", *date.timetuple()[:6])


def nda(version, **changes):
    records = b""
    for index, step, kind, t, v, i, date in rows(**changes):
        seconds = int(date.timestamp())
        if version < 9:
            records += struct.pack("<BIIBBIii24xQ4x", 0, index, 1, step, kind, t, v, i, seconds)
        else:
            stamp = struct.pack("<Q", seconds) if version < 26 else calendar(date)
            records += struct.pack("<HIIHBxQii40x8si4x", 0x55, index, 0, step, kind, 1000 * t, v, i, stamp, RANGE)
    header = bytearray((b"NEWARE20240309" + bytes([version])).ljust(1000, b"\0"))
    struct.pack_into("<I", header, 16, 200)
    struct.pack_into("<i", header, 226, RANGE)
    struct.pack_into("<II", header, 64, len(header), len(records) if version > 8 else 0)
    return bytes(header) + records


def ndax(count=60):
    """Of version 2, with the extra field that Neware puts in each member's header."""
    pages = [b"\x01\x00\x02".ljust(512, b"\0")]
    for index, step, kind, t, v, i, date in list(rows())[:count]:
        record = struct.pack("<13xIIBB5xQii36x7si", index, 0, step, kind, 1000 * t, v, i, calendar(date), RANGE)
        pages.append(record.ljust(512, b"\0"))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in ("data.ndc", b"".join(pages)), ("data_AUX_1_2_3.ndc", b"\x05\x00\x63"):
            member = zipfile.ZipInfo(name)
            member.extra = b"\x0a\x00\x04\x00\0\0\0\0"
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


@pytest.mark.parametrize("version", [8, 22, 23, 26, 29, "ndax"])
def test_each_version(tmp_path, version):
    series = read(tmp_path, ndax() if version == "ndax" else nda(version))
    check(series, voltage=TENTHS_OF_MV / 1e4)
    assert series.step.tolist() == STEP.tolist()
    assert series.step_time.tolist() == STEP_TIME.tolist()


def test_step_that_is_repeated_under_one_number(tmp_path):
    check(read(tmp_path, nda(22, step=np.ones(60, int))), voltage=TENTHS_OF_MV / 1e4)


@pytest.mark.parametrize("version", [22, 29])
def test_file_that_is_cut_at_the_end_of_a_record(tmp_path, version):
    with pytest.raises(InputError, match=r"cut short.*records end early"):
        read(tmp_path, nda(version)[: -10 * 86])


def test_unknown_version_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match=r"data\.dat: this version .* is not known .*version 77"):
        read(tmp_path, nda(77))


def test_test_that_never_began(tmp_path):
    with pytest.raises(InputError, match="holds no records"):
        read(tmp_path, ndax(count=0))


def test_reading_leaves_the_standard_library_alone(tmp_path):
    (tmp_path / "cell").write_bytes(ndax())
    code = "import zlib, pfbattery; old = zlib.decompress; pfbattery.read('cell'); assert zlib.decompress is old"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_doubt_about_the_sign_is_only_a_note(tmp_path):
    series = read(tmp_path, nda(29, voltage=68_000 - TENTHS_OF_MV))
    assert series.current == pytest.approx(CURRENT)
    assert "sign was kept" in series.notes[-1]


@pytest.mark.parametrize("version", [8, 22, 29])
def test_pause_that_only_the_dates_show(tmp_path, version):
    time = TIME + 5000 * (np.arange(60) >= 30)
    series = read(tmp_path, nda(version, dates=time))
    check(series, time, TENTHS_OF_MV / 1e4)
    assert "5000 s" in series.notes[-1]
