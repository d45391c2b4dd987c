"""Each maker's layouts, in small files written here."""

import io
import re
import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from measured import CURRENT, HEADER, STEP, STEP_TIME, TIME, VOLTAGE, check, hms, modes, read, table

import pfbattery
from pfbattery import InputError

DATES = [datetime(2024, 3, 9, 23, 58) + timedelta(seconds=t) for t in TIME]
SWEEP = 3.2 + 0.01 * np.r_[0:40, 40:-1:-1]
PEAKS = 1e-3 * np.sign(np.gradient(SWEEP)) * np.exp(-(((SWEEP - 3.4) / 0.05) ** 2))
CHI = "Mar. 9, 2024   23:58:00\n{}\nFile: a.bin\nInstrument Model:  CHI660E\n\n{}\nQuiet Time (sec) = 2\n\n"


def check_steps(series):
    check(series)
    assert series.step_time == pytest.approx(STEP_TIME, abs=1e-3)
    assert np.flatnonzero(np.diff(series.step)).tolist() == [11, 23, 35, 47]


def nested(headers, records, separator):
    names = modes("Rest", "CC DChg", "CC Chg")
    lines = [*headers, "1,0.04,0.04,100"]
    for row, record in enumerate(table(None, records).splitlines()):
        lines += [f",{STEP[row]},{names[row]},00:02:00,0.04,3.4,3.3"] * (row % 12 == 0) + [",," + record]
    if separator == "quoted":
        return re.sub(r"[^,\n]+", '"\t\\g<0>"', "\n".join(lines))
    return "\r\n".join(lines).replace(",", separator)


def test_neware_nested(tmp_path):
    headers = [
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg.-DChg. Eff(%)",
        ",Step Index,Step Type,Step Time,Capacity(Ah),Oneset Volt.(V),End Voltage(V)",
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V)",
    ]
    check_steps(read(tmp_path, nested(headers, (range(60), hms(STEP_TIME), hms(TIME), CURRENT, VOLTAGE), ",")))


@pytest.mark.parametrize("separator", [",", ",\t", "\t", "quoted"])
def test_neware_nested_with_only_a_step_clock(tmp_path, separator):
    headers = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Efficiency(%)",
        ",Step ID,Step Name,Step Time(h:min:s.ms),Cap(mAh),Start Vol(mV),End Vol(mV)",
        ",,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA)",
    ]
    records = range(60), [time + ":000" for time in hms(STEP_TIME)], VOLTAGE * 1e3, abs(CURRENT) * 1e3
    check_steps(read(tmp_path, nested(headers, records, separator)))


def test_land_in_chinese(tmp_path):
    header = ["记录序号", "测试时间", "步骤时间", "电流/mA", "比容量/mAh/g", "电压/V", "工步状态"]
    states = modes("静置", "恒流放电", "恒流充电")
    columns = range(60), hms(TIME, "-"), hms(STEP_TIME), CURRENT * 1e3, TIME, VOLTAGE, states
    check_steps(read(tmp_path, table(header, columns, "\t"), "gbk"))


@pytest.mark.parametrize(
    ("names", "clocks"),
    [
        (["TestTime", "StepTime"], [["  " + time + ".00" for time in hms(t, "d ")] for t in (TIME, STEP_TIME)]),
        (["TestTime", "StepTime"], [TIME / 60, STEP_TIME / 60]),
        (["TestTime", "StepTime"], [TIME, STEP_TIME]),
        (["Test (Min)", "Step (Min)"], [TIME / 60, STEP_TIME / 60]),
    ],
    ids=["days", "minutes", "seconds", "named"],
)
def test_maccor(tmp_path, names, clocks):
    header = ["Rec#", "Step", *names, "Amp-hr", "mAmps", "Volts", "State", "DPt Time"]
    dates = [date.strftime("%m/%d/%Y %I:%M:%S %p") for date in DATES]
    columns = range(60), STEP, *clocks, TIME, abs(CURRENT) * 1e3, VOLTAGE, modes("R", "D", "C"), dates
    check_steps(read(tmp_path, "Today's Date\t03/10/2024\n\n" + table(header, columns, "\t")))


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ARBIN = ["Date_Time", "Test_Time(s)", "Step_Time(s)", "Step_Index", "Voltage(V)", "Current(A)"]
RECORDS = list(zip(DATES, TIME, STEP_TIME, STEP, VOLTAGE, CURRENT, strict=True))


