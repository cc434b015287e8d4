from html import unescape
from html.parser import HTMLParser
from types import SimpleNamespace

import matplotlib
import mdtraj
import numpy as np
import pytest
from matplotlib.figure import Figure

import ranndy
from ranndy import kinetics, plots
from ranndy_app.drawing.parts import Drawable
from ranndy_app.inputs.survey import survey
from ranndy_app.options import Options
from ranndy_app.results.descriptions import describe_states, sample_states
from ranndy_app.results.structures import structure_numbers
from ranndy_app.units import span
from shared_data import shared


def new_axes():
    return Figure().add_subplot()


def described(labels, samples, periods=None):
    table = SimpleNamespace(labels=labels, features="columns", molecular=False, complex=False)
    return describe_states(table, periods or {}, np.array(samples), samples[0])[0]


def test_each_state_is_described_by_what_sets_it_apart(wells, table_result):
    truths = [{"turn": 178}, {"turn": -60, "<b>x</b> $_{$": 0}, {"<b>x</b> $_{$": 4}]
    for true_state, expected in enumerate(truths):
        state = np.bincount(table_result.states.labels[0][wells[1] == true_state]).argmax()
        traits = table_result.summary["state_descriptions"][state]
        assert "noise" not in [trait["feature"] for trait in traits]
        for trait in traits[: len(expected)]:
            miss = (trait["centre"] - expected[trait["feature"]] + 180) % 360 - 180
            assert abs(miss) < (3 if trait["unit"] else 0.1)


@pytest.mark.parametrize(
    "names", [("cos psi", "sin psi"), ("cos(psi)", "sin(psi)"), ("psi_cos", "psi_sin")]
)
def test_a_cosine_and_its_sine_are_one_angle(names):
    angles = np.radians([[170], [-40]] + np.linspace(-20, 20, 401) ** 3 / 400)
    traits = described(list(names), np.stack([np.cos(angles), np.sin(angles)], axis=2))
    assert [[trait["text"] for trait in own] for own in traits] == [
        ["psi near 170°"],
        ["psi near \N{MINUS SIGN}40°"],
    ]
    assert "through 180°" in traits[0][0]["detail"]


def test_like_states_and_two_peaks_get_no_false_description():
    noise = np.random.default_rng(0).normal(size=(2, 500, 1))
    assert described(["x"], noise) == [[], []]
    noise[0] += np.where(np.arange(500) % 5 < 3, -10, 10)[:, None]
    assert described(["x"], noise)[0][0]["text"].startswith("x from ")


