"""The default basis, which chooses its own settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ranndy.bases.automatic.judging import CUT
from ranndy.bases.automatic.search import BasisSearch, Trial
from ranndy.bases.automatic.search_data import PAIRS_PER_INPUT, SearchData
from ranndy.bases.cross_validation import N_FOLDS, overfit
from ranndy.checks import whole_number
from ranndy.data.encoder import Encoder
from ranndy.errors import InputError
from ranndy.method.basis import Basis, Task
from ranndy.method.network import Network
from ranndy.method.solves import Truncation

# All pairs may give a direction less variance than the sample did, and must still keep the rank.
# A much finer cut would let in the rounding of the first round.
_FINAL_CUT = CUT.cut / 4
# Held-out values are the best of several trials. On pure noise, that hides a fifth of the gap.
_LUCK = 1.3
_MOST_LINKED_INPUTS = 256  # with more, the few heavy frames of a biased run are overfitted


def _describe(trial: Trial) -> dict[str, Any]:
    found = trial.validation
    along = {"along": _describe(trial.source)} if trial.source else {}
    return {
        "kind": trial.kind,
        "neurons": trial.n_neurons,
        "n_pairs": trial.n_pairs,
        "gain": trial.gain,
        **along,
        "rank": found.rank,
        "rank_cut": found.rank_cut,
        "score": found.score,
    }


class AutoBasis(Basis):
    """Two rounds of neurons placed by the data, with widths and ranks by cross-validation.

    `basis="auto"` is `AutoBasis()`. Nothing is trained by gradients.

    Parameters
    ----------
    periodic : {column: period} for inputs such as angles.
    max_pairs : the choice uses at most this many pairs, spread over the data. The solve uses all.

    Attributes
    ----------
    choice_ : the second round, with its neurons, its rank and its cross-validated VAMP-2 score.
        Its entry "along" is the first round.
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
        return _LUCK * overfit(self.fitted_values_, self.held_out_values_)[:n_components]

    def _shortfall(self, n_components: int) -> np.ndarray:
        return np.r_[0, self.shortfall_][:n_components]

    def _build(self, task: Task) -> None:
        pairs = task.required_pairs(self)
        if pairs.n_pairs < 2 * N_FOLDS:
            raise InputError(
                f"There are only {pairs.n_pairs} pairs of frames, too few to choose a basis. "
                "Give more frames or a shorter lag."
            )
        encoder, n_modes = (
            Encoder.fit(task.statistics, self.periodic),
            max(task.n_components - 1, 1),
        )
        max_pairs = whole_number("max_pairs", self.max_pairs, minimum=2 * N_FOLDS)
        data = SearchData(pairs, encoder, max_pairs, task.rng)
        search = BasisSearch(data, n_modes, reversible=task.reversible)
        best, layers = search.run()
        self.network_ = Network(data.encoder, layers)
        self.truncation_ = Truncation(_FINAL_CUT, best.validation.rank)
        ample = pairs.n_pairs >= PAIRS_PER_INPUT * (encoder.width + self.network_.width)
        if pairs.weights is not None or (task.complex_modes and ample):
            # The search scored another problem than the solve's: the biased dynamics, or singular
            # values. So the solve may use all that it found, and the inputs.
            self.network_ = Network(data.encoder, layers, encoder.width <= _MOST_LINKED_INPUTS)
            self.truncation_ = Truncation(_FINAL_CUT)
        self.choice_, first = _describe(best), best.source or best
        # The first round lacks about as much as half of its neurons brought, less what was made up.
        # Modes of like rate swap places between the rounds, so what any of them gained counts.
        made_up = best.validation.held_out[:n_modes] - first.validation.held_out[:n_modes]
        self.shortfall_ = np.maximum(first.halving - np.maximum(made_up, 0).sum(), 0)
        self.trials_ = [_describe(trial) for trial in search.trials]
        self.fitted_values_ = best.validation.fitted[:n_modes]
        self.held_out_values_ = best.validation.held_out[:n_modes]
