import time

import numpy as np
from paper_models import paper_koopman
from sklearn.base import clone

from ranndy.core.frames import read_rows
from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.io.provenance import processor
from ranndy.io.records import write_json
from ranndy.launch.job import Job, run
from ranndy.limits import require_memory
from ranndy.operators.koopman import Koopman
from ranndy.parallel import thread_count


def timed_fit(model: Koopman, runs: list[np.ndarray]) -> float:
    """Seconds for one fit. A quick fit is repeated, up to five times, and gives the median."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 3:
        start = time.perf_counter()
        model.fit(runs)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def held_out_score(job: Job, model: Koopman, runs: list[np.ndarray]) -> float:
    """On an independent run or, without one, on each run's last quarter after a second fit."""
    if job.input.test:
        return model.score([np.load(file) for file in job.input.test])
    early, late = zip(*(np.split(run, [3 * len(run) // 4]) for run in runs), strict=True)
    return clone(model).fit(early).score(late)


def main(job: Job) -> None:
    dataset = Dataset.load(job.input["index"])
    size = 8 * sum(dataset.lengths) * dataset.n_features
    require_memory(size, "A timed fit, which keeps its frames at hand,", "Raise the stride.")
    runs = [read_rows(run, slice(0, len(run))) for run in dataset.runs()]
    model = paper_koopman(job, dataset, job.wildcards.method)
    job.say(f"Fitting {job.wildcards.dataset} with {job.wildcards.method}")
    seconds = timed_fit(model, runs)
    save(model, job.output.model)
    record = {
        "seconds": seconds,
        "hardware": f"{processor()}; threads: {thread_count()}",
        "eigenvalues": model.eigenvalues_,
        "intervals": model.eigenvalue_intervals(),
        "held_out_vamp2": held_out_score(job, model, runs),
        "learning_curve": getattr(model.basis_, "learning_curve_", None),
        "n_pairs": model.n_pairs_,
        "n_features": model.n_features_in_,
        "seed": model.seed_,
    }
    write_json(job.output.record, record)


run(main)
