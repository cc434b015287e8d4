"""Singular functions and coherent sets of the Bickley jet."""

from typing import Any

from ranndy.bases.random_network import RandomNetwork
from ranndy.operators.forward_backward import ForwardBackward
from ranndy.paper.bickley_sets import classify_sets, kept_shares
from ranndy.paper.clusters import coherent_sets, k_means
from ranndy.systems.bickley import PERIOD


def find_coherent_sets(
    particles: dict[str, Any], network: dict[str, Any], n_components: int, seed: int
) -> tuple[ForwardBackward, dict[str, Any]]:
    """The model, and the numbers of its figure."""
    start, basis = particles["start"], RandomNetwork(**network, periodic={0: PERIOD})
    model = ForwardBackward(n_components=n_components, basis=basis, random_state=seed)
    functions = model.fit(start, particles["end"]).transform(start)
    labels = coherent_sets(functions, model.singular_values_)
    tiles = k_means(start, n_components).labels_  # as many sets that ignore the flow
    return model, {
        "points": start,
        "singular_values": model.singular_values_,
        "functions": functions,
        "labels": labels,
        "kinds": classify_sets(start, labels),
        "kept": kept_shares(labels, **particles),
        "kept_by_tiles": kept_shares(tiles, **particles),
    }
