"""Names, units and layouts that were once refused or misread."""

import numpy as np
import pytest
from measured import CURRENT, HEADER, TIME, VOLTAGE, check, read, table

import pfbattery
from pfbattery import InputError
from pfbattery.cli import main
from pfbattery.inputs.units import VOLTAGE as VOLTS
from pfbattery.materials.curves import read_curve

F = np.logspace(4, -1, 16)
Z = 3 + 20 / (1 + 1j * F / 30)
ZERO, BLANK = np.zeros(60), [""] * 60
SERIES = TIME, VOLTAGE, CURRENT
SHORT = [values[:16] for values in SERIES]


def wrapped(content, tail=""):
    return "".join('"' + line.replace('"', '""') + f'"{tail}\r\n' for line in content.splitlines())


SAME_SERIES = {
    "minus current": table(["t/s", "U/V", "−I/mA"], (TIME, VOLTAGE, -1e3 * CURRENT)),
    "minus voltage": table(["t/s", "-E (V)", "I/A"], (TIME, -VOLTAGE, CURRENT)),
    "means": table(["time/s", "<Ewe/V>", "<I/mA>"], (TIME, VOLTAGE, 1e3 * CURRENT), "\t"),
    "mean beside the value": table(["t/s", "<Ewe/V>", "Ewe/V", "I/A"], (TIME, ZERO, VOLTAGE, CURRENT)),
    "empty impedance": table([*HEADER, "f/Hz", "|Z|/ohm", "Phase/deg"], (*SERIES, BLANK, BLANK, BLANK)),
    "zero impedance": table([*HEADER, "f/Hz", "Z'", "Z''"], (*SERIES, ZERO + 1000, ZERO, ZERO)),
    "digits first": table(["1st", "2nd", *HEADER], (ZERO, ZERO, *SERIES), ";"),
    "digits and units": "Cell,7,3\nTime,Voltage,Current,1C,2\ns,V,A,1,1\n" + table(None, (*SERIES, ZERO, ZERO)),
    "digits in a repeated header": "".join(
        table([*HEADER, "5 s mean", "10 s mean"], [values[rows] for values in (*SERIES, ZERO, ZERO)])
        for rows in (slice(30), slice(30, 60))
    ),
    "unitless twins": table(["Time", "Voltage", "Current", "t/s", "U/V", "I/A"], (ZERO, ZERO, ZERO, *SERIES)),
    "unitless beside a setting": table(["t/s", "Potential", "I/A", "Potential applied (V)"], (*SERIES, ZERO)),
    "density beside the current": table([*HEADER[:2], "Current (mA/cm2)", "I/A"], (TIME, VOLTAGE, ZERO, CURRENT)),
    "quoted rows": wrapped(table(separator="\t")),
    "quoted rows with decimal commas": wrapped(table(separator=";").replace(".", ","), ",,"),
    "quoted rows with quoted names": wrapped(table([f'"{name}"' for name in HEADER])),
    "header that gains a column": table(columns=[values[:20] for values in SERIES])
    + table(["T (°C)", *HEADER], [values[20:22] for values in (ZERO, *SERIES)])
    + table(columns=[values[22:] for values in SERIES]),
    "statistics below": table() + table(["Cycle", *HEADER], ([1, 2], [300, 600], [3.4, 3.4], [0, 0])),
}


@pytest.mark.parametrize("name", SAME_SERIES)
def test_time_series(tmp_path, name):
    check(read(tmp_path, SAME_SERIES[name]))


def test_sign_option_says_how_a_column_with_a_minus_counts(tmp_path):
    check(read(tmp_path, SAME_SERIES["minus current"], sign="discharge-positive"))


def gamry(title, names, units, columns):
    rows = len(columns[0])
    header = "".join("\t" + "\t".join(cells) + "\n" for cells in (["Pt", *names], ["#", *units]))
    return f"{title}\tTABLE\t{rows}\n{header}" + table(None, ([""] * rows, range(rows), *columns), "\t")


