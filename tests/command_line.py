"""Running the commands as a user does."""

import io
import json
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from ranndy_app.cli import main

ROOT = Path(__file__).resolve().parents[1]
RANNDY = (sys.executable, "-m", "ranndy")


def run(*command, cwd=None, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def run_here(*words, cwd=None, check=True):
    """As `run(*RANNDY, *words)`, without the seconds that a new process takes to start."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with chdir(cwd or "."), redirect_stdout(stdout), redirect_stderr(stderr):
        status = main(list(map(str, words)))
    assert not check or status == 0, stdout.getvalue() + stderr.getvalue()
    return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def refusal(done):
    """The one line that a failed command ends with."""
    errors = [line for line in done.stderr.splitlines() if line.startswith("ranndy: error: ")]
    assert done.returncode != 0
    assert "Traceback" not in done.stdout + done.stderr
    assert errors == done.stderr.splitlines()[-1:]
    return errors[0]
