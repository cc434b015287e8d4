"""What was written for, or by, the released version keeps working."""

import os
import runpy
import subprocess

import numpy as np
import pytest

from command_line import RANNDY, ROOT, run, summary
from processes import blurred, markov_chain

RELEASE = "031b0ad"


def test_a_program_for_the_release_runs():
    scope = runpy.run_path(str(ROOT / "tests" / "stored" / "program_for_0_1_0.py"))
    assert scope["hairpin"].n_frames == 5


def test_a_results_folder_of_the_release_is_run_again_in_place(tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("The release is not in this checkout's history.")
    (tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path / "release", check=True)
    np.save(tmp_path / "run.npy", blurred(markov_chain([[0.98, 0.02], [0.02, 0.98]], 3000)))
    command = (*RANNDY, "analyze", "run.npy", "--lag", 2, "--components", 3, "--out", "out")
    run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "release" / "lib")})
    before = summary(tmp_path / "out")
    (tmp_path / "out" / "states" / "mine.txt").write_text("keep")
    run(*command, cwd=tmp_path)
    after = summary(tmp_path / "out")
    assert set(before) < set(after)
    assert after["eigenvalues"][1] == pytest.approx(before["eigenvalues"][1], abs=0.005)
    assert after["populations"] == pytest.approx(before["populations"], abs=0.02)
    assert (tmp_path / "out" / "states" / "mine.txt").read_text() == "keep"
    assert len(list(tmp_path.glob("out/data/*/features/*.npy"))) == 1
