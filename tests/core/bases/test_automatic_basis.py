from itertools import combinations

import mdtraj
import numpy as np
import pytest

import ranndy
from processes import autoregressive, blurred, markov_chain, triple_well
from ranndy.bases.automatic.neurons import step_neurons
from ranndy_app.kinetics.projection import confirmed_eigenvalues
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


def test_noise_features_do_not_send_a_curved_mode_down_the_linear_path():
    model = ranndy.Koopman(n_components=3, random_state=0).fit(with_noise(triple_well(), 20, 7))
    assert "linear" not in [trial["kind"] for trial in model.basis_.trials_]


def test_more_features_than_frames():
    train, test = (with_noise(autoregressive(600, 0.9, seed), 2000, seed + 5) for seed in (0, 1))
    with pytest.warns(ranndy.DataWarning, match="more features"):
        score = held_out(train, test, n_components=2)
    assert score == pytest.approx(1 + 0.9**2, abs=0.06)


@pytest.mark.parametrize("n_others", [0, 12])
def test_a_process_that_no_single_feature_shows(n_others):
    def hidden_in_a_product(seed):
        slow = 2 * markov_chain([[0.98, 0.02], [0.02, 0.98]], 6000, seed) - 1
        rng = np.random.default_rng(seed + 10)
        fast = rng.choice([-1, 1], len(slow))
        couple = np.column_stack([fast, fast * slow]) + rng.normal(0, 0.2, (len(slow), 2))
        return np.hstack([couple, autoregressive(len(slow), 0.8, seed + 20, n_others)])

    score = held_out(hidden_in_a_product(0), hidden_in_a_product(1), n_components=2)
    assert score == pytest.approx(1 + 0.96**2, abs=0.03)


@pytest.mark.parametrize("n_others", [4, 40])
def test_a_slow_state_between_two_that_exchange_fast(n_others):
    def trace(seed):
        jumps = [[0.8, 0.01, 0.19], [0.01, 0.98, 0.01], [0.19, 0.01, 0.8]]
        level = markov_chain(jumps, 20_000, seed) + np.random.default_rng(seed).normal(
            0, 0.1, 20_000
        )
        return np.column_stack([level, autoregressive(len(level), 0.8, seed + 20, n_others)])

    assert held_out(trace(0), trace(1), n_components=2) == pytest.approx(1 + 0.97**2, abs=0.02)


