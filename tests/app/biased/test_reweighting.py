"""Biased runs whose answers are known: simulated ones, and two real ones."""

import numpy as np
import pytest

import biased_runs as runs
import ranndy
from biased_runs import FOUR, ONE, RARE, THREE, TWO
from command_line import run_here, summary
from ranndy import InputError
from ranndy_app.plumed.command import export
from shared_data import shared


def doubts(found):
    return {finding["code"] for finding in found["verdict"]}


def table(colvar, frames, name="COLVAR", **biases):
    return colvar(name, **{f"x{i}": column for i, column in enumerate(frames.T)}, **biases)


def assert_wells(states, wells, frames):
    """Gives the well of each state."""
    labels, sides = np.concatenate(states.labels), wells.side(frames)
    assert states.n_states == len(wells.shares)
    well_of = np.array([np.bincount(sides[labels == s]).argmax() for s in range(states.n_states)])
    assert np.mean(well_of[labels] == sides) > 0.99
    return well_of


def assert_right(found, states, wells, frames):
    """The wells are found, and each exact population is in or near its interval."""
    well_of = assert_wells(states, wells, frames)
    exact, (low, high) = np.array(wells.shares)[well_of], np.array(found["population_intervals"]).T
    assert np.all(np.abs(found["populations"] - exact) < 0.75 * (high - low))  # three sigma
    assert np.all(high < 4 * low)


@pytest.mark.parametrize("wells", [RARE, FOUR])
def test_a_static_bias_is_undone(wells, colvar, analyze):
    frames, bias = runs.static(wells, 0, 8000, 100)
    path = table(colvar, runs.hidden_among_noise(frames, 0, 3), V=bias)
    found, states = analyze(path, bias="V", kT=1)
    assert_right(found, states, wells, frames)
    assert found["n_features"] == 5
    assert found["bias"]["frames_left_out"] == 0
    assert doubts(found) == set()
    assert found["timescales"] == found["plain_timescales"] == []
    assert found["rates"] is found["passage_times"] is found["chapman_kolmogorov_passed"] is None


def test_the_start_of_opes_is_left_out_whatever_its_name(colvar, analyze):
    frames, bias = runs.opes(THREE, 0, 8000, 150)
    path = table(colvar, frames, V=2.494 * bias)
    found, states = analyze(path, bias="V", temperature=300, energy_unit="kJ/mol")
    assert_right(found, states, THREE, frames)
    left_out = found["bias"]["frames_left_out"]
    assert 800 <= left_out <= 4000
    assert not states.weights[:left_out].any()
    assert states.weights[left_out:].all()
    assert f"leaving out {left_out:,}" in found["headline"]


def test_metadynamics_needs_its_rbias(colvar, analyze):
    frames, raw, offset = runs.metadynamics(TWO, 0, 6000, 100)
    both = table(colvar, frames, m_bias=raw, m_rbias=offset)
    found, states = analyze(both, bias="m.rbias", kT=1)
    assert_right(found, states, TWO, frames)
    assert found["warnings"] == []
    with pytest.raises(InputError, match=r"raw bias.*--bias m\.rbias"):
        analyze(both, bias="m.bias", kT=1)
    with pytest.raises(InputError, match=r"keeps growing.*CALC_RCT"):
        analyze(table(colvar, frames, "raw", V=raw), bias="V", kT=1)


def test_runs_with_their_own_biases_and_zeros_all_count(colvar, analyze):
    made = [runs.static(TWO, seed, 3000, 100, strength) for seed, strength in enumerate((0.8, 1))]
    paths = [table(colvar, x, f"run{i}", V=v + 5000 * i) for i, (x, v) in enumerate(made)]
    found, states = analyze(*paths, bias="V", kT=1)
    assert_right(found, states, TWO, np.vstack([x for x, _ in made]))
    assert 0.3 < states.weights[:3000].sum() / states.weights.sum() < 0.8
    assert doubts(found) == set()


@pytest.mark.parametrize("wells", [ONE, RARE, THREE])
def test_states_need_no_memory_and_populations_are_plain_reweighting(wells, colvar, analyze):
    frames, bias = (
        own[np.random.default_rng(0).permutation(3000)] for own in runs.static(wells, 3, 3000, 300)
    )
    path = table(colvar, runs.hidden_among_noise(frames, 0, 4), w=np.exp(bias))
    found, states = analyze(path, weights="w", weight_scale="linear")
    assert_wells(states, wells, frames)
    plain = np.bincount(states.labels[0], np.exp(bias)) / np.exp(bias).sum()
    assert found["populations"] == pytest.approx(plain, rel=1e-4)


