"""Fetching chosen frames from the trajectories of a survey."""

from collections.abc import Iterator

import numpy as np

from ranndy.errors import InputError
from ranndy.parallel import slices
from ranndy_app.inputs.survey import Span, Survey
from ranndy_app.memory import is_readable
from ranndy_app.molecules.system import load_system
from ranndy_app.molecules.trajectories.opening import open_trajectory
from ranndy_app.molecules.trajectories.reader import Frames, as_indices

_CHUNK_VALUES = 4_000_000  # of coordinates or features


def changed(path: str) -> InputError:
    return InputError(
        f"{path} no longer holds the frames that were analyzed. Restore it and its topology, or "
        "run the analysis again."
    )


def read_frames(survey: Survey, places: np.ndarray, atoms: np.ndarray) -> Iterator[Frames]:
    """These atoms of the rising (file, kept frame) `places`, a bounded number at a time."""
    topology = load_system(survey.atoms_from, survey.select).composition.topology
    size = max(1, _CHUNK_VALUES // max(3 * len(atoms), len(survey.labels)))
    for file in np.unique(places[:, 0]):
        path = survey.files[file]
        frames = as_indices(survey.kept_frames(file))[places[places[:, 0] == file, 1]]
        if not is_readable(path):
            raise InputError(f"{path} is gone. Put it back, or analyze it again where it is now.")
        with open_trajectory(path, topology, survey.atoms_from) as reader:
            if frames[-1] >= reader.n_frames:
                raise changed(path)
            for part in slices(len(frames), size):
                yield reader.read(frames[part], atoms)


def places_of(spans: list[Span], frames: np.ndarray) -> np.ndarray:
    """(frames, 2): the file and kept frame of each, when they are counted through the `spans`."""
    files, starts, stops = np.array(spans).T
    ends = np.cumsum(stops - starts)
    span = ends.searchsorted(frames, side="right")
    return np.column_stack([files[span], stops[span] - (ends[span] - frames)])
