"""What nothing explains is asked about, and sound data is not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from processes import markov_chain
from ranndy.errors import InputError
from ranndy_app.flows.reading.table_tracks import tracks_from_frame, tracks_from_text
from ranndy_app.inputs.from_python import sources_of
from ranndy_app.inputs.survey import survey
from ranndy_app.options import Options
from ranndy_app.preparation import prepare
from ranndy_app.reading.discovery import discover
from ranndy_app.storage.store import Store

N = 3000
RNG = np.random.default_rng(0)
STATES = markov_chain([[0.98, 0.02], [0.03, 0.97]], N, 0)
NOISE = RNG.normal(size=N)
WOBBLE = lfilter([0.6], [1, -0.8], NOISE)
SIGNAL = 1 + STATES + 0.15 * NOISE


@pytest.fixture
def prepared(tmp_path):
    def run(*tables, as_files=False, **options):
        data = [pd.DataFrame(table) for table in tables]
        for number, table in enumerate(data if as_files else ()):
            data[number] = tmp_path / f"run{number}.csv"
            table.to_csv(data[number], index=False)
        request = Options(sources_of(data, None)[0], **options)
        return prepare(request, Store(tmp_path / "store", temporary=True))

    return run


def signed(angle, turn=360):
    return (angle + turn / 2) % turn - turn / 2


WRAPPING = {
    "one well": (signed(180 + 10 * WOBBLE), "360"),
    "two wells": (signed(180 - 110 * STATES + 20 * NOISE), "360"),
    "whole degrees": (np.rint(8 * WOBBLE) % 360, "360"),
    "radians": (signed(3 + 0.3 * WOBBLE, 2 * np.pi), "6.283185"),
    "a phase": (np.cumsum(0.1 + 0.02 * NOISE) % (2 * np.pi), "6.283185"),
    "a box": ((0.2 * lfilter([0.3], [1, -0.95], NOISE)) % 4.5, r"4\.(49|5)"),
}


@pytest.mark.parametrize("as_files", [False, True])
@pytest.mark.parametrize("kind", WRAPPING)
def test_a_column_that_wraps_needs_its_period(prepared, kind, as_files):
    values, period = WRAPPING[kind]
    with pytest.raises(InputError, match=f"'q' wraps.*--periodic 'q={period}"):
        prepared({"x": SIGNAL, "q": values}, as_files=as_files)
    assert prepared({"q": values}, periodic={"q": 360}).dataset.periods == {0: 360}


def test_choosing_an_angle_does_not_explain_its_wraps(prepared):
    with pytest.raises(InputError, match="--periodic"):
        prepared({"q": WRAPPING["one well"][0]}, columns=("q",))


@pytest.mark.parametrize(("name", "kind"), [("tilt (deg)", "one well"), ("tilt_rad", "radians")])
def test_a_unit_in_the_name_gives_the_period(prepared, name, kind):
    values, period = WRAPPING[kind]
    assert prepared({name: values}).dataset.periods == {0: pytest.approx(float(period))}


@pytest.mark.parametrize("turn", [360, 2 * np.pi])
def test_an_angle_with_another_range_in_each_file(prepared, turn):
    first, second = np.split((70 - 140 * STATES + 9 * NOISE) * turn / 360, 2)
    assert prepared({"chi": first}, {"chi": second % turn}).dataset.periods == {0: turn}
    with pytest.raises(InputError, match=r"a turn apart.*--periodic"):
        prepared({"q": first}, {"q": second % turn})


def test_an_angle_with_another_unit_in_each_file(prepared):
    with pytest.raises(InputError, match="the same unit"):
        prepared({"chi": WRAPPING["radians"][0]}, {"chi": 60 + 10 * NOISE})


@pytest.mark.parametrize("seed", range(10))
def test_sound_features_are_not_asked_about(prepared, seed):
    rng, n = np.random.default_rng(seed), 30 * 2**seed // 4 + 30
    states = markov_chain([[0.7, 0.3], [0.3, 0.7]], n, seed)[:, None]
    noise = rng.normal(size=(n, 40))
    kinds = [
        noise,
        rng.exponential(size=(n, 40)),
        rng.uniform(0, 2 * np.pi, (n, 40)),
        rng.poisson(1, (n, 40)),
        states * np.linspace(4, 7, 40) + 0.1 * noise,
        np.clip(states + 0.1 * noise, 0, 1),
        expit(12 * states - 6 + noise),
        expit(8 * noise),
        expit(24 * states - 12 + 2.4 * noise),
        noise.cumsum(axis=0),
    ]
    assert prepared(pd.DataFrame(np.hstack(kinds)).add_prefix("f")).dataset.n_features == 400


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("as_files", [False, True])
def test_a_count_is_asked_about(prepared, sign, as_files):
    runs = [{"x": x, "heat": sign * np.cumsum(x**4)} for x in np.split(SIGNAL, 3)]
    with pytest.raises(InputError, match=r"'heat' only ever rises.*--columns"):
        prepared(*runs, as_files=as_files)
    assert prepared(*runs, columns=("x",)).survey.labels == ["x"]
    assert prepared(*runs, columns=("x", "heat")).dataset.warnings == []


def test_runs_that_step_one_way_are_no_count(prepared):
    runs = [1.0 * (np.arange(100) > stay) for stay in range(10, 90)]
    assert len(prepared(*runs).dataset.spans) == 80


def test_dropouts_are_asked_about(prepared):
    lost = np.arange(N) % 200 > 170
    with pytest.raises(InputError, match="set them to NaN"):
        prepared({"x": np.where(lost, 0, SIGNAL)})
    assert sum(prepared({"x": np.where(lost, np.nan, SIGNAL)}).dataset.lengths) == np.sum(~lost)


@pytest.mark.parametrize("decimals", [0, 1, 4])
def test_a_run_of_zeros_is_left_out_however_coarse_the_others_are(prepared, decimals):
    found = prepared(np.zeros(700), *np.split(SIGNAL.round(decimals), 3))
    assert found.dataset.lengths == [1000] * 3
    assert "700 frames are frozen or padded" in found.dataset.warnings[0]


def test_a_file_without_times_borrows_no_spacing(prepared):
    runs = {"time (ps)": 2.0 * np.arange(1000), "x": SIGNAL[:1000]}, {"x": SIGNAL[1000:]}
    with pytest.raises(InputError, match=r"run-2 records no times and run-1 does.*--dt"):
        prepared(*runs)
    assert prepared(*runs, dt="2ps").dataset.frame_time == 2


def test_an_analysis_parses_each_file_once(prepared, monkeypatch):
    calls, parse = [], pd.read_csv
    monkeypatch.setattr(pd, "read_csv", lambda *a, **k: calls.append(1) or parse(*a, **k))
    table = {"time": np.arange(N), "walker": np.arange(N) // 1000, "phi": SIGNAL, "note": "text"}
    prepared(table, table | {"phi": NOISE}, as_files=True, most_frames=1000)
    assert len(calls) == 2


def test_the_first_column_of_a_window_is_never_used(write):
    uneven = np.sort(RNG.uniform(size=50))
    path = write("".join(f"{t} {x}\n" for t, x in zip(uneven, NOISE, strict=False)))
    options = Options((str(path),))
    found = survey(options, replace(discover(options), are_windows=True))
    assert (found.labels, found.spacing, found.cuts) == (["column 2"], None, [[0]])


WHEN = pd.date_range("2019-12-31 20:00", periods=60, freq="50min")
PARTS = {part: getattr(WHEN, part) for part in ("minute", "hour", "day", "month", "year")}
DATED = {
    "one column": {"time": WHEN},
    "date and time": {"time": WHEN.strftime("%H:%M"), "date": WHEN.strftime("%d.%m.%Y")},
    "twelve hours": {"Date": WHEN.strftime("%m/%d/%y"), "Time": WHEN.strftime("%I:%M %p")},
    "twelve hours in one": {"time": WHEN.strftime("%m/%d/%Y %I:%M %p")},
    "date and hour": {"date": WHEN.strftime("%Y%m%d"), "hour": WHEN.hour, "minute": WHEN.minute},
    "parts": PARTS,
    "time zone": {"time": WHEN.tz_localize("UTC").tz_convert("Etc/GMT-2")},
}


def tracks(times):
    one = pd.DataFrame(times).assign(lon=np.arange(60) / 10)
    return pd.concat([one.assign(id=k, lat=k + 0.5) for k in range(3)], ignore_index=True)


@pytest.mark.parametrize("as_files", [False, True])
@pytest.mark.parametrize("form", DATED)
def test_tables_and_tracks_read_dates_alike(prepared, tmp_path, form, as_files):
    found = prepared(DATED[form] | {"x": NOISE[:60]}, as_files=as_files)
    assert (found.survey.labels, found.dataset.lengths) == (["x"], [60])
    assert found.dataset.frame_time == 3000e12
    tracks(DATED[form]).to_csv(path := tmp_path / "tracks.csv", index=False)
    read, source = (
        (tracks_from_text, str(path)) if as_files else (tracks_from_frame, tracks(DATED[form]))
    )
    found = read(source, None, False)
    assert found.positions[0, :, 0] == pytest.approx(np.arange(60) / 10)
    assert found.clock.text(found.times[-1]) == "2020-01-02 21:10"


def test_a_row_of_units_above_tracks(write):
    rows = tracks({"time": WHEN.strftime("%Y-%m-%dT%H:%M:%SZ")}).to_csv(index=False, header=False)
    path = write("time,longitude,ID,latitude\nUTC,degrees_east,,degrees_north\n" + rows)
    found = tracks_from_text(str(path), None, False)
    assert (found.positions.shape, found.space.sphere) == ((3, 60, 2), True)


@pytest.mark.parametrize(
    "times",
    [
        {"date": WHEN.strftime("%Y-%m-%d"), "time": 100 * WHEN.hour + WHEN.minute},
        {"year": 2019 + np.arange(60) // 30, "day": (335 + np.arange(60)) % 365},
    ],
)
def test_a_part_of_the_time_never_reorders_tracks(times):
    with pytest.raises(InputError, match="different orders"):
        tracks_from_frame(tracks(times), None, False)


DAYS = pd.date_range("2001-01-01", periods=70).delete(range(20, 30))


@pytest.mark.parametrize("index", [DAYS.date, DAYS.strftime("%Y-%m-%d"), DAYS.strftime("%d-%b-%y")])
def test_an_index_of_dates_needs_no_name(prepared, index):
    found = prepared(pd.DataFrame({"x": NOISE[:60]}, index)).dataset
    assert (found.lengths, found.time_unit) == ([20, 40], "days")


@pytest.mark.parametrize(
    ("levels", "n_runs"),
    [
        ([range(1000), ["a", "b", "c"]], 3),
        ([pd.date_range("2020", periods=1000), range(3)], 3),
        ([[0.1, 0.5], range(1500)], 2),
        ([range(100), range(30)], 100),
    ],
)
def test_the_levels_of_an_index_are_runs_and_a_clock(prepared, levels, n_runs):
    found = prepared(pd.DataFrame({"x": SIGNAL}, pd.MultiIndex.from_product(levels)))
    assert (found.survey.labels, found.dataset.lengths) == (["x"], [N // n_runs] * n_runs)


@pytest.mark.parametrize("as_files", [False, True])
def test_a_time_of_day_needs_no_date(prepared, as_files):
    times = pd.date_range("2020", periods=N, freq="2s").strftime("%H:%M:%S")
    found = prepared({"time": times, "x": SIGNAL}, as_files=as_files).dataset
    assert (found.lengths, found.frame_time) == ([N], 2e12)


def test_text_among_numbered_columns_is_left_out(prepared):
    assert prepared({0: SIGNAL, 1: "note"}).survey.labels == ["column 1"]


def test_an_index_is_no_feature_under_any_name(prepared):
    levels = pd.MultiIndex.from_product([[300, 310], range(N // 2)], names=["kelvin", "sample"])
    for index, lengths in (levels, [N // 2] * 2), (pd.RangeIndex(N, name="sample"), [N]):
        found = prepared(pd.DataFrame({"x": SIGNAL}, index))
        assert (found.survey.labels, found.dataset.lengths) == (["x"], lengths)


@pytest.mark.parametrize(("name", "form"), [("time", "%Y%m%d%H%M"), ("TIMESTAMP", "%Y%m%d%H%M%S")])
@pytest.mark.parametrize("as_files", [False, True])
def test_stamps_packed_into_digits(prepared, name, form, as_files):
    found = prepared({name: WHEN.strftime(form).astype(int), "x": NOISE[:60]}, as_files=as_files)
    assert (found.dataset.lengths, found.dataset.frame_time) == ([60], 3000e12)


@pytest.mark.parametrize(("quote", "delimiter", "prefix"), [('"', " ", ""), ("", "\t", "row")])
def test_what_r_writes(read, write, quote, delimiter, prefix):
    lines = [delimiter.join(f"{quote}{name}{quote}" for name in ("time", "x"))]
    lines += [
        delimiter.join([f"{quote}{prefix}{row + 1}{quote}", str(row / 2), f"{x:.4f}"])
        for row, x in enumerate(NOISE[:30])
    ]
    result = read(write("\n".join([*lines, ""])))
    assert (result.survey.labels, result.survey.spacing) == (["x"], 0.5)
    assert result.values[:, 0] == pytest.approx(NOISE[:30], abs=1e-4)


def test_a_header_that_lacks_names_is_no_title(refusal, write):
    rows = "".join(f"{row / 2},{x},{-x},{2 * x}\n" for row, x in enumerate(NOISE[:30]))
    assert "not with 4 names" in refusal(write("time,x\n" + rows))


def test_a_column_of_weights_is_asked_about(prepared):
    table = {"x": SIGNAL, "weight": np.exp(WOBBLE)}
    for columns in None, ("x",), ("*",):
        with pytest.raises(InputError, match=r"statistical weights.*--weights"):
            prepared(table, columns=columns)
    assert prepared(table, columns=("x", "weight")).survey.labels == ["x", "weight"]
    assert prepared(table, keep_bias=("weight",)).survey.labels == ["x"]
    assert prepared(table, weights="weight").bias.energies == pytest.approx(WOBBLE)


@pytest.mark.parametrize("name", ["bias_voltage", "Bias (mV)", "gate bias [V]", "bias current"])
def test_an_electric_bias_is_a_feature(prepared, name):
    assert prepared({"x": SIGNAL, name: WOBBLE}).survey.labels == ["x", name]


def test_dropouts_among_counts_are_asked_about(prepared):
    counts = np.where(np.arange(N) % 200 > 170, 0, np.random.default_rng(0).poisson(30, N))
    with pytest.raises(InputError, match="set them to NaN"):
        prepared({"photons": counts})
    assert prepared({"photons": counts}, columns=("*",)).dataset.lengths == [N]