def test_two_shells_need_and_get_a_wider_first_round():
    def shells(seed):
        outer = markov_chain([[0.98, 0.02], [0.02, 0.98]], 8000, seed)
        points = np.random.default_rng(seed + 10).normal(size=(len(outer), 5))
        return points / np.linalg.norm(points, axis=1, keepdims=True) * (1 + outer[:, None] / 2)

    model = ranndy.Koopman(n_components=2, random_state=0).fit(shells(0))
    assert model.basis_.choice_["along"]["kind"] == "fourier"
    first_rounds = [trial for trial in model.basis_.trials_ if "along" not in trial]
    assert max(trial["score"] for trial in first_rounds if trial["kind"] != "fourier") < 1.5
    assert model.score(shells(1)) == pytest.approx(1 + 0.96**2, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_state_among_faster_features(seed):
    rare = markov_chain([[1 - 4e-4, 4e-4], [0.1, 0.9]], 100_000, 1)
    run = np.hstack([blurred(rare, 0.15)[:, 1:], autoregressive(len(rare), 0.7, 2, width=5)])
    model = ranndy.Koopman(lag=2, n_components=3, random_state=seed).fit(run)
    assert 0.003 < rare.mean() < 0.005
    assert abs(np.corrcoef(model.transform(run)[:, 1], rare)[0, 1]) > 0.97


def test_rare_states_among_many_features_are_found_alike_by_every_seed():
    mixing = np.random.default_rng(0).normal(size=(9, 80))

    def observed(seed):
        labels = np.column_stack(
            [
                markov_chain([[1 - on, on], [0.04, 0.96]], 20_000, seed + 2 * index)
                for index, on in enumerate((0.02, 0.0008, 0.0006))
            ]
        )
        hidden = np.hstack([3 * labels, autoregressive(len(labels), 0.5, seed + 10, 6)])
        noise = np.random.default_rng(seed + 20).normal(0, 0.5, (len(labels), 80))
        return np.logaddexp(0, 0.3 * hidden @ mixing) + noise, labels

    (train, _), (test, labels) = observed(0), observed(1)
    models = [ranndy.Koopman(random_state=seed).fit(train) for seed in range(6)]
    scores = [model.score(test) for model in models]
    assert min(scores) > np.median(scores) - 0.03
    for model in models:
        modes = model.transform(test)
        fitted = modes @ np.linalg.lstsq(modes, labels)[0]
        assert np.corrcoef(fitted.T, labels.T).diagonal(3).min() > 0.9


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_parts_a_state_of_any_share(share, seed):
    state = markov_chain([[1 - share / 10, share / 10], [(1 - share) / 10, 0.9 + share / 10]], 8000)
    rng = np.random.default_rng(seed)
    run = rng.normal(size=(len(state), 3)) + np.outer(state, [7, 0, 0])
    run = (run / run.std(axis=0) @ np.linalg.qr(rng.normal(size=(3, 3)))[0]).astype(np.float32)
    sharp = step_neurons(run[:-1], run[1:], np.ones(3), 3, rng)(run)[:, -1]
    assert abs(np.corrcoef(sharp, state)[0, 1]) > 0.95


def test_linear_coordinates_do_where_neurons_on_the_inputs_add_nothing():
    states = markov_chain([[0.98, 0.02], [0.02, 0.98]], 20_000)
    run = np.hstack([blurred(states, 0.2), autoregressive(len(states), 0.5, 1, 10)])
    model = ranndy.Koopman(n_components=2, random_state=0).fit(run)
    assert [trial["kind"] for trial in model.basis_.trials_ if "along" not in trial] == ["linear"]
    assert model.eigenvalues_[1] == pytest.approx(0.96, abs=0.01)


def test_surplus_components_leave_ten_states_sharp():
    states = markov_chain(0.95 * np.eye(10) + 0.005, 30_000)
    model = ranndy.Koopman(n_components=20, random_state=0).fit(blurred(states))
    assert model.eigenvalues_[1:10] == pytest.approx(0.95, abs=0.015)
    assert np.abs(model.eigenvalues_[10:]).max() < 0.1


@pytest.mark.parametrize("n_values", [2, 7, 20])
def test_the_rank_reaches_the_number_of_distinct_values(n_values):
    run = markov_chain(0.8 * np.eye(n_values) + 0.2 / n_values, 20_000)
    model = ranndy.Koopman(n_components=n_values, random_state=0).fit(run)
    assert model.eigenvalues_[1:] == pytest.approx(0.8, abs=0.04)
    with pytest.raises(ranndy.RankError, match=f"at most {n_values} components"):
        ranndy.Koopman(n_components=n_values + 1, random_state=0).fit(run)


def test_a_single_trace_gives_twenty_components():
    model = ranndy.Koopman(n_components=20, random_state=0).fit(autoregressive(20_000, 0.6))
    assert len(model.eigenvalues_) == 20
    assert model.eigenvalues_[1] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_an_overfitted_first_round_does_not_pass_for_a_slow_process(seed):
    noise = autoregressive(1500, 0, seed, width=100)
    model = ranndy.Koopman(n_components=2, random_state=seed).fit(noise)
    standard_error = len(noise) ** -0.5
    assert model.eigenvalue_intervals()[1, 0] < standard_error < model.eigenvalues_[1]


@pytest.mark.parametrize("seed", range(4))
def test_rounding_among_many_neurons_on_one_input_does_not_pass_for_memory(seed):
    model = ranndy.Koopman(lag=40, n_components=6, random_state=seed)
    assert not len(confirmed_eigenvalues(model.fit(autoregressive(5000, 0.7, seed))))


def test_a_slow_mode_that_leaks_into_a_fold_confirms_no_second_one():
    def count(seed):
        run = blurred(markov_chain([[0.98, 0.02], [0.02, 0.98]], 5000, seed), 0.1)[:, 1]
        return len(confirmed_eigenvalues(ranndy.Koopman(n_components=3, random_state=0).fit(run)))

    assert [count(seed) for seed in range(20)].count(1) >= 18


def test_a_rigid_distance_is_ignored_and_a_slow_feature_as_narrow_is_not():
    slow, jitter = autoregressive(3000, 0.9), autoregressive(3000, 0, seed=1)
    run = 0.38 + 1e-7 * np.hstack([slow, jitter])
    model = ranndy.Koopman(n_components=2, random_state=0).fit(run)
    assert model.eigenvalues_[1] == pytest.approx(0.9, abs=0.02)
    assert np.array_equal(model.transform(run * [1, 1.1]), model.transform(run))
    assert abs(model.fit(run[:, 1]).eigenvalues_[1]) < 0.1


@pytest.mark.parametrize("n_frames", [12, 60])
def test_few_frames_give_wide_intervals(n_frames):
    model = ranndy.Koopman(n_components=2, random_state=0).fit(autoregressive(n_frames, 0.5))
    low, high = model.eigenvalue_intervals()[1]
    assert low < 0.5 < high
    assert high - low > 2 * 1.96 * np.sqrt((1 - 0.5**2) / n_frames)  # with the exact function


def test_the_choice_is_recorded_and_used():
    model = ranndy.Koopman(n_components=2, random_state=0).fit(autoregressive(3000, 0.9, width=3))
    choice, trials = model.basis_.choice_, model.basis_.trials_
    assert model.rank_ == choice["rank"] + 1
    assert trials == [choice["along"], choice]  # nothing here pays for a wider round
    assert choice["score"] == pytest.approx(1 + 0.9**2, abs=0.04)


def test_alanine_dipeptide_beats_tica_and_the_papers_network():
    folder, runs = shared("alanine-dipeptide"), []
    for number in range(10):
        run = mdtraj.load(str(folder / f"trajectory-{number}.dcd"), top=str(folder / "ala2.pdb"))
        runs.append(
            mdtraj.compute_distances(run, list(combinations(run.top.select("mass > 2"), 2)))
        )
    ours, tica, paper = (
        held_out(runs[::2], runs[1::2], basis, lag=10, n_components=2)
        for basis in ("auto", ranndy.RandomNetwork((), direct_link=True), ranndy.RandomNetwork())
    )
    assert ours > max(tica, paper)
    assert ours >= 1.914


def test_a_cycle_gives_its_fundamental_before_its_harmonics():
    table = np.loadtxt(shared("tables") / "cylinder.csv", delimiter=",", skiprows=1)
    for seed in range(5):
        model = ranndy.Koopman(n_components=3, reversible=False, random_state=seed)
        turn = np.angle(model.fit(table[:, 1:]).eigenvalues_[1])
        assert 2 * np.pi * 0.1 / turn == pytest.approx(5.585, rel=0.01)


def test_a_slow_mode_gets_more_neurons_while_they_gain_more_than_its_error():
    def is_right(seed):
        a, b = (
            autoregressive(20_000, memory, 2 * seed + k) for k, memory in enumerate((0.95, 0.7))
        )
        bent = a / a.std() + 0.5 * (b / b.std()) ** 2
        model = ranndy.Koopman(n_components=3, random_state=seed)
        model.fit(np.hstack([bent, b / b.std() + np.sin(2 * bent)]))
        return abs(model.eigenvalues_[1] - 0.95) < 0.01

    assert sum(map(is_right, range(40))) >= 32
