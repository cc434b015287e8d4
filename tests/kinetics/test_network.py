import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processes import markov_chain
from ranndy import InputError
from ranndy.kinetics.transition_network import TransitionNetwork
from ranndy.kinetics.transitions import transition_counts


def network(counts, step=1):
    counts = np.array(counts, float)
    seen = (counts * (1 - np.eye(len(counts)))).round().astype(int)
    return TransitionNetwork.measure(counts[None], seen, counts.sum(1) / counts.sum(), step, 0.95)


# Two routes from 0 to 3: links of 30 through state 1, and of 10 through state 2.
DIAMOND = [[5000, 30, 10, 0], [30, 500, 0, 30], [10, 0, 900, 10], [0, 30, 10, 3000]]


def test_pathways_share_the_flux_as_parallel_resistors_do():
    found = network(DIAMOND)
    first, second = found.pathways(0, 3)
    assert (first.states, second.states) == ([0, 1, 3], [0, 2, 3])
    assert (first.share.value, second.share.value) == pytest.approx((0.75, 0.25))
    assert first.flux.value == pytest.approx(15 / np.sum(DIAMOND))
    assert found.committors(0, 3).value == pytest.approx([0, 0.5, 0.5, 1])
    assert first.share.interval[0] < 0.75 < first.share.interval[1] < 1


def test_passages_and_committors_match_a_long_walk():
    found = network(DIAMOND, step=2)
    walk = markov_chain(found.matrices[0], 400_000)
    ends = walk[np.isin(walk, (0, 3))]
    passages = transition_counts([ends], 4)
    times = found.passage_times().value
    assert times[0, 3] + times[3, 0] == pytest.approx(2 * len(walk) / passages[0, 3], rel=0.1)
    assert found.lifetimes().value[1] == pytest.approx(2 * 560 / 60)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 7), st.integers(0, 1000))
def test_populations_are_stationary_and_kacs_return_times_hold(size, seed):
    rng = np.random.default_rng(seed)
    found = network(rng.integers(1, 50, (size, size)) + 2000 * np.eye(size))
    matrix, (populations, intervals) = found.matrices[0], found.populations()
    assert populations @ matrix == pytest.approx(populations)
    assert 1 + np.sum(matrix * found.passage_times().value.T, axis=1) == pytest.approx(
        1 / populations
    )
    assert ((intervals[:, 0] < populations) & (populations < intervals[:, 1])).all()


def test_what_was_never_crossed_has_no_passage_and_keeps_its_frames():
    found = network([[599, 1, 0], [0, 300, 0], [0, 0, 100]])
    assert found.populations().value == pytest.approx([0.6, 0.3, 0.1], abs=0.01)
    assert np.isnan(found.passage_times().value).tolist() == [[0, 0, 1], [1, 0, 1], [1, 1, 0]]
    with pytest.raises(InputError, match="No transitions connect"):
        found.committors(0, 2)
