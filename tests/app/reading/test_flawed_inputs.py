"""A flaw in the input gives the numbers of the same data without it, and is named."""

import mdtraj
import numpy as np
import pandas as pd
import pytest

import ranndy
from engine_files import save
from exportable import folding
from processes import markov_chain
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.flaws import sound_frames
from ranndy_app.inputs.from_python import save_copy, sources_of
from ranndy_app.inputs.survey import split_runs, survey
from ranndy_app.options import Options


def switching(n_frames=1000, seed=0):
    states = markov_chain([[0.97, 0.03], [0.06, 0.94]], n_frames, seed)
    return np.array([[1, 3], [2, 2]])[states] + np.random.default_rng(seed).normal(
        0, 0.15, (n_frames, 2)
    )


RUNS = [switching(n, seed) for seed, n in enumerate((1000, 900, 800))]


def analyze(data, **options):
    return ranndy.analyze(data, lag=1, components=2, progress=False, **options)


def assert_same(result, runs, named):
    clean, found = analyze(runs).summary, result.summary
    for key in ("n_runs", "n_frames", "n_features", "n_states"):
        assert found[key] == clean[key]
    assert found["populations"] == pytest.approx(clean["populations"], abs=1e-4)
    assert found["eigenvalues"] == pytest.approx(clean["eigenvalues"], abs=1e-4)
    assert named in " ".join(found["notes"] + found["warnings"])


def long_table(name="walker", labels=(7, 8, 9)):
    parts = (
        pd.DataFrame(
            {"time": 2.0 * np.arange(len(run)), name: label, "x": run[:, 0], "y": run[:, 1]}
        )
        for label, run in zip(labels, RUNS, strict=True)
    )
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("clock", [True, False])
@pytest.mark.parametrize("by_time", [True, False])
@pytest.mark.parametrize(("name", "labels"), [("replica", (7, 8, 9)), ("Trace ID", "cab")])
def test_a_table_of_many_runs(name, labels, by_time, clock, tmp_path):
    table = long_table(name, labels)
    table = table.sort_values("time", kind="stable") if by_time else table
    table.iloc[:, 1 - clock :].to_csv(tmp_path / "runs.csv", index=False)
    result = analyze(tmp_path / "runs.csv")
    assert_same(result, RUNS, f"3 runs by {name}")
    assert result.summary["warnings"] == []
    (states,) = result.assign(tmp_path / "runs.csv").labels  # in the table's own order
    assert np.mean(states == (table["x"] > 1.5)) > 0.99


def test_runs_in_the_levels_of_an_index_and_in_any_order_within_a_time():
    assert_same(analyze(long_table().set_index(["walker", "time"])), RUNS, "by walker")
    table = long_table().iloc[np.r_[0, 1000, 1900, 1:1000, 1001:1900, 1901:2700]]
    shuffled = pd.concat([table[:3], table[3:].sample(frac=1, random_state=0).sort_values("time")])
    assert_same(analyze(shuffled.reset_index(drop=True)), RUNS, "by walker")


