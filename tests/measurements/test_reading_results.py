"""What `read` makes of tables: signs, spectra, several files, and its own output."""

import subprocess
import sys

import numpy as np
import pytest
from measured import CURRENT, STEP, TIME, VOLTAGE, check, read, table

import pfbattery
from pfbattery import InputError
from pfbattery.cli import main
from pfbattery.measurements.columns.sign import verdict

CLEAN = table()
MICRO = table(["t/s", "U/mV", "I/µA"], (TIME, VOLTAGE * 1e3, CURRENT * 1e6), ";")
FREQUENCY = np.logspace(4, -2, 25)
IMPEDANCE = 2 + 10 / (1 + 1j * FREQUENCY)


def experiments():
    t = np.arange(3000.0)
    sweep = 3.2 + 0.5 * abs((t / 750 + 1) % 2 - 1)
    rising = np.sign(np.gradient(sweep))
    return {
        "cv": (sweep.round(3), 1e-3 * rising * (0.02 + np.exp(-(((sweep - 3.45 - 0.06 * rising) / 0.02) ** 2)))),
        "pitt": (3.5 - 0.01 * (t // 300), -1e-3 * np.exp(-(t % 300) / 3) - 1e-5),
        "cc-cv": (np.minimum(3.4 + t / 5e3, 3.8), 1e-3 * np.exp(-(t - 2000).clip(0) / 100)),
        "glitch": (3.4 - 1e-4 * t - 1.5 * (t == 700), np.full_like(t, -1e-3)),
        "gitt": (3.4 - 0.02 * (t % 500 < 100) - 1e-5 * t, -1e-3 * (t % 500 < 100) + 2e-5),
    }


@pytest.mark.parametrize("name", experiments())
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("every", [1, 7])
def test_sign_is_judged_rightly(name, noise, every):
    voltage, current = experiments()[name]
    for seed in range(10):
        v, i = (voltage, current) + noise * np.random.default_rng(seed).normal(size=(2, 3000)) * [[1e-3], [1e-5]]
        assert verdict(v[::every], i[::every]) in ("agrees", "unknown")
        assert verdict(v[::every], -i[::every]) == "reversed"


def spectrum(header, *columns):
    return table(header, (FREQUENCY, *columns))


@pytest.mark.parametrize(
    "content",
    [
        spectrum(None, IMPEDANCE.real, IMPEDANCE.imag),
        spectrum(["Frequency (Hz)", "Z' (Ω)", "-Z'' (Ω)"], IMPEDANCE.real, -IMPEDANCE.imag),
        spectrum(["f/Hz", "Zre/mOhm", "Zim/mOhm"], IMPEDANCE.real * 1e3, IMPEDANCE.imag * 1e3),
        spectrum(["f/Hz", "Zre/MΩ", "Zim/MOhm"], IMPEDANCE.real / 1e6, IMPEDANCE.imag / 1e6),
        spectrum(["Frequency (Hz)", "Z (Ω)", "-Phase (°)"], abs(IMPEDANCE), -np.angle(IMPEDANCE, deg=True)),
    ],
    ids=["no names", "minus", "milliohm", "megohm", "polar"],
)
def test_spectrum(tmp_path, content):
    assert read(tmp_path, content).impedance == pytest.approx(IMPEDANCE)


def test_imaginary_part_with_its_sign_flipped(tmp_path):
    content = spectrum(["f", "Z'", "Z''"], IMPEDANCE.real, -IMPEDANCE.imag)
    with pytest.raises(InputError, match="--sign capacitive-positive"):
        read(tmp_path, content)
    assert read(tmp_path, content, sign="capacitive-positive").impedance == pytest.approx(IMPEDANCE)


def test_files_join_in_natural_order(tmp_path):
    for name, rows in ("p1", slice(24)), ("p2", slice(24, 36)), ("p10", slice(36, 60)):
        (tmp_path / name).write_text(table(columns=(TIME[rows] - TIME[rows][0] + 10, VOLTAGE[rows], CURRENT[rows])))
    for files in sorted(tmp_path.iterdir()), tmp_path, tmp_path / "p*":
        series = pfbattery.read(files)
        check(series)
        assert series.starts == (0, 24, 36)


def test_spectra_are_numbered_and_kinds_do_not_mix(tmp_path):
    content = spectrum(["f/Hz", "Re(Z)/Ohm", "Im(Z)/Ohm"], IMPEDANCE.real, IMPEDANCE.imag)
    (tmp_path / "a").write_text(content * 2)
    (tmp_path / "b").write_text(content)
    assert pfbattery.read(tmp_path).spectrum.tolist() == np.repeat([1, 2, 3], 25).tolist()
    (tmp_path / "c").write_text(CLEAN)
    with pytest.raises(InputError, match=r"c: a time series, but .*a is a spectrum"):
        pfbattery.read(tmp_path)


@pytest.mark.parametrize(
    ("content", "header"),
    [
        (MICRO, "Test Time / s,Voltage / V,Current / A"),
        (
            spectrum(["f", "Zreal", "Zimag"], IMPEDANCE.real, IMPEDANCE.imag) * 2,
            "Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm,Spectrum / 1",
        ),
        (table(["Capacity (mAh)", "E (V vs. Li/Li+)"], (TIME, VOLTAGE)), "Capacity / Ah,Voltage / V"),
        (table(["Specific capacity/mAh g-1", "Potential/V"], (TIME, VOLTAGE)), "Capacity / mAh/g,Voltage / V"),
        (table(["SOC [%]", "OCV [V]"], (TIME / 6, VOLTAGE)), "Capacity / 1,Voltage / V"),
    ],
    ids=["series", "spectra", "Ah", "mAh/g", "share"],
)
def test_output_reads_back_exactly(tmp_path, content, header):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    read(tmp_path, content, output=first)
    pfbattery.read(first, second)
    assert first.read_text().partition("\n")[0] == header
    assert second.read_text() == first.read_text()


def test_simulated_curve_reads_back(tmp_path):
    time = TIME - 10 * STEP
    header = ["Test Time / s", "Voltage / V", "Current / A", "Step Count / 1", "Filling / 1"]
    series = read(tmp_path, table(header, (time, VOLTAGE, CURRENT, STEP, TIME / 1e3)))
    check(series, time=time)
    assert series.step.tolist() == STEP.tolist()


def test_command(tmp_path, capsys):
    source, output = tmp_path / "in.txt", tmp_path / "new" / "out.csv"
    source.write_text(table(["a", "b, c", "d"], (TIME / 60, VOLTAGE, -CURRENT), "\t"))
    words = ["read", str(source), "--columns", "time=a,voltage=b, c", "--columns", "current=3"]
    words += ["--units", "time=min,voltage=V,current=A", "--sign", "discharge-positive"]
    assert main([*words, "-o", str(output)]) == 0
    assert "60 rows" in capsys.readouterr().out
    check(pfbattery.read(output))
    for more, message in [
        (["-o", str(output)], "--force"),
        (["-o", str(source), "--force"], "one of the files to read"),
        (["-o", str(source / "out.csv")], "cannot write"),
        (["--columns", "curent=3"], "Did you mean 'current'"),
        (["--columns", "time=e"], "no column is 'e'"),
        (["--units", "current=V"], "not a unit of current"),
        (["--units", "mA"], "has no '='"),
    ]:
        assert main(words + more) == 2
        assert message in capsys.readouterr().err
    assert main([*words, "-o", str(output), "--force"]) == 0


def test_reading_loads_no_solver(tmp_path):
    (tmp_path / "in.csv").write_text(CLEAN)
    code = (
        "import sys, pfbattery.cli; assert 'numpy' not in sys.modules; pfbattery.read('in.csv');"
        "assert not {'mpi4py', 'petsc4py', 'dolfinx', 'ufl'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=100).returncode == 0
