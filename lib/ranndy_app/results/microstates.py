"""Fine clusters in the slow modes, and the Markov state model that is counted between them."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ranndy.checks import whole_number
from ranndy.data.frames import map_run, spread_rows
from ranndy.errors import InputError
from ranndy_app.kinetics.clusters import k_means, nearest, renumbered
from ranndy_app.kinetics.projection import Projection
from ranndy_app.progress import progress_bar

_MOST_MICROSTATES = 1000
_MOST_FRAMES, _ROUNDS = 50_000, 10  # of k-means
_CLOSE, _TOO_FAR = 0.1, 0.2  # from the result's slowest timescale, as a share of it


@dataclass(frozen=True)
class Microstates:
    labels: list[np.ndarray]
    """Per run, each frame's nearest centre, from 0."""
    centres: np.ndarray
    """(microstates, slow modes), as in `model.transform` after the constant."""
    memberships: np.ndarray
    """(microstates, states): the share of its frames that lies in each state."""
    _result: Any = field(repr=False)

    def to_deeptime(self) -> Any:
        """A `MarkovStateModel` in frames, at the shortest lag that gives the result's timescale."""
        try:
            from deeptime.markov import TransitionCountEstimator
            from deeptime.markov.msm import MaximumLikelihoodMSM
        except ImportError:
            raise InputError("This needs deeptime. Install it: pip install deeptime") from None
        summary = self._result.summary
        times = summary["timescales"][: summary["n_slow_modes"]]
        if not (times and times[0] and any(summary["populations"])):
            raise InputError(
                "A Markov model needs a slow process in unbiased runs that both leave their states "
                "and come back. Simulate until they do, or analyze the part in which they do."
            )
        slowest = times[0] * summary["lag_frames"] / summary["lag"]
        longest = max(min(slowest, max(map(len, self.labels)) / 2), 1)
        is_driven = summary["free_energies"][0] is None or summary["oscillations"]
        # Detailed balance makes timescales too long if many microstates have few frames.
        for reversible in [False] if is_driven else [True, False]:
            models = {}
            with progress_bar("Estimating a Markov model", self._result.progress):
                for lag in (2**power for power in range(int(np.log2(longest)) + 1)):
                    counts = TransitionCountEstimator(lag, "sliding").fit_fetch(self.labels)
                    model = MaximumLikelihoodMSM(reversible).fit_fetch(counts.submodel_largest())
                    with warnings.catch_warnings(action="ignore"):  # of complex eigenvalues
                        error = abs(model.timescales().max(initial=0) / slowest - 1)
                    models[error] = model
                    if error <= _CLOSE:
                        break
            if min(models) <= _TOO_FAR:
                return models[min(models)]
        raise InputError(
            f"At no lag is the slowest timescale of these microstates within {_TOO_FAR:.0%} of the "
            f"result's {slowest:.3g} frames. Try another count, or count their `labels` yourself."
        )


def microstates(projection: Projection, count: int, result: Any) -> Microstates:
    """By k-means."""
    states, most = result.states, min(_MOST_MICROSTATES, len(projection.coordinates))
    if whole_number("count", count, 2) > most:
        raise InputError(f"count is {count:,}. Ask for at most {most:,} microstates.")
    modes = projection.coordinates[:, : max(projection.n_slow, states.n_states - 1, 1)]
    centres = k_means(spread_rows([modes], _MOST_FRAMES).astype(float), count, _ROUNDS)
    labels = map_run(lambda points: nearest(points, centres), modes)
    centres, labels = centres[np.unique(labels)], renumbered(labels).astype(np.int32)
    frames = np.zeros((len(centres), states.n_states))
    np.add.at(frames, (labels, np.concatenate(states.labels)), 1)
    memberships = frames / frames.sum(axis=1, keepdims=True)
    return Microstates(projection.by_run(labels), centres, memberships, result)
