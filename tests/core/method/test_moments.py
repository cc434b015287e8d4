import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import ranndy
from processes import autoregressive
from ranndy.method.moments import accumulate
from ranndy.method.pairs import make_pairs


def by_definition(runs, lag, reversible):
    x, y = (np.vstack([run[rows] for run in runs]) for rows in (slice(-lag), slice(lag, None)))
    x, y = (np.column_stack([np.ones(len(side)), side]) for side in (x, y))
    if reversible:
        return np.array([x.T @ x + y.T @ y, x.T @ y + y.T @ x]) / 2
    return np.array([x.T @ x, x.T @ y, y.T @ y])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    extra=st.lists(st.integers(1, 20_000), min_size=1, max_size=4),
    lag=st.one_of(st.integers(1, 5), st.integers(1, 10_000)),
    n_blocks=st.integers(1, 9),
    cut=st.floats(0, 1),
    reversible=st.booleans(),
)
def test_chunks_blocks_and_parts_add_up_to_the_definition(extra, lag, n_blocks, cut, reversible):
    runs = [np.random.default_rng(n).normal(size=(lag + n, 2)) for n in extra]
    pairs, options = make_pairs(runs, None, lag), {"reversible": reversible, "n_blocks": n_blocks}
    whole = accumulate(np.asarray, 2, pairs, **options)
    assert np.allclose(whole.total().sums, by_definition(runs, lag, reversible))
    middle = round(cut * pairs.n_pairs)
    parts = (range(middle), range(middle, pairs.n_pairs))
    apart = sum(accumulate(np.asarray, 2, pairs, part=part, **options).sums for part in parts)
    assert np.allclose(apart, whole.sums)


@pytest.mark.parametrize("as_pairs", [False, True])
def test_each_frame_is_evaluated_once(as_pairs):
    run, seen = np.arange(30_000.0)[:, None], []
    pairs = make_pairs(run[:-700], run[700:], 700) if as_pairs else make_pairs(run, None, 700)
    accumulate(lambda x: seen.append(x) or x, 1, pairs, reversible=True, n_blocks=32)
    assert np.array_equal(np.sort(np.vstack(seen), axis=0), run)


@pytest.mark.parametrize("basis", ["auto", ranndy.RandomNetwork(), ranndy.VAMPnet((16,), epochs=5)])
def test_the_number_of_threads_changes_nothing(basis, monkeypatch):
    monkeypatch.setattr("ranndy.parallel._FEWEST_SHARED", 0)
    run, found = autoregressive(3000, 0.8, width=2), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(ranndy.Koopman(basis=basis, random_state=0).fit(run).transform(run))
    assert np.array_equal(*found)


def test_a_mapped_array_is_never_held_whole(tmp_path):
    shape = (400_000, 100)
    mapped = np.lib.format.open_memmap(tmp_path / "run.npy", "w+", np.float32, shape)
    mapped[:] = np.tile(autoregressive(20_000, 0.9, width=100), (20, 1))
    tracemalloc.start()
    model = ranndy.Koopman(basis=ranndy.RandomNetwork((100,), weight_scale=0.1), random_state=0)
    model.fit(np.load(tmp_path / "run.npy", mmap_mode="r"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.eigenvalues_[1] == pytest.approx(0.9, abs=0.05)
    assert peak < mapped.nbytes / 2


def test_float32_products_keep_the_digits_of_a_very_slow_decay():
    run = np.sin(np.arange(40_000) / 3000)[:, None]
    network = ranndy.RandomNetwork().fit(run).network_
    pairs = make_pairs(run, None, 1)
    quick, exact = (
        accumulate(network, network.width, pairs, reversible=True, n_blocks=4, float32=float32)
        for float32 in (True, False)
    )
    changes = [np.diagonal(own.total().xx - own.total().xy)[1:] for own in (quick, exact)]
    np.testing.assert_allclose(*changes, rtol=1e-4, atol=8 * np.spacing(len(run) * 1.0))
