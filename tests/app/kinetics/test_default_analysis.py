"""What `ranndy analyze` finds with no options, against exact answers and references."""

import mdtraj
import numpy as np
import pytest

import ranndy
from processes import autoregressive, blurred, markov_chain, triple_well
from ranndy import InputError
from ranndy_app.options import Options
from ranndy_app.states.plain import find_plain
from ranndy_app.states.plain_summary import plain_headline
from ranndy_app.states.slow_models import SlowModels
from shared_data import shared


def analyze(runs, **options):
    runs = [run.reshape(len(run), -1) for run in (runs if isinstance(runs, list) else [runs])]
    found = find_plain(SlowModels(runs, options=Options(**options)), options.get("lag"))
    return found, found.states, {finding.code: finding.message for finding in found.verdict}


def switch(up, down, length, seed=0, start=0):
    flips = np.array([[1 - up, up], [down, 1 - down]])
    return (
        1 - markov_chain(flips[::-1, ::-1], length, seed)
        if start
        else markov_chain(flips, length, seed)
    )


def noise(size, *shape, seed=99):
    return np.random.default_rng(seed).normal(0, size, shape)


def test_noise_and_runs_shorter_than_a_passage_shorten_nothing():
    runs = [switch(0.004, 0.004, 80, n, n % 2) + noise(0.35, 80, seed=n + 999) for n in range(400)]
    found, states, doubts = analyze(runs)
    assert found.model.timescales_[0] < 30
    assert states.relaxation.timescales == pytest.approx([124.5], rel=0.25)
    assert states.passage_times[[0, 1], [1, 0]] == pytest.approx(250, rel=0.3)
    assert doubts == {}


def test_runs_that_start_elsewhere_give_equilibrium():
    runs = [switch(0.004, 0.016, 50, n, n % 2) + noise(0.1, 50, seed=n + 999) for n in range(600)]
    _, states, doubts = analyze(runs)
    assert states.frame_shares[0] < 0.66
    assert states.populations == pytest.approx([0.8, 0.2], abs=0.05)
    assert np.average(np.concatenate(states.labels), weights=states.weights) == pytest.approx(
        0.2, abs=0.05
    )
    assert states.relaxation.timescales == pytest.approx([49.5], rel=0.2)
    assert doubts == {}


def test_a_slow_process_is_found_among_faster_ones():
    truth = switch(0.003, 0.003, 30_000)
    slow, flips = truth + noise(0.3, 30_000), np.count_nonzero(np.diff(truth))
    found, states, _ = analyze(np.column_stack([slow, autoregressive(30_000, 0.9, 5, 12)]))
    assert (found.model.lag > 1, states.n_states) == (True, 2)
    assert states.relaxation.timescales[:2] == pytest.approx([15_000 / flips, 9.5], rel=0.3)


def test_states_beyond_six_and_in_a_line():
    jumps = 0.02 * (np.eye(9, k=1) + np.eye(9, k=-1))
    matrix = jumps + np.diag(1 - jumps.sum(axis=1))
    _, states, doubts = analyze(blurred(markov_chain(matrix, 30_000)))
    exact = -1 / np.log(np.linalg.eigvalsh(matrix)[-2::-1])
    assert states.n_states == 9
    assert doubts == {}
    assert states.relaxation.timescales == pytest.approx(exact, rel=0.3)


def test_rare_states_are_found_and_none_is_empty():
    on = np.column_stack(
        [switch(0.0004, down, 50_000, seed) for seed, down in enumerate((0.02, 0.04))]
    )
    _, states, _ = analyze(on + noise(0.15, *on.shape))
    assert states.frame_shares[1:] == pytest.approx(np.sort(on.mean(axis=0))[::-1], abs=0.001)


def test_the_shallow_third_well_is_a_state_and_a_single_well_has_one():
    _, states, doubts = analyze(triple_well())
    assert states.populations == pytest.approx([0.48, 0.48, 0.04], abs=0.05)
    assert doubts == {}
    _, states, _ = analyze(run := autoregressive(20_000, 0.95))
    paths_own = -1 / np.log(np.corrcoef(run[1:, 0], run[:-1, 0])[0, 1])
    assert states.n_states == 1
    assert states.relaxation.timescales[0] == pytest.approx(paths_own, rel=0.15)


def test_one_well_is_not_sliced_into_states():
    counts = [analyze(autoregressive(5000, 0.9, seed))[1].n_states for seed in range(8)]
    assert counts == [1] * 8


def test_the_blurred_states_of_a_real_peptide_are_called_unsteady(tmp_path):
    summary = ranndy.analyze(shared("tables/asp7.csv"), out=tmp_path).summary
    assert summary["n_states"] > 1
    assert "unsteady_states" in [finding["code"] for finding in summary["verdict"]]


def test_correlated_noise_is_no_transition():
    _, states, _ = analyze(
        switch(0.002, 0.002, 60_000) + 0.4 * autoregressive(60_000, 0.7, 7)[:, 0]
    )
    assert states.relaxation.timescales[0] == pytest.approx(249.5, rel=0.3)
    assert states.passage_times[[0, 1], [1, 0]] == pytest.approx(500, rel=0.35)


def test_states_with_memory_fail_the_chapman_kolmogorov_test():
    hidden = markov_chain([[0.98, 0.02, 0], [0.02, 0.976, 0.004], [0, 0.004, 0.996]], 30_000)
    assert "not_markovian" in analyze((hidden > 0) + noise(0.1, 30_000))[2]


