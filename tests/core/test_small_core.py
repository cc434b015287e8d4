"""The core is small, and stands without the application."""

import subprocess
import sys
from pathlib import Path

import pytest

import ranndy

ALONE = """
import sys

sys.modules.update(dict.fromkeys(["ranndy_app", "mdtraj", "matplotlib", "pandas"]))
import numpy as np
from scipy.signal import lfilter

import ranndy

run = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=5000))
model = ranndy.Koopman(n_components=2, random_state=0).fit(run)
ranndy.save(model, "model.npz")
loaded = ranndy.load("model.npz")
assert abs(loaded.eigenvalues_[1] - 0.9) < 0.03
assert np.array_equal(loaded.transform(run), model.transform(run))
"""


def test_a_model_is_fitted_saved_and_loaded_without_the_application(tmp_path):
    subprocess.run([sys.executable, "-c", ALONE], cwd=tmp_path, check=True)


@pytest.mark.parametrize(("folder", "most"), [(".", 6000), ("method", 1200)])
def test_the_core_and_the_method_stay_small(folder, most):
    files = (Path(ranndy.__file__).parent / folder).rglob("*.py")
    assert 0 < sum(len(file.read_text().splitlines()) for file in files) <= most
