"""A bounded sample of features, in stretches from all through the trajectories."""

from collections import defaultdict

import mdtraj
import numpy as np

from ranndy_app.inputs.survey import Survey, split_runs
from ranndy_app.molecules.measured_pairs import evenly
from ranndy_app.molecules.measures import Features
from ranndy_app.molecules.trajectories.opening import open_trajectory

_MOST_FRAMES = 12_000  # so that a state with 1% of the frames is still met many times
_MOST_VALUES = 30_000_000  # 120 MB
_LONGEST_STRETCH = 250
_SHORTEST_STRETCH = 4
_FEWEST_STRETCHES = 8  # half of them are held out
_SMALLEST_STEP = 8  # below it, strided stretches would only repeat the lags of contiguous ones


def read_sample(
    survey: Survey, topology: mdtraj.Topology, features: Features, *, strided: bool
) -> list[np.ndarray]:
    """(frames, features) stretches of equal length, or none if the runs are too short.

    They are contiguous or, if `strided`, as sparse as the runs allow, so as to reach long lags.
    """
    n_values = max(len(features.labels), 3 * len(features.skeleton.atoms))
    budget = min(_MOST_FRAMES, max(_LONGEST_STRETCH, _MOST_VALUES // n_values))
    wanted = _stretches(survey, budget, strided)
    offsets = np.cumsum([0, *survey.n_frames]).tolist()
    by_file = defaultdict(list)
    for place, frames in enumerate(wanted):
        files = np.searchsorted(offsets, frames, side="right") - 1
        for file, start, count in zip(*np.unique(files, True, return_counts=True), strict=True):
            first = frames[start] - offsets[file]
            part = slice(first, first + count * frames.step, frames.step)
            by_file[file].append((place, survey.kept_frames(file)[part]))

    parts = defaultdict(list)
    for file, requests in by_file.items():
        with open_trajectory(survey.files[file], topology, survey.atoms_from) as reader:
            for place, raw in requests:
                read = reader.read(raw, features.skeleton.atoms)
                parts[place].append(features.compute(read.xyz, read.boxes))
    return [np.concatenate(parts.pop(place)) for place in range(len(wanted))]


def _stretches(survey: Survey, budget: int, strided: bool) -> list[range]:
    """Disjoint and rising ranges of frames, counted through all files, each within one run."""
    runs, _ = split_runs(survey)
    lengths = np.array([sum(stop - start for _, start, stop in run) for run in runs])
    starts, total = np.cumsum(lengths) - lengths, int(lengths.sum())
    # The length of the run that the middle frame is in, once runs are sorted by length.
    ordered = np.sort(lengths)
    typical = int(ordered[np.searchsorted(np.cumsum(ordered), total / 2)])
    length = min(_LONGEST_STRETCH, typical, min(total, budget) // _FEWEST_STRETCHES)
    if length < _SHORTEST_STRETCH:
        return []
    count = budget // length
    step = min(typical, total // _FEWEST_STRETCHES) // length if strided else 1
    if strided and step < _SMALLEST_STEP:
        return []
    span = length * step
    slots = np.concatenate(
        [np.arange(a, a + n - span + 1, span) for a, n in zip(starts, lengths, strict=True)]
    )
    chosen = slots[evenly(len(slots), count)].tolist()
    return [range(slot, slot + span, step) for slot in chosen] if len(chosen) > 1 else []
