"""Biased runs: our states against those of mlcolvar's Deep-TICA, on two real OPES runs.

Deep-TICA gets every favour. Its settings and its last epoch are chosen by the reference labels, its
borders are drawn with their help, it trains without Lightning, and tuning is not timed.
"""

import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from cases import ALANINE
from harness import Table, met, timed
from ranndy_app.biased.bias import Bias
from ranndy_app.inputs.row_matching import Paired
from ranndy_app.kinetics.clusters import means_by_label, nearest
from ranndy_app.options import Options
from ranndy_app.states.biased import find_biased
from ranndy_app.states.interface import Kinetics
from ranndy_app.states.slow_models import SlowModels

FOLDER = ALANINE.parent / "biased"
WELLS = np.array([[-0.55, 1.45], [0, 0.5], [0.95, 0]])
SEEDS = range(3)
# How pairs are reweighted, and their lag in frames.
PAIRINGS = (("rescale_time", 1), ("rescale_time", 5), ("weights_t", 1))
LEARNING_RATES = (1e-3, 1e-2)
HIDDEN, EPOCHS, CHECK_EVERY, PATIENCE = [30, 30], 300, 10, 80
NEAR_BEST = 0.002  # training is timed until its accuracy is this close to its best


class Biased(NamedTuple):
    name: str
    frames: np.ndarray
    bias: np.ndarray
    """In kT."""
    sides: np.ndarray


class Trained(NamedTuple):
    accuracy: float
    epochs: int
    training: float
    pairing: float


def _cases() -> Iterator[Biased]:
    table = np.loadtxt(FOLDER / "alanine-opes" / "COLVAR")
    yield Biased(
        "alanine, 45 distances", table[:, 6:51], table[:, -1] / 2.494, 1 * (table[:, 1] > 0)
    )
    table = np.loadtxt(FOLDER / "mueller-opes" / "COLVAR")
    yield Biased("Mueller, x and y", table[:, 1:3], table[:, 7], nearest(table[:, 1:3], WELLS))


def _agreement(labels: np.ndarray, sides: np.ndarray) -> float:
    return sum(np.bincount(sides[labels == own]).max() for own in np.unique(labels)) / len(sides)


def _best_parting(modes: np.ndarray, sides: np.ndarray) -> float:
    """With the best threshold on the first mode, or by the nearest of the wells' true means."""
    if sides.max() > 1:
        return _agreement(nearest(modes, means_by_label(modes, sides, sides.max() + 1)[0]), sides)
    ordered = sides[np.argsort(modes[:, 0])]
    right = (np.cumsum(1 - ordered) + ordered.sum() - np.cumsum(ordered)) / len(sides)
    return float(max(right.max(), 1 - right.min()))


def _ours(case: Biased, seed: int) -> Kinetics:
    paired = Paired("", cast("Any", None), case.bias[:, None], np.arange(len(case.bias)))
    bias = Bias([paired], np.array([0, len(case.bias)]), ["opes.bias"], 1)
    return find_biased(SlowModels([case.frames], options=Options(seed=seed)), None, bias)