def sorted_by_temperature(interval, length=12_000):
    """Six replicas that never leave their own level, and swap places at every interval."""
    rng, order, rows = np.random.default_rng(0), np.arange(6), []
    for _ in range(length // interval):
        rows += [order.copy()] * interval
        place = rng.integers(5)
        if rng.random() < interval / 20:
            order[[place, place + 1]] = order[[place + 1, place]]
    return list(np.array(rows).T % 2 + noise(0.1, 6, length))


@pytest.mark.parametrize(
    ("code", "make"),
    [
        ("drift", lambda: np.linspace(0, 3, 9000) + autoregressive(9000, 0.8)[:, 0] / 2),
        ("periodic", lambda: np.sin(np.arange(9000) / 20) + noise(0.5, 9000)),
        ("replica_exchange", lambda: sorted_by_temperature(25)[2]),
        ("replica_exchange", lambda: sorted_by_temperature(1, 4000)),
        (
            "not_in_equilibrium",
            lambda: blurred(markov_chain(0.98 * np.eye(3) + 0.02 * np.roll(np.eye(3), 1, 1), 9000)),
        ),
    ],
)
def test_what_makes_kinetics_meaningless_is_named(code, make):
    assert code in analyze(make())[2]


def test_little_data_and_mere_pairs_still_show_a_clear_process():
    _, states, doubts = analyze(switch(0.1, 0.1, 160) + noise(0.05, 160))
    assert states.relaxation.intervals[0, 0] < 4.5 < states.relaxation.intervals[0, 1]
    assert (states.n_states, "no_slow_process" in doubts) == (2, False)
    _, states, doubts = analyze(np.split(switch(0.05, 0.05, 3000) + noise(0.05, 3000), 1500))
    assert states.relaxation.timescales == pytest.approx([9.5], rel=0.3)
    assert "not_level" in doubts


def test_wide_intervals_are_no_doubt_but_a_few_crossings_are():
    _, states, doubts = analyze(switch(0.005, 0.005, 5000) + noise(0.1, 5000))
    low, high = states.relaxation.intervals[0]
    assert high > 1.5 * low
    assert doubts == {}
    doubts = analyze(np.repeat([0, 1, 0, 1, 0], 600) + noise(0.1, 3000))[2]
    assert "only 4 times" in doubts["few_transitions"]


def test_options_are_obeyed():
    run = switch(0.01, 0.01, 5000) + noise(0.1, 5000)
    found, states, doubts = analyze(run, lag=7, n_components=5, n_states=4)
    assert (found.model.lag, found.model.n_components, states.n_states) == (7, 5, 4)
    assert states.frame_shares.min() > 0
    assert "too_many_states" in doubts
    assert analyze(run, n_states=8)[1].n_states == 8
    with pytest.raises(InputError, match="more components"):
        analyze(run, n_components=2, n_states=3)


def test_no_slow_process_is_said_only_after_other_lags():
    assert "lags from 1 to 30" in analyze(noise(1, 5000, 3))[2]["no_slow_process"]
    assert "leave out --lag" in analyze(autoregressive(5000, 0.7), lag=40)[2]["no_slow_process"]


def test_a_lower_bound_says_so_in_the_headline():
    summary = {"verdict": [], "n_states": 2, "n_slow_modes": 1, "time_unit": "ps"}
    summary |= {"timescales": [3000], "timescale_intervals": [[2000, None]]}
    summary |= {"timescale_sources": ["states"]}
    assert "at least 2 ns" in plain_headline(summary | {"timescale_is_lower_bound": True})


def test_rnase_h_has_three_states_and_two_timescales():
    _, states, _ = analyze(np.loadtxt(shared("tables/rnase-h-force.txt"), skiprows=1))
    slowest, second = states.relaxation.timescales[:2]
    assert states.populations == pytest.approx([0.61, 0.34, 0.055], abs=0.03)
    assert 0.75 * 80 < slowest < 1.25 * 170
    assert second == pytest.approx(8, rel=0.25)


def test_short_runs_of_alanine_show_the_rare_phi_state():
    folder, runs = shared("alanine-short-runs"), []
    topology = mdtraj.load_topology(folder / "native.pdb")
    for file in sorted(folder.glob("*/*.xtc")):
        frames = mdtraj.load(file, top=topology)
        angles = [f(frames, periodic=False)[1] for f in (mdtraj.compute_phi, mdtraj.compute_psi)]
        runs.append(np.hstack([*np.cos(angles), *np.sin(angles)]))
    _, states, doubts = analyze(runs)
    assert states.populations == pytest.approx([0.84, 0.15, 0.0095], abs=0.03)
    positive_phi, rare = np.concatenate(runs)[:, 2] > 0, np.concatenate(states.labels) == 2
    assert positive_phi[rare].mean() > 0.9
    assert positive_phi[~rare].mean() < 0.01
    assert states.relaxation.timescales[:2] == pytest.approx([16.5, 10], rel=0.25)
    assert doubts == {}
    for half in (runs[:50], runs[50:]):
        _, states, _ = analyze(half)
        assert states.n_states == 3
        assert states.relaxation.timescales[:2] == pytest.approx([16.5, 10], rel=0.3)
