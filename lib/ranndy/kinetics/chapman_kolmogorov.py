"""The Chapman-Kolmogorov test: does the model at one lag predict the data at longer ones?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranndy.checks import fraction
from ranndy.data.pairs import make_pairs
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.states import States
from ranndy.operators.bootstrap import critical_value, merge_blocks, resample
from ranndy.operators.moments import accumulate, block_count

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


def _probabilities(correlations: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    joint = matrix.T @ correlations @ matrix
    return joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-12)


def chapman_kolmogorov(
    projection: Projection,
    states: States,
    multiples: Sequence[int] | None = None,
    *,
    level: float = 0.95,
) -> ChapmanKolmogorov:
    """Compare at `multiples` of the lag, by default up to twice the slowest timescale."""
    model, width = projection.model, states.n_states - 1
    if multiples is None:
        reach = min(max(2 * model.timescales_[0], 5 * model.lag), projection.longest_run / 4)
        multiples = np.unique(np.linspace(1, max(reach // model.lag, 1), 7).astype(int)).tolist()
    rows = []
    for multiple in multiples:
        lag = multiple * model.lag
        long_enough = [run for run in projection.runs if len(run) > lag]
        pairs = make_pairs(long_enough or projection.runs, None, lag)
        n_blocks = block_count(pairs.n_pairs, width, reversible=True)
        moments = accumulate(
            lambda x: x[:, :width], width, pairs, reversible=True, n_blocks=n_blocks
        )
        blocks = merge_blocks(moments.xy, pairs.n_pairs, max(lag, model.timescales_[0]))
        spread = np.clip(_probabilities(resample(blocks), states.matrix), 0, 1).std(axis=0)
        decay = np.diag(model.eigenvalues_[: width + 1] ** multiple)
        rows.append(
            [
                _probabilities(decay, states.matrix),
                _probabilities(blocks.sum(axis=0), states.matrix),
                critical_value(fraction("level", level), len(blocks)) * spread,
            ]
        )
    return ChapmanKolmogorov(np.array(multiples) * model.lag, *np.array(rows).swapaxes(0, 1))
