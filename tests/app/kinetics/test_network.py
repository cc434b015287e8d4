import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from processes import markov_chain
from ranndy import InputError
from ranndy.intervals import N_BLOCKS
from ranndy_app.kinetics.transition_network import TransitionNetwork, transition_counts


def network(jumps, dwell, step=1):
    """From the counts that these jumps in continuous time leave after one step and after two."""
    jumps, dwell = np.array(jumps), np.array(dwell, float)[:, None]
    matrix = expm(step * (jumps - np.diag(jumps.sum(axis=1))) / dwell)
    moves = dwell / step * np.array([matrix, matrix, matrix @ matrix])
    return TransitionNetwork.measure(np.array([moves / N_BLOCKS] * N_BLOCKS), jumps, step, 0.95)


def network_of(labels, count):
    moves, blocks = np.zeros((N_BLOCKS, 3, count, count)), np.arange(len(labels) - 2)
    for kind, later in enumerate((labels[1:-1], labels[1:-1], labels[2:])):
        np.add.at(moves, (blocks * N_BLOCKS // len(labels), kind, labels[:-2], later), 1)
    return TransitionNetwork.measure(moves, transition_counts([labels], count), 1, 0.95)


# Two routes from 0 to 3: links of 30 through state 1, and of 10 through state 2.
DIAMOND = [[0, 30, 10, 0], [30, 0, 0, 30], [10, 0, 0, 10], [0, 30, 10, 0]], [5000, 500, 900, 3000]


def test_pathways_share_the_flux_as_parallel_resistors_do():
    found = network(*DIAMOND)
    first, second = found.pathways(0, 3)
    assert (first.states, second.states) == ([0, 1, 3], [0, 2, 3])
    assert (first.share.value, second.share.value) == pytest.approx((0.75, 0.25))
    assert first.flux.value == pytest.approx(15 / np.sum(DIAMOND[1]))
    assert found.committors(0, 3).value == pytest.approx([0, 0.5, 0.5, 1])
    assert first.share.interval[0] < 0.75 < first.share.interval[1] < 1


def test_passages_and_committors_match_a_long_walk():
    found = network(*DIAMOND, step=2)
    walk = markov_chain(expm(2 * found.generators[0]), 400_000)
    passages = transition_counts([walk[np.isin(walk, (0, 3))]], 4)
    times = found.passage_times().value
    assert times[0, 3] + times[3, 0] == pytest.approx(2 * len(walk) / passages[0, 3], rel=0.1)
    assert found.lifetimes().value[1] == pytest.approx(500 / 60)
    ends = np.flatnonzero(np.isin(walk, (0, 3)))
    next_end = walk[ends[np.searchsorted(ends, np.arange(ends[-1]))]]
    reached = [np.mean(next_end[walk[: ends[-1]] == state] == 3) for state in range(4)]
    assert found.committors(0, 3).value == pytest.approx(reached, abs=0.08)  # 3 sigma in state 2


def test_brief_visits_give_rates_and_not_chances_per_step():
    found = network([[0, 3000], [3000, 0]], [9000, 6000])
    assert found.rates().value[[0, 1], [1, 0]] == pytest.approx([1 / 3, 1 / 2])
    assert found.timescales().value == pytest.approx([1.2])


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 7), st.integers(0, 1000))
def test_populations_are_stationary_and_kacs_return_times_hold(size, seed):
    jumps = np.random.default_rng(seed).integers(1, 50, (size, size)) * (1 - np.eye(size))
    found = network(jumps, [2000] * size)
    rates, (populations, intervals) = found.rates().value, found.populations()
    assert populations @ rates == pytest.approx(populations * rates.sum(axis=1))
    assert 1 + np.sum(rates * found.passage_times().value.T, axis=1) == pytest.approx(
        1 / populations
    )
    assert ((intervals[:, 0] < populations) & (populations < intervals[:, 1])).all()


def test_what_was_never_crossed_has_only_bounds():
    found = network([[0, 2, 0], [0, 0, 0], [0, 0, 0]], [600, 300, 100])
    assert np.isnan(found.populations().value).all()
    assert np.isnan(found.passage_times().value).tolist() == [[0, 0, 1], [1, 0, 1], [1, 1, 0]]
    assert found.passage_times().value[0, 1] == pytest.approx(300, rel=1e-5)
    assert found.rates().value[1, 0] == 0
    assert found.rates().interval[1, 0] == pytest.approx([0, 3 / 300], rel=0.01)
    assert found.lifetimes().interval[1:, 0] == pytest.approx([300 / 3, 100 / 3], rel=0.01)
    assert found.timescales().value == pytest.approx([np.inf, 300], rel=1e-5)
    with pytest.raises(InputError, match="No transitions connect"):
        found.committors(0, 2)


def test_only_a_set_that_is_never_left_and_holds_most_frames_has_populations():
    passing = network([[0, 40, 0], [40, 0, 1], [0, 0, 0]], [3000, 1000, 500])
    assert np.isnan(passing.populations().value).all()
    settling = [[0, 40, 0], [40, 0, 0], [0, 1, 0]]
    found = network(settling, [3000, 1000, 500]).populations().value
    assert found == pytest.approx([0.75, 0.25, np.nan], nan_ok=True)
    assert np.isnan(network(settling, [300, 100, 5000]).populations().value).all()


def test_runs_that_never_return_have_pathways_and_committors():
    found = network([[0, 30, 10, 0], [10, 0, 0, 20], [0, 0, 0, 10], [0] * 4], [5000, 500, 900, 99])
    routes = found.pathways(0, 3)
    assert [route.states for route in routes] == [[0, 1, 3], [0, 2, 3]]
    assert [route.share.value for route in routes] == pytest.approx([2 / 3, 1 / 3])
    assert found.committors(0, 3).value == pytest.approx([0, 2 / 3, 1, 1])
    assert found.slowest_ends() == (0, 3)


@pytest.mark.parametrize("drive", [0, 0.006])
def test_rates_passages_and_pathways_agree_with_deeptime(drive):
    from deeptime.markov.msm import MaximumLikelihoodMSM

    jumps = np.array(DIAMOND[0]) / np.array(DIAMOND[1])[:, None] / 4
    jumps[[0, 1, 3, 2], [1, 3, 2, 0]] += drive
    labels = markov_chain(jumps + np.diag(1 - jumps.sum(axis=1)), 300_000)
    ours = network_of(labels, 4)
    theirs = MaximumLikelihoodMSM(reversible=False, lagtime=1).fit_fetch(labels)
    assert ours.rates().value == pytest.approx(theirs.transition_matrix * (jumps > 0), rel=0.05)
    assert ours.populations().value == pytest.approx(theirs.stationary_distribution, rel=0.03)
    assert ours.timescales().value == pytest.approx(theirs.timescales(), rel=0.03)
    passages = [[theirs.mfpt(start, end) for end in range(4)] for start in range(4)]
    assert ours.passage_times().value == pytest.approx(np.array(passages), rel=0.03)
    flux = theirs.reactive_flux([0], [3])
    assert ours.committors(0, 3).value == pytest.approx(flux.forward_committor, abs=0.02)
    paths, carried = flux.pathways()
    assert [path.states for path in ours.pathways(0, 3)] == [list(path) for path in paths]
    assert [path.flux.value for path in ours.pathways(0, 3)] == pytest.approx(carried, rel=0.05)
