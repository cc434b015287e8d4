"""The default basis, which chooses its own settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ranndy.bases.base import Basis, Task
from ranndy.bases.basis_search import BasisSearch, Trial
from ranndy.bases.network import Layer, Network
from ranndy.bases.random_network import RandomNetwork
from ranndy.checks import whole_number
from ranndy.core.cross_validation import FINEST, N_FOLDS, overfit
from ranndy.core.solves import Truncation
from ranndy.errors import InputError

_MOST_NUMBERS = 2**26  # in the sample: 270 MB of float32


def _describe(trial: Trial) -> dict[str, Any]:
    description: dict[str, Any] = {"kind": trial.kind}
    if trial.neurons:
        description |= {"scale": trial.neurons.scale, "neurons": trial.neurons.count}
    if trial.source:
        description["along"] = _describe(trial.source)
    else:
        description["screened"] = trial.screened
    return description | {"rank": trial.validation.rank, "score": trial.validation.score}


class AutoBasis(Basis):
    """Chooses the kind of features, their scale and the rank by cross-validation.

    `basis="auto"` is `AutoBasis()`. Nothing is trained by gradients.

    Parameters
    ----------
    periodic : {column: period} for inputs such as angles.
    max_pairs : the choice uses at most this many pairs, spread over the data. The solve uses all.

    Attributes
    ----------
    choice_ : what was chosen, with its rank, its rank cut and its cross-validated VAMP-2 score.
    trials_ : the same for everything that was tried.
    fitted_values_, held_out_values_ : each non-constant mode's autocorrelation on the folds that
        it was fitted to, and on the others.

    Examples
    --------
    >>> from ranndy import Koopman
    >>> angle = np.random.default_rng(0).normal(0, 0.3, size=2000).cumsum() % (2 * np.pi)
    >>> model = Koopman(basis=AutoBasis(periodic={0: 2 * np.pi}), n_components=3).fit(angle)
    >>> model.basis_.held_out_values_.shape
    (2,)
    """

    def __init__(
        self, *, periodic: Mapping[int, float] | None = None, max_pairs: int = 50_000
    ) -> None:
        self.periodic = periodic
        self.max_pairs = max_pairs

    @property
    def _is_random(self) -> bool:
        return self.choice_["kind"] != "linear"

    def _optimism(self, n_components: int) -> np.ndarray:
        return overfit(self.fitted_values_, self.held_out_values_)[:n_components]

    def _build(self, task: Task) -> None:
        pairs = task.required_pairs(self)
        if pairs.n_pairs < 2 * N_FOLDS:
            raise InputError(
                f"There are only {pairs.n_pairs} pairs of frames, too few to choose a basis. "
                "Give more frames or a shorter lag."
            )
        paper = RandomNetwork(periodic=self.periodic)
        paper._build(task)
        encoder = paper.network_.encoder
        max_pairs = whole_number("max_pairs", self.max_pairs, minimum=2 * N_FOLDS)
        sample = pairs.sample(encoder, min(max_pairs, _MOST_NUMBERS // (2 * encoder.width)))
        n_modes = max(task.n_components - 1, 1)
        search = BasisSearch(sample, n_modes, reversible=task.reversible, rng=task.rng)
        best = search.run(paper.network_)
        rank, layers = best.validation.rank, best.layers
        if best.kind == "linear":  # the axes beyond the rank would only slow the pass over the data
            axes = best.path.before[1:, 1 : rank + 1]
            weights = (layers[0].weights @ axes).astype(np.float32)
            layers = (Layer(weights, np.zeros(weights.shape[1], np.float32), "identity"),)
        self.network_ = Network(encoder, layers)
        self.truncation_ = Truncation(FINEST.cut, rank)
        rank_cut = float(best.path.shares[: rank + 1][-1])
        self.choice_ = _describe(best) | {"rank_cut": rank_cut, "n_pairs": len(sample.first)}
        self.trials_ = [_describe(trial) for trial in search.trials]
        self.fitted_values_ = best.validation.fitted[:n_modes]
        self.held_out_values_ = best.validation.held_out[:n_modes]
