"""Which transitions matter, and where the states lie if those that exchange fast are close."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from ranndy.checks import fraction
from ranndy_app.drawing import parts
from ranndy_app.drawing.colours import state_colour
from ranndy_app.units import readable_time

LEAST_SHARE = 0.2
_LONGEST_LINK = 1.8  # over the shortest
_CURL = 0.85  # a power of the distances, under which a long chain bends to fit a page
_STARTS, _ROUNDS = 24, 80
_CLEARANCE = 0.45  # between a state and a link that passes it
_MOST_LABELS = 10  # among more arrows, a key stands for their labels
_PATHWAY = "#FDF0C2"
_MARGINS = np.array([0.65, 0.5])  # round the states, of which the nearest two are one apart
_SMALLEST_FONT = 4.5
_BEND = 0.085
_INCHES_APART = 1.45  # which leaves an arrow room for its label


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


def _extent(layout: Layout) -> np.ndarray:
    return np.ptp(layout.places, axis=0) + 2 * _MARGINS


def natural_size(result: Any, most: tuple[float, float]) -> tuple[float, float]:
    """In inches, of axes that the network fills."""
    layout = layout_of(result.summary)
    apart = _INCHES_APART if len(layout.arrows) <= _MOST_LABELS else 0.7 * _INCHES_APART
    return tuple(_extent(layout) * min(apart, *(most / _extent(layout))))


def _arc(ends: np.ndarray, radii: np.ndarray, bend: float) -> np.ndarray:
    """From the rim of one circle to that of the other, bowed to the left."""
    along, step = np.linspace(0, 1, 200)[:, None], ends[1] - ends[0]
    left = np.array([-step[1], step[0]]) / np.hypot(*step)
    points = ends[0] + along * step + 4 * bend * along * (1 - along) * left
    clear = (np.linalg.norm(points[:, None] - ends, axis=2) > radii + 0.02).all(axis=1)
    return points[clear if clear.sum() > 2 else slice(95, 105)]


def _arrows(ax: Axes, arcs: list[np.ndarray], strengths: np.ndarray, scale: float) -> Any:
    shafts, heads = [], []
    for arc, strength in zip(arcs, strengths, strict=True):
        length = (0.05 + 0.04 * strength) / np.sqrt(scale)
        shaft = arc[np.linalg.norm(arc - arc[-1], axis=1) >= 0.9 * length]
        shaft = shaft if len(shaft) else arc[:1]
        back = shaft[-1] - arc[-1]
        side = 0.4 * np.array([-back[1], back[0]])
        shafts.append(np.vstack([shaft[:-1:5], shaft[-1:]]))
        heads.append([arc[-1], arc[-1] + 1.1 * back + side, arc[-1] + 1.1 * back - side])
    greys = [str(round(0.62 - 0.4 * strength, 2)) for strength in strengths]
    widths = np.sqrt(scale) * (0.6 + 1.8 * strengths)
    ax.add_collection(PolyCollection(heads, facecolors=greys, linewidths=0))
    return ax.add_collection(LineCollection(shafts, colors=greys, linewidths=widths))


def _label_arrows(ax: Axes, arcs: list[np.ndarray], texts: list[str], size: float) -> np.ndarray:
    """Gives points that the labels cover."""
    look: parts.Keywords = {"ha": "center", "va": "center", "textcoords": "offset fontsize"}
    covered = []
    for arc, text in zip(arcs, texts, strict=True):
        step = arc[-1] - arc[0]
        left = np.array([-step[1], step[0]]) / np.hypot(*step)
        slope = np.degrees(np.arctan(step[1] / (step[0] or 1e-9)))
        ax.annotate(text, arc[len(arc) // 2], left, rotation=slope, size=size, **look)
        covered.append(arc + 0.1 * left)
    return np.vstack(covered)


def _key_of_arrows(ax: Axes, shafts: Any, texts: list[str]) -> None:
    """The fastest, a middling one if it fits, and the slowest. Arrows come in rising order."""
    widths, greys = shafts.get_linewidth(), shafts.get_color()
    roomy = 72 * ax.bbox.width / ax.figure.dpi > 36 * FontProperties().get_size_in_points()
    shown = dict.fromkeys([len(texts) - 1, len(texts) // 2 * roomy, 0])
    keys = [Line2D([], [], lw=widths[i], color=greys[i], label=texts[i]) for i in shown]
    below: parts.Keywords = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
    tight: parts.Keywords = {"fontsize": "small", "handlelength": 1.4, "columnspacing": 1.2}
    ax.legend(handles=keys, ncols=3, frameon=False, **below, **tight)


def _label_states(
    ax: Axes, layout: Layout, shares: list[Any], radii: np.ndarray, covered: np.ndarray
) -> None:
    """The `radii` are in points."""
    size = min(FontProperties().get_size_in_points(), 1.3 * radii.min())
    offsets = parts.label_offsets(
        ax, layout.places, radii + 2, size * np.array([1.6, 0.55]), covered
    )
    look: parts.Keywords = {"ha": "center", "va": "center_baseline", "size": size}
    for state, (place, offset, share) in enumerate(
        zip(layout.places, offsets, shares, strict=True)
    ):
        ax.annotate(str(state + 1), place, color="white", fontweight="bold", **look)
        if share is not None:
            text = f"{100 * share:{'.1f' if share >= 0.01 else '.2g'}}%"
            ax.annotate(text, place, offset, textcoords="offset points", **look)


def network(result: Any, ax: Axes | None = None, *, least_share: float = LEAST_SHARE) -> Axes:
    """Circles grow with a state's population, and arrows with the rate of a direct transition.

    States that exchange fast lie close. Two are joined if at least `least_share` of the exchange
    between them is direct, so 0 draws every transition. The band follows the pathway that carries
    most of the slowest process.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    least_share : the least share of an exchange that must be direct, for an arrow.
    """
    parts.require_kinetics(result)
    parts.numbers_of(result, "shown_names")
    summary, ax = result.summary, parts.axes(ax)
    layout = layout_of(summary, least_share and fraction("least_share", least_share))
    (places, arrows, pathway, sizes), (x, y) = layout, _extent(layout) / 2
    ax.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
    ax.set_axis_off()
    unit = np.ptp(parts.in_points(ax, np.eye(2))[:, 0])  # points between the nearest two states
    scale, size = unit / (72 * _INCHES_APART), FontProperties(size="small").get_size_in_points()
    radii = (0.08 + 0.11 * np.sqrt(sizes / sizes.max())) / np.clip(scale, 0.4, 1) ** 0.5
    ax.plot(*places[pathway].T, color=_PATHWAY, lw=0.12 * unit, solid_capstyle="round", zorder=0)

    covered = places
    if len(arrows):
        rates = np.array(summary["rates"], float)[*arrows.T]
        both_ways = (arrows[:, None] == arrows[:, ::-1]).all(axis=2).any(axis=1)
        bends = _BEND * both_ways / min(scale, 1) ** 0.4
        arcs = [_arc(places[a], radii[a], bend) for a, bend in zip(arrows, bends, strict=True)]
        strengths = 1 - np.log(rates.max() / rates) / max(np.ptp(np.log(rates)), 2)
        shafts, covered = _arrows(ax, arcs, strengths, scale), np.vstack(arcs)
        texts = [f"1 / {readable_time(1 / rate, summary['time_unit'], 2)}" for rate in rates]
        size = min(size, unit / max(15, 0.8 * max(map(len, texts))))  # labels must not meet
        if len(arrows) <= _MOST_LABELS and size >= _SMALLEST_FONT:
            covered = np.vstack([covered, _label_arrows(ax, arcs, texts, size)])
        else:
            _key_of_arrows(ax, shafts, texts)

    colours = [state_colour(state) for state in range(len(places))]
    where: parts.Keywords = {"units": "xy", "offsets": places, "offset_transform": ax.transData}
    ax.add_collection(EllipseCollection(2 * radii, 2 * radii, 0, facecolors=colours, **where))
    _label_states(ax, layout, summary["populations"], unit * radii, covered)
    return ax
