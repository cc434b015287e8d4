"""A bounded sample of features, in stretches from all through the trajectories."""

from collections import defaultdict
from dataclasses import dataclass, field

import mdtraj
import numpy as np

from ranndy.io.molecular.trajectories import open_trajectory
from ranndy.io.survey import Survey
from ranndy.molecules.features import Features
from ranndy.molecules.pairs import evenly

_MOST_FRAMES = 12_000  # so that a state with 1% of the frames is still met many times
_MOST_VALUES = 40_000_000  # 160 MB
_LONGEST_STRETCH = 250
_SHORTEST_STRETCH = 4
_FEWEST_STRETCHES = 8  # half of them are held out
_SMALLEST_STEP = 8  # below it, strided stretches would only repeat the lags of contiguous ones


@dataclass
class Stretches:
    """Each is (frames, features), with frames `step` kept frames apart."""

    step: int
    values: list[np.ndarray] = field(default_factory=list)


def read_sample(survey: Survey, topology: mdtraj.Topology, features: Features) -> list[Stretches]:
    """Contiguous stretches and, from long runs, strided ones that reach long lags.

    The list is empty if the runs are too short to tell anything.
    """
    n_values = max(len(features.labels), 3 * len(features.skeleton.atoms))
    wanted = _stretches(survey, min(_MOST_FRAMES, max(200, _MOST_VALUES // n_values)))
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
        with open_trajectory(survey.files[file], topology, str(survey.topology)) as reader:
            for place, raw in requests:
                read = reader.read(raw, features.skeleton.atoms)
                parts[place].append(features.compute(read.xyz, read.boxes))
    sample = {frames.step: Stretches(frames.step) for frames in wanted}
    for place, frames in enumerate(wanted):
        sample[frames.step].values.append(np.concatenate(parts.pop(place)))
    return [stretches for stretches in sample.values() if len(stretches.values) > 1]


def _stretches(survey: Survey, budget: int) -> list[range]:
    """Disjoint and rising ranges of frames, counted through all files, each within one run."""
    offsets = np.cumsum([0, *survey.n_frames])
    starts = offsets[:-1][~np.array(survey.follows)]
    total = int(offsets[-1])
    lengths = np.diff([*starts, total])
    # The length of the run that the middle frame is in, once runs are sorted by length.
    ordered = np.sort(lengths)
    typical = int(ordered[np.searchsorted(np.cumsum(ordered), total / 2)])
    length = min(_LONGEST_STRETCH, typical, min(total, budget) // _FEWEST_STRETCHES)
    if length < _SHORTEST_STRETCH:
        return []
    count = budget // length
    step = min(typical, total // (count // 2)) // length - 1
    if step < _SMALLEST_STEP:
        step = 0
    span = length * (1 + step)
    slots = np.concatenate(
        [np.arange(a, a + n - span + 1, span) for a, n in zip(starts, lengths, strict=True)]
    )
    stretches = []
    for slot in slots[evenly(len(slots), count // 2 if step else count)].tolist():
        stretches.append(range(slot, slot + length))
        if step:
            stretches.append(range(slot + length, slot + span, step))
    return stretches