def test_a_free_angle_and_a_count_make_no_states(colvar, analyze):
    (frames, bias), rng = runs.static(TWO, 0, 4000, 100), np.random.default_rng(0)
    others = {"turn": rng.uniform(0, 360, 4000), "count": rng.poisson(3, 4000)}
    path = table(colvar, frames, V=bias, **others)
    found, states = analyze(path, bias="V", kT=1, periodic={"turn": 360})
    assert_right(found, states, TWO, frames)


@pytest.mark.parametrize("every", [25, 500])
def test_shifted_and_swapped_rows_are_named(every, colvar, analyze):
    made = [runs.static(THREE, seed, 1501, every) for seed in range(2)]
    paths = [
        table(colvar, runs.hidden_among_noise(x[1:], k, 3), f"run{k}")
        for k, (x, _) in enumerate(made)
    ]

    def with_rows(*biases):
        files = [colvar(f"bias{k}", V=own) for k, own in enumerate(biases)]
        return analyze(*paths, bias="V", kT=1, bias_file=files)[0]

    (_, first), (_, second) = made
    with pytest.raises(InputError, match=r"bias1 is shifted by 1 frame.*1 row after"):
        with_rows(first[1:], second[:-1])
    with pytest.raises(InputError, match=r"swapped.*run0 fit the bias in \S*bias1"):
        with_rows(second[1:], first[1:])


def test_times_that_fit_better_than_one_row_per_frame_are_taken(colvar, analyze):
    frames, bias = runs.static(TWO, 0, 2001, 300)
    path = table(colvar, frames[1:], time=np.arange(1, 2001))
    found, states = analyze(path, bias="V", kT=1, bias_file=colvar("B", V=bias[:-1]))
    assert "known for 1,999 of 2,000" in found["warnings"][0]
    assert np.ptp(np.log(states.weights[:-1]) - bias[1:-1]) < 1e-4


def test_a_bias_that_is_no_function_of_the_frames_is_not_trusted(colvar, analyze):
    (frames, _), (_, other) = (runs.static(TWO, seed, 1500, 100) for seed in range(2))
    with pytest.raises(InputError, match=r"Nothing shows that the rows of \S*B are those of"):
        analyze(table(colvar, frames), bias="V", kT=1, bias_file=colvar("B", V=other))
    centre, lead = np.linspace(-1, 1, 4000), np.random.default_rng(0).normal(0, 0.1, 4000)
    with pytest.raises(InputError, match="moves"):
        analyze(colvar("pulled", x=centre + lead, V=50 * lead**2), bias="V", kT=1)
    for printed in (20 * centre + lead, frames[:, 1].repeat(3)[:4000] + centre):
        with pytest.raises(InputError, match="moves"):
            analyze(colvar("pulled", x=printed, V=50 * lead**2), bias="V", kT=1)


def test_a_spring_that_is_dragged_to_and_fro_is_told_from_one_that_stands(colvar, analyze):
    centre = np.abs(np.arange(4000) / 100 % 4 - 2) - 1
    noise = np.random.default_rng(0).normal(0, 0.08, 4000)
    x = centre + 0.2 * np.sin(3 * centre) + noise  # the potential holds it off the centre
    with pytest.raises(InputError, match="moves"):
        analyze(colvar("pulled", x=x, V=40 * (x - centre) ** 2), bias="V", kT=1)
    for standing in (x**2, 100 * (x - 1.15).clip(0) ** 2):
        _, states = analyze(colvar("held", x=x, V=standing), bias="V", kT=1, n_states=1)
        assert np.ptp(np.log(states.weights[2000:]) - standing[2000:]) < 1e-4


def test_a_bias_of_a_variable_that_is_no_feature_is_paired_by_the_other_columns(colvar, analyze):
    frames, _ = runs.static(TWO, 0, 1500, 100)
    hidden = np.random.default_rng(0).normal(size=1500)
    file = colvar("B", y=frames[:, 1], z=hidden, V=hidden**2 / 4)
    _, states = analyze(table(colvar, frames), bias="V", kT=1, bias_file=file)
    assert np.ptp(np.log(states.weights) - hidden**2 / 4) < 1e-4


