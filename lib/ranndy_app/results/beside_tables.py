"""Trajectories that come beside tables of features, and give their states structures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.row_matching import matched, paired_files
from ranndy_app.inputs.survey import Survey, survey
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import typical_frames
from ranndy_app.options import Options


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


def atoms_beside(tables: Survey, dataset: Dataset | None, options: Options) -> Atoms | None:
    """Frames are matched to rows as those of a bias are. With no `dataset`, it is only tried."""
    if not options.trajectories:
        return None
    found = survey(options.of_trajectories)
    if tables.molecular or not found.molecular:
        raise InputError(
            "--trajectories gives atoms to tables of features. Give the tables as the input, and "
            "trajectories to the option."
        )
    firsts, places = np.cumsum([0, *found.n_frames]), []
    for index, own in enumerate(
        paired_files(found, options.of_trajectories, tables.files, "table")
    ):
        n_rows = (table := tables.table(index)).measure()[0]
        rows = matched(found, own, table, np.empty((n_rows, 0)))[0].rows
        by_row = np.full(n_rows + 1, -1)
        by_row[rows] = firsts[own[0]] + np.arange(len(rows))
        places.append(by_row[np.asarray(tables.kept_frames(index), int)])
    spans = (span for run in (dataset.spans if dataset else ()) for span in run)
    return Atoms(found, np.concatenate([np.zeros(0, int), *(places[f][a:b] for f, a, b in spans)]))
