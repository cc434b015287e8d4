"""The Chapman-Kolmogorov test: does the model at one lag predict the data at longer ones?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranndy.checks import fraction
from ranndy.core.bootstrap import critical_value, merge_blocks, resample
from ranndy.core.moments import accumulate, block_count
from ranndy.core.pairs import make_pairs
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.states import States

_TOLERANCE = 0.05


@dataclass(frozen=True)
class ChapmanKolmogorov:
    """Probabilities (lags, from, to) of being in a state after each lag."""

    lags: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    half_widths: np.ndarray
    """Of the intervals around `observed`."""

    @property
    def passed(self) -> bool:
        """Whether each prediction is inside the interval, or within 0.05 of the data."""
        misses = np.abs(self.predicted - self.observed)
        return bool((misses <= np.maximum(self.half_widths, _TOLERANCE)).all())


def _probabilities(joint: np.ndarray) -> np.ndarray:
    return joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-12)


def _overlaps(projection: Projection, states: States) -> np.ndarray:
    """(functions, states): each state's indicator, expanded in the constant and the modes."""
    sums = np.zeros((states.n_states, projection.runs[0].shape[1]))
    for run, labels in zip(projection.runs, states.labels, strict=True):
        sums += [run[labels == state].sum(axis=0, dtype=float) for state in range(len(sums))]
    return np.vstack([states.populations, sums.T / sum(map(len, states.labels))])


def chapman_kolmogorov(
    projection: Projection,
    states: States,
    multiples: Sequence[int] | None = None,
    *,
    level: float = 0.95,
) -> ChapmanKolmogorov:
    """Compare at `multiples` of the lag, by default up to twice the slowest timescale."""
    model, count = projection.model, states.n_states
    if multiples is None:
        reach = min(max(2 * model.timescales_[0], 5 * model.lag), projection.longest_run / 4)
        multiples = np.unique(np.linspace(1, max(reach // model.lag, 1), 7).astype(int)).tolist()
    overlaps, indicators, rows = _overlaps(projection, states), np.eye(count), []
    for multiple in multiples:
        lag = multiple * model.lag
        pairs = make_pairs(
            [run for run in states.labels if len(run) > lag] or states.labels, None, lag
        )
        n_blocks = block_count(pairs.n_pairs, count, reversible=True)
        moments = accumulate(
            lambda labels: indicators[labels[:, 0]],
            count,
            pairs,
            reversible=True,
            n_blocks=n_blocks,
        )
        blocks = merge_blocks(moments.xy[:, 1:, 1:], pairs.n_pairs, max(lag, model.timescales_[0]))
        spread = _probabilities(resample(blocks)).std(axis=0)
        decay = model.uncertainty_.eigenvalues**multiple
        rows.append(
            [
                _probabilities(overlaps.T * decay @ overlaps),
                _probabilities(blocks.sum(axis=0)),
                critical_value(fraction("level", level), len(blocks)) * spread,
            ]
        )
    return ChapmanKolmogorov(np.array(multiples) * model.lag, *np.array(rows).swapaxes(0, 1))
