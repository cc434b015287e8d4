"""A result's answers and comparisons, against chains whose every number is exact."""

import gc
import sys
import tarfile
from html import unescape

import mdtraj
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.linalg import null_space

import ranndy
import switching
from command_line import ROOT, run_here
from ranndy import InputError
from shared_data import shared

SYSTEM = switching.draw(1, 3)
LAGS = np.array([0, 1, 5, 50, 400])
NAME = "<b>x$_1"


def analyzed(system, seed, names=(NAME, "y"), **options):
    paths, runs = system.simulate(seed, 8000, 2)
    tables = [pd.DataFrame(own, columns=names).assign(extra=2 * own[:, 0]) for own in runs]
    return paths, runs, ranndy.analyze(tables, columns=names, progress=False, **options)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    paths, runs, fresh = analyzed(SYSTEM, 0)
    fresh.save(folder := tmp_path_factory.mktemp("questions") / "wild")
    return paths, runs, fresh, folder


@pytest.fixture(scope="module")
def result(made):
    return ranndy.load(made[3])


@pytest.fixture(scope="module")
def hidden(made):
    return SYSTEM.states_of(made[0], made[2].states.labels)


def assert_near(estimate, exact):
    """Within three standard errors."""
    assert np.all(
        np.abs(estimate.value - exact) <= 0.75 * np.ptp(estimate.interval, axis=-1) + 1e-9
    )


def test_a_loaded_result_has_the_model_of_a_fresh_one(made, result):
    fresh = made[2].states
    assert np.array_equal(result.states.network.generators, fresh.network.generators)
    assert np.array_equal(result.states.relaxation.by_lag()[1], fresh.relaxation.by_lag()[1], True)
    assert result.with_states(2).summary["rates"] == made[2].with_states(2).summary["rates"]


def test_answers_agree_with_the_exact_values(made, result, hidden):
    values, levels = [own[:, 0] for own in made[1]], SYSTEM.centres[:, 0]
    assert_near(result.average(values).equilibrium, SYSTEM.populations @ levels)
    assert_near(result.average("extra").by_state, 2 * levels[hidden])
    assert_near(correlation := result.correlation(NAME, LAGS), SYSTEM.correlation(LAGS))
    inside = correlation.value[0] - correlation.limit.value - correlation.amplitudes.value.sum()
    assert inside == pytest.approx(SYSTEM.noise**2, rel=0.05)
    covariance = SYSTEM.correlation(LAGS) - (SYSTEM.populations @ levels) ** 2
    assert_near(result.correlation(NAME, LAGS, centred=True), covariance)
    assert_near(result.relaxation(values, LAGS, 2), SYSTEM.relaxation(LAGS, hidden[2]))
    edges = np.linspace(levels.min() - 0.2, levels.max() + 0.2, 6)
    assert_near(result.free_energy(np.concatenate(values), edges), SYSTEM.free_energy(edges))


def test_answers_cannot_contradict_the_summary(result):
    summary, inside = result.summary, [own == 1 for own in result.states.labels]
    share = result.average(inside).equilibrium
    assert [share.value, *share.interval] == pytest.approx(
        [summary["populations"][1], *summary["population_intervals"][1]]
    )
    energies = result.free_energy(result.states.labels, [-0.5, 0.5, 1.5, 2.5])
    assert energies.value == pytest.approx(summary["free_energies"])
    assert result.correlation(inside, 1).timescales.value == pytest.approx(
        summary["timescales"][:2]
    )


def test_two_quantities_come_as_names_lists_or_columns(made, result):
    runs, edges = made[1], [np.linspace(-2, 2, 9), np.linspace(-2, 2, 5)]
    lists = [[own[:, column] for own in runs] for column in range(2)]
    found = [result.free_energy(own, edges).value for own in ([NAME, "y"], lists, runs)]
    assert found[0].shape == (8, 4)
    assert all(np.array_equal(own, found[0], equal_nan=True) for own in found)


def test_pathways_between_sets_carry_the_exact_flux(result, hidden):
    rates = SYSTEM.generator[np.ix_(hidden, hidden)]
    shares = np.abs(null_space(rates.T)[:, 0]) / np.abs(null_space(rates.T)).sum()
    assert_near(result.pathways([0, 1], {2}).flux, shares[:2] @ rates[:2, 2])
    between = result.pathways(0, 2)
    assert_near(between.committors, [0, rates[1, 2] / -rates[1, 1], 1])
    assert sorted(route.states for route in between) == [[0, 1, 2], [0, 2]]


