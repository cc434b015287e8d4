"""The states as a network: populations, rates and the main pathway."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.lines import Line2D

from ranndy.plots import parts
from ranndy.plots.colours import state_colour
from ranndy.units import readable_time

_MOST_LABELS, _MOST_LABELLED_STATES = 10, 5  # among more, a key stands for the arrows' labels
_PATHWAY = "#FBE7A1"
_STRETCH = 1.45  # a page has more room across than down


def _places(result: Any) -> np.ndarray:
    """Round an ellipse, in an order that keeps busy borders short."""
    counts, count = np.array(result.summary["transition_counts"]), result.summary["n_states"]
    if count <= 2:
        return np.array([[-1.0, 0], [1, 0]])[:count]
    weights = np.sqrt(counts + counts.T) + 1e-6
    vectors = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)[1]
    vectors *= np.where(vectors[0] > 0, -1, 1)
    angles = -np.pi / 2 - 2 * np.pi * (np.arange(count) + 0.5) / count
    seats = np.column_stack([_STRETCH * np.cos(angles), np.sin(angles)])
    # The graph's smoothest function orders a chain, and the angle between two of them a ring.
    keys = vectors[:, 1], np.arctan2(vectors[:, 2], vectors[:, 1])
    choices = [seats[np.argsort(np.argsort(key, kind="stable"))] for key in keys]
    return min(choices, key=lambda at: np.sum(weights * np.linalg.norm(at[:, None] - at, axis=2)))


def _arc(ends: np.ndarray, radii: np.ndarray, bend: float) -> np.ndarray:
    """From the rim of one circle to that of the other, bowed to the left."""
    along, step = np.linspace(0, 1, 200)[:, None], ends[1] - ends[0]
    left = np.array([-step[1], step[0]]) / np.hypot(*step)
    points = ends[0] + along * step + 4 * bend * along * (1 - along) * left
    clear = (np.linalg.norm(points[:, None] - ends, axis=2) > radii + 0.03).all(axis=1)
    return points[clear if clear.sum() > 2 else slice(95, 105)]


def _arrows(ax: Axes, arcs: list[np.ndarray], strengths: np.ndarray, scale: float) -> Any:
    shafts, heads = [], []
    for arc, strength in zip(arcs, strengths, strict=True):
        length = scale * (0.07 + 0.06 * strength)
        shaft = arc[np.linalg.norm(arc - arc[-1], axis=1) >= 0.9 * length]
        shaft = shaft if len(shaft) else arc[:1]
        back = shaft[-1] - arc[-1]
        side = 0.4 * np.array([-back[1], back[0]])
        shafts.append(np.vstack([shaft[:-1:5], shaft[-1:]]))
        heads.append([arc[-1], arc[-1] + 1.1 * back + side, arc[-1] + 1.1 * back - side])
    greys = [str(round(0.62 - 0.4 * strength, 2)) for strength in strengths]
    widths = scale * (0.6 + 2 * strengths)
    ax.add_collection(PolyCollection(heads, facecolors=greys, linewidths=0))
    return ax.add_collection(LineCollection(shafts, colors=greys, linewidths=widths))


def _label_arrows(ax: Axes, arcs: list[np.ndarray], texts: list[str]) -> None:
    box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}
    for arc, text in zip(arcs, texts, strict=True):
        step = arc[-1] - arc[0]
        place = arc[len(arc) // 2] + 0.1 * np.array([-step[1], step[0]]) / np.hypot(*step)
        slope = np.degrees(np.arctan(step[1] / (step[0] or 1e-9)))
        ax.annotate(text, place, rotation=slope, ha="center", va="center", size="small", bbox=box)


def _key_of_arrows(ax: Axes, shafts: Any, texts: list[str]) -> None:
    """The fastest, a middling and the slowest of the arrows, which come in rising order."""
    widths, greys = shafts.get_linewidth(), shafts.get_color()
    shown = dict.fromkeys([len(texts) - 1, len(texts) // 2, 0])
    keys = [Line2D([], [], lw=widths[i], color=greys[i], label=texts[i]) for i in shown]
    below: parts.Options = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
    ax.legend(handles=keys, ncols=3, frameon=False, **below)


def network(result: Any, ax: Axes | None = None) -> Axes:
    """Circles grow with a state's population, and arrows with the rate of a direct transition.

    The band follows the pathway that carries most of the slowest process.
    """
    parts.require_kinetics(result)
    parts.numbers_of(result, "shown_names")
    summary, places, ax = result.summary, _places(result), parts.axes(ax)
    populations, count = np.array(summary["populations"], float), summary["n_states"]
    sizes = np.where(np.isnan(populations), summary["frame_shares"], populations)
    scale = min(1, (6 / count) ** 0.7)
    radii = scale * (0.13 + 0.17 * np.sqrt(sizes / sizes.max()))
    routes = (summary["slowest_route"] or {}).get("pathways", [])
    path = [state - 1 for state in routes[0]["states"]] if routes and count > 2 else []
    band = scale * 72 * min(ax.bbox.width / 12, ax.bbox.height / 8) / ax.figure.dpi  # in points
    ax.plot(*places[path].T, color=_PATHWAY, lw=band, solid_capstyle="round", zorder=0)

    every = np.array(summary["rates"], float)
    pairs = np.argwhere((np.array(summary["transition_counts"]) > 0) & (every > 0))
    pairs = pairs[np.argsort(every[*pairs.T])]
    rates, arcs = every[*pairs.T], [_arc(places[p], radii[p], 0.15 * scale) for p in pairs]
    if len(pairs):
        strengths = 1 - np.log(rates.max() / rates) / max(np.ptp(np.log(rates)), 2)
        shafts = _arrows(ax, arcs, strengths, scale)
        texts = [f"1 / {readable_time(1 / rate, summary['time_unit'])}" for rate in rates]
        if count <= _MOST_LABELLED_STATES and len(pairs) <= _MOST_LABELS:
            _label_arrows(ax, arcs, texts)
        else:
            _key_of_arrows(ax, shafts, texts)

    colours = [state_colour(state) for state in range(count)]
    where: parts.Options = {"units": "xy", "offsets": places, "offset_transform": ax.transData}
    ax.add_collection(EllipseCollection(2 * radii, 2 * radii, 0, facecolors=colours, **where))
    for state, (place, radius, share) in enumerate(zip(places, radii, populations, strict=True)):
        look: parts.Options = {"ha": "center", "va": "center_baseline"}
        ax.annotate(str(state + 1), place, color="white", fontweight="bold", **look)
        outward = place / [_STRETCH**2, 1]
        outward /= np.hypot(*outward)
        text = f"{100 * share:{'.1f' if share >= 0.01 else '.2g'}}%" if share >= 0 else ""
        away = outward * [2.6, 1.1]  # in font sizes, to the text's middle
        ax.annotate(text, place + radius * outward, away, textcoords="offset fontsize", **look)
    low, high = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(low[0] - 0.8, high[0] + 0.8), ylim=(low[1] - 0.55, high[1] + 0.55), aspect="equal")
    ax.set_axis_off()
    return ax