GAMRY = "EXPLAIN\nTAG\tEISPOT\n"
ZCURVE = gamry("ZCURVE", ["Freq", "Zreal", "Zimag"], ["Hz", "ohm", "ohm"], (F, Z.real, Z.imag))
FRACURVE = gamry("FRACURVE", ["T", "V", "I"], ["S", "V", "A"], SERIES)
SAME_SPECTRUM = {
    "minus real": table(["f/Hz", "-Re(Z)/Ohm", "Im(Z)/Ohm"], (F, -Z.real, Z.imag)),
    "both signs": table(["f/Hz", "Z'", "-Z''", "Z''"], (F, Z.real, -Z.imag, Z.imag)),
    "Ivium": table(["Z1 /kohm", "Z2 /kohm", "freq. /Hz"], (Z.real / 1e3, Z.imag / 1e3, F), "\t"),
    "RelaxIS": "Data: Frequency;Data: Z';Data: Z''\nT=25;Model: none;cell\n" + table(None, (F, Z.real, Z.imag), ";"),
    "quoted rows": wrapped(table(["f", "Z'", "Z''"], (F, Z.real, Z.imag), ";")),
    "beside E and I": table([*HEADER, "f/Hz", "Z' (Ω cm²)", "Z'' (Ω cm²)"], (*SHORT, F, Z.real, Z.imag)),
    "aborted": GAMRY + ZCURVE + "EXPERIMENTABORTED\tTOGGLE\tT\tExperiment Aborted\n" + FRACURVE,
    "no leading tabs": GAMRY + ZCURVE.replace("\n\t1", "\n1"),
    "spaces for all tabs": GAMRY + ZCURVE.replace("\t", "  "),
}


@pytest.mark.parametrize("name", SAME_SPECTRUM)
def test_spectrum(tmp_path, name):
    assert read(tmp_path, SAME_SPECTRUM[name]).impedance == pytest.approx(Z)


def test_gamry_table_that_is_shorter_than_it_says(tmp_path):
    spectrum = read(tmp_path, GAMRY + "".join(ZCURVE.splitlines(keepends=True)[:-3]))
    assert "has 16 rows, but it holds 13" in spectrum.notes[0]


