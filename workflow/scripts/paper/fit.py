"""Fits against the clock, with their held-out scores."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from paper_estimators import paper_basis, paper_koopman
from ranndy.data.frames import read_rows
from ranndy.estimators.transfer_operators import Koopman
from ranndy.limits import require_memory
from ranndy.model_files import save
from ranndy.parallel import thread_count
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.provenance import processor
from ranndy_app.storage.records import write_json

# Within a turn a quick fit is repeated, up to this often and this long, since it is noisy.
_REPEATS, _REPEAT_SECONDS = 5, 3


@dataclass(frozen=True)
class Timing:
    seconds: float
    seconds_by_turn: list[float]
    """What a whole fit takes at each turn's pace."""


def _seconds(model: Koopman, runs: list[np.ndarray]) -> float:
    seconds: list[float] = []
    while len(seconds) < _REPEATS and sum(seconds) < _REPEAT_SECONDS:
        start = time.perf_counter()
        model.fit(runs)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def _held_out_score(model: Koopman, runs: list[np.ndarray], test: Sequence[np.ndarray]) -> float:
    """On an independent run or, without one, on each run's last quarter after a second fit."""
    if test:
        return model.score(test)
    early, late = zip(*(np.split(run, [3 * len(run) // 4]) for run in runs), strict=True)
    return clone(model).fit(early).score(late)


def time_in_turns(
    quick: Koopman, deep: Koopman, runs: list[np.ndarray], turns: int
) -> tuple[Timing, Timing]:
    """The VAMPnet trains once, and its clock stops at even intervals for a turn of RaNNDy's.

    A slow spell of the machine then hits both alike.
    """
    epochs = deep.get_params()["basis__epochs"]
    stretches = np.array_split(np.arange(1, epochs + 1), min(turns, epochs))
    middles = {stretch[len(stretch) // 2] for stretch in stretches}
    quick_seconds, epoch_seconds, resumed = list[float](), list[float](), time.perf_counter()

    def after_epoch(done: int) -> None:
        nonlocal resumed
        epoch_seconds.append(time.perf_counter() - resumed)
        if done in middles:
            quick_seconds.append(_seconds(quick, runs))
        resumed = time.perf_counter()

    deep.set_params(basis__callback=after_epoch).fit(runs)
    whole = sum(epoch_seconds) + time.perf_counter() - resumed
    deep.set_params(basis__callback=None)
    paces = [np.mean(np.take(epoch_seconds, stretch - 1)) for stretch in stretches]
    return (
        Timing(float(np.median(quick_seconds)), quick_seconds),
        Timing(whole, [float(whole * pace / np.mean(epoch_seconds)) for pace in paces]),
    )


def _timings(models: Sequence[Koopman], runs: list[np.ndarray], turns: int) -> Sequence[Timing]:
    if len(models) == 2:
        return time_in_turns(models[0], models[1], runs, turns)
    seconds = _seconds(models[0], runs)
    return [Timing(seconds, [seconds])]


def fit_in_turns(
    dataset: Dataset,
    test: Sequence[np.ndarray],
    network: dict[str, Any],
    trainings: dict[str, dict[str, Any]],
    *,
    n_components: int,
    turns: int,
    seed: int,
) -> list[tuple[Koopman, dict[str, Any]]]:
    """Per method of `trainings`, the model and a record of its time and its accuracy."""
    size = 8 * sum(dataset.lengths) * dataset.n_features
    require_memory(size, "A timed fit, which keeps its frames at hand,", "Raise the stride.")
    runs = [read_rows(run, slice(0, len(run))) for run in dataset.runs()]
    bases = [paper_basis(method, network, training) for method, training in trainings.items()]
    models = [paper_koopman(basis, dataset.lag, n_components, seed) for basis in bases]

    def record(model: Koopman, timing: Timing) -> dict[str, Any]:
        return {
            **asdict(timing),
            "hardware": f"{processor()}; threads: {thread_count()}",
            "eigenvalues": model.eigenvalues_,
            "intervals": model.eigenvalue_intervals(),
            "held_out_vamp2": _held_out_score(model, runs, test),
            "learning_curve": getattr(model.basis_, "learning_curve_", None),
            "n_pairs": model.n_pairs_,
            "n_features": model.n_features_in_,
            "seed": model.seed_,
        }

    timed = zip(models, _timings(models, runs, turns), strict=True)
    return [(model, record(model, timing)) for model, timing in timed]


def main(job: Job) -> None:
    job.say(f"Fitting {job.wildcards.dataset} with {' and '.join(job.params.trainings)}")
    fits = fit_in_turns(
        Dataset.load(job.input["index"]),
        [np.load(path) for path in job.input.test],
        job.params.network,
        job.params.trainings,
        n_components=job.params.options["n_components"],
        turns=job.params.turns,
        seed=job.params.seed,
    )
    paths = zip(job.output.models, job.output.records, strict=True)
    for (model, record), (model_path, record_path) in zip(fits, paths, strict=True):
        save(model, model_path)
        write_json(record_path, record)


if __name__ == "__main__":
    run(main)
