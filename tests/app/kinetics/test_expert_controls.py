"""Cluster numbers as the input, and a kinetic lag of the user's own."""

import mdtraj
import numpy as np
import pytest
from deeptime.markov.msm import MaximumLikelihoodMSM
from scipy.signal import lfilter

import ranndy
from ranndy.errors import DataWarning, InputError
from ranndy_app.kinetics.clusters import k_means, nearest
from shared_data import shared

STAY = 200


def analyze(data, **options):
    return ranndy.analyze(data, progress=False, **options)


def two_states(seed, length=20_000):
    """Features with noise that has memory, and the hidden path."""
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.random(length) < 1 / STAY) % 2
    noise = lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], rng.normal(size=(length, 3)), axis=0)
    return noise + np.outer(path, [7, 0, 0]), path


def timescale_of(path):
    return len(path) / 2 / np.count_nonzero(np.diff(path))


def clustered(frames, count):
    return nearest(frames, k_means(frames[::5], count, rounds=10))


@pytest.fixture(scope="module")
def system():
    frames, path = two_states(0)
    numbers = clustered(frames, 40)
    return numbers, path, analyze(numbers, discrete=True)


def test_cluster_numbers_give_the_hidden_states_and_their_timescale(system):
    _, path, result = system
    assert result.summary["n_states"] == 2
    assert abs(np.corrcoef(result.states.labels[0], path)[0, 1]) > 0.98
    assert result.summary["timescales"][0] == pytest.approx(timescale_of(path), rel=0.15)
    assert "indicator functions" in result.summary["methods"]["text"]


def test_renumbering_the_clusters_changes_no_number(system):
    numbers, _, result = system
    other = analyze((7 * np.random.default_rng(1).permutation(40) + 3)[numbers], discrete=True)
    assert other.summary | {"provenance": None} == result.summary | {"provenance": None}


def test_a_saved_result_assigns_new_runs_but_no_unknown_cluster(system, tmp_path):
    numbers, _, result = system
    result.save(tmp_path / "saved")
    new = numbers[:3000].copy()
    new[100] = 999
    with pytest.warns(DataWarning, match="missing in 1 row"):
        labels = ranndy.load(tmp_path / "saved").assign(new)[1][0]
    assert labels[100] == -1
    assert np.mean(labels == result.states.labels[0][:3000]) > 0.99
    with pytest.raises(InputError, match="cluster numbers"):
        ranndy.compare({"one": result, "other": result}, progress=False)


def test_frames_between_the_cores_keep_their_passages(system):
    numbers, path, _ = system
    on_the_way = np.diff(path, prepend=path[0]) != 0
    runs = np.where(on_the_way, -1, numbers).reshape(4, -1)
    for given in (runs, runs.tolist()):
        summary = analyze(given, discrete=True).summary
        assert summary["timescales"][0] == pytest.approx(timescale_of(path), rel=0.15)


def test_long_stays_are_no_frozen_frames_and_nan_is_no_cluster():
    path = two_states(2)[1].astype(float)
    path[5000:9000], path[12_000:12_010] = 1, np.nan
    result = analyze(path, discrete=True)
    assert result.summary["n_frames"] == len(path) - 10
    assert result.summary["n_states"] == 2
    assert not result.summary["warnings"]


@pytest.mark.parametrize("order", ["random", "by size", "by first frame"])
def test_cluster_numbers_are_not_taken_for_a_coordinate(system, order):
    numbers = system[0]
    keys = {
        "random": np.random.default_rng(0).random(40),
        "by size": -np.bincount(numbers),
        "by first frame": np.unique(numbers, return_index=True)[1],
    }
    with pytest.raises(InputError, match=r"no order.*discrete"):
        analyze(np.argsort(np.argsort(keys[order]))[numbers])


@pytest.mark.parametrize("means", [(2, 12), (200, 300)])
def test_counts_stay_a_measured_signal(means):
    path = two_states(3, 5000)[1]
    counts = np.random.default_rng(3).poisson(np.take(means, path))
    assert analyze(counts).summary["timescales"][0] == pytest.approx(timescale_of(path), rel=0.15)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.linspace(0, 1, 100) ** 2, "whole cluster numbers"),
        (np.arange(200).reshape(100, 2) % 7, "one cluster number per frame"),
        (np.random.default_rng(0).permutation(6000), "2 to 5,000 clusters"),
    ],
)
def test_what_is_no_series_of_cluster_numbers_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        analyze(data, discrete=True)


def test_clustered_alanine_has_the_timescale_of_a_converged_markov_model():
    folder = shared("alanine-dipeptide")
    frames = mdtraj.load(sorted(folder.glob("*.dcd"))[:4], top=folder / "ala2.pdb")
    angles = np.hstack([mdtraj.compute_phi(frames)[1], mdtraj.compute_psi(frames)[1]])
    numbers = clustered(np.hstack([np.cos(angles), np.sin(angles)]), 60)
    converged = MaximumLikelihoodMSM(lagtime=30).fit_fetch(numbers).timescales(1)[0]
    found = analyze(numbers, discrete=True).summary["timescales"][0]
    assert found == pytest.approx(converged, rel=0.15)


def test_the_kinetic_lag_sets_the_step_of_the_rates_and_leaves_the_states_alone(tmp_path):
    frames, path = two_states(4, 10_000)
    chosen, given = analyze(frames, dt="2ps"), analyze(frames, dt="2ps", kinetic_lag="40ps")
    assert np.array_equal(chosen.states.labels, given.states.labels)
    assert chosen.summary["kinetic_lag"] != given.summary["kinetic_lag"] == 40
    assert "a step of 40 ps" in given.summary["methods"]["text"]
    assert given.summary["timescales"][0] != chosen.summary["timescales"][0]
    assert given.summary["timescales"][0] == pytest.approx(2 * timescale_of(path), rel=0.25)

    steps, times = given.numbers["kinetic_lags"], given.numbers["timescales_by_step"][:, 0]
    assert times[steps == 40] == pytest.approx(given.summary["timescales"][0])
    assert ranndy.plots.kinetic_lag(given).get_xlabel() == "Kinetic lag (ps)"
    given.save(tmp_path / "saved")
    assert ranndy.load(tmp_path / "saved").with_states(2).summary["kinetic_lag"] == 40


def test_a_kinetic_lag_that_the_data_cannot_resolve_is_named_or_refused():
    frames, path = two_states(5)
    summary = analyze(frames, kinetic_lag=int(1.5 * timescale_of(path))).summary
    assert "long_kinetic_lag" in {finding["code"] for finding in summary["verdict"]}
    assert summary["timescales"][0] == pytest.approx(timescale_of(path), rel=0.3)
    for step in (600, 15_000):
        with pytest.raises(InputError, match=r"shorter .?.?kinetic.lag"):
            analyze(frames, kinetic_lag=step)