def test_arbin_sheets_that_continue_each_other(tmp_path):
    sheets = {
        "Global_Info": [["TEST REPORT"], ["Channel", "Mass"], [1, 0.008]],
        "Channel_1_1": [ARBIN, *RECORDS[:40]],
        "Channel_1_2": [ARBIN, *RECORDS[40:]],
        "Statistics_1": [["Cycle_Index", *ARBIN], [1, *RECORDS[-1]]],
    }
    check_steps(read(tmp_path, workbook(sheets)))


def test_sheets_of_different_cells(tmp_path):
    content = workbook({"Channel_1": [ARBIN, *RECORDS[:40]], "Channel_2": [ARBIN, *RECORDS]})
    with pytest.raises(InputError, match=r"'Channel_1', 'Channel_2'.*--sheet"):
        read(tmp_path, content)
    check(read(tmp_path, content, sheet="Channel_2"))


def test_durations_in_cells(tmp_path):
    rows = [(timedelta(seconds=t * 500), v, i) for t, v, i in zip(TIME, VOLTAGE, CURRENT, strict=True)]
    check(read(tmp_path, workbook({"record": [["Total Time", *HEADER[1:]], *rows]})), time=TIME * 500)


def test_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="spans more than"):
        pfbattery.read(tmp_path / "far.xlsx")


def test_gamry_curves_after_an_open_circuit(tmp_path):
    content = "EXPLAIN\nTAG\tCV\nOCVCURVE\tTABLE\t9\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n"
    content += "".join(f"\t{row}\t{row}\t3.4\t3.4\n" for row in range(99)) + "EOC\tQUANT\t3.4\tOpen Circuit (V)\n"
    for number, rows in enumerate([slice(30), slice(30, 60)]):
        content += f"CURVE{number + 1}\tTABLE\n\tPt\tT\tVf\tIm\tVu\tOver\n\t#\ts\tV vs. Ref.\tA\tV\tbits\n"
        content += table(None, ([""] * 30, range(30), TIME[rows], VOLTAGE[rows], CURRENT[rows], [0] * 30), "\t")
    check(read(tmp_path, content))


def test_nova(tmp_path):
    header = ["Potential applied (V)", "Time (s)", "WE(1).Current (A)", "WE(1).Potential (V)", "Corrected time (s)"]
    check(read(tmp_path, table(header, (VOLTAGE + 0.1, TIME, CURRENT, VOLTAGE, TIME - 10), ";")))


@pytest.mark.parametrize("polarity", [-1, 1])
def test_ch_instruments_voltammogram_in_either_convention(tmp_path, polarity):
    content = CHI.format("Cyclic Voltammetry", "Scan Rate (V/s) = 1e-4") + "Segment 1:\nEp = 3.4V\n\n"
    content += table(["Potential/V", "Current/A\n"], (SWEEP, polarity * PEAKS), ", ")
    check(read(tmp_path, content), np.arange(81) * 100, SWEEP, PEAKS)


@pytest.mark.parametrize(
    ("title", "settings", "voltage"),
    [
        ("Amperometric i-t Curve", "Init E (V) = 3.45", [3.45] * 60),
        (
            "Chronoamperometry",
            "High E (V) = 3.5\nLow E (V) = 3.4\nInit P/N = P\nPulse Width (sec) = 300",
            [3.5] * 30 + [3.4] * 30,
        ),
    ],
)
def test_ch_instruments_hold(tmp_path, title, settings, voltage):
    current = np.where(np.array(voltage) > 3.42, 1e-3, -1e-3) / np.sqrt((TIME - 10) % 300 + 10)
    content = CHI.format(title, settings) + table(["Time/sec", "Current/A"], (TIME, -current), ", ")
    check(read(tmp_path, content), TIME, voltage, current)


def test_sweeps_take_their_rates_in_the_order_given(tmp_path):
    files = [tmp_path / "b", tmp_path / "a"]
    for file in files:
        file.write_text(table(["E/V", "I/A"], (SWEEP, PEAKS)))
    with pytest.raises(InputError, match="--scan-rate"):
        pfbattery.read(files)
    series = pfbattery.read(files, scan_rate=["1 mV/s", "0.1 mV/s"])
    assert series.time[[80, -1]] == pytest.approx([8000, 8800])