def test_pathways_at_a_coarser_level_are_between_the_listed_groups(result, hidden, monkeypatch):
    monkeypatch.setitem(result.states.levels, 2, [[2], [0, 1]])
    rates = SYSTEM.generator[np.ix_(hidden, hidden)]
    coarse = result.pathways(0, 1, level=2)
    assert [route.states for route in coarse] == [[0, 1]]
    assert_near(coarse.rate, -rates[2, 2])


def test_chosen_bins_follow_the_data(made, result):
    values = np.concatenate(made[1])[:, 0]
    profile = result.free_energy(values)
    assert profile.edges[0][0] <= values.min() < values.max() <= profile.edges[0][-1]
    assert 2 < SYSTEM.noise / np.diff(profile.edges[0]).max() < 20
    by_state = result.free_energy([own / 7 for own in result.states.labels])
    assert by_state.value == pytest.approx(result.summary["free_energies"])
    evenly = result.free_energy(np.arange(len(values)) % 400, as_sampled=True)
    assert evenly.value.max() < 1e-9  # no bin has a step more than another


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (True, False), (False, True)])
def test_a_bar_shows_only_in_a_terminal_that_wants_it(
    terminal, wanted, made, result, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    result.assign(pd.DataFrame(made[1][0][:50], columns=[NAME, "y"]), progress=wanted)
    assert ("Assigning" in capsys.readouterr().err) == (terminal and wanted)
    made[2].microstates(3)  # of an analysis with progress=False
    assert not capsys.readouterr().err


def test_each_answer_has_a_plot(result):
    for answer in (
        *(result.average(NAME), result.correlation(NAME, range(99)), result.pathways(0, 1)),
        *(result.free_energy(NAME), result.free_energy([NAME, "y"], 20)),
    ):
        ax = (figure := Figure()).subplots()
        assert answer.plot(ax) is ax
        assert ax.lines or ax.collections
        figure.draw_without_rendering()


def test_other_states_give_a_whole_result(made, result, tmp_path):
    fine, frames = result.states, pd.DataFrame(made[1][0][:2000], columns=[NAME, "y"])
    grouped = result.with_states([[2], [0, 1]])
    assert grouped.states.populations[0] == pytest.approx(fine.populations[2], rel=0.02)
    assert np.array_equal(grouped.assign(frames).labels[0], result.assign(frames).labels[0] != 2)
    assert np.array_equal(grouped.model.weights_, result.model.weights_)
    again = grouped.with_states(3)
    del grouped
    gc.collect()
    again.save(tmp_path / "again")
    loaded = ranndy.load(tmp_path / "again")
    assert loaded.summary["populations"] == pytest.approx(result.summary["populations"])
    assert loaded.average("extra").by_state.value == pytest.approx(
        result.average("extra").by_state.value
    )
    page = (tmp_path / "again" / "report.html").read_text()
    assert NAME not in page
    assert loaded.summary["methods"]["text"] in unescape(page)


def test_flicker_in_ones_own_labels_is_no_transition(made, result):
    paths, rng = made[0], np.random.default_rng(0)
    noisy = [
        np.where(rng.random(len(own)) < 0.03, rng.integers(3, size=len(own)), own) for own in paths
    ]
    mine = result.with_states([np.array(list("abc"))[own] for own in noisy])
    assert all(map(np.array_equal, mine.states.labels, noisy))
    assert_near(mine.states.network.lifetimes(), -1 / SYSTEM.generator.diagonal())
    assert (
        np.mean(mine.assign(pd.DataFrame(made[1][1], columns=[NAME, "y"])).labels[0] == paths[1])
        > 0.99
    )


def test_values_follow_a_stride_and_gaps():
    (path,), (frames,) = SYSTEM.simulate(1, 9001, 1)
    frames[3000:3100] = np.nan
    found = ranndy.analyze(frames, stride=2, progress=False)
    for values in (path, path[::2]):
        means = found.average(values).by_state.value
        assert np.sort(means) == pytest.approx([0, 1, 2], abs=0.02)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.average([np.ones(8000), np.ones(7999)]), "wrong length.*8,000; 8,000"),
        (lambda r: r.average("extre"), "no column 'extre'.*among: extra"),
        (lambda r: r.correlation("y", [-1]), "lags in frames"),
        (lambda r: r.free_energy("y", [3, 2]), "rising edges"),
        (lambda r: r.free_energy("y", [50, 60]), "within the bins"),
        (lambda r: r.relaxation("y", 1, 3), "from 0 to 2"),
        (lambda r: r.pathways([0, 1], [1]), "without a common one"),
        (lambda r: r.pathways(0, 1, level=17), "Choose among"),
        (lambda r: r.average("rmsd", reference="top.pdb"), "Tables have no atoms"),
        (lambda r: r.with_states([[0], [1]]), "each of the states"),
        (lambda r: r.with_states("y"), "labels take"),
        (lambda r: ranndy.compare({"a": r}), "two or more"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(ask, message, result):
    with pytest.raises(InputError, match=message):
        ask(result)


def test_an_older_result_says_why_it_cannot_answer(tmp_path):
    with tarfile.open(ROOT / "tests" / "stored" / "7693426" / "saved.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with pytest.raises(InputError, match=r"earlier release.*Run the analysis again"):
        ranndy.load(tmp_path / "saved").with_states(2)


def test_conditions_share_states_and_keep_their_rates(made, result, hidden, tmp_path):
    rates = SYSTEM.generator * (np.arange(3) != hidden[2]) * (1 - np.eye(3)) * 3
    locked = SYSTEM._replace(generator=rates - np.diag(rates.sum(axis=1)))
    assert hidden[2] != 0  # where the runs start
    analyzed(locked, 1, out=tmp_path / "locked")
    names = (f"wild={made[3]}", f"<i>A={tmp_path / 'locked'}")
    run_here("compare", *names, "--out", tmp_path / "both")
    both = ranndy.load(tmp_path / "both")
    wild, other = both.summary["conditions"].values()
    assert wild.keys() >= result.summary.keys() - {
        "methods",
        "structures",
        "states_from",
        "driving_features",
        "features_tried",
    }
    assert sorted(wild["populations"]) == pytest.approx(sorted(result.summary["populations"]), 0.02)
    (absent,) = other["never_visited"]
    assert other["population_intervals"][absent - 1][1] < 0.1
    marked = {
        (own["quantity"], *own["states"]): own
        for own in both.summary["differences"]
        if own["differs"]
    }
    start, end = sorted({1, 2, 3} - {absent})
    assert ("population", absent) in marked
    assert marked["rate", start, end]["value"] == pytest.approx(3, rel=0.5)
    assert "<i>" not in (tmp_path / "both" / "report.html").read_text()


def test_two_samples_of_one_condition_do_not_differ(result, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    both = ranndy.compare({"a": result, "b": analyzed(SYSTEM, 2)[2]}, progress=False)
    assert "No difference" in both.summary["headline"]
    assert not capsys.readouterr().err
    with pytest.raises(InputError, match="no feature in common"):
        ranndy.compare(
            {"a": result, "b": ranndy.analyze(SYSTEM.simulate(3, 500, 1)[1], progress=False)}
        )


def test_a_mutant_is_matched_by_residue_numbers_and_a_table_gets_structures(tmp_path):
    folder = shared("alanine-dipeptide")
    frames = mdtraj.load(folder / "trajectory-0.dcd", top=folder / "ala2.pdb")[:4000]
    wild = ranndy.analyze(frames, features="torsions", progress=False)
    (tmp_path / "top.pdb").write_text((folder / "ala2.pdb").read_text().replace("ALA", "SER"))
    other = mdtraj.load(folder / "trajectory-1.dcd", top=tmp_path / "top.pdb")[:3000]
    mutant = ranndy.analyze(other, features="torsions", progress=False)
    assert ranndy.compare({"wild": wild, "mutant": mutant}).summary["n_features"] == 4

    psi = mdtraj.compute_psi(frames)[1][:, 0]
    table = pd.DataFrame({"cos": np.cos(psi), "sin": np.sin(psi)})
    found = ranndy.analyze(table, trajectories=frames, states=2, progress=False).with_states(2)
    for state, (means, file) in enumerate(
        zip(found.average("cos").by_state.value, found.summary["structures"], strict=True)
    ):
        drawn = mdtraj.compute_psi(mdtraj.load(found._folder / file))[1]
        assert np.cos(drawn).mean() == pytest.approx(means, abs=0.3), state


def test_the_average_of_an_angle_is_its_circular_mean(table_result):
    means, intervals = table_result.average("turn").by_state
    assert sorted(means) == pytest.approx([-60, -60, 178], abs=1)
    assert np.ptp(intervals, axis=1).max() < 3
    with pytest.raises(ranndy.InputError, match="cosine"):
        table_result.correlation("turn", [1])