def test_runs_that_miss_a_state_are_pooled_only_under_one_bias(colvar, analyze):
    made = [runs.umbrella(TWO, i, centre, 500) for i, centre in enumerate(np.linspace(-1, 1, 9))]
    paths = [table(colvar, x, f"window{i}", V=v) for i, (x, v) in enumerate(made)]
    with pytest.raises(InputError, match=r"different biases.*--windows"):
        analyze(*paths, bias="V", kT=1)
    frames, bias = runs.static(TWO, 0, 4000, 100)
    left = frames[:, 0] < -0.3
    paths = [table(colvar, frames[own], f"walker{own[0]}", V=bias[own]) for own in (left, ~left)]
    found, _ = analyze(*paths, bias="V", kT=1)
    assert "runs_differ" in doubts(found)
    assert found["populations"] == pytest.approx(TWO.shares, abs=0.05)


def test_an_opes_bias_that_never_levels_off_is_refused(colvar, analyze):
    frames, bias = runs.static(TWO, 0, 3000, 100)
    with pytest.raises(InputError, match="until it levels off"):
        analyze(table(colvar, frames, V=bias + np.linspace(0, 8, 3000)), bias="V", kT=1)


def test_one_well_is_one_state(colvar, analyze):
    frames, bias = runs.static(ONE, 0, 4000)
    found, _ = analyze(table(colvar, frames, V=bias), bias="V", kT=1)
    assert (found["populations"], doubts(found)) == ([1], {"no_slow_process"})


def test_thousands_of_kt_give_a_doubt_and_no_overflow(colvar, analyze):
    frames, bias = runs.static(TWO, 0, 3000, 100)
    noise = np.random.default_rng(0).normal(size=len(bias))
    found, _ = analyze(table(colvar, frames, V=1000 * (bias + noise)), bias="V", kT=1)
    assert "few_effective_frames" in doubts(found)
    assert sum(found["populations"]) == pytest.approx(1)
    assert np.isfinite(found["free_energy_intervals"]).all()
    assert found["n_states"] == 1 or np.ptp(found["free_energy_intervals"][1]) > 10


def test_columns_add_up_in_kilocalories_as_in_kt(colvar, analyze):
    frames, bias = runs.static(TWO, 0, 3000, 100)
    wall = np.maximum(frames[:, 0], 0)
    whole, _ = analyze(table(colvar, frames, V=bias), bias="V", kT=1)
    path = table(colvar, frames, "parts", a_bias=0.59616 * (bias - wall), w_bias=0.59616 * wall)
    options = {"temperature": 300, "energy_unit": "kcal/mol"}
    parts, _ = analyze(path, bias=["a.bias", "w.bias"], **options)
    assert parts["populations"] == pytest.approx(whole["populations"], rel=0.01)
    assert parts["warnings"] == []


@pytest.mark.parametrize("source", ["distances", "trajectory"])
def test_alanine_dipeptide(source, analyze):
    folder = shared("biased/alanine-opes")
    options = {"bias": "opes.bias", "temperature": 300, "energy_unit": "kJ/mol"}
    if source == "distances":
        found, states = analyze(folder / "COLVAR", columns=("d_*",), **options)
    else:
        options |= {"topology": folder / "ala2.pdb", "bias_file": str(folder / "COLVAR")}
        found, states = analyze(folder / "alanine.xtc", **options)
    labels, positive = states.labels[0], np.loadtxt(folder / "COLVAR", usecols=1) > 0
    above = np.array([positive[labels == state].mean() > 0.5 for state in range(states.n_states)])
    share = states.populations[above].sum()
    assert found["bias"]["kT"] * np.log((1 - share) / share) == pytest.approx(9.0, abs=1)
    assert np.mean(above[labels] == positive) >= 0.98
    # C5 and C7eq, where phi is negative, and C7ax
    assert (states.n_states, doubts(found)) == (3, set())


def test_the_mueller_potential(analyze):
    path = shared("biased/mueller-opes/COLVAR")
    found, _ = analyze(path, columns=("p.x", "p.y"), bias="opes.bias", keep_bias="pot,*wall", kT=1)
    assert found["populations"] == pytest.approx([0.69, 0.24, 0.07], abs=0.05)
    assert doubts(found) == {"few_transitions"}


