"""Umbrella windows, drawn exactly from a grid, against the potential itself and against pymbar."""

import numpy as np
import pandas as pd
import pytest

import ranndy
from command_line import RANNDY, run, summary
from ranndy import InputError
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


def analyze(metadata, data=None):
    return ranndy.analyze(data, windows=metadata, kT=1, progress=False)


def test_the_command_gives_the_potential_with_intervals_and_the_overlaps(windows, tmp_path):
    out = tmp_path / "out"
    run(
        *RANNDY,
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


def test_two_periodic_variables_are_recognized_and_combined(tmp_path):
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
    result = analyze(tmp_path / "metadata")
    share = np.exp(-energy)[x < 0].sum() / np.exp(-energy).sum()
    assert result.summary["bias"]["windows"]["periods"] == [360, 360]
    assert result.states.populations == pytest.approx([share, 1 - share], abs=0.04)
    assert doubts(result) == {}
    assert ranndy.plots.overlap(result).collections


def test_features_beside_the_windows_show_a_slow_mode_that_was_not_biased(windows, tmp_path):
    metadata = windows(beside=lambda centre: float(centre > 0.4))
    runs = [np.loadtxt(tmp_path / f"window {k}.dat")[:, 1:] for k in range(len(CENTRES))]
    found = doubts(analyze(metadata, runs))["windows_disagree"]
    assert "window 12.dat (at 0.3) and window 13.dat (at 0.45)" in found


def test_a_gap_is_named(windows):
    thin = analyze(windows(np.delete(CENTRES, [2, 3, 4, 5])))
    assert "(at -1.35) and" in doubts(thin)["poor_overlap"]
    with pytest.raises(InputError, match=r"do not connect.*\(at -1.35\) and .*\(at 0.15\)"):
        analyze(windows(np.delete(CENTRES, range(2, 11))))


def test_springs_that_did_not_act_are_named(windows):
    assert "times as stiff" in doubts(analyze(windows(given=40)))["springs_do_not_fit"]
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
        ("# {name}", "fewer than two windows"),
    ],
)
def test_a_faulty_metadata_file_is_refused(line, message, windows):
    with pytest.raises(InputError, match=message):
        ranndy.analyze(
            windows=windows(line=line), temperature=300, energy_unit="eV", progress=False
        )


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
