"""Ivium's .idf and .ids, in files written here."""

import numpy as np
import pytest
from measured import CURRENT, TIME, VOLTAGE, check, read

from pfbattery import InputError

FREQUENCY = np.logspace(4, -1, 11)
Z = 7 + 30 / (1 + 2j * np.pi * FREQUENCY * 3e-3)
SWEEP = 3.2 + 0.01 * np.r_[0:40, 40:-1:-1]
PEAKS = 1e-3 * np.sign(np.gradient(SWEEP)) * np.exp(-(((SWEEP - 3.4) / 0.05) ** 2))


def scan(columns, method="Impedance", technique="Constant E", *settings, end="\r\n"):
    rows = ["  ".join(f"{value:.8E}" for value in row) + " " for row in zip(*columns, strict=True)]
    lines = ["\0" * 16 + "H\0\0\0", "Peaks=false", "\x85\x0c\0\0", f"Method={method}", f"Technique={technique}"]
    lines += [*settings, "\0\0", "primary_data    ", "3         ", str(len(rows)), *rows]
    lines += ["osc_data        ", "1", "3", "20", *["1.0E-01  2.0E-06  3.0E-03"] * 20, "\0\0\0\0", ""]
    return end.join(lines).encode("latin-1")


@pytest.mark.parametrize(("end", "mark"), [("\r\n", b"."), ("\n", b"."), ("\r\n", b",")])
def test_spectrum(tmp_path, end, mark):
    spectra = read(tmp_path, scan([Z.real, Z.imag, FREQUENCY], end=end).replace(b".", mark))
    assert spectra.frequency == pytest.approx(FREQUENCY)
    assert spectra.impedance == pytest.approx(Z)


def test_each_scan_of_a_set_is_a_spectrum(tmp_path):
    first, second = scan([Z.real[:6], Z.imag[:6], FREQUENCY[:6]]), scan([2 * Z.real[5:], Z.imag[5:], FREQUENCY[5:]])
    spectra = read(tmp_path, first + second)
    assert spectra.spectrum.tolist() == [1] * 6 + [2] * 6
    assert spectra.impedance.real == pytest.approx(np.r_[Z.real[:6], 2 * Z.real[5:]])


@pytest.mark.parametrize(
    ("technique", "columns"),
    [("Mixed Mode", [TIME, CURRENT, VOLTAGE]), ("ChronoPotentiometry", [TIME, VOLTAGE, CURRENT])],
)
def test_time_series(tmp_path, technique, columns):
    series = read(tmp_path, scan(columns, "Transients", technique))
    check(series)
    assert "by the technique" in series.notes[0]


@pytest.mark.parametrize("offset", [0, 3.3])
def test_sweep_is_timed_by_its_rate_and_counted_from_the_reference(tmp_path, offset):
    settings = "Scanrate=0.002", f"Apply wrt OCP={'true' if offset else 'false'}"
    series = read(tmp_path, scan([SWEEP - offset, PEAKS, SWEEP], "CyclicVoltammetry", "Standard", *settings))
    check(series, 5.0 * np.arange(81), SWEEP, PEAKS)


def test_column_that_was_not_recorded_is_no_current(tmp_path):
    with pytest.raises(InputError, match="known as the current"):
        read(tmp_path, scan([TIME, VOLTAGE, 0 * TIME], "Transients", "ChronoPotentiometry"))


def test_unknown_technique_needs_its_columns_named(tmp_path):
    content = scan([TIME, VOLTAGE, CURRENT], "Corrosion", "Noise")
    with pytest.raises(InputError, match="--columns time=1"):
        read(tmp_path, content)
    units = {"time": "s", "voltage": "V", "current": "A"}
    check(read(tmp_path, content, columns={"time": 1, "voltage": 2, "current": 3}, units=units))


def test_file_that_is_cut_within_its_last_number(tmp_path):
    content = scan([Z.real, Z.imag, FREQUENCY])
    with pytest.raises(InputError, match=r"cut short.*10 of its 11 rows"):
        read(tmp_path, content[: content.index(b"osc_data") - 7])


def test_set_of_spectra_and_time_series(tmp_path):
    content = scan([Z.real, Z.imag, FREQUENCY]) + scan([TIME, CURRENT, VOLTAGE], "Transients", "Mixed Mode")
    check(series := read(tmp_path, content))
    assert "--spectra" in series.notes[-1]
    assert read(tmp_path, content, spectra=True).impedance == pytest.approx(Z)
