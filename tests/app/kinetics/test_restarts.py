import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from app.kinetics.test_network import network, network_of
from processes import markov_chain
from ranndy_app.kinetics.adaptive_sampling import (
    allocate,
    convergence,
    expected_dwell,
    frames_by_run,
    starting_frames,
)

JUMPS = np.array([[0, 900, 40], [880, 0, 300], [60, 280, 0]])
DWELL = np.array([400_000, 20_000, 80_000])


def rates_of(jumps, dwell):
    return (jumps - np.eye(len(dwell)) * jumps.sum(axis=-1, keepdims=True)) / dwell[:, None]


def scatter(dwell):
    """Of the logarithms of the slowest timescale and the populations, over drawn counts."""
    counts = np.random.default_rng(0).poisson(JUMPS * (dwell / DWELL)[:, None], (4000, 3, 3))
    rates = rates_of(counts, dwell)
    slowest = np.sort(-np.linalg.eigvals(rates).real)[:, 1]
    populations = np.linalg.solve(rates.mT + 1, np.ones(3))
    return np.log(slowest).std(), np.sqrt(np.log(populations).var(axis=0).mean())


def test_the_errors_before_and_after_are_those_of_drawn_counts():
    rates = rates_of(JUMPS, DWELL)
    added = quad_vec(lambda time: expm(time * rates), 0, 200)[0]
    assert expected_dwell(rates, 200) == pytest.approx(added)
    plan = allocate(network(JUMPS, DWELL), 2500, 200)
    assert plan.errors[0] == pytest.approx(scatter(DWELL), rel=0.04)
    assert plan.errors[-1] == pytest.approx(scatter(DWELL + added[plan.states].sum(0)), rel=0.04)
    assert plan.unguided == pytest.approx(scatter(2 * DWELL), rel=0.04)
    others = [2 * DWELL, *(DWELL + 2500 * added)]  # plain runs, or all from one state
    assert np.hypot(*plan.errors[-1]) < min(np.hypot(*scatter(dwell)) for dwell in others)


@pytest.mark.parametrize("jumps", [[[0, 1], [0, 0]], [[0, 0], [0, 0]]], ids=["one way", "apart"])
def test_runs_start_in_a_state_that_was_never_left(jumps):
    assert allocate(network(jumps, [10_000, 100]), 5, 100).states[0] == 1


def test_frames_are_spread_over_a_states_visits_and_shun_its_jumps():
    labels = [np.tile(np.repeat([0, 1], [90, 10]), 2) for _ in range(4)] + [np.array([0, 2, 0])]
    states = np.array([1] * 8 + [2, 2])
    frames = starting_frames(labels, states, 3)
    assert [labels[run][frame] for run, frame in frames] == states.tolist()
    assert len({(run, frame // 100) for run, frame in frames[:8]}) == 8
    assert all(93 <= frame % 100 < 97 for _, frame in frames[:8])
    assert len({run for run, _ in frames[:3]}) == 3


def test_each_part_gives_what_its_frames_alone_would():
    early = markov_chain([[0.95, 0.05], [0.1, 0.9]], 10_000)
    late = markov_chain([[0.95, 0.05, 0], [0.1, 0.88, 0.02], [0, 0.01, 0.99]], 10_000, seed=1)
    labels = np.r_[early, late]
    found = convergence([early, late], whole := network_of(labels, 3))
    for frames, time, shares in zip(
        *(found.frames, *(own.value for own in found[1:])), strict=True
    ):
        alone = network_of(labels[:frames], count := labels[:frames].max() + 1)
        assert time == pytest.approx(alone.timescales().value[0], rel=0.02)
        assert shares[:count] == pytest.approx(alone.populations().value, rel=0.02)
        assert np.isnan(shares[count:]).all()
    assert np.array_equal(found.populations.interval[-1], whole.populations().interval)
    assert (frames_by_run([early, late], 3) > 0).tolist() == [[True, True, False], [True] * 3]
