"""Which transitions matter, and where the states lie if those that exchange fast are close."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

LEAST_SHARE = 0.2
_LONGEST_LINK = 1.8  # over the shortest
_CURL = 0.85  # a power of the distances, under which a long chain bends to fit a page
_STARTS, _ROUNDS = 24, 80
_CLEARANCE = 0.45  # between a state and a link that passes it


class Layout(NamedTuple):
    places: np.ndarray
    """(states, 2), the nearest two one apart."""
    arrows: np.ndarray
    """(arrows, 2): from and to, the slowest first."""
    pathway: list[int]
    sizes: np.ndarray
    """The populations or, where one is unknown, the share of the frames."""


def direct_shares(exchange: np.ndarray) -> np.ndarray:
    """Of all that flows between two states, the share that takes their own link.

    That is its conductance times the effective resistance (Spielman and Srivastava 2011).
    """
    inverse = np.linalg.pinv(np.diag(exchange.sum(axis=1)) - exchange, 1e-13, hermitian=True)
    return exchange * (inverse.diagonal()[:, None] + inverse.diagonal() - 2 * inverse)


def _links(exchange: np.ndarray, pathway: list[int], least_share: float) -> np.ndarray:
    """The busiest tree and the pathway stay, so that no state is cut off."""
    kept = (direct_shares(exchange) >= least_share) & (exchange > 0)
    ranks = np.where(exchange > 0, 1 - np.log(exchange / (exchange.max() or 1) + 1e-300), 0)
    kept |= minimum_spanning_tree(ranks).toarray() > 0
    for pair in pairwise(pathway):
        kept[pair] = True
    return kept | kept.T


def _distances(rates: np.ndarray, links: np.ndarray) -> np.ndarray:
    """A link grows with the logarithm of the time in which its two states mix."""
    lengths = np.zeros(links.shape)
    if links.any():
        times = -np.log((rates + rates.T)[links])
        lengths[links] = 1 + (_LONGEST_LINK - 1) * (times - times.min()) / max(np.ptp(times), 3)
    distances = shortest_path(lengths) ** _CURL
    apart = np.isinf(distances)
    return np.where(apart, max(distances[~apart].max(), _LONGEST_LINK), distances)


def _faults(places: np.ndarray, pairs: np.ndarray) -> float:
    """How many links cross, and how many pass through a state."""
    points = places @ [1, 1j]
    first, step = points[pairs[:, :1]], points[pairs[:, 1:]] - points[pairs[:, :1]]
    seen = (points - first) / step  # each state, with the link running from 0 to 1
    clearance = np.abs((seen - np.clip(seen.real, 0, 1)) * step)
    np.put_along_axis(clearance, pairs, np.inf, axis=1)
    straddles = seen.imag[:, pairs].prod(axis=2) < -1e-9
    return np.sum(straddles & straddles.T) / 2 + 3 * np.sum(clearance < _CLEARANCE)


def _places(distances: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Stress majorization (Gansner, Koren and North 2004), the tidiest of several starts."""
    count = len(distances)
    others = ~np.eye(count, dtype=bool)
    weights = others / (distances + ~others) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    places = np.random.default_rng(0).normal(size=(_STARTS, count, 2))
    for _ in range(_ROUNDS):
        apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=3) + 1e-12
        push = weights * distances / apart
        places = inverse @ (push.sum(axis=2, keepdims=True) * places - push @ places)
    stress = np.sum(weights * (apart - distances) ** 2, axis=(1, 2))
    places /= apart[:, others].min(axis=1)[:, None, None]
    costs = stress / stress.min().clip(1e-3) + [0.2 * _faults(own, pairs) for own in places]
    return places[np.argmin(costs)]


def _turned(places: np.ndarray) -> np.ndarray:
    """As flat as it can lie, with the first state on the left and low."""
    points = (places @ [1, 1j]) * np.exp(1j * np.radians(np.arange(0, 180, 0.5)))[:, None]
    flattest = points[np.argmin(np.ptp(points.imag, axis=1))]
    places = np.column_stack([flattest.real, flattest.imag])
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    return places * np.where(places[0] > 0, -1, 1)


def layout_of(summary: dict[str, Any], least_share: float = LEAST_SHARE) -> Layout:
    populations = np.array(summary["populations"], float)
    sizes = np.where(np.isnan(populations), summary["frame_shares"], populations)
    if len(sizes) == 1:
        return Layout(np.zeros((1, 2)), np.zeros((0, 2), int), [], sizes)
    rates = np.nan_to_num(np.array(summary["rates"], float))
    rates = np.maximum(rates, 0) * (np.array(summary["transition_counts"]) > 0)
    routes = (summary["slowest_route"] or {}).get("pathways", [])
    pathway = [state - 1 for state in routes[0]["states"]] if routes and len(sizes) > 2 else []
    flux = sizes[:, None] * rates
    links = _links(flux + flux.T, pathway, least_share) & (rates + rates.T > 0)
    places = _turned(_places(_distances(rates, links), np.argwhere(np.triu(links))))
    arrows = np.argwhere(links & (rates > 0))
    return Layout(places, arrows[np.argsort(rates[*arrows.T])], pathway, sizes)
