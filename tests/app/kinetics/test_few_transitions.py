"""Simulations with few transitions, against the hidden paths that made them."""

import numpy as np
import pytest

import ranndy
from processes import autoregressive, markov_chain
from ranndy import InputError
from ranndy.intervals import N_BLOCKS
from ranndy_app.kinetics.transition_network import TransitionNetwork
from ranndy_app.options import Options
from ranndy_app.states.plain import find_plain
from ranndy_app.states.slow_models import SlowModels
from shared_data import shared


def found_in(runs, seed=0):
    return find_plain(SlowModels(runs, options=Options(seed=seed)), unequal_runs=False)


def wandering(rng, length, times):
    return np.hstack([autoregressive(length, np.exp(-1 / t), rng.integers(2**31)) for t in times])


@pytest.fixture(scope="module")
def departures():
    """Runs that leave a narrow site for a wide solvent, beside motion as slow as a run."""
    rng, runs = np.random.default_rng(4), []
    leaves = rng.geometric(1 / 700, 24)
    for leaving in leaves:
        slow = wandering(rng, 300, [60, 15, 200, 300, 400])
        ion = np.where(np.arange(300) < leaving, slow[:, 0], 30 + 6 * slow[:, 1])
        runs.append(np.column_stack([ion, slow[:, 2:] + rng.normal(0, 0.3, (300, 3))]))
    return ranndy.analyze(runs, progress=False), runs, leaves


def test_departures_give_a_time_to_leave_and_no_return(departures):
    result, _, leaves = departures
    summary, count = result.summary, np.sum(leaves < 300)
    assert summary["transition_counts"] == [[0, count], [0, 0]]
    assert summary["lifetimes"][0] == pytest.approx(np.minimum(leaves, 300).sum() / count, rel=0.05)
    assert (summary["rates"][1][0], summary["populations"]) == (0, [None, None])
    assert "from state 1 to state 2" in summary["headline"]
    assert summary["checks"]["Equilibrium"] == "failed"


def test_one_way_data_has_pathways_and_a_density_only_as_sampled(departures):
    result, runs, _ = departures
    routes = result.pathways(0, 1)
    assert routes.rate.value == pytest.approx(1 / result.summary["lifetimes"][0])
    with pytest.raises(InputError, match="Swap"):
        result.pathways(1, 0)
    ion, edges = [run[:, 0] for run in runs], np.array([-10, 10, 30])
    with pytest.raises(InputError, match="as_sampled"):
        result.free_energy(ion, edges)
    profile, counts = result.free_energy(ion, edges, as_sampled=True), np.histogram(ion, edges)[0]
    assert profile.as_sampled
    assert profile.value == pytest.approx(np.log(counts[0] / counts))
    surface = result.free_energy((ion, [run[:, 1] for run in runs]), 10, as_sampled=True).plot()
    labels = [ax.get_ylabel() for ax in (*surface.figure.axes, *surface.child_axes)]
    assert "\N{MINUS SIGN}ln density" in labels
    assert not any("energy" in label for label in labels)


def test_a_late_trap_takes_the_populations_from_the_states_before_it():
    rng = np.random.default_rng(0)
    path = np.r_[markov_chain([[0.98, 0.02], [0.02, 0.98]], 3600), np.full(400, 2)]
    x = np.column_stack([8 * np.eye(3)[path, 1:], 3 * wandering(rng, 4000, [1500, 3000])])
    found = found_in([x + rng.normal(size=x.shape)])
    assert np.array_equal(found.states.labels[0] == 2, path == 2)
    assert np.isnan(found.states.populations).all()
    assert found.states.network.slowest_ends()[1] == 2
    assert found.test.outcome == "untestable"


