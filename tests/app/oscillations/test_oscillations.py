"""What goes round gets its period and decay, and nothing else does."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ranndy
from processes import autoregressive, blurred, markov_chain
from ranndy import kinetics
from ranndy_app.oscillations.leading_series import leading_series
from shared_data import shared

TIMES = np.arange(6000)


def noise(size, *shape):
    return np.random.default_rng(1).normal(0, size, shape or len(TIMES))


def rotation(period, decay, length=20_000):
    kicks = np.random.default_rng(0).normal(0, (2 / decay) ** 0.5, (length, 2)) @ [1, 1j]
    z = lfilter([1], [1, -np.exp(2j * np.pi / period - 1 / decay)], kicks)
    return np.column_stack([z.real, z.imag])


def periods(runs, **options):
    return [float(own.period.value) for own in kinetics.oscillations(runs, **options)]


def analyze(data, **options):
    result = ranndy.analyze(data, progress=False, **options)
    return result, result.summary, [finding["code"] for finding in result.summary["verdict"]]


@pytest.mark.parametrize("width", [1, 2])
def test_noise_shortens_neither_the_period_nor_the_decay(width):
    (found,) = kinetics.oscillations(rotation(50, 40)[:, :width] + noise(0.7, 20_000, width))
    assert found.period.interval[0] < 50 < found.period.interval[1] < 55
    assert 30 < found.decay.interval[0] < 40 < found.decay.interval[1]


def test_a_weak_fundamental_comes_before_its_harmonic():
    found = kinetics.oscillations(0.4 * np.sin(TIMES / 10) + np.sin(TIMES / 5) + noise(0.2))
    assert [own.harmonic for own in found] == [1, 2]
    assert found[0].period.value == pytest.approx(20 * np.pi, rel=0.01)


def test_an_angle_and_many_features_in_short_runs_have_one_period_and_no_alias():
    angle = (TIMES / 10 + noise(0.1)) % (2 * np.pi)
    wide = np.cos(angle[:, None] + np.arange(40)) + noise(1, len(TIMES), 40)
    assert periods(angle, periodic={0: 2 * np.pi}) == pytest.approx([20 * np.pi], rel=0.01)
    assert periods(np.split(wide, 30)) == pytest.approx([20 * np.pi], rel=0.01)


@pytest.mark.filterwarnings("error::ranndy.DataWarning")
def test_reversible_dynamics_has_no_period_and_no_warning():
    for run in (autoregressive(6000, 0.99), blurred(markov_chain(0.97 * np.eye(3) + 0.01, 6000))):
        assert periods(run) == []
        assert np.isinf(ranndy.Koopman(n_components=2, random_state=0).fit(run).periods_).all()


def test_a_bad_value_is_named():
    with pytest.raises(ranndy.InputError, match=r"4,?321"):
        kinetics.oscillations(np.where(TIMES == 4321, np.nan, noise(1)))


def test_a_reversible_model_warns_and_its_advice_works():
    run, model = rotation(50, 40, 6000), ranndy.Koopman(lag=5, n_components=3, random_state=0)
    with pytest.warns(ranndy.DataWarning, match="reversible=False"):
        model.fit(run)
    model.set_params(reversible=False).fit(run)
    assert model.periods_ == pytest.approx([50, 50], rel=0.05)
    with pytest.raises(ranndy.InputError, match=r"kinetics\.oscillations"):
        kinetics.project(model, run)


def test_a_square_wave_is_not_cut_into_states_unless_asked():
    wave = np.sign(np.sin(TIMES / 10)) + noise(0.2)
    result, summary, codes = analyze(pd.DataFrame({"year": TIMES, "level": wave}))
    assert (summary["n_states"], codes, summary["warnings"]) == (1, ["periodic"], [])
    assert not any(summary["timescales"])
    assert "period of 62.8" in summary["headline"]
    assert "years" in summary["headline"]
    assert 'alt="The leading oscillation"' in result._report().read_text(encoding="utf-8")
    summary = result.with_states(2).summary
    assert summary["n_states"] == 2
    assert "phases of an oscillation" in summary["verdict"][-1]["message"]


def test_states_stand_beside_an_oscillation_that_does_not_part_them():
    switch = markov_chain([[0.99, 0.01], [0.01, 0.99]], len(TIMES))
    _, summary, _ = analyze(np.c_[switch, np.sign(np.sin(TIMES / 3))] + noise(0.1, len(TIMES), 2))
    assert summary["n_states"] == 2
    assert summary["timescales"][0] == pytest.approx(49.5, rel=0.3)
    assert summary["oscillations"][0]["period"] == pytest.approx(6 * np.pi, rel=0.01)


def test_a_driven_ring_keeps_its_states():
    ring = 0.9 * np.eye(5) + 0.1 * np.roll(np.eye(5), 1, axis=1)
    _, summary, codes = analyze(blurred(markov_chain(ring, 12_000)))
    assert (summary["n_states"], codes) == (5, ["not_in_equilibrium"])
    exact = 2 * np.pi / np.angle(0.9 + 0.1 * np.exp(2j * np.pi / 5))
    assert summary["oscillations"][0]["period"] == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    ("name", "low", "high", "unit"),
    [("enso.csv", 36, 48, "months"), ("cylinder.csv", 5.53, 5.64, "time units")],
)
def test_real_records(name, low, high, unit):
    _, summary, codes = analyze(shared(f"tables/{name}"))
    assert low < summary["oscillations"][0]["period"] < high
    assert (summary["n_states"], summary["time_unit"], codes) == (1, unit, ["periodic"])
    with pytest.warns(ranndy.DataWarning, match="reversible=False"):
        ranndy.Koopman(random_state=0).fit(pd.read_csv(shared(f"tables/{name}"), index_col="time"))


def test_many_features_on_disk_are_not_read_into_memory_at_once(tmp_path):
    np.save(tmp_path / "run.npy", np.random.default_rng(0).standard_normal((60_000, 200), "f"))
    run = np.load(tmp_path / "run.npy", mmap_mode="r")
    tracemalloc.start()
    series = leading_series([run], None, len(run))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(series.values) == len(run)
    assert peak < run.nbytes / 2


@pytest.mark.parametrize("trend", [0, 3])
def test_a_beat_is_no_drift_and_a_near_ratio_no_harmonic(trend):
    time, periods = np.arange(4000), np.array([70, 34.85, 19])
    swings = np.cos(2 * np.pi * time[:, None] / periods + [0, 2, 4]) * [3, 2, 2]
    signals = swings @ np.random.default_rng(0).normal(size=(3, 3))
    signals[:, 0] += trend * signals[:, 0].std() * time / len(time)
    summary = ranndy.analyze(signals, progress=False).summary
    found = sorted(summary["oscillations"], key=lambda mode: -mode["period"])
    assert [mode["period"] for mode in found] == pytest.approx(periods, rel=0.005)
    assert [mode["harmonic"] for mode in found] == [1, 1, 1]
    assert ("drift" in [finding["code"] for finding in summary["verdict"]]) == bool(trend)
