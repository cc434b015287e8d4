"""A short version of benchmarks/plumed_loop.py."""

import numpy as np

import plumed_loop as loop
import ranndy
from shared_data import shared


def test_a_short_run_along_the_result_crosses_at_the_target_rate(tmp_path):
    first = shared("biased/mueller-opes/COLVAR")
    exported = loop.learn(first, tmp_path, seed=0)
    bias = f"{loop.along_mode(exported)}\nPRINT ARG=p.x,p.y,mode1 STRIDE=200 FILE=MODE FMT=%.9g"
    second = loop.simulate(tmp_path / "second", bias, loop.STEPS // 4, seed=0)
    assert loop.judge(first).crossings == 3
    assert loop.judge(second).crossings >= 25 / 4

    # The new run goes where the first did not, and the exported mode still follows the model.
    table = np.loadtxt(second.with_name("MODE"))
    expected = ranndy.load(tmp_path / "results" / "model.npz").transform(table[:, 1:3])[:, 1]
    assert np.abs(table[:, 3] - expected).max() <= 0.01
