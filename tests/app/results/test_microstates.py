"""Microstates and their deeptime model, against chains whose timescales are exact."""

import sys
import tarfile

import numpy as np
import pytest
from deeptime.markov.msm import MarkovStateModel
from scipy.spatial.distance import cdist

import ranndy
from command_line import ROOT
from ranndy import InputError


def walk(steps, n_frames, seed=0):
    """From state 0, with noise. Each frame takes one of the `steps`, from state to chances."""
    rng, states, bounds = np.random.default_rng(seed), [0], np.cumsum(steps, axis=1)
    for draw in rng.random(n_frames - 1):
        states.append(bounds[states[-1]].searchsorted(draw))
    return np.array(states) + rng.normal(0, 0.1, n_frames)


def analyzed(runs, **options):
    return ranndy.analyze(runs, lag=options.get("stride", 1), n_components=3, **options)


def test_frames_belong_to_the_nearest_centre_and_share_its_states(wells, table_result):
    fine, states = table_result.microstates(25), table_result.states
    modes = table_result.model.transform(wells[0].to_numpy())[:, 1 : 1 + fine.centres.shape[1]]
    assert np.mean(cdist(modes, fine.centres).argmin(axis=1) == fine.labels[0]) > 0.999
    assert fine.memberships.sum(axis=1) == pytest.approx(np.ones(25))
    assert np.bincount(fine.labels[0]) @ fine.memberships == pytest.approx(
        np.bincount(states.labels[0])
    )


def test_a_driven_cycle_keeps_its_direction_and_counts_analyzed_frames():
    steps = 0.97 * np.eye(3) + 0.03 * np.roll(np.eye(3), 1, axis=1)
    exact = -1 / np.log(np.sort(np.abs(np.linalg.eigvals(steps)))[1])
    model = analyzed(walk(steps, 12_000), stride=2).microstates(12).to_deeptime()
    assert isinstance(model, MarkovStateModel)
    assert not model.reversible
    assert -model.lagtime / np.log(abs(model.eigenvalues()[1])) == pytest.approx(exact / 2, 0.2)


def test_alanine_has_the_results_timescale_and_populations(alanine_result):
    fine = alanine_result.microstates(50)
    model, summary = fine.to_deeptime(), alanine_result.summary
    shares = model.stationary_distribution @ fine.memberships[model.count_model.state_symbols]
    assert model.reversible
    assert model.timescales()[0] == pytest.approx(summary["timescales"][0], rel=0.2)
    assert shares == pytest.approx(summary["populations"], abs=0.02)


def test_what_has_no_true_markov_model_is_refused(table_result, monkeypatch):
    one_way = analyzed([walk([[0.99, 0.01], [0, 1]], 300, seed) for seed in range(6)])
    with pytest.raises(InputError, match="come back"):
        one_way.microstates(10).to_deeptime()
    for count in (1, 2.5, 1001):
        with pytest.raises(InputError, match="count is"):
            table_result.microstates(count)
    fine = table_result.microstates(10)
    np.random.default_rng(0).shuffle(fine.labels[0])
    with pytest.raises(InputError, match="At no lag"):
        fine.to_deeptime()
    monkeypatch.setitem(sys.modules, "deeptime.markov", None)
    with pytest.raises(InputError, match="pip install deeptime"):
        fine.to_deeptime()


def test_results_of_earlier_releases_answer_or_say_why_not(tmp_path):
    for name in ("7693426/saved", "9387a46/folders"):
        with tarfile.open(ROOT / "tests" / "stored" / f"{name}.tar.xz") as archive:
            archive.extractall(tmp_path / name[:7], filter="data")
    with pytest.raises(InputError, match="earlier release"):
        ranndy.load(tmp_path / "7693426" / "saved").microstates(10)
    plain, biased = (ranndy.load(tmp_path / "9387a46" / name) for name in ("saved", "biased"))
    slowest = plain.states.relaxation.timescales[0]
    assert plain.microstates(20).to_deeptime().timescales()[0] == pytest.approx(slowest, rel=0.2)
    fine = biased.microstates(20)
    assert fine.memberships.shape == (20, biased.states.n_states)
    with pytest.raises(InputError, match="unbiased"):
        fine.to_deeptime()
