"""The default fit and its peers, each as a curve of held-out score against time.

A curve function takes (case, seed, limit in seconds, **setting) and returns (seconds, score, note)
points. Scoring is off the clock. A peer is imported only in its own process.
"""

import time
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import ranndy
from cases import Case
from ranndy.method.moments import moments_of
from ranndy.method.solves import vamp2_score
from ranndy.parallel import slices, thread_count

_CHECKPOINT_STEP = 1.2  # a training is scored whenever its steps have grown by this factor
_CLUSTERED_FRAMES = 10_000  # k-means on a stride, as practitioners do


class Point(NamedTuple):
    seconds: float
    score: float
    note: str = ""


def _score(functions: Callable[[np.ndarray], np.ndarray], case: Case) -> float:
    frames = np.concatenate(case.test)
    values = np.concatenate([functions(frames[rows]) for rows in slices(len(frames), 8192)])
    if not np.isfinite(values).all():
        return 1
    values, first = values - values.mean(axis=0), _pair_starts(case.test, case.lag)
    return vamp2_score(moments_of(values[first], values[first + case.lag], reversible=False))


def _pair_starts(runs: list[np.ndarray], lag: int) -> np.ndarray:
    ends = np.cumsum([len(run) for run in runs])
    return np.concatenate([np.arange(e - len(r), e - lag) for r, e in zip(runs, ends, strict=True)])


def default_fit(case: Case, seed: int, limit: float) -> list[Point]:
    start = time.perf_counter()
    model = ranndy.Koopman(lag=case.lag, n_components=case.n_components, random_state=seed)
    model.fit(case.train)
    return [Point(time.perf_counter() - start, _score(lambda x: model.transform(x)[:, 1:], case))]


def _network(inputs: int, width: int, outputs: int, rate: float) -> Any:
    from deeptime.decomposition.deep import VAMPNet
    from torch import nn

    hidden = (nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh())
    return VAMPNet(nn.Sequential(*hidden, nn.Linear(width, outputs)), learning_rate=rate)


@cache
def _quickest_threads(inputs: int, width: int, outputs: int, batch: int) -> int:
    """Small networks often train faster on one thread. This also warms torch up."""
    import torch

    network, frames = _network(inputs, width, outputs, 0.01), torch.randn(2, batch, inputs)

    def step(threads: int) -> float:
        torch.set_num_threads(threads)
        start = time.perf_counter()
        network.partial_fit(tuple(frames))
        return time.perf_counter() - start

    return min({1, thread_count()}, key=lambda threads: min(step(threads) for _ in range(4)))


def vampnet(
    case: Case, seed: int, limit: float, *, width: int, batch: int, rate: float
) -> list[Point]:
    """Two tanh layers and a linear output per mode, on tensors directly, as the loader is slow."""
    import torch

    shape = (case.train[0].shape[1], width, case.n_components - 1)
    torch.set_num_threads(_quickest_threads(*shape, batch))
    torch.manual_seed(seed)
    start = time.perf_counter()
    frames = torch.from_numpy(np.concatenate(case.train, dtype=np.float32))
    mean = frames.mean(0)
    deviation = frames.sub_(mean).square().mean(0).sqrt()
    frames /= deviation
    first, network = torch.from_numpy(_pair_starts(case.train, case.lag)), _network(*shape, rate)

    def batches() -> Iterator[Any]:
        while True:
            yield from first[torch.randperm(len(first))].split(batch)[: max(len(first) // batch, 1)]

    def functions(x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return network.lobe((torch.from_numpy(x).float() - mean) / deviation).numpy()

    points, due = [], 4.0
    for steps, rows in enumerate(batches(), start=1):
        network.partial_fit((frames.index_select(0, rows), frames.index_select(0, rows + case.lag)))
        if steps >= due:
            seconds, due = time.perf_counter() - start, _CHECKPOINT_STEP * steps
            epochs = f"{steps * batch / len(first):.2g} epochs"
            points.append(Point(seconds, _score(functions, case), epochs))
            start = time.perf_counter() - seconds
            if seconds > limit:
                break
    return points


def markov_model(case: Case, seed: int, limit: float, *, centres: int, spare: int) -> list[Point]:
    """TICA with `spare` coordinates beyond the modes, k-means, and a reversible Markov model."""
    from deeptime.clustering import KMeans
    from deeptime.decomposition import TICA
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM

    start = time.perf_counter()
    count = min(case.n_components - 1 + spare, case.train[0].shape[1])
    tica = TICA(lagtime=case.lag, dim=count).fit(case.train).fetch_model()
    slow = np.concatenate([tica.transform(run) for run in case.train])
    k_means = KMeans(centres, max_iter=10, fixed_seed=seed + 1, n_jobs=thread_count())
    cells = k_means.fit(slow[:: max(len(slow) // _CLUSTERED_FRAMES, 1)].copy()).fetch_model()
    paths = np.split(cells.transform(slow), np.cumsum([len(run) for run in case.train])[:-1])
    counts = TransitionCountEstimator(case.lag, "sliding").fit(paths).fetch_model()
    model = MaximumLikelihoodMSM().fit(counts.submodel_largest()).fetch_model()
    modes = np.zeros((centres, case.n_components - 1))
    modes[model.count_model.state_symbols] = model.eigenvectors_right(case.n_components)[:, 1:]
    seconds = time.perf_counter() - start
    return [Point(seconds, _score(lambda x: modes[cells.transform(tica.transform(x))], case))]


def nystroem(case: Case, seed: int, limit: float, *, centres: int, gamma: float) -> list[Point]:
    """On standardized inputs, with `gamma` over their number. It takes one run: all, joined."""
    from kooplearn.kernel import NystroemKernelRidge

    start = time.perf_counter()
    frames = np.concatenate(case.train, dtype=float)
    mean, deviation = frames.mean(axis=0), frames.std(axis=0)
    model = NystroemKernelRidge(
        case.n_components,
        lag_time=case.lag,
        kernel="rbf",
        gamma=gamma / frames.shape[1],
        n_centers=centres,
        random_state=seed,
        copy_X=False,
    ).fit((frames - mean) / deviation)
    seconds = time.perf_counter() - start

    def functions(x: np.ndarray) -> np.ndarray:
        values, right = model.eig(eval_right_on=(x - mean) / deviation)
        modes = right[:, np.argsort(-np.abs(values))[1:]]
        return modes.real + modes.imag  # a conjugate pair gives two real functions

    return [Point(seconds, _score(functions, case))]


def _grid(**choices: tuple[float, ...]) -> list[dict[str, float]]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


PEERS: dict[str, tuple[Callable[..., list[Point]], list[dict[str, float]]]] = {
    "VAMPNet": (vampnet, _grid(width=(16, 48), batch=(300, 1000, 3000), rate=(0.003, 0.015, 0.05))),
    "Markov model": (markov_model, _grid(centres=(10, 30, 100, 300), spare=(0, 3))),
    "kooplearn": (nystroem, _grid(centres=(16, 48, 128, 384), gamma=(0.03, 0.3, 2))),
}