def _pairs(case: Biased, mode: str, lag: int) -> tuple[Any, float]:
    import torch
    from mlcolvar.utils.timelagged import create_timelagged_dataset

    start, kept = time.perf_counter(), slice(len(case.bias) // 10, None)
    frames, bias = (torch.tensor(own[kept], dtype=torch.float32) for own in case[1:3])
    pairs = create_timelagged_dataset(frames, lag_time=lag, reweight_mode=mode, logweights=bias)
    return pairs, time.perf_counter() - start


def _first_near_best(history: list[Trained]) -> Trained:
    best = max(own.accuracy for own in history)
    return next(own for own in history if own.accuracy >= best - NEAR_BEST)._replace(accuracy=best)


def _deep_tica(case: Biased, made: tuple[Any, float], rate: float, seed: int) -> Trained:
    import torch
    from mlcolvar.core.transform.utils import Statistics
    from mlcolvar.cvs import DeepTICA

    torch.manual_seed(seed)
    (pairs, pairing), count = made, int(case.sides.max())
    frames = torch.tensor(case.frames, dtype=torch.float32)
    # A spare output lets the slowest modes sort themselves out.
    layers, options = [frames.shape[1], *HIDDEN, count + 1], {"nn": {"activation": "tanh"}}
    model = DeepTICA(layers, n_cvs=count + 1, options=options)
    model.norm_in.set_from_stats(Statistics(pairs["data"]))
    optimizer = torch.optim.Adam(model.parameters(), rate)
    weights = [pairs["weights"], pairs["weights_lag"]]
    seconds, history = 0.0, [Trained(0, 0, 0, pairing)]
    for epoch in range(1, EPOCHS + 1):
        start = time.perf_counter()
        ends = [model.forward_nn(pairs[key]) for key in ("data", "data_lag")]
        try:
            values, _ = model.tica.compute(ends, weights, save_params=True)
        except torch.linalg.LinAlgError:  # the outputs have collapsed
            break
        optimizer.zero_grad()
        model.loss_fn(values).backward()
        seconds += time.perf_counter() - start
        if epoch % CHECK_EVERY == 0:
            modes = model(frames).detach().numpy()[:, :count]
            history.append(Trained(_best_parting(modes, case.sides), epoch, seconds, pairing))
            if _first_near_best(history).epochs <= epoch - PATIENCE:
                break
        start = time.perf_counter()
        optimizer.step()
        seconds += time.perf_counter() - start
    return _first_near_best(history)


def _rows(case: Biased) -> Iterator[list[Any]]:
    made = {pairing: _pairs(case, *pairing) for pairing in PAIRINGS}
    tried = {
        (pairing, rate): _deep_tica(case, made[pairing], rate, SEEDS[0])
        for pairing, rate in product(PAIRINGS, LEARNING_RATES)
    }
    best = max(own.accuracy for own in tried.values())
    good = [key for key, own in tried.items() if own.accuracy >= best - NEAR_BEST]
    pairing, rate = min(good, key=lambda key: tried[key].training + tried[key].pairing)
    others = [_deep_tica(case, made[pairing], rate, seed) for seed in SEEDS[1:]]
    deep = Trained(*np.median([tried[pairing, rate], *others], axis=0))
    total = deep.training + deep.pairing
    name = f"Deep-TICA: {pairing[0]}, lag {pairing[1]}, rate {rate:g}, {deep.epochs:.0f} epochs"
    seconds = f"{total:.2f} ({deep.training:.2f} training)"
    yield [case.name, name, "", f"{deep.accuracy:.4f}", seconds, "", ""]

    found = [_ours(case, seed) for seed in SEEDS]
    by_states = np.median([_agreement(own.states.labels[0], case.sides) for own in found])
    modes = (own.projection.coordinates[:, : case.sides.max()] for own in found)
    by_modes = np.median([_best_parting(own, case.sides) for own in modes])
    ours = timed(lambda: _ours(case, SEEDS[0]), budget=2).seconds
    verdict = f"parting {met(by_states >= deep.accuracy)}, speed {met(total >= 10 * ours)}"
    numbers = [f"{by_states:.4f}", f"{by_modes:.4f}", f"{ours:.2f}", f"{total / ours:.1f}"]
    yield [case.name, "ours: modes, states and intervals", *numbers, verdict]


def tables() -> Iterator[Table]:
    if not FOLDER.is_dir():
        print(f"The biased runs were skipped: {FOLDER} is missing.")
        return
    with warnings.catch_warnings(action="ignore"):
        rows = [row for case in _cases() for row in _rows(case)]
    header = ["run", "method", "right by states", "right by modes", "seconds", "times faster", ""]
    yield "Biased runs: the share of frames in the right well", header, rows