@pytest.mark.parametrize("n_runs", [1, 10])
def test_brief_wandering_has_no_states(n_runs):
    rng = np.random.default_rng(n_runs)
    runs = [wandering(rng, 3000 // n_runs, [400, 700, 1200]) for _ in range(n_runs)]
    assert found_in(runs).states.n_states == 1


def test_cluster_centres_are_no_states():
    path = markov_chain([[0.999, 0.001], [0.001, 0.999]], 40_000)
    x = wandering(np.random.default_rng(0), len(path), [5, 10, 20]) + [9, 0, 0] * path[:, None]
    centres = x[::1000]
    states = found_in([centres[np.linalg.norm(x[:, None] - centres, axis=2).argmin(axis=1)]]).states
    assert states.n_states == 2
    expected = len(path) / 2 / np.count_nonzero(np.diff(path))
    assert states.relaxation.timescales[0] == pytest.approx(expected, rel=0.2)


def test_swaps_between_replicas_give_no_times(tmp_path):
    rng = np.random.default_rng(0)
    run = np.repeat(rng.integers(2, size=400), 25) + rng.normal(0, 0.1, 10_000)
    result = ranndy.analyze(run, out=tmp_path, progress=False)
    assert "replica_exchange" in [finding["code"] for finding in result.summary["verdict"]]
    for key in ("timescales", "plain_timescales", "lifetimes", "rates", "passage_times"):
        assert np.isnan(np.array(result.summary[key], float)).all()
    assert "Lifetime" not in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="give no pathways"):
        result.pathways(0, 1)


def _states_along(path, levels, drift=0):
    noise = np.random.default_rng(0).normal(size=(len(path), 3))
    run = np.array(levels)[path] + noise + drift
    return find_plain(SlowModels([run]), unequal_runs=False).states


def test_visits_that_only_slow_motion_sets_apart_are_one_state():
    path = np.repeat([0, 1, 0], [1200, 1500, 1200])
    drift = np.outer(np.interp(np.arange(len(path)), [1200, 2700], [0, 9]), [0, 1, 0])
    states = _states_along(path, [[0, 0, 0], [9, 0, 0]], drift)
    assert states.n_states == 2
    assert np.mean(states.labels[0] == path) > 0.99


def test_rare_states_that_lie_close_and_never_meet_are_told_apart():
    path = np.tile(np.repeat([0, 1, 0, 2], [500, 150, 500, 100]), 4)
    states = _states_along(path, [[0, 0, 0], [9, 2, 0], [9, -2, 0]])
    assert np.mean(states.labels[0] == path) > 0.99


def test_a_busy_state_is_one_in_runs_that_slow_motion_sets_a_little_apart():
    paths = [markov_chain([[0.97, 0.03], [0.03, 0.97]], 2500, seed) for seed in range(2)]
    noise = np.random.default_rng(0).normal(size=(2, 2500, 3))
    runs = [np.outer(path, [9, 0, 0]) + own for path, own in zip(paths, noise, strict=True)]
    runs[1][:, 1] += 0.9
    states = found_in(runs).states
    assert states.n_states == 2
    assert abs(np.corrcoef(np.concatenate(states.labels), np.concatenate(paths))[0, 1]) > 0.99


def test_noise_that_strays_towards_a_trap_neither_hides_it_nor_is_a_return():
    path = np.repeat([0, 1], [4000, 300])
    straying = np.zeros((len(path), 3))
    straying[[*range(1000, 1012), *range(2500, 2510)], 0] = 4
    states = _states_along(path, [[0, 0, 0], [6, 0, 0]], straying)
    assert states.transition_counts[[0, 1], [1, 0]].tolist() == [1, 0]


def test_a_rare_state_and_a_single_visit_do_not_hide_clear_states():
    slow, fast = (
        markov_chain([[1 - rate, rate], [rate, 1 - rate]], 40_000, seed)
        for seed, rate in enumerate((0.002, 0.03))
    )
    path = 2 * slow + fast
    for start in (5000, 15_000, 25_000):
        path[start : start + 60] = 4
    path[35_000:35_040] = 5
    run = np.eye(6)[path] + np.random.default_rng(0).normal(0, 0.1, (len(path), 6))
    shares = found_in([run]).states.frame_shares
    assert np.sort(shares) == pytest.approx(np.sort(np.bincount(path)[:5]) / len(path), abs=0.002)


def test_octa_alanine_keeps_its_frayed_end():
    result = ranndy.analyze(shared("octa-alanine"), seed=5, progress=False)
    labels = result.states.labels[0]
    assert result.states.n_states == 2 < max(result.summary["state_levels"])
    assert set(labels[-450:]).isdisjoint(labels[:-470])
    assert 23_000 < result.summary["timescales"][0] < 50_000


def test_one_jump_counts_once_though_it_passes_through_a_third_state():
    path = np.r_[markov_chain([[0.97, 0.03], [0.03, 0.97]], 4000), [0] * 20, 1, [2] * 300]
    single, first, both = (np.zeros((N_BLOCKS, 3, 3)) for _ in range(3))
    blocks = np.arange(len(path)) * N_BLOCKS // len(path)
    np.add.at(single, (blocks[1:], path[:-1], path[1:]), 1)
    np.add.at(first, (blocks[2:], path[:-2], path[1:-1]), 1)
    np.add.at(both, (blocks[2:], path[:-2], path[2:]), 1)
    moves = np.stack([single, first, both], axis=1)
    network = TransitionNetwork.measure(moves, single.sum(axis=0), 1, 0.95)
    assert network.timescales().value[0] == pytest.approx(4020, rel=0.15)
