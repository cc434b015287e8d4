"""Running the commands as a user does."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RANNDY = (sys.executable, "-m", "ranndy")


def run(*command, cwd=None, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def refusal(done):
    """The one line that a failed command ends with."""
    errors = [line for line in done.stderr.splitlines() if line.startswith("ranndy: error: ")]
    assert done.returncode != 0
    assert "Traceback" not in done.stdout + done.stderr
    assert errors == done.stderr.splitlines()[-1:]
    return errors[0]
