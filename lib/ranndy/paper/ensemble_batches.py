"""An ensemble of the paper's random networks, fitted in batches that can run apart."""

from collections.abc import Sequence
from typing import Any

from ranndy.bases.random_network import RandomNetwork
from ranndy.io.arrays import Dataset
from ranndy.operators.ensemble import Ensemble
from ranndy.operators.koopman import Koopman


def fit_batch(
    dataset: Dataset, members: range, network: dict[str, Any], n_components: int, seed: int
) -> Ensemble:
    """The members of these indices, not yet aligned."""
    assert dataset.lag is not None
    basis = RandomNetwork(**network)
    model = Koopman(lag=dataset.lag, n_components=n_components, basis=basis, random_state=seed)
    batch = Ensemble(model, len(members))
    batch.members_ = batch.fit_members(dataset.runs(), None, members)
    return batch


def gather_batches(dataset: Dataset, batches: Sequence[Ensemble]) -> Ensemble:
    members = [member for batch in batches for member in batch.members_]
    ensemble = batches[0].set_params(n_members=len(members))
    ensemble.gather(members, dataset.runs())
    return ensemble
