"""Umbrella windows, drawn exactly from a grid, against the potential itself and against pymbar."""

import numpy as np
import pandas as pd
import pytest

import ranndy
from command_line import run_here, summary
from ranndy import InputError
from ranndy_app.biased.mbar import Restraints
from ranndy_app.biased.umbrella import Windows
from shared_data import shared

X = np.linspace(-2, 2, 2001)
ENERGY = 5 * (X**2 - 1) ** 2 + 0.8 * X
CENTRES = np.linspace(-1.5, 1.5, 21)


def doubts(result):
    return {finding["code"]: finding["message"] for finding in result.summary["verdict"]}


@pytest.fixture
def windows(tmp_path):
    def write(centres=CENTRES, given=80, beside=None, line="{name} {centre} {spring}"):
        rng, lines = np.random.default_rng(0), ["# file centre spring"]
        for k, centre in enumerate(centres):
            density = np.exp(-ENERGY - 40 * (X - centre) ** 2)
            columns = [np.arange(400), rng.choice(X, 400, p=density / density.sum())]
            columns += [rng.normal(beside(centre), 0.1, 400)] if beside else []
            np.savetxt(tmp_path / f"window {k}.dat", np.transpose(columns))
            lines.append(line.format(name=f"window {k}.dat", centre=centre, spring=given))
        (tmp_path / "metadata").write_text("\r\n".join(lines))
        return tmp_path / "metadata"

    return write


def analyze(metadata, data=None, **options):
    return ranndy.analyze(data, windows=metadata, kT=1, progress=False, **options)


def drawn(centre, spring=80, count=400, among=X < 9):
    density = np.exp(-ENERGY - spring / 2 * (X - centre) ** 2) * among
    rng = np.random.default_rng([count, round(abs(1000 * centre + 5000))])
    return rng.choice(X, count, p=density / density.sum()) + rng.uniform(-1e-3, 1e-3, count)


def rewrite(metadata, window, *columns):
    np.savetxt(metadata.parent / f"window {window}.dat", np.c_[range(len(columns[0])), *columns])


def share_on_the_left(result):
    assert result.states.n_states == 2
    return result.states.populations[0]


def test_the_command_gives_the_potential_with_intervals_and_the_overlaps(windows, tmp_path):
    out = tmp_path / "out"
    run_here(
        "analyze",
        "--windows",
        windows(line="{name} {centre} {spring} 1 300"),
        "--kT",
        1,
        "--out",
        out,
    )
    found, profile = summary(out), pd.read_csv(out / "free_energy.csv")
    low, high = found["population_intervals"][0]
    assert low < np.exp(-ENERGY)[X < 0].sum() / np.exp(-ENERGY).sum() < high < low + 0.15
    assert (found["verdict"], found["warnings"]) == ([], [])
    inside = (profile[["from"]].to_numpy() <= X) & (profile[["to"]].to_numpy() > X)
    exact = -np.log(inside @ np.exp(-ENERGY) / inside.sum(axis=1))
    assert (
        np.mean((profile["low"] <= exact - exact.min()) & (exact - exact.min() <= profile["high"]))
        > 0.8
    )
    assert len(found["bias"]["windows"]["overlaps"]) == len(CENTRES) - 1
    assert {"overlap.png", "profile.pdf"} <= {path.name for path in out.glob("figures/*")}


def test_two_periodic_variables_are_combined_once_their_periods_are_given(tmp_path):
    grid, rng, lines = np.arange(-180, 180, 2.0), np.random.default_rng(0), []
    x, y = (own.ravel() for own in np.meshgrid(grid, grid))
    energy = 2 * np.cos(np.radians(2 * x)) + 0.7 * np.sin(np.radians(x)) + np.cos(np.radians(y))
    for a, b in zip(*(own.ravel() for own in np.meshgrid(grid[::20], grid[::30])), strict=True):
        squares = ((x - a + 180) % 360 - 180) ** 2 + ((y - b + 180) % 360 - 180) ** 2
        density = np.exp(-energy - 0.001 * squares)
        drawn = rng.choice(len(x), 150, p=density / density.sum())
        np.savetxt(
            tmp_path / f"{a}_{b}",
            np.c_[range(150), x[drawn], y[drawn]] + rng.uniform(-1, 1, (150, 3)) * [0, 1, 1],
        )
        lines.append(f"{a}_{b} {a} {b} 0.002 0.002\n")
    (tmp_path / "metadata").write_text("".join(lines))
    with pytest.raises(InputError, match=r"column 2.*`periodic`"):
        analyze(tmp_path / "metadata")
    result = analyze(tmp_path / "metadata", periodic={"column 2": 360, "column 3": 360})
    share = np.exp(-energy)[x < 0].sum() / np.exp(-energy).sum()
    assert result.summary["bias"]["windows"]["periods"] == [360, 360]
    assert result.states.populations == pytest.approx([share, 1 - share], abs=0.04)
    assert doubts(result) == {}
    assert ranndy.plots.overlap(result).collections


