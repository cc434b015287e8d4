"""The paper's three bases, and its Koopman estimator."""

from typing import Any

from ranndy.bases.trained import OptimalBasis, VAMPnet
from ranndy.estimators.transfer_operators import Koopman
from ranndy.method.basis import Basis
from ranndy.method.random_network import RandomNetwork


def paper_basis(method: str, network: dict[str, Any], training: dict[str, Any]) -> Basis:
    """The basis "ranndy", "optimal" or "vampnet", from the config's settings."""
    if method == "ranndy":
        return RandomNetwork(**network)
    trained = OptimalBasis if method == "optimal" else VAMPnet
    return trained(network["widths"], activation=network["activation"], **training)


def paper_koopman(basis: Basis, lag: int | None, n_components: int, seed: int) -> Koopman:
    """Without a lag, pairs are neighbours among the frames that were kept, as in the paper."""
    return Koopman(lag=lag or 1, n_components=n_components, basis=basis, random_state=seed)
