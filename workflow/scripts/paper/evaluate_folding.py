from pathlib import Path
from typing import Any

import numpy as np

from ranndy.analysis.structures import save_superposed
from ranndy.io.arrays import Dataset, save_arrays
from ranndy.io.extraction import contact_layout
from ranndy.io.models import load
from ranndy.io.survey import Survey
from ranndy.kinetics.transitions import transition_counts
from ranndy.launch.job import Job, run
from ranndy.paper.folded_states import contact_counts, contact_frequencies, fold_frames

SAMPLES = 12


def native_check(job: Job, survey: Survey, folded: np.ndarray) -> dict[str, Any]:
    """A stand-in's native contacts are known, and judge the states independently."""
    if not job.params.stand_in:
        return {}
    limits = job.params.stand_in
    fractions = [np.load(file)[:: survey.stride] for file in job.input.native_fractions]
    cores = [
        np.select([q >= limits["clearly_folded"], q <= limits["clearly_unfolded"]], [1, 0], -1)
        for q in fractions
    ]
    truth = np.concatenate(cores)
    return {
        "native_fraction": np.concatenate(fractions),
        "native_agreement": (folded == truth)[:, truth >= 0].mean(axis=1),
        "events": transition_counts(cores, 2).sum(),
    }


def main(job: Job) -> None:
    survey = Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8"))
    dataset = Dataset.load(job.input["index"])
    runs, starts = dataset.runs(), np.cumsum([0, *dataset.lengths])
    pairs, residues, c_alpha_only = contact_layout(survey)
    cutoff = job.params.cutoffs["c_alpha_cutoff" if c_alpha_only else "contact_cutoff"]
    contacts = contact_counts(runs, cutoff)
    slowest = [np.concatenate(load(path).transform(runs))[:, 1] for path in job.input.models]
    folded, functions = map(
        np.array, zip(*(fold_frames(f, contacts) for f in slowest), strict=True)
    )
    save_arrays(
        job.output.trace,
        microseconds=np.arange(starts[-1]) * dataset.frame_time / 1e6,
        nominal_time=bool(job.params.stand_in),
        run_starts=starts[:-1],
        functions=functions,
        folded=folded,
        **native_check(job, survey, folded),
    )

    backbones = {}
    for name, inside in (("folded", folded[0]), ("unfolded", ~folded[0])):
        frames = np.flatnonzero(inside)
        chosen = frames[((np.arange(SAMPLES) + 0.5) / SAMPLES * len(frames)).astype(int)]
        owners = np.searchsorted(starts, chosen, side="right") - 1
        located = list(zip(owners.tolist(), (chosen - starts[owners]).tolist(), strict=True))
        backbones[name] = save_superposed(job.output[name], survey, dataset, located)
    maps = np.full((2, len(residues), len(residues)), np.nan)
    frequencies = contact_frequencies(runs, cutoff, folded[0])
    maps[:, pairs[:, 0], pairs[:, 1]] = maps[:, pairs[:, 1], pairs[:, 0]] = frequencies
    save_arrays(job.output.states, maps=maps, residues=residues, cutoff=cutoff, **backbones)


run(main)
