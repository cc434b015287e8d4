"""Trajectories that come beside tables of features, and give their states structures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.biased.pairing import PairingTrial, borne_out, column_course
from ranndy_app.inputs.chosen_frames import places_of
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.row_matching import matched, paired_files
from ranndy_app.inputs.survey import Survey, survey
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.sample import thinned
from ranndy_app.kinetics.states import typical_frames
from ranndy_app.options import Options
from ranndy_app.results.structures import read_features

_MOST_PAIRS, _MOST_FEATURES = 1500, 2000  # by which a trajectory is tested against its table
_REMEDY = (
    "Give --trajectories the runs that the tables were computed from, and --select the atoms that "
    "their columns measure; or leave the option out."
)


@dataclass(frozen=True)
class Atoms:
    """Where the atoms of the analyzed frames are."""

    survey: Survey
    frames: np.ndarray
    """Per frame of all runs, its place among the frames of all trajectories, or -1."""

    @property
    def dataset(self) -> Dataset:
        """With one run of all their frames."""
        spans = [(file, 0, count) for file, count in enumerate(self.survey.n_frames)]
        return Dataset(self.survey.files, [spans], 0, None, 1, self.survey.time_unit)

    def typical(self, projection: Projection, states: Any) -> list[list[tuple[int, int]]]:
        """Per state, the typical frames among those that have atoms, as the `dataset` has them."""
        labels, found = np.concatenate(states.labels), []
        for state, own in enumerate(states.representatives):
            places = [projection.starts[run] + frame for run, frame in own]
            if np.any(self.frames[places] < 0):
                if not len(members := np.flatnonzero((labels == state) & (self.frames >= 0))):
                    raise InputError(
                        f"The trajectories hold no frame of state {state + 1}. Give some that are "
                        "saved more often, or leave out --trajectories."
                    )
                own = typical_frames(projection, members, states.n_states)
            found.append([(0, int(self.frames[projection.starts[run] + at])) for run, at in own])
        return found


def _reader_of(found: Survey, files: list[int]) -> Callable[[np.ndarray], np.ndarray]:
    """From places among the frames of a run's `files` to their features, standardized."""
    spans = [(file, 0, found.n_frames[file]) for file in files]

    @cache
    def read(places: tuple[int, ...]) -> np.ndarray:
        values = read_features(found, places_of(spans, np.array(places)))
        return values[:, :: values.shape[1] // _MOST_FEATURES + 1]

    sample = read(tuple(thinned(np.arange(sum(stop for _, _, stop in spans)), _MOST_PAIRS)))
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 1e-6
    return lambda places: (read(tuple(places)) - mean) / spread


def atoms_beside(tables: Survey, options: Options) -> Atoms | None:
    """Frames are matched to rows as those of a bias are."""
    if not options.trajectories:
        return None
    found = survey(options.of_trajectories)
    if tables.molecular or not found.molecular:
        raise InputError(
            "--trajectories gives atoms to tables of features. Give the tables as the input, and "
            "trajectories to the option."
        )
    firsts, places = np.cumsum([0, *found.n_frames]), []
    inputs = paired_files(found, options.of_trajectories, tables.files, "table")
    paired = []
    for index, own in enumerate(inputs):
        n_rows = (table := tables.table(index)).measure()[0]
        paired.append(matched(found, own, table, np.zeros((n_rows, 1))))
    for index, (own, pairing) in enumerate(zip(inputs, paired, strict=True)):
        course = partial(column_course, tables.labels[0])
        trial = PairingTrial(pairing, paired, _reader_of(found, own), _MOST_PAIRS, course, "data")
        rows = borne_out(trial, tables.labels, _REMEDY).rows
        by_row = np.full(len(pairing.values) + 1, -1)
        by_row[rows] = firsts[own[0]] + np.arange(len(rows))
        places.append(by_row[np.asarray(tables.kept_frames(index), int)])
    return Atoms(found, np.concatenate(places))
