"""The example of docs/plumed.md, as it is printed."""

import os
import re
import shutil
import subprocess
import sysconfig

import numpy as np
import pytest

from command_line import ROOT, summary


def crossings(colvar):
    x = np.loadtxt(colvar, usecols=1)
    return np.count_nonzero(np.diff(np.sign(x[np.abs(x) > 0.8])))


def test_the_loop_of_the_manual(tmp_path):
    section = (ROOT / "docs" / "plumed.md").read_text().split("\n## ")[1]
    script = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    (programs := tmp_path / "bin").mkdir()
    (programs / "plumed").symlink_to(shutil.which(os.environ["PLUMED_OPES"]))
    path = os.pathsep.join([str(programs), sysconfig.get_path("scripts"), os.environ["PATH"]])
    subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
    )

    before, after = (crossings(tmp_path / f"COLVAR.{run}") for run in ("first", "second"))
    print(f"Crossings: {before} along y, {after} along mode1")
    assert after > 2 * before
    x = np.linspace(-3, 3, 6000)
    density = np.exp(-7 * (x**2 - 1) ** 2 - x / 2)  # y is Gaussian, of one width at every x
    left = density[x < 0].sum() / density.sum()
    assert summary(tmp_path / "second")["populations"] == pytest.approx([left, 1 - left], abs=0.05)