def test_ec_lab_with_three_electrodes_and_spectra_between_pulses(tmp_path):
    header = ["mode", "time/s", "Ewe/V", "<I>/mA", "Ece/V", "freq/Hz", "Re(Z)/Ohm", "-Im(Z)/Ohm"]
    frequency = np.where(CURRENT == 0, 1e4 / STEP_TIME**3, 0)
    columns = modes(3, 1, 1), TIME, VOLTAGE, CURRENT * 1e3, 3.5 - VOLTAGE, frequency, STEP_TIME, STEP_TIME
    content = "EC-Lab ASCII FILE\nNb header lines : 5\nLoop 0 from point number 0 to 23\n\n" + table(
        header, columns, "\t"
    )
    check(read(tmp_path, content, electrode="positive", columns={"time": "time/s"}))
    check(read(tmp_path, content, columns={"time": 2}, electrode="negative"), TIME, 3.5 - VOLTAGE, -CURRENT)
    assert "--spectra" in read(tmp_path, content).notes[0]
    spectra = read(tmp_path, content, columns={"frequency": "freq"})
    assert spectra.spectrum.tolist() == np.repeat([1, 2, 3], 12).tolist()


def mpr(columns, version):
    """`columns` are (number, type, values)."""
    rows = np.rec.fromarrays([np.asarray(values, kind) for _, kind, values in columns]).tobytes()
    numbers = [number for number, _, _ in columns]
    count, header = len(numbers), b"MODULE" + b"VMP data".ljust(35)
    if version == 11:
        data = struct.pack(f"<IH{count}H", 60, count, *numbers).ljust(1007, b"\0") + rows
        header += struct.pack("<iIII8x", -1, len(data), 0, 11)
    else:
        data = struct.pack(f"<IB{count}H", 60, count, *numbers).ljust(403 + version, b"\0") + rows
        header += struct.pack("<II8x", len(data), version)
    return b"BIO-LOGIC MODULAR FILE\x1a".ljust(52) + header + data


MPR = [(1, "u1", modes(3, 1, 1)), (4, "<f8", TIME), (6, "<f4", VOLTAGE)]


@pytest.mark.parametrize("version", [2, 3, 11])
def test_mpr_with_columns_that_are_not_known(tmp_path, version):
    columns = [*MPR, (900, "<f4", TIME), (8, "<f4", CURRENT * 1e3), (901, "<f4", TIME)]
    check(read(tmp_path, mpr(columns, version)))
    with pytest.raises(InputError, match=r"unknown columns \[900, 901\]"):
        read(tmp_path, mpr([*columns[:-1], (901, "<f8", TIME)], version))


def test_mpr_current_from_the_setting_and_in_a_hold_from_the_charge(tmp_path):
    control = np.where(CURRENT > 0, 3.45, CURRENT * 1e3)
    columns = [(1, "u1", modes(3, 1, 2)), *MPR[1:], (5, "<f4", control), (7, "<f8", CURRENT * 10 / 3.6)]
    series = read(tmp_path, mpr(columns, 3))
    check(series)
    assert series.step.tolist() == STEP.tolist()


def test_parquet_in_a_zip_archive(tmp_path):
    columns = {"timestamp": DATES, "voltage_volt": VOLTAGE, "current_ampere": CURRENT, "note": ["=1+1"] * 60}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "table")
    with zipfile.ZipFile(tmp_path / "packed", "w") as archive:
        archive.write(tmp_path / "table", "table")
    check(pfbattery.read(tmp_path / "packed"), time=TIME - 10)


def test_nda_keeps_the_milliseconds_of_a_long_test(tmp_path):
    records = [
        struct.pack("<BBBB4xIIIff28x", 0x55, 6, step, 4, row + 1, int(t) + 3_000_000, 10_000_000, i * 1e3, v)
        for row, (step, t, v, i) in enumerate(zip(STEP, TIME, VOLTAGE, CURRENT, strict=True))
    ]
    content = b"NEWARE20240309\x82".ljust(1024, b"\0") + b"".join(record[:52] for record in records)
    check(read(tmp_path, content), time=TIME + 3_000_000.01)


def test_nda_without_records(tmp_path):
    with pytest.raises(InputError, match="no records"):
        read(tmp_path, b"NEWARE20240309\x1d".ljust(500, b"\0") + b"\x55".ljust(500, b"\0"))
