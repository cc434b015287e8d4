from itertools import combinations

import mdtraj
import numpy as np
import pytest

import ranndy
from processes import autoregressive, markov_chain, triple_well
from shared_data import shared


def held_out(train, test, basis="auto", **options):
    return ranndy.Koopman(basis=basis, random_state=0, **options).fit(train).score(test)


def with_noise(run, count, seed=5):
    return np.hstack([run, np.random.default_rng(seed).normal(size=(len(run), count))])


def test_units_and_noise_features_cost_little():
    train, test = triple_well(), triple_well(1)
    paper = held_out(train, test, ranndy.RandomNetwork(), n_components=3)
    plain = held_out(train, test, n_components=3)
    assert plain > paper - 0.005
    noisy = (1000 * with_noise(run, 20, seed) for seed, run in enumerate((train, test), start=7))
    assert held_out(*noisy, n_components=3) > plain - 0.01


def test_more_features_than_frames():
    train, test = (with_noise(autoregressive(600, 0.9, seed), 2000, seed + 5) for seed in (0, 1))
    with pytest.warns(ranndy.DataWarning, match="more features"):
        score = held_out(train, test, n_components=2)
    assert score == pytest.approx(1 + 0.9**2, abs=0.06)


def test_a_process_that_no_single_feature_shows():
    def hidden_in_a_product(seed):
        slow = 2 * markov_chain([[0.98, 0.02], [0.02, 0.98]], 6000, seed) - 1
        rng = np.random.default_rng(seed + 10)
        fast = rng.choice([-1, 1], len(slow))
        return np.column_stack([fast, fast * slow]) + rng.normal(0, 0.2, (len(slow), 2))

    score = held_out(hidden_in_a_product(0), hidden_in_a_product(1), n_components=2)
    assert score == pytest.approx(1 + 0.96**2, abs=0.03)


@pytest.mark.parametrize("n_frames", [12, 60])
def test_few_frames_give_wide_intervals(n_frames):
    model = ranndy.Koopman(n_components=2, random_state=0).fit(autoregressive(n_frames, 0.5))
    low, high = model.eigenvalue_intervals()[1]
    assert low < 0.5 < high


def test_the_choice_is_recorded_and_used():
    model = ranndy.Koopman(n_components=2, random_state=0).fit(autoregressive(3000, 0.9, width=3))
    choice, trials = model.basis_.choice_, model.basis_.trials_
    assert model.rank_ == choice["rank"] + 1
    assert choice["score"] in [trial["score"] for trial in trials]
    assert choice["along"] in trials


def test_alanine_dipeptide_beats_tica_and_the_papers_network():
    folder, runs = shared("alanine-dipeptide"), []
    for number in range(10):
        run = mdtraj.load(str(folder / f"trajectory-{number}.dcd"), top=str(folder / "ala2.pdb"))
        runs.append(
            mdtraj.compute_distances(run, list(combinations(run.top.select("mass > 2"), 2)))
        )
    assert held_out(runs[::2], runs[1::2], lag=10, n_components=2) >= 1.914