def test_the_sample_is_bounded_and_follows_the_weights():
    run = np.broadcast_to(np.arange(20_000, dtype=np.float32)[:, None] // 10_000, (20_000, 3))
    weights = np.where(run[:, 0], 3.0, 1)
    states = SimpleNamespace(labels=[np.zeros(20_000, int)], weights=weights, n_states=1)
    sample = sample_states([run], states)
    assert sample.shape == (1, 3000, 3)
    assert sample.mean() == pytest.approx(0.75, abs=1e-3)


def test_torsions_are_described_as_mdtraj_measures_them(alanine_runs, alanine_result):
    psi, labels = mdtraj.compute_psi(alanine_runs[0])[1][:, 0], alanine_result.states.labels[0]
    for state, (trait, *_) in enumerate(alanine_result.summary["state_descriptions"]):
        (low, high), own = trait["range"], np.degrees(psi[labels == state])
        assert trait["text"].startswith("psi of ALA2 near")
        assert np.mean((own - low) % 360 <= (high - low) % 360) == pytest.approx(0.8, abs=0.02)


def test_contacts_are_formed_or_broken_and_mapped():
    found = survey(Options((str(next(shared("structures").glob("5[aA]*"))),), features="contacts"))
    place = found.labels.index("TYR2-TRP9")
    samples = np.random.default_rng(0).uniform(1, 2, (2, 200, len(found.labels)))
    samples[1, :180, place] = 0.35
    samples[1, :, 0] += 2  # parts the states fully, but is never a contact
    traits, numbers = describe_states(found, {}, samples, samples[0])
    assert [own[0]["text"] for own in traits] == ["TYR2-TRP9 broken", "TYR2-TRP9 formed"]
    image = plots.contact_map(Drawable({}, numbers), new_axes()).images[0].get_array()
    assert image[1, 8] == image[8, 1] == image.sum() / 2 == pytest.approx(0.9)


def test_the_drawn_molecule_has_its_bonds_and_its_handedness(alanine_runs):
    structure = alanine_runs[0][:3]
    files = SimpleNamespace(atoms_from=shared("alanine-dipeptide/ala2.pdb"), select=None)
    numbers = structure_numbers(files, [structure])
    heavy = structure.atom_slice(structure.top.select("not element H"))
    bonds = {tuple(sorted((a.index, b.index))) for a, b in heavy.top.bonds}
    assert set(map(tuple, numbers["structure_bonds"].tolist())) == bonds
    drawn = mdtraj.Trajectory(numbers["structure_xyz"], heavy.top)
    assert np.allclose(mdtraj.compute_phi(drawn)[1], mdtraj.compute_phi(heavy)[1], atol=1e-3)


def test_the_page_is_one_file_in_which_markup_stays_text(table_result):
    def tags(text):
        found, parser = [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
        parser.feed(text)
        return found

    ((_, frame),) = tags(table_result._repr_html_())
    page = frame["srcdoc"]
    addresses = [own[key] for _, own in tags(page) for key in ("src", "href") if key in own]
    assert len(addresses) > 5
    assert all(address.startswith("data:") for address in addresses)
    assert "<b>x</b>" not in page
    assert "<b>x</b> $_{$ near" in unescape(page)
    assert [tag for tag, _ in tags(page)].count("section") == 3


def test_intervals_say_a_shared_unit_once():
    assert span(["3 ps", "5 ps"]) == "3 to 5 ps"
    assert span(["900 ps", "2 ns"]) == "900 ps to 2 ns"
    assert span(["1 per 5 ps", "1 per 3 ps"]) == "1 per 3 to 5 ps"
    assert span(["26.2 ns", "forever"]) == "at least 26.2 ns"
    assert span(["0", "1 per 3 ps"]) == "0 to 1 per 3 ps"


@pytest.mark.parametrize(
    "name", sorted(set(plots.__all__) - {"contact_map", "conditions", "overlap", "profile"})
)
def test_a_plot_uses_its_axes_and_leaves_the_settings(name, alanine_result):
    ax, before = new_axes(), dict.copy(matplotlib.rcParams)
    assert getattr(plots, name)(alanine_result, ax) is ax
    assert ax.lines or ax.collections
    assert dict.copy(matplotlib.rcParams) == before


def test_plots_take_what_kinetics_returns(wells, table_result):
    projection = kinetics.project(table_result.model, wells[0].to_numpy())
    implied = kinetics.implied_timescales(projection, [1, 2])
    line = plots.implied_timescales(implied, new_axes()).lines[0]
    assert np.allclose(line.get_ydata(), implied.timescales[:, 0])
    slow = table_result.states.relaxation
    assert np.array_equal(
        plots.implied_timescales(slow, new_axes()).lines[0].get_xdata(), slow.by_lag()[0]
    )
    test = kinetics.chapman_kolmogorov(projection, table_result.states)
    line = plots.chapman_kolmogorov(test, new_axes(), stays=True).lines[0]
    assert np.allclose(line.get_ydata(), test.predicted_stays[:, 0])
    assert plots.free_energy(kinetics.free_energy_surface(projection), new_axes()).collections


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("trace", {"feature": "y"}, "Choose among.*turn"),
        ("modes", {"mode": 0}, "Choose among 1 to"),
        ("ramachandran", {}, "phi and psi"),
        ("contact_map", {}, "no contacts"),
        ("structures", {}, "no structures"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(table_result, name, options, message):
    with pytest.raises(ranndy.InputError, match=message):
        getattr(plots, name)(table_result, new_axes(), **options)


def test_a_biased_run_shows_states_and_no_kinetics(tmp_path):
    path = shared("biased/alanine-opes/COLVAR")
    options = {"columns": "phi,psi", "bias": "opes.bias", "temperature": 300}
    options["energy_unit"] = "kJ/mol"
    result = ranndy.analyze(path, **options, out=tmp_path)
    page = unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert result.summary["bias"]["why_no_rates"] in page
    assert not any(word in page for word in ("Lifetime", "Mean passage", "Implied timescales"))
    trait = result.summary["state_descriptions"][-1][0]  # of the rarest
    assert (trait["text"][:3], trait["centre"]) == ("phi", pytest.approx(60, abs=15))
    for name in ("network", "implied_timescales", "chapman_kolmogorov"):
        assert not (tmp_path / "figures" / f"{name}.png").exists()
        with pytest.raises(ranndy.InputError, match="no kinetics"):
            getattr(plots, name)(result, new_axes())
    with pytest.raises(ranndy.InputError, match="no rates to rank restarts by"):
        result.restarts(5)
    again = ranndy.load(tmp_path).assign(path).labels
    assert np.array_equal(np.concatenate(again), np.concatenate(result.states.labels))
