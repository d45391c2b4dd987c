"""`doctor`, launchers from another MPI, and the cache."""

import os
import subprocess
import sys
from pathlib import Path

import pint
import pytest
from support import ANATASE, command, launch

import pfbattery
from pfbattery import installation
from pfbattery.cli import main

OWN_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
SHORT = ["run", ANATASE, "--set", 'protocol.steps=["Discharge at 1C for 60 s"]', "--no-plots"]


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_doctor():
    healthy = command("doctor", env=os.environ | {"PATH": OWN_PATH, "OMP_NUM_THREADS": "1"})
    assert healthy.returncode == 0 and healthy.stdout.count("ok  ") == 5, healthy.stdout


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_doctor_spots_a_missing_compiler_and_too_many_threads(monkeypatch, capsys, compiler):
    monkeypatch.setattr(installation, "_libraries", lambda: "taken as found")
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", str(os.cpu_count() + 1))
    assert main(["doctor"]) == 1
    said = capsys.readouterr().out
    assert "FAIL  C compiler" in said and "apt install gcc" in said
    assert "FAIL  Threads" in said and "Set OPENBLAS_NUM_THREADS=1" in said


def test_doctor_spots_another_mpis_launcher_on_the_path(tmp_path, monkeypatch):
    script(tmp_path / "mpiexec", 'shift 2; "$@"; "$@"')
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{OWN_PATH}")
    (finding,) = installation._other_launchers()
    assert not finding.ok and "believes that it is alone" in finding.detail and "full path" in finding.remedy


@pytest.mark.parametrize(
    ("before", "cause"),
    [("", "mpiexec has detected an attempt to run as root."), ("Traceback\nOSError: full\n", "OSError: full")],
)
def test_doctor_gives_the_cause_and_not_open_mpis_rule(tmp_path, before, cause):
    notice = f"{'-' * 74}\nmpiexec has detected an attempt\nto run as root.\n\nAdvice.\n{'-' * 74}"
    with pytest.raises(OSError, match=f"^{cause}$"):
        installation._call(script(tmp_path / "mpiexec", f"echo '{before}{notice}' >&2; exit 1"))


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_processes_that_are_alone_under_a_launcher_do_no_work(tmp_path, monkeypatch, capsys, variable):
    assert pfbattery.run  # MPI has started.
    monkeypatch.setenv(variable, "4")
    assert main([*map(str, SHORT), "-o", str(tmp_path / "out")]) == 2
    assert f"4 processes were started ({variable}=4)" in capsys.readouterr().err and not (tmp_path / "out").exists()
    assert main(["doctor"]) == 1 and "FAIL  This launch" in capsys.readouterr().out


@pytest.mark.slow
def test_doctor_under_its_own_launcher():
    done = command("doctor", ranks=2)
    assert done.returncode == 0 and done.stdout.count("2 ranks have found each other") == 1, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("writable", [True, False])
def test_jobs_that_start_together_compile_each_form_once(tmp_path, monkeypatch, writable):
    calls, home = tmp_path / "calls", tmp_path / "home"
    home.mkdir()
    if not writable:
        (home / ".cache").touch()  # Not even root can make a folder within a file.
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("CC", str(script(tmp_path / "cc", f'echo "$@" >> "{calls}"; exec cc "$@"')))

    def compiled():
        return [word for word in calls.read_text().split() if word.endswith(".c")]

    jobs = [launch(*SHORT, "-o", tmp_path / str(ranks), ranks=ranks) for ranks in (1, 2, 3)]
    assert [(job.communicate()[1], job.returncode)[1] for job in jobs] == [0, 0, 0]
    assert len(compiled()) == len(set(compiled())) > 3

    before, forms = len(compiled()), sorted(tmp_path.rglob("forms_*.so"))
    forms[0].unlink()  # as a purge of old files would
    forms[1].write_bytes(b"")  # as a crash of the machine might
    assert command(*SHORT, "-o", tmp_path / "again").returncode == 0
    assert len(compiled()) == before + 2


def test_units_are_read_alike_from_a_new_a_warm_and_a_damaged_cache(tmp_path):
    code = (
        "from pfbattery.inputs import units as u; "
        "print(u.DIFFUSIVITY('2 cm2/s'), u.TEMPERATURE('25 °C'), u.SITE_ENERGY('3 meV'), u.LENGTH('5 µm'))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    for state in ("new", "warm", "damaged", "mended"):
        kept = list(tmp_path.rglob("*.pickle"))
        assert bool(kept) == (state in ("warm", "damaged"))
        for path in [*kept, *tmp_path.rglob("*.json")] if state == "damaged" else ():
            os.truncate(path, path.stat().st_size // 2)
        values = subprocess.check_output([sys.executable, "-c", code], env=environment).split()
        assert list(map(float, values)) == pytest.approx([2e-4, 298.15, 4.806529902e-22, 5e-6], rel=1e-12, abs=0)


def test_units_that_were_seen_before_need_no_pint_and_give_its_very_numbers(tmp_path):
    code = (
        "import sys; from pfbattery.inputs import units as u; "
        "print(u.DIFFUSIVITY(sys.argv[1] + ' cm2/s'), u.LENGTH(sys.argv[1] + ' nm'), 'pint' in sys.modules)"
    )
    environment, quantity = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, pint.UnitRegistry().Quantity
    for number, imported in ((3.3, True), (0.7, False)):
        said = subprocess.check_output([sys.executable, "-c", code, str(number)], env=environment, text=True)
        wanted = quantity(number, "cm^2/s").m_as("m^2/s"), quantity(number, "nm").m_as("m"), imported
        assert said.split() == list(map(str, wanted))
