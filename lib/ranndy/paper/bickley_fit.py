"""Singular functions and coherent sets of the Bickley jet."""

from typing import Any

import numpy as np

from ranndy.bases.random_network import RandomNetwork
from ranndy.operators.forward_backward import ForwardBackward
from ranndy.paper.bickley_sets import classify_sets, distances_from_centre
from ranndy.paper.clusters import coherent_sets
from ranndy.systems.bickley import PERIOD

Numbers = dict[str, Any]


def find_coherent_sets(
    particles: Numbers, network: dict[str, Any], n_components: int, seed: int
) -> tuple[ForwardBackward, Numbers, Numbers]:
    """The model, and the numbers of the figures of the sets and of the flow."""
    start, basis = particles["start"], RandomNetwork(**network, periodic={0: PERIOD})
    model = ForwardBackward(n_components=n_components, basis=basis, random_state=seed)
    functions = model.fit(start, particles["end"]).transform(start)
    labels = coherent_sets(functions, model.singular_values_)
    kinds = classify_sets(start, labels)
    sets = {
        "points": start,
        "singular_values": model.singular_values_,
        "functions": functions,
        "labels": labels,
        "kinds": kinds,
    }
    # The marked particles are the core of one vortex, found by the clustering.
    vortex = np.flatnonzero(labels == (kinds.index("vortex") if "vortex" in kinds else 0))
    distances = distances_from_centre(start[vortex])
    marked = np.isin(np.arange(len(start)), vortex[distances <= np.median(distances)])
    radii = [np.median(distances_from_centre(p[marked])) for p in particles["snapshots"]]
    flow = {
        "times": particles["times"],
        "positions": particles["snapshots"],
        "start": start,
        "marked": marked,
        "marked_radius": radii,
    }
    return model, sets, flow
