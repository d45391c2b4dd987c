"""A reader that leaves early, as `head` does, causes no traceback and loses no run."""

import json
import os
import subprocess
import sys

import pytest
from support import ANATASE


def unread(*arguments, unbuffered="", both=False):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        words, env = [sys.executable, "-m", "pfbattery", *arguments], os.environ | {"PYTHONUNBUFFERED": unbuffered}
        return subprocess.run(words, stdout=pipe, stderr=pipe if both else subprocess.PIPE, env=env, timeout=400)


@pytest.mark.parametrize(
    ("arguments", "unbuffered"), [(["example"], ""), (["example", "anatase"], "1"), (["--help"], "")]
)
def test_it_ends_quietly(arguments, unbuffered):
    done = unread(*arguments, unbuffered=unbuffered)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_run_goes_on_to_its_end(tmp_path):
    assert unread("run", ANATASE, "-o", tmp_path, "--no-plots", both=True).returncode == 141
    assert json.loads((tmp_path / "summary.json").read_text())["completed"]