def test_features_beside_the_windows_show_a_slow_mode_that_was_not_biased(windows, tmp_path):
    metadata = windows(beside=lambda centre: float(centre > 0.4))
    runs = [np.loadtxt(tmp_path / f"window {k}.dat")[:, 1:] for k in range(len(CENTRES))]
    with pytest.raises(InputError, match=r"disagree.*12.dat \(at 0.3\) and window 13.dat"):
        analyze(metadata, runs)


def test_a_gap_is_named(windows):
    thin = analyze(windows(np.delete(CENTRES, [2, 3, 4, 5])))
    assert "(at -1.35) and" in doubts(thin)["poor_overlap"]
    with pytest.raises(InputError, match=r"do not connect.*\(at -1.35\) and .*\(at 0.15\)"):
        analyze(windows(np.delete(CENTRES, range(2, 11))))


def test_springs_that_did_not_act_are_named(windows):
    with pytest.raises(InputError, match=r"(1\.9\d|2|2\.0\d) times as stiff"):
        analyze(windows(given=40))
    with pytest.raises(InputError, match=r"3,\d\d0 times as soft"):
        analyze(windows(given=80 * 3283))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "lost/{name} {centre} {spring}",
            r"line 2: the window's file lost/window 0.dat is missing",
        ),
        ("{name} {centre}", "line 2, is not as WHAM writes it"),
        ("{name} {centre} -{spring}", "negative spring"),
        ("{name} {centre} {spring} 1 350", "has the temperature 350"),
        ("{name} {centre} {centre} {spring} {spring} 1", "not a series as WHAM reads it"),
        ("# {name}", "fewer than two windows"),
    ],
)
def test_a_faulty_metadata_file_is_refused(line, message, windows):
    with pytest.raises(InputError, match=message):
        ranndy.analyze(
            windows=windows(line=line), temperature=300, energy_unit="eV", progress=False
        )


def test_windows_at_two_temperatures_are_refused_under_kt_too(windows):
    metadata = windows(line="{name} {centre} {spring} 1 300")
    metadata.write_text(metadata.read_text()[:-3] + "320")
    with pytest.raises(InputError, match="has the temperature 320, and that of line 2 is 300"):
        analyze(metadata)


def test_a_series_is_read_as_wham_reads_it(windows):
    clean = analyze(metadata := windows())
    metadata, rng = (
        windows(line="{name}\t{centre}\t{spring} 5 300\t# again"),
        np.random.default_rng(0),
    )
    for file in metadata.parent.glob("window *"):
        x = np.loadtxt(file)[:, 1]
        np.savetxt(file, np.c_[rng.random(400), x, rng.normal(-5e4, 100, 400), range(400)])
    found = analyze(metadata)
    assert found.summary["n_features"] == 1
    assert found.states.weights == pytest.approx(clean.states.weights)


def test_a_second_variable_may_have_one_centre(windows):
    metadata = windows(beside=lambda _: 2, line="{name} {centre} 2 {spring} 100")
    assert np.shape(analyze(metadata).summary["bias"]["windows"]["centres"]) == (21, 2)


def test_only_the_restraint_of_a_window_is_undone(windows):
    metadata = windows()
    for k, centre in enumerate(CENTRES):
        x, header = drawn(centre), "! FIELDS time x r.bias wall.bias"
        columns = np.c_[range(400), x, 40 * (x - centre) ** 2, (x - 1.3).clip(0) ** 4]
        np.savetxt(metadata.parent / f"window {k}.dat", columns, header=header, comments="#")
    with pytest.raises(InputError, match=r"biased by wall\.bias, which"):
        analyze(metadata)
    assert analyze(metadata, keep_bias="wall").states.n_states == 2


@pytest.mark.parametrize("beside", [False, True])
def test_no_period_is_guessed(beside, windows):
    box, rng = 6.1, np.random.default_rng(0)
    centres = np.linspace(0, box, 30, endpoint=False)
    metadata, runs = windows(centres, given=50), []
    for k, centre in enumerate(centres):
        rewrite(metadata, k, z := rng.normal(centre, 50**-0.5, 200) % box)
        runs.append(np.c_[np.cos(z * 2 * np.pi / box), np.sin(z * 2 * np.pi / box)])
    data = [np.rec.fromarrays(own.T, names="a,b") for own in runs] if beside else None
    data = data and list(map(pd.DataFrame, data))
    with pytest.raises(InputError, match=r"column 2.*`periodic`"):
        analyze(metadata, data)
    flat = analyze(metadata, data, periodic={"column 2": box}).numbers["profiles"][0]
    assert np.ptp(flat) < 1.5


