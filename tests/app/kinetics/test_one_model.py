"""Every kinetic number comes from one chain, on the kinds of data that users bring."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import ranndy
from processes import autoregressive, blurred, markov_chain
from shared_data import shared


def analyze(data, **options):
    result = ranndy.analyze(data, progress=False, **options)
    return result, result.summary, {f["code"]: f["message"] for f in result.summary["verdict"]}


def generator(rates):
    return np.array(rates, float) - np.diag(np.sum(rates, axis=1))


def path(rates, length, seed=0, spacing=1):
    return markov_chain(expm(spacing * generator(rates)), length, seed)


def noise(size, *shape, seed=99):
    return np.random.default_rng(seed).normal(0, size, shape)


def of_states(summary):
    pairs = zip(summary["timescales"], summary["timescale_sources"], strict=True)
    return [time for time, source in pairs if source == "states"]


SWITCH = [[0, 0.02], [0.04, 0]]


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(2, 4), st.integers(0, 10**6))
def test_the_summary_agrees_with_itself_whatever_the_order_and_units(count, seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.01, 0.05, (count, count)) * (1 - np.eye(count))
    runs = [blurred(path(rates, 2000, seed + n), 0.2, seed + 9 + n) for n in range(3)]
    units, offsets = 10 ** rng.uniform(-3, 3, count), rng.normal(0, 50, count)
    first = analyze(runs)[1]
    second = analyze([((run + offsets) * units)[:, ::-1] for run in runs[::-1]], dt="2ps")[1]
    for summary in (first, second):
        implied = 1 / np.sort(-np.linalg.eigvals(generator(summary["rates"])).real)[1:]
        assert of_states(summary) == pytest.approx(implied, rel=1e-6)
        assert summary["lifetimes"] == pytest.approx(1 / np.sum(summary["rates"], axis=1))
        known = [time for time in summary["timescales"] if time is not None]
        assert known == sorted(known, reverse=True)
    assert first["n_states"] == second["n_states"] == count
    assert np.divide(of_states(second), 2) == pytest.approx(of_states(first), rel=0.02)
    assert second["populations"] == pytest.approx(first["populations"], abs=0.005)


def test_a_camera_that_averages_over_brief_visits_gives_the_true_rates():
    fine = path([[0, 0.15], [0.25, 0]], 240_000, spacing=1 / 8)
    _, summary, doubts = analyze(fine.reshape(-1, 8).mean(axis=1) + noise(0.1, 30_000))
    assert np.sum(summary["rates"]) == pytest.approx(0.4, rel=0.07)
    assert summary["populations"] == pytest.approx([0.625, 0.375], abs=0.03)
    assert doubts == {}


def test_switching_is_found_beside_a_far_slower_smooth_motion():
    both = np.column_stack(
        [path(SWITCH, 30_000) + noise(0.2, 30_000), autoregressive(30_000, 0.997)]
    )
    _, summary, _ = analyze(both @ [[1, 1], [-2, 2]])
    assert summary["timescale_sources"][0] == "mode"
    assert of_states(summary) == pytest.approx([1 / 0.06], rel=0.15)
    assert "between states takes" in summary["headline"]


@pytest.mark.parametrize("seed", range(3))
def test_a_walk_between_walls_has_no_states(seed):
    assert analyze(np.arccos(np.cos(noise(0.2, 20_000, seed=seed).cumsum())))[1]["n_states"] == 1


def test_states_come_in_levels_and_merge_across_the_fastest_process():
    rates = np.diag([0.08, 0.002, 0.08], 1)
    truth = path(rates + rates.T, 40_000)
    result, summary, _ = analyze(data := truth + noise(0.12, 40_000))
    assert (summary["n_states"], summary["state_levels"]) == (4, [2, 4])
    basins = [(truth[result.states.labels[0] == state] > 1).mean().round() for state in range(4)]
    assert [len({basins[s - 1] for s in group}) for group in summary["state_groups"][0]] == [1, 1]
    assert "2 states</b>" in result._report().read_text(encoding="utf-8")
    labels = analyze(data, states=2)[0].states.labels[0]
    assert abs(np.corrcoef(labels, truth > 1)[0, 1]) > 0.99


def test_runs_with_their_own_gain_and_offset_share_their_rates(tmp_path):
    rng, truths = np.random.default_rng(0), [path(SWITCH, 1000, seed) for seed in range(13)]
    runs = [
        (own + noise(0.15, 1000, seed=50 + n)) * rng.uniform(0.5, 2) + rng.normal()
        for n, own in enumerate(truths)
    ]
    result, summary, doubts = analyze(runs[:-1], out=tmp_path)
    assert list(doubts) == ["runs_differ"]
    assert np.mean(np.array(result.states.labels) == truths[:-1]) > 0.99
    assert summary["timescales"][0] == pytest.approx(1 / 0.06, rel=0.2)
    assert np.mean(ranndy.load(tmp_path).assign(runs[-1]).labels[0] == truths[-1]) > 0.99


def test_groups_of_runs_that_never_meet_are_named_first():
    runs = [
        np.column_stack([path(SWITCH, 1500, n), np.full(1500, n % 2)]) + noise(0.1, 1500, 2, seed=n)
        for n in range(6)
    ]
    _, summary, doubts = analyze(runs)
    assert next(iter(doubts)) == "disconnected"
    assert "runs 1, 3, 5" in doubts["disconnected"]
    assert summary["headline"].startswith("The runs fall into groups that never meet")


def test_runs_that_leave_for_good_have_no_return_and_no_equilibrium():
    stays = np.random.default_rng(0).geometric(0.02, 60)
    runs = [(np.arange(300) >= stay) + noise(0.1, 300, seed=n) for n, stay in enumerate(stays)]
    result, summary, doubts = analyze(runs)
    assert summary["passage_times"][1][0] == pytest.approx(stays.mean(), rel=0.05)
    assert (summary["rates"][0][1], summary["lifetimes"][0]) == (0, None)
    assert summary["lifetime_intervals"][0] == [pytest.approx(sum(300 - stays) / 3, rel=0.02), None]
    assert summary["populations"] == summary["free_energies"] == [None, None]
    assert list(doubts) == ["not_in_equilibrium"]
    assert "never left: over" in result._report().read_text(encoding="utf-8")


def test_mains_hum_is_no_replica_exchange():
    hum = 0.2 * np.sin(np.arange(20_000) * 0.377)
    _, summary, doubts = analyze(path(SWITCH, 20_000) + hum + noise(0.1, 20_000))
    assert set(doubts) <= {"periodic"}
    assert of_states(summary) == pytest.approx([1 / 0.06], rel=0.15)


def test_simulated_fret_traces_give_the_simulators_rates():
    summary = analyze(shared("fret/kinsoft-training1"))[1]
    assert 1e12 * np.sum(summary["rates"], axis=1) == pytest.approx([0.666, 1], rel=0.07)


def test_a_measured_hairpin_has_two_levels_and_not_dim_and_bright_molecules():
    result, summary, doubts = analyze(folder := shared("fret/ssb-hairpin"))
    traces = [np.loadtxt(file) for file in result._stored.survey.files if str(folder) in file]
    donor, acceptor = np.concatenate(traces)[:, 1:].T
    assert (summary["n_states"], "runs_differ" in doubts) == (2, True)
    assert abs(np.corrcoef(np.concatenate(result.states.labels), acceptor > donor)[0, 1]) > 0.8


def test_sparse_frames_of_a_biased_run_show_both_wells():
    options = {"bias": "ext.bias", "temperature": 300, "energy_unit": "kJ/mol"}
    summary = analyze(shared("faults/sparse-frames/COLVAR"), **options)[1]
    assert summary["populations"] == pytest.approx([0.886, 0.114], abs=0.01)
