"""What real instruments' files do, each in a small file written here."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from measured import CURRENT, HEADER, TIME, VOLTAGE, check, read, table

from pfbattery import InputError

FREQUENCY = np.logspace(4, 0, 13)
Z = 5 + 20 / (1 + 2j * np.pi * FREQUENCY * 1e-3)
EC_LAB = "EC-Lab ASCII FILE\nNb header lines : 6\n\nEwe ctrl range\t-10.0\t10.0\ndE (mV)\t1.0\t2.0\n"


def dates(seconds):
    return [str(datetime(2024, 6, 20, 12, 0, 3) + timedelta(seconds=int(t))) for t in seconds]


def test_count_of_spectra_that_starts_again_in_the_middle_of_one(tmp_path):
    labels = np.repeat([0, 1, 2, 0, 1], [13, 13, 8, 5, 13])
    z = np.concatenate([Z + shift for shift in range(4)])
    columns = np.tile(FREQUENCY, 4), z.real, -z.imag, labels
    spectra = read(tmp_path, table(["freq/Hz", "Re(Z)/Ohm", "-Im(Z)/Ohm", "z cycle"], columns))
    assert spectra.impedance == pytest.approx(z)
    assert spectra.spectrum.tolist() == np.repeat([1, 2, 3, 4], 13).tolist()


def test_spectra_that_are_listed_frequency_by_frequency(tmp_path):
    z = np.c_[Z, 2 * Z].ravel()
    columns = np.repeat(FREQUENCY, 2), z.real, z.imag, np.tile([1, 2], 13)
    spectra = read(tmp_path, table(["f/Hz", "Z'/ohm", "Z''/ohm", "Spectrum"], columns))
    assert spectra.impedance == pytest.approx(np.r_[Z, 2 * Z])


def test_phase_with_no_unit(tmp_path):
    header = ["f", "|Z|", "-phase"]
    assert read(tmp_path, table(header, (FREQUENCY, abs(Z), -np.angle(Z, deg=True)))).impedance == pytest.approx(Z)
    with pytest.raises(InputError, match="--units phase="):  # These may be small angles in degrees.
        read(tmp_path, table(header, (FREQUENCY, abs(Z), -np.angle(Z))))


def test_rest_logged_at_its_ends_before_a_sweep_that_begins_gently(tmp_path):
    time = np.r_[0, 5 + 0.01 * np.arange(1000)]
    voltage, current = 3 + 0.1 * (time - 5).clip(0), 1e-4 * (time - 5).clip(0)
    check(read(tmp_path, table(HEADER, (time, voltage, current))), time, voltage, current)


def test_rows_logged_while_the_clock_stands_still(tmp_path):
    time = TIME.copy()
    time[-12:], real = time[-13], TIME + 3 * (np.arange(60) - 47).clip(0)
    series = read(tmp_path, table([*HEADER, "DPt Time"], (time, VOLTAGE, CURRENT, dates(real))))
    check(series, real)
    assert "first at line 50" in series.notes[0]


def test_clock_with_few_digits_does_not_stand_still(tmp_path):
    real = 5.0 * np.arange(300)
    time, rest = real // 180 * 180, np.zeros(300)
    check(read(tmp_path, table([*HEADER, "Date"], (time, rest + 3, rest, dates(real)))), time, rest + 3, rest)


def test_voltage_that_is_logged_some_rows_after_the_current(tmp_path):
    time, current = 0.01 * np.arange(640), np.tile(np.repeat([0, 1.0, 0, -1.0], 40), 4)
    # At each jump of the current, the voltage first twitches the other way.
    voltage = 3.3 + 0.05 * np.roll(current, 3) - 0.002 * np.diff(current, prepend=0)
    check(read(tmp_path, table(HEADER, (time, voltage, current))), time, voltage, current)


def test_technique_that_recorded_nothing(tmp_path):
    with pytest.raises(InputError, match="only a header"):
        read(tmp_path, EC_LAB + "mode\terror\ttime/s\tEwe/V\tI/mA\t\n")


def test_header_that_lost_its_first_name(tmp_path):
    content = EC_LAB + table(["time/s", "Ewe/V", "I/mA", ""], (TIME + 7, TIME / 600, VOLTAGE, CURRENT), "\t")
    with pytest.raises(InputError, match="line 7: more numbers than the header's 3 columns"):
        read(tmp_path, content)


def test_names_of_arbin_imply_its_units_only_in_its_own_files(tmp_path):
    header, columns = ["Data_Point", "Test_Time", "Step_ID", "Voltage", "Current"], [TIME / 10, TIME, 0 * TIME, VOLTAGE]
    check(read(tmp_path, table(header, (*columns, CURRENT))))
    assert "sign was kept" in read(tmp_path, table(header, (*columns, -CURRENT))).notes[-1]
    with pytest.raises(InputError, match="name no units"):
        read(tmp_path, table([*header, "ox_red"], (*columns, 1e3 * CURRENT, 0 * TIME)))
