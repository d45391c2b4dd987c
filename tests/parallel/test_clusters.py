"""Loading MPI, the cache of compiled forms, and sharing a sweep among ranks."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import ANATASE, ROOT, command

from pfbattery.study.ranks import _tickets


def python(code, *launcher, cwd=ROOT):
    done = subprocess.run(
        [*launcher, sys.executable, "-c", code], cwd=cwd, env=dict(os.environ), capture_output=True, timeout=200
    )
    assert done.returncode == 0, done.stderr.decode()


def test_dolfinx_imports_after_pfbattery_which_starts_no_mpi():
    python("import sys, pfbattery.cli; assert not {'mpi4py', 'numpy'} & set(sys.modules); import dolfinx")


def test_dolfinx_imports_before_pfbattery(tmp_path):
    """With the file that an installation puts among the site's packages."""
    shutil.copy(ROOT / "pfbattery" / "parallel" / "pfbattery.pth", tmp_path)
    python(
        f"import site, sys; site.addsitedir({str(tmp_path)!r}); assert not {{'mpi4py', 'pfbattery'}} & set(sys.modules)"
        "; import dolfinx, pfbattery"
    )


def test_each_way_of_building_has_its_own_cache(monkeypatch):
    from pfbattery.fem.compiler import _folder

    seen = [_folder("form")]
    for name, value in [("CFLAGS", "-O0"), ("CFLAGS", "-O1"), ("CC", "clang"), ("CPPFLAGS", "-DX"), ("LDFLAGS", "-s")]:
        monkeypatch.setenv(name, value)
        seen.append(_folder("form"))
    assert len(set(seen)) == 6 and _folder("form") == seen[-1]


def test_each_case_goes_to_one_group(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        shares = list(pool.map(lambda _: list(_tickets(tmp_path / "queue", 300)), range(4)))
    assert sorted(number for share in shares for number in share) == list(range(300))


BUSY = """
import pathlib, time
from mpi4py import MPI
from pfbattery.study.ranks import run_on_ranks

class Job:
    '''Rank 0 stays in its first case, outside MPI, until the other rank has done all the rest.'''
    def __init__(self, number): self.done = pathlib.Path(f"done-{number}")
    def report(self): pass
    def run(self, comm):
        deadline, busy = time.monotonic() + 60, pathlib.Path("busy")
        if MPI.COMM_WORLD.rank == 0:
            busy.touch()
        while not busy.exists() or (MPI.COMM_WORLD.rank == 0 and len(list(pathlib.Path().glob("done-*"))) < 5):
            if time.monotonic() > deadline:
                MPI.COMM_WORLD.Abort(3)
            time.sleep(0.01)
        self.done.touch(exist_ok=False)

run_on_ranks([Job(number) for number in range(6)], pathlib.Path(), MPI.COMM_WORLD, 1)
"""


def test_a_sweep_goes_on_while_rank_0_is_busy(tmp_path):
    python(BUSY, shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["busy", *(f"done-{k}" for k in range(6))]


def test_ranks_check_a_sweep_in_which_one_case_has_a_models_file(tmp_path):
    """The file imports PETSc, which must not happen on one rank alone. Both cases are then refused."""
    (model := tmp_path / "model.py").write_text("import pfbattery.modelling\n")
    vary = f"material={{model='{model}'}},{{model='none'}}"
    done = command("sweep", ANATASE, "--vary", vary, "-o", tmp_path / "out", ranks=2)
    assert done.returncode == 2 and "must define one subclass" in done.stderr
    assert done.stderr.count("running the Python code") == 1