REFUSED = {
    "aborted at once": (GAMRY + FRACURVE, "aborted"),
    "no time": (table(["Q/mAh", "I/A", "U/V"], (TIME, CURRENT, VOLTAGE)), "known as the time.*--columns capacity="),
    "no current": (table(HEADER[:2], SERIES[:2]), "known as the current"),
    "spectrum with strange names": (
        table([*HEADER, "f/Hz", "A", "B"], (*SHORT, F, F, F)),
        "the real",
    ),
    "ohms over an area": (table(["f", "Z' (ohm/cm2)", "Z'' (ohm/cm2)"], (F, Z.real, Z.imag)), "unknown unit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(tmp_path, name):
    with pytest.raises(InputError, match=REFUSED[name][1]):
        read(tmp_path, REFUSED[name][0])


@pytest.mark.parametrize(
    "content",
    [
        GAMRY + gamry("CURVE", ["T", "Vf", "Vm"], ["s", "V vs. Ref.", "V"], (TIME, VOLTAGE, VOLTAGE)),
        "Open Circuit Potential - Time\nInstrument Model: CHI660E\n" + table(["Time/sec", "Potential/V"], SERIES[:2]),
        table(["mode", "time/s", "<Ewe/V>"], (ZERO + 3, TIME, VOLTAGE)),
        table(["t (s)", "OCV (V)"], SERIES[:2]),
    ],
    ids=["Gamry", "CH Instruments", "EC-Lab", "named"],
)
def test_open_circuit(tmp_path, content):
    check(read(tmp_path, content), current=ZERO)


def test_doubt_about_a_fixed_sign_is_a_note(tmp_path):
    series = read(tmp_path, table(["time/s", "Ewe/V", "I/mA"], (TIME, VOLTAGE, -1e3 * CURRENT)))
    check(series, current=-CURRENT)
    assert "sign was kept" in series.notes[0]


def test_sweep_whose_current_grows_after_the_turn(tmp_path):
    phase = np.linspace(0, 2 * np.pi, 60)
    voltage, current = 3.4 - 0.2 * np.cos(phase), 1e-3 * (1 - np.cos(phase - 0.4))
    check(read(tmp_path, table(columns=(TIME, voltage, current))), TIME, voltage, current)


@pytest.mark.parametrize(
    ("name", "amperes"),
    [
        ("i(A/cm²)", 2),
        ("j / mA cm-2", 2e-3),
        ("J (mA·cm⁻²)", 2e-3),
        ("Current density [A/m^2]", 2e-4),
        ("Current Density (µA/mm2)", 2e-4),
        ("<I>/mA/cm2", 2e-3),
        ("current_density_mA_cm2", 2e-3),
        ("j mA cm^-2", 2e-3),
        ("Current density A/cm2", 2),
        ("电流密度(mA/cm2)", 2e-3),
    ],
)
def test_current_per_area(tmp_path, name, amperes):
    content = table([*HEADER[:2], name], (TIME, VOLTAGE, CURRENT / amperes))
    check(read(tmp_path, content, area="200 mm^2"))
    series = read(tmp_path, content)
    check(series, current=CURRENT / 2)
    assert "--area" in series.notes[0]


@pytest.mark.parametrize(
    ("unit", "ohms"),
    [("Ohm.cm²", 0.5), ("Ω·cm²", 0.5), ("ohm*cm^2", 0.5), ("Ohm-cm2", 0.5), ("kΩ cm2", 500), ("mOhm m²", 5)],
)
@pytest.mark.parametrize("form", ["{} ({})", "{}/{}"])
def test_impedance_times_area(tmp_path, unit, ohms, form):
    content = table(["f/Hz", form.format("Z'", unit), form.format("-Z''", unit)], (F, Z.real / ohms, -Z.imag / ohms))
    assert read(tmp_path, content, area="2 cm^2").impedance == pytest.approx(Z)


def test_area_that_is_wrong_or_not_needed(tmp_path):
    assert "--area was not used" in read(tmp_path, table(), area="2 cm^2").notes[0]
    for area in "2", "2 cm", "0 cm^2":
        with pytest.raises(InputError, match="--area"):
            read(tmp_path, table(), area=area)


def mixed(empty):
    """Two spectra, with a resistance of 20 and 40 ohm, among the rows of a time series."""
    columns = np.full((3, 60), empty, dtype=object)
    for first, impedance in (4, Z), (40, 2 * Z):
        columns[:, first : first + 16] = F, impedance.real, impedance.imag
    return table([*HEADER, "Freq (Hz)", "Zre (ohm)", "Zim (ohm)"], (*SERIES, *columns))


@pytest.mark.parametrize("content", [mixed(0), mixed(""), table() + table(["f", "Z'", "Z''"], (F, Z.real, Z.imag))])
def test_file_with_a_series_and_spectra(tmp_path, content):
    series = read(tmp_path, content)
    check(series)
    assert "--spectra" in series.notes[0]
    assert main(["read", str(tmp_path / "data.dat"), "--spectra", "-o", str(tmp_path / "z.csv")]) == 0
    assert pfbattery.read(tmp_path / "z.csv").impedance[:16] == pytest.approx(Z)


def test_fit_eis_finds_the_spectra_itself(tmp_path):
    (tmp_path / "mixed.csv").write_text(mixed(""))
    words = ["fit", "eis", str(tmp_path / "mixed.csv"), "--circuit", "R0-p(R1,C1)", "--no-plots"]
    assert main([*words, "-o", str(tmp_path / "fit")]) == 0
    fitted = np.genfromtxt(tmp_path / "fit" / "fit.csv", delimiter=",", names=True)
    assert fitted["R_ct_ohm"] == pytest.approx([20, 40], rel=1e-3)


def test_spectra_of_a_file_that_has_none(tmp_path):
    with pytest.raises(InputError, match="time series with no spectra"):
        read(tmp_path, SAME_SERIES["empty impedance"], spectra=True)


def test_potential_table_that_strays_beyond_its_ends(tmp_path):
    rows = [[-2e-4, 4.2002], [-1e-7, 4.2000001], [0.5, 3.7], [1.0003, 3.1997]]
    curve = read_curve({"table": rows, "unit": "V"}, tmp_path, VOLTS)
    assert (curve.low, curve.high) == (0, 1)
    assert curve(np.array([0, 0.3, 1])) == pytest.approx([4.2, 3.9, 3.2])
    with pytest.raises(ValueError, match="not within 0 to 1"):
        read_curve({"table": [[-0.05, 4], [1, 3]], "unit": "V"}, tmp_path, VOLTS)