def test_labels_of_states_are_no_runs():
    table = pd.DataFrame({"state_id": np.arange(1000) // 500, "x": RUNS[0][:, 0]})
    summary = analyze(table).summary
    assert (summary["n_runs"], summary["n_features"], summary["warnings"]) == (1, 1, [])


def test_a_count_that_is_named_like_runs_is_asked_about():
    counts = np.random.default_rng(0).poisson(20 * RUNS[0][:, 0])
    table = pd.DataFrame({"trace": counts, "y": RUNS[0][:, 1]})
    with pytest.raises(ranndy.InputError, match="'trace' is named as if it told runs apart"):
        analyze(table)
    summary = analyze(table, columns=["trace", "y"]).summary
    assert (summary["n_runs"], summary["n_features"]) == (1, 2)


@pytest.mark.parametrize("form", ["array", "masked", "dropped", "cells", "rows", "timed rows"])
def test_missing_values_cut_the_run(form, tmp_path):
    gap = np.array([[np.nan, 1], [np.nan, np.nan]])
    rows = np.vstack([RUNS[0], gap, RUNS[1], gap[:1], RUNS[2]])
    missing, table = np.isnan(rows).any(axis=1), pd.DataFrame(rows, columns=["x", "y"])
    if form == "timed rows":
        table.insert(0, "time", np.arange(len(rows)) / 4)
    if form.endswith("rows"):
        table[missing] = np.nan
    table.to_csv(tmp_path / "run.csv", index=False, na_rep="NA" if form == "timed rows" else "")
    in_memory = {"array": rows, "masked": np.ma.masked_invalid(rows), "dropped": table.dropna()}
    result = analyze(in_memory.get(form, tmp_path / "run.csv"), out=tmp_path / "out")
    assert_same(result, RUNS, "2 gaps" if form == "dropped" else "missing in 3 rows")
    (states,) = map(np.load, (tmp_path / "out" / "states").iterdir())
    assert np.array_equal(states == 0, missing[~missing] if form == "dropped" else missing)
    loaded = ranndy.load(tmp_path / "out").states.labels
    assert all(map(np.array_equal, loaded, result.states.labels))


def test_an_index_that_sorting_has_shuffled_is_no_clock():
    table = pd.DataFrame(RUNS[0], np.random.default_rng(0).permutation(1000), ["x", "y"])
    assert_same(analyze(table), RUNS[:1], "records no times")


def test_a_column_that_is_mostly_missing_is_named():
    table = pd.DataFrame({"x": RUNS[0][:, 0], "rare": np.where(np.arange(1000) % 9, np.nan, 1.5)})
    with pytest.raises(ranndy.InputError, match="888 of 1,000 rows, in rare"):
        analyze(table)


@pytest.mark.parametrize(
    ("frequency", "written", "unit", "step"),
    [
        ("MS", "%Y-%m", "months", 1),
        ("ME", "%d/%m/%Y", "months", 1),
        ("QS", "%b %Y", "months", 3),
        ("D", "%m/%d/%Y", "days", 1),
        ("D", "%d.%m.%Y", "days", 1),
        ("D", "%Y%m%d", "days", 1),
        ("7D", None, "days", 7),
        ("MS", None, "months", 1),
        ("MS", "parts", "months", 1),
        ("10min", "%Y-%m-%d %H:%M", "ps", 6e14),
    ],
)
def test_dates_are_a_clock(frequency, written, unit, step, tmp_path):
    dates = pd.date_range("1750-01-01", periods=1905, freq=frequency).delete(range(1000, 1005))
    table = pd.DataFrame(np.vstack(RUNS[:2]), dates, ["x", "y"])
    if frequency == "MS" and not written:
        table = table.to_period("M")
    if written:
        parts = {"year": dates.year, "month": dates.month}
        table = table.assign(**parts if written == "parts" else {"date": dates.strftime(written)})
        table.to_csv(table := tmp_path / "run.csv", index=False)
    result = analyze(table)
    assert_same(result, RUNS[:2], f"first from {str(dates[999])[:7]}")
    assert (result.summary["time_unit"], result.summary["lag"]) == (unit, pytest.approx(step))


def test_a_row_of_totals_is_no_frame():
    dates = [*pd.date_range("2001-01-01", periods=999).strftime("%Y-%m-%d"), "Total"]
    with pytest.raises(ranndy.InputError, match="'Total' in the column 'day' is no date"):
        analyze(pd.DataFrame({"day": dates, "x": RUNS[0][:, 0]}))


def test_padding_frozen_frames_and_a_constant_run_are_left_out():
    first, second, third = RUNS
    stuck = np.vstack([first, np.full((60, 2), 2.4), second, np.zeros((300, 2))])
    runs = [stuck, np.full((500, 2), 7.0), np.vstack([third, np.zeros((2, 2))])]
    assert_same(analyze(runs), RUNS, "862 frames are frozen or padded")


@pytest.mark.parametrize("part", [slice(None), slice(400), slice(300, 700)])
def test_copies_count_once(part):
    assert_same(analyze([*RUNS, RUNS[0][part], RUNS[1]]), RUNS, "Copies count once")


def test_a_frozen_and_a_copied_trajectory():
    run = folding(600, 4)
    summary = analyze([run[np.r_[:600, [599] * 200]], run[:300]], features="torsions").summary
    assert (summary["n_frames"], summary["n_states"]) == (599, 2)


@pytest.mark.parametrize("seed", range(5))
def test_sound_data_loses_no_frame(seed, tmp_path):
    """However coarse its values are, and even if a true state is constant."""
    rng = np.random.default_rng(seed)

    def states():
        return markov_chain([[0.98, 0.02], [0.02, 0.98]], 2000, rng.integers(1e9))

    kinds = {
        "labels": states,
        "counts": lambda: rng.poisson(0.3 + 5 * states()),
        "coarse": lambda: np.round(states() + rng.normal(0, 0.2, 2000), 1),
        "walk": lambda: np.round(rng.normal(size=2000).cumsum()),
        "clipped": lambda: states() * rng.gamma(5, size=2000),
    }
    for name, draw in kinds.items():
        files = [str(tmp_path / f"{name}{number}.npy") for number in range(6)]
        for file in files:
            np.save(file, draw()[:, None].astype(float))
        found = survey(Options(tuple(files), columns=("*",) if name == "clipped" else None))
        sound = sound_frames(found, Dataset(files, split_runs(found)[0], 1, None, 1, "frames"))
        assert sound.kept.all(), name
        assert (sound.warnings, len(sound.notes)) == ([], name == "clipped"), name


ANGLE = 170 + 120 * (RUNS[0][:, 0] - 1)


@pytest.mark.parametrize("low", [0, -90, -360, None])
def test_an_angle_is_the_same_in_any_range(low):
    def turned(low):
        turns = np.random.default_rng(0).integers(-3, 3, 1000)
        return pd.DataFrame(
            {"phi": ANGLE + 360 * turns if low is None else (ANGLE - low) % 360 + low}
        )

    usual, other = (analyze(turned(own), periodic={"phi": 360}) for own in (-180, low))
    assert other.summary["populations"] == pytest.approx(usual.summary["populations"], abs=1e-3)
    texts = [[own[0]["detail"] for own in r.summary["state_descriptions"]] for r in (usual, other)]
    assert texts[0] == texts[1]
    assert np.array_equal(usual.assign(turned(low)).labels[0], usual.states.labels[0])


def test_assign_converts_or_refuses_another_period(tmp_path):
    result = analyze(pd.DataFrame({"phi": (ANGLE + 180) % 360 - 180}))
    radians = np.radians((ANGLE + 180) % 360 - 180)
    (labels,) = result.assign(pd.DataFrame({"phi": radians})).labels
    assert np.array_equal(labels, result.states.labels[0])
    with pytest.raises(ranndy.InputError, match=r"period 360 .* seems to be in radians"):
        result.assign(pd.DataFrame({"phi": np.radians(ANGLE)}))
    header = "#! FIELDS phi\n#! SET min_phi 0\n#! SET max_phi 2.5"
    np.savetxt(tmp_path / "COLVAR", radians % 2.5, header=header, comments="")
    with pytest.raises(ranndy.InputError, match=r"period 2\.5 .* had 360"):
        result.assign(tmp_path / "COLVAR")


def test_assign_shows_the_labels_that_differ(tmp_path):
    run = folding(300, 8)
    result = analyze(run, features="torsions")
    run.topology.residue(7).resSeq = 77
    with pytest.raises(ranndy.InputError, match=r"\(cos phi SER77.*\(cos phi SER8"):
        result.assign(save(run, tmp_path / "run.xtc"), top=save(run[0], tmp_path / "top.pdb"))


def test_runs_are_brought_to_a_common_spacing():
    def timed(spacings):
        return [
            pd.DataFrame({"time (ps)": step * np.arange(len(run)), "x": run[:, 0], "y": run[:, 1]})
            for step, run in zip(spacings, RUNS, strict=True)
        ]

    result = analyze(timed((2, 3, 6)))
    assert_same(result, [RUNS[0][::3], RUNS[1][::2], RUNS[2]], "a common one of 6 ps")
    assert result.summary["lag"] == 6
    with pytest.raises(ranndy.InputError, match="no common spacing"):
        analyze(timed((1, 1.37, 1)))


def test_assign_thins_no_run():
    table = pd.DataFrame({"time (ps)": np.arange(1000), "x": RUNS[0][:, 0]})
    with pytest.raises(ranndy.InputError, match="different spacings"):
        analyze(table).assign([table, table[::2]])


def test_the_copy_of_a_topology_keeps_names_of_four_letters(tmp_path):
    frame = folding(200)[0]
    frame.topology.residue(1).name = "HISE"
    name = save_copy(sources_of(frame, None)[1], tmp_path)
    assert mdtraj.load(tmp_path / name).topology.residue(1).name == "HISE"