@pytest.mark.parametrize(
    ("folder", "files", "share"),
    [("clock-restarts", "COLVAR", 0.885), ("gamd-log", "gamd.log", 0.897)],
)
def test_a_trajectory_with_an_engines_own_bias_file(folder, files, share, analyze):
    folder = shared(f"faults/{folder}")
    column = "ext.bias" if files == "COLVAR" else "Boost-Energy-Potential,Boost-Energy-Dihedral"
    options = {"bias": column, "bias_file": str(folder / files), "temperature": 300}
    options |= {"energy_unit": "kJ/mol"} if files == "COLVAR" else {}
    found, _ = analyze(folder / "run.xtc", topology=folder / "top.pdb", **options)
    assert found["populations"] == pytest.approx([share, 1 - share], abs=0.01)


def test_a_changed_bias_file_is_analyzed_again(colvar, tmp_path):
    frames, bias = runs.static(TWO, 0, 3000, 100)
    path, out, seen = table(colvar, frames), tmp_path / "out", []
    for scale in (1, 0):
        file = colvar("BIAS", V=scale * bias)
        options = ("--bias", "V", "--kT", "1", "--bias-file", file)
        assert "no rates" in " ".join(
            run_here("analyze", path, *options, "--out", out).stdout.split()
        )
        seen.append(summary(out))
    assert seen[0]["populations"][0] > 0.8 > seen[1]["populations"][0]
    assert len({own["provenance"]["sha256"][file] for own in seen}) == 2


def test_a_bias_that_is_known_for_every_other_frame_will_do(colvar, analyze):
    frames, bias = runs.static(TWO, 1, 6000, 100)
    file = colvar("BIAS", time=np.arange(1, 6000, 2), V=bias[1::2])
    found, states = analyze(table(colvar, frames), bias="V", kT=1, bias_file=file)
    assert_right(found, states, TWO, frames)
    assert found["lag_frames"] == 2


def test_a_state_around_another_is_not_cut_by_a_plane(colvar, analyze):
    frames, bias = runs.static(TWO, 2, 4000, 100)
    ring = (frames[:, :1] + 3) * np.exp(1j * np.random.default_rng(0).uniform(0, 7, (4000, 1)))
    found, states = analyze(
        table(colvar, np.hstack([ring.real, ring.imag]), V=bias), bias="V", kT=1
    )
    assert found["n_states"] == 2
    assert np.average(states.labels[0] == TWO.side(frames), weights=states.weights) > 0.995
    assert found["basis"]["kind"] != "linear"


def test_the_modes_slope_inside_the_states_and_no_two_states_share_a_level(tmp_path):
    # The first barrier is by far the highest, so the exact mode is the same in the other two wells.
    wells = runs.Wells(((-2.0, 0.0), (0.0, 0.0), (1.4, 0.0)), (0.6, 0.25, 0.15))
    frames, bias = runs.static(wells, 0, 8000, 100)
    mixed = runs.hidden_among_noise(frames, 0, 2)
    np.savetxt(tmp_path / "COLVAR", np.c_[mixed, bias], header="! FIELDS a b c d V", comments="#")
    result = ranndy.analyze(tmp_path / "COLVAR", bias="V", kT=1, n_states=3)
    mode, sides = result.model.transform(mixed)[:, 1], wells.side(frames)
    for well in range(3):
        assert abs(np.corrcoef(mode[sides == well], frames[sides == well, 0])[0, 1]) > 0.99
    ranges = sorted(np.quantile(mode[sides == well], [0.1, 0.9]).tolist() for well in range(3))
    assert (np.diff(np.ravel(ranges)) > 0).all()
    assert result.summary["basis"]["kind"] == "linear"
    result.save(tmp_path / "out")
    export(tmp_path / "out", tmp_path / "modes.dat", None)
    text = (tmp_path / "modes.dat").read_text()
    assert "# opes: OPES_METAD ARG=mode1 " in text
    assert "tanh" not in text


def test_one_input_gives_one_mode_for_three_states(colvar, analyze):
    wells = runs.Wells(((-1.6, 0.0), (0.0, 0.0), (1.6, 0.0)), (0.6, 0.1, 0.3))
    frames, bias = runs.static(wells, 0, 8000, 100)
    found, states = analyze(table(colvar, frames[:, :1], V=bias), bias="V", kT=1)
    assert_right(found, states, wells, frames)
    assert found["n_slow_modes"] == 1