@pytest.mark.parametrize(
    ("window", "series", "cause"),
    [
        (5, drawn(CENTRES[5] + 0.15), "contradicts the profile.*Its centre"),
        (5, drawn(CENTRES[16]), "contradicts its line"),
        (14, drawn(CENTRES[14], spring=400), "contradicts the profile.*spring is not the one"),
    ],
)
def test_a_window_that_contradicts_the_rest_is_named(window, series, cause, windows):
    rewrite(metadata := windows(), window, series)
    with pytest.raises(InputError, match=rf"window {window}\.dat \S+ \S+ {cause}"):
        analyze(metadata)


def test_a_free_run_counts_only_if_it_is_in_equilibrium(windows):
    metadata = windows()
    metadata.write_text(metadata.read_text() + "\nwindow 21.dat 0 0")
    rewrite(metadata, 21, drawn(0, spring=0, count=4000))
    exact = np.exp(-ENERGY)[X < 0].sum() / np.exp(-ENERGY).sum()
    assert share_on_the_left(analyze(metadata)) == pytest.approx(exact, abs=0.02)
    rewrite(metadata, 21, drawn(0, spring=0, count=4000, among=X > 0))
    with pytest.raises(InputError, match=r"window 21\.dat.*It has no spring"):
        analyze(metadata)


@pytest.mark.parametrize("cause", ["forces of these springs", "replicas", "not follow", "origin"])
def test_series_of_another_kind_are_refused_for_what_they_are(cause, windows):
    metadata, series = windows(), np.array(list(map(drawn, CENTRES)))
    series = {
        "forces of these springs": 80 * (CENTRES[:, None] - series),
        "replicas": np.array([np.roll(own, t // 10) for t, own in enumerate(series.T)]).T,
        "not follow": series[::-1],
        "origin": series - 2 * np.pi,
    }[cause]
    for k, own in enumerate(series):
        rewrite(metadata, k, own)
    with pytest.raises(InputError, match=cause):
        analyze(metadata)


@pytest.mark.parametrize("relaxing", [[7], range(21)])
def test_a_start_that_still_relaxes_is_left_out(relaxing, windows):
    clean = analyze(metadata := windows())
    assert clean.summary["bias"]["frames_left_out"] == 0
    for k in relaxing:
        x = np.loadtxt(metadata.parent / f"window {k}.dat")[:, 1]
        rewrite(metadata, k, x + (1.8 - CENTRES[k]) * np.exp(-np.arange(400) / 15))
    found = analyze(metadata)
    assert not found.states.weights.reshape(21, 400)[7, :50].any()
    assert share_on_the_left(found) == pytest.approx(share_on_the_left(clean), abs=0.04)


def test_the_weights_are_those_of_pymbar_on_all_frames():
    pymbar = pytest.importorskip("pymbar")
    springs = np.resize([80.0, 200, 30], (21, 1))
    series = [
        drawn(c, k, 100 + 20 * i)
        for i, (c, k) in enumerate(zip(CENTRES, springs[:, 0], strict=True))
    ]
    points, sizes = np.concatenate(series)[:, None], list(map(len, series))
    restraints = Restraints(CENTRES[:, None], springs, np.zeros(1))
    members = np.split(np.arange(len(points)), np.cumsum(sizes)[:-1])
    found = Windows(restraints, points, members).mbar.offsets - np.log(sizes)
    theirs = pymbar.MBAR(restraints.energies(points).T, sizes).f_k
    assert found - found[0] == pytest.approx(theirs, abs=0.002)


def test_the_unit_of_the_springs_is_asked_for(windows):
    with pytest.raises(InputError, match="Give `energy_unit`"):
        ranndy.analyze(windows=windows(), temperature=300, progress=False)


def test_valine_agrees_with_its_reference():
    metadata = shared("biased/valine-umbrella/metadata.dat")
    result = ranndy.analyze(
        windows=metadata, temperature=300, energy_unit="kcal/mol", progress=False
    )
    assert result.states.populations == pytest.approx([0.862, 0.133, 0.0057], rel=0.02)
    profile = result.free_energy("Angle (degrees)", np.arange(-180, 181, 10))
    assert profile.value[[5, 18, 29]] == pytest.approx([12.2, 15.2, 9.1], abs=0.1)
    assert profile.value == pytest.approx(result.numbers["profiles"][0])
    merged = result.with_states([[0], [1, 2]])
    assert merged.states.populations[1] == pytest.approx(result.states.populations[1:].sum())
    with pytest.raises(InputError, match="A biased run has no pathways"):
        result.pathways(0, 1)
