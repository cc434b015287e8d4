import numpy as np
import pytest

import ranndy
from mode_clusters import agreement
from processes import autoregressive, blurred, lemon_slice, markov_chain
from ranndy import kinetics
from ranndy_app.kinetics.transition_network import transition_counts
from ranndy_app.kinetics.verdict import few_transitions

CHAIN = np.array([[0.99, 0.01, 0], [0.02, 0.97, 0.01], [0, 0.02, 0.98]])
TRUTH = markov_chain(CHAIN, 60_000)
SMALL = ranndy.RandomNetwork((32,))


def analyze(runs, lag=1, basis=SMALL):
    model = ranndy.Koopman(lag=lag, n_components=6, basis=basis, random_state=0).fit(runs)
    projection = kinetics.project(model, runs)
    states, implied = (
        kinetics.metastable_states(projection),
        kinetics.implied_timescales(projection),
    )
    test = kinetics.chapman_kolmogorov(projection, states)
    findings = {f.code: f.message for f in kinetics.verdict(projection, states, implied, test)}
    return projection, states, implied, test, findings


@pytest.fixture(scope="module")
def chain():
    return analyze(blurred(TRUTH, 0.05))


def test_states_of_a_markov_chain(chain):
    _, states, _, _, findings = chain
    assert findings == {}
    assert np.mean(states.labels[0] == TRUTH) > 0.999
    assert states.populations == pytest.approx(np.array([4, 2, 1]) / 7, abs=0.04)
    for target in range(3):
        others = np.delete(np.arange(3), target)
        exact = np.linalg.solve(np.eye(2) - CHAIN[np.ix_(others, others)], np.ones(2))
        assert states.passage_times[others, target] == pytest.approx(exact, rel=0.2)
    for state, frames in enumerate(states.representatives):
        assert {TRUTH[frame] for _, frame in frames} == {state}


def test_timescales_of_a_markov_chain_are_level_and_predict_longer_lags(chain):
    _, _, implied, test, _ = chain
    exact = -1 / np.log(np.sort(np.linalg.eigvals(CHAIN))[1::-1])
    assert np.allclose(implied.timescales[:5, :2], exact, rtol=0.15)
    assert implied.suggested_lag == 1
    assert test.passed
    powers = [np.linalg.matrix_power(CHAIN, lag) for lag in test.lags]
    assert np.allclose(test.predicted, powers, atol=0.06)
    assert np.allclose(test.observed, powers, atol=0.06)


def test_the_five_lemon_slices_are_found():
    run = lemon_slice()
    states = analyze(run, basis=ranndy.RandomNetwork())[1]
    wells = (np.arctan2(run[:, 1], run[:, 0]) / (2 * np.pi) % 1 * 5).astype(int)
    assert states.n_states == 5
    assert agreement(states.labels[0], wells) > 0.97


@pytest.mark.parametrize("shape", [(5000, 1), (3000, 10), (400, 300)])
def test_white_noise_has_no_slow_process(shape):
    _, states, _, _, findings = analyze(np.random.default_rng(0).normal(size=shape), basis="auto")
    assert (list(findings), states.n_states) == (["no_slow_process"], 1)


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_a_single_crossing_warns(noise):
    findings = analyze(blurred(np.repeat([0, 1], 2000), noise), lag=5, basis="auto")[-1]
    assert "only once" in findings["few_transitions"]


def test_runs_that_never_meet_prove_no_timescale_beyond_their_length():
    states = analyze(np.split(blurred(np.repeat([0, 1], 1200), 0.02), 2))[1]
    # By the rule of three, each state is left less than three times in its 1,200 frames.
    assert states.relaxation.intervals[0] == pytest.approx([1200 / 6, np.inf], rel=0.01)
    assert np.isnan(states.populations).all()


def test_runs_that_never_meet_warn():
    runs = np.split(blurred(np.repeat([0, 0, 1], 1000)), 3)
    assert "state 1 in runs 1, 2; state 2 in run 3" in analyze(runs)[-1]["disconnected"]


def test_plain_timescales_of_a_blurred_process_need_a_longer_lag():
    run = blurred(markov_chain([[0.998, 0.002], [0.002, 0.998]], 50_000), 0.5)
    assert "not_level" in analyze(run)[-1]
    lag = kinetics.suggest_lag(run)
    assert lag >= 32
    assert "not_level" not in analyze(run, lag)[-1]


def test_overfitting_warns():
    run = autoregressive(1500, 0, seed=1, width=30) + 0.7 * autoregressive(1500, 0.9)
    assert "overfitting" in analyze(run, basis=ranndy.RandomNetwork())[-1]


def test_free_energy_and_drivers_of_a_gaussian():
    run = np.hstack([autoregressive(50_000, 0.2, seed=1, width=2), autoregressive(50_000, 0.9)])
    model = ranndy.Koopman(n_components=2, basis=ranndy.RandomNetwork((), direct_link=True)).fit(
        run
    )
    surface = kinetics.free_energy_surface(kinetics.project(model, run), [1], bins=30)
    centres = (surface.edges[0][1:] + surface.edges[0][:-1]) / 2
    near = abs(centres) < 2
    assert np.allclose(surface.energy[near], centres[near] ** 2 / 2, atol=0.15)
    (name, first), (_, second) = kinetics.driving_features(model, run, ["a", "b", "c"], count=2)[0]
    assert (name, abs(first), second) == (
        "c",
        pytest.approx(1, abs=0.01),
        pytest.approx(0, abs=0.05),
    )


def test_more_states_than_the_modes_support_warn(chain):
    projection, _, implied, test, _ = chain
    findings = kinetics.verdict(
        projection, kinetics.metastable_states(projection, 5), implied, test
    )
    assert "too_many_states" in [finding.code for finding in findings]


def test_transitions_are_counted_across_frames_in_no_state():
    runs = [np.array([-1, 0, -1, 0, -1, 1, 2, 2, -1, 0, 0]), np.array([1, 1, 1])]
    assert transition_counts(runs, 3).tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_a_rare_border_is_found_between_groups_that_have_modest_ones_within():
    counts = np.zeros((4, 4), int)
    counts[0, 1] = counts[1, 0] = counts[2, 3] = counts[3, 2] = 4
    counts = np.kron(counts, np.ones((2, 2), int))  # so each pair of states is entered 16 times
    counts += np.kron(np.eye(4, dtype=int), [[0, 50], [50, 0]])
    counts[3, 4] = 1
    (finding,) = few_transitions(counts)
    assert "only once" in finding.message
