"""The numbers behind a protein's figures of its states and of its trace in time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from folded_states import contact_counts, contact_frequencies, fold_frames
from ranndy.estimators.transfer_operators import Koopman
from ranndy.model_files import load
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.extraction import contact_layout
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.transition_network import transition_counts
from ranndy_app.launch.job import Job, run
from ranndy_app.results.structures import save_superposed
from ranndy_app.storage.records import save_arrays

Numbers = dict[str, Any]

_STRUCTURES = 12  # per state: enough to show its breadth, and few enough to tell apart


def _native_check(fractions: list[np.ndarray], limits: Numbers, folded: np.ndarray) -> Numbers:
    """A stand-in's native contacts are known, and judge the states independently."""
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


def _spread_frames(inside: np.ndarray, starts: np.ndarray) -> list[tuple[int, int]]:
    """(run, frame) of frames from all through a state."""
    frames = np.flatnonzero(inside)
    chosen = frames[((np.arange(_STRUCTURES) + 0.5) / _STRUCTURES * len(frames)).astype(int)]
    owners = np.searchsorted(starts, chosen, side="right") - 1
    return list(zip(owners.tolist(), (chosen - starts[owners]).tolist(), strict=True))


def _time_axis(dataset: Dataset, *, nominal: bool) -> Numbers:
    times, unit = np.arange(sum(dataset.lengths)) * dataset.frame_time, dataset.time_unit
    if unit == "ps":
        size, unit = (1e6, "\N{MICRO SIGN}s") if times[-1] > 1e6 else (1e3, "ns")
        times = times / size
    return {"times": times, "time_label": f"{'Nominal time' if nominal else 'Time'} ({unit})"}


def find_folded_states(
    survey: Survey,
    dataset: Dataset,
    models: Sequence[Koopman],
    *,
    cutoffs: dict[str, float],
    structures: dict[str, str],
    stand_in: Numbers | None,
    native_fractions: Sequence[np.ndarray],
) -> tuple[Numbers, Numbers]:
    """The trace by each model, and the states by the first.

    Frames of the "folded" and the "unfolded" state are written to the PDB files in `structures`.
    """
    runs, starts = dataset.runs(), np.cumsum([0, *dataset.lengths])
    pairs, residues, c_alpha_only = contact_layout(survey)
    cutoff = cutoffs["c_alpha_cutoff" if c_alpha_only else "contact_cutoff"]
    contacts = contact_counts(runs, cutoff)
    slowest = [np.concatenate(model.transform(runs))[:, 1] for model in models]
    folded, functions = map(
        np.array, zip(*(fold_frames(f, contacts) for f in slowest), strict=True)
    )
    trace = {
        **_time_axis(dataset, nominal=bool(stand_in)),
        "run_starts": starts[:-1],
        "functions": functions,
        "folded": folded,
    }
    if stand_in:
        trace |= _native_check([q[:: survey.stride] for q in native_fractions], stand_in, folded)

    backbones = {
        name: save_superposed(structures[name], survey, dataset, _spread_frames(inside, starts))
        for name, inside in (("folded", folded[0]), ("unfolded", ~folded[0]))
    }
    maps = np.full((2, len(residues), len(residues)), np.nan)
    frequencies = contact_frequencies(runs, cutoff, folded[0])
    maps[:, pairs[:, 0], pairs[:, 1]] = maps[:, pairs[:, 1], pairs[:, 0]] = frequencies
    return trace, {"maps": maps, "residues": residues, "cutoff": cutoff, **backbones}


def main(job: Job) -> None:
    trace, states = find_folded_states(
        Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8")),
        Dataset.load(job.input["index"]),
        [load(path) for path in job.input.models],
        cutoffs=job.params.cutoffs,
        structures={"folded": job.output.folded, "unfolded": job.output.unfolded},
        stand_in=job.params.stand_in,
        native_fractions=[np.load(path) for path in job.input.native_fractions],
    )
    save_arrays(job.output.trace, **trace)
    save_arrays(job.output.states, **states)


if __name__ == "__main__":
    run(main)
