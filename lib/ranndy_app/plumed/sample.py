"""Frames of an analysis, with their features as the model knows them and as PLUMED would."""

from dataclasses import dataclass

import numpy as np

from ranndy.data.frames import take_rows
from ranndy_app.inputs.dataset import Dataset

_MOST_FRAMES, _MOST_NUMBERS = 500_000, 2**25
_PUSHES = 0.1, 0.2, 0.4, 0.8  # of the difference between two random frames


@dataclass(frozen=True)
class FeatureFrames:
    frames: np.ndarray  # counted through all runs
    features: np.ndarray
    in_plumed: np.ndarray
    smoothed: bool = False  # whether there are contacts
    cosines: tuple[int, ...] = ()  # of torsions; each sine comes next

    def pushed_out(self, rows: np.ndarray, rng: np.random.Generator) -> "FeatureFrames":
        """These frames, moved some way in directions in which the features can move together."""
        start, end = rng.choice(rows, (2, len(rows)))
        push = rng.choice(_PUSHES, (len(rows), 1))
        cosines = np.array(self.cosines, dtype=int)

        def pushed(x: np.ndarray) -> np.ndarray:
            moved = x[rows] + push * (x[end].astype(float) - x[start])
            lengths = np.hypot(moved[:, cosines], moved[:, cosines + 1])
            moved[:, np.r_[cosines, cosines + 1]] /= np.tile(lengths, 2)
            return moved

        return FeatureFrames(self.frames[rows], pushed(self.features), pushed(self.in_plumed))


def spread_frames(dataset: Dataset, most: int = _MOST_FRAMES) -> np.ndarray:
    """The numbers of as many frames as fit in memory, counted through all runs."""
    total = sum(dataset.lengths)
    count = min(total, most, _MOST_FRAMES, _MOST_NUMBERS // dataset.n_features)
    return np.linspace(0, total - 1, count).round().astype(int)


def stored_sample(dataset: Dataset, frames: np.ndarray) -> FeatureFrames:
    features = take_rows(dataset.runs(), frames)
    return FeatureFrames(frames, features, features)
