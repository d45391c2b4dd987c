"""The batch scripts, with stand-ins for Slurm's two commands."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import ANATASE, ROOT

STAND_INS = {"srun": 'while [[ $1 == --* ]]; do shift; done; exec "$@"', "scontrol": 'echo "$@" >> requests'}


@pytest.fixture
def submit(tmp_path):
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])

    def submit(script, *arguments, **slurm):
        variables = os.environ | {"PATH": path} | {f"SLURM_{key}": str(value) for key, value in slurm.items()}
        words = ["bash", ROOT / "docker" / script, ANATASE, "-o", "out", "--no-plots", *arguments]
        return subprocess.run(words, cwd=tmp_path, env=variables, timeout=200).returncode

    return submit


def test_a_run_requeues_itself_until_it_is_done(submit, tmp_path):
    assert [submit("run.sbatch", "--wall-time", "1 ms", JOB_ID=7), submit("run.sbatch", JOB_ID=7)] == [75, 0]
    assert (tmp_path / "requests").read_text() == "requeue 7\n"
    assert json.loads((tmp_path / "out/summary.json").read_text())["restarts"] == 1


@pytest.mark.slow
def test_the_tasks_of_an_array_share_a_sweep(submit, tmp_path):
    array = {"ARRAY_TASK_MIN": 4, "ARRAY_TASK_MAX": 5, "ARRAY_TASK_COUNT": 2}
    for task, expected in ((4, ["done", "unfinished"]), (5, ["done", "done"])):
        assert submit("sweep.sbatch", "--vary", "particle.radius=10 nm,20 nm", ARRAY_TASK_ID=task, **array) == 0
        assert [
            row["status"] for row in csv.DictReader((tmp_path / "out/sweep.csv").read_text().splitlines())
        ] == expected
    assert submit("sweep.sbatch", ARRAY_TASK_ID=4, **array | {"ARRAY_TASK_MAX": 9}) == 2
