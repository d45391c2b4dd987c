"""A sweep's table, as people and spreadsheets write it."""

import pytest
from support import ANATASE

import pfbattery
from pfbattery.study.variants import read_table

WANTED = [{"particle.radius": "12.5 nm", "solver.tolerance": 1.5e-3}, {"particle.radius": "1.250 nm"}]


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "mine.csv").write_text(text)
        return path

    return write


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("particle.radius / nm;solver.tolerance\n12,5;1,5E-03\n1,250;\n", ""),
        ("particle.radius\tsolver.tolerance\n12,5 nm\t0,0015\n1,250 nm\n", ""),
        ('particle.radius / nm,solver.tolerance\n"12,5","0,0015"\n"1,250",\n', ""),
        ("sep=|\nParticle.Radius / nm|SOLVER.TOLERANCE\n12.5|0.0015\n1.250\n", ""),
        ('\ufeff"sep=,"\r\nparticle.radius / nm,solver.tolerance\r\n12.5,0.0015\r\n1.250\r\n', ""),
        ("Sizes, May;;\n\nparticle.radius / nm;solver.tolerance\n12,5;0,0015\n1,250\n", "above the header, line 3"),
        ('No.,particle.radius / nm,solver.tolerance,Notes\n1,12.5,0.0015,"a, b\nc"\n2,1.250,,#N/A\n', "'Notes'"),
        (",particle.radius / nm,solver.tolerance\n0,12.5,0.0015\n1,1.250,\n", "column 1"),
        ("particle.radius / nm;solver.tolerance;Who, when\n12,5;0,0015;1.5\n;;later\n1,250\n", "line 3 gives no"),
    ],
)
def test_forms_of_one_table(table, caplog, text, note):
    assert read_table(table(text)) == WANTED
    assert note in caplog.text and bool(note) == bool(caplog.text)


def test_one_column_with_decimal_commas(table):
    assert read_table(table("particle.radius / nm\n0,5\n20\n")) == [{"particle.radius": f"{r} nm"} for r in (0.5, 20)]


@pytest.mark.parametrize("name", ["Remarks", "notes", "Comment", "Sample", "ID", "Date", "Operator", "Bemerkung"])
def test_remarks_are_passed_over(table, name):
    assert read_table(table(f"{name},temperature\nsome,300 K\n")) == [{"temperature": "300 K"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("particle.raduis\n10 nm\n", "unknown key 'raduis'. Did you mean 'radius'"),
        ("temperature,partcle.radius\n300 K,10 nm\n", "Did you mean 'particle.radius'"),
        ("temperature,Radius (nm)\n300 K,10\n", "Did you mean 'particle.radius'"),
        ("temperature,Particle radius / nm\n300 K,10\n", "Did you mean 'particle.radius'"),
        ("particle.radius,Temp / K\n10 nm,300\n", "Did you mean 'temperature'"),
        ("particle.radius,tempreature\n10 nm,300 K\n", "Did you mean 'temperature'"),
        ("Remarks\nsome\n", "'Remarks' in the header is no key"),
        ('particle.radius / nm,temperature / K\n"1,250",300\n', "line 2: .* decimals or thousands"),
        ("particle.radius / nm;temperature / K\n1.250;298,15\n", "line 2: .* decimals or thousands"),
        ('temperature,Notes\n300 K,"new\n310 K,old\n', "line 2: a quotation mark is never closed"),
        ("", "needs a header"),
    ],
)
def test_a_fault_names_the_table(table, tmp_path, text, message):
    with pytest.raises(pfbattery.InputError, match=rf"^\S*mine\.csv.*{message}"):
        pfbattery.sweep(ANATASE, tmp_path / "out", table=table(text))


def test_a_fault_of_the_case_does_not(table, tmp_path):
    with pytest.raises(pfbattery.InputError, match=r"^\S*anatase\.toml: particle\.radius"):
        pfbattery.sweep(ANATASE, tmp_path, table=table("temperature\n300 K\n"), set={"particle.radius": 3})
