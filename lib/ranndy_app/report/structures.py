"""A state's superposed structures as strokes in a plane, for a page and for matplotlib alike."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ranndy_app.drawing import parts
from ranndy_app.drawing.colours import CARBON, ELEMENTS, paler, state_colour

_MOST_FAINT_LINES = 2500  # in one picture
_WIDEST, _THINNEST = 0.032, 0.006  # of the picture's width


class Stroke(NamedTuple):
    lines: np.ndarray
    """(lines, 2, 2), within the unit square."""
    colour: str
    width: float
    opacity: float = 1
    round_ends: bool = True


def strokes(numbers: dict[str, Any], state: int) -> list[Stroke]:
    """From back to front: all frames faintly, then the most typical. All states have one scale."""
    every, bonds = numbers["structure_xyz"].astype(float), numbers["structure_bonds"]
    owners, elements = numbers["structure_states"], numbers["structure_elements"]
    span = max(np.ptp(every[owners == own, :, :2], axis=(0, 1)).max() for own in np.unique(owners))
    xyz = every[owners == state]
    xyz = 0.5 + 0.92 * (xyz - (xyz.min(axis=(0, 1)) + xyz.max(axis=(0, 1))) / 2) / (span or 1)
    lines, colour = xyz[:, bonds], state_colour(state)
    lengths = np.linalg.norm(lines[0, :, 0] - lines[0, :, 1], axis=1)
    width = float(np.clip(0.25 * np.median(lengths), _THINNEST, _WIDEST))
    others = lines[1 : 1 + _MOST_FAINT_LINES // len(bonds)]
    found = [Stroke(own[..., :2], colour, 0.4 * width, 0.3) for own in others]
    for index in np.argsort(lines[0, :, :, 2].sum(axis=1)):
        line, ends = lines[0, index, :, :2], elements[bonds[index]]
        middle = line.mean(axis=0)
        # A pale rim shows which of two crossing lines is in front.
        found.append(
            Stroke((middle + 0.5 * (line - middle))[None], "#ffffff", 1.6 * width, 1, False)
        )
        if not all(ends):  # a chain's trace darkens towards its end
            shade = paler(colour, 0.6 * (1 - bonds[index, 0] / len(elements)))
            found.append(Stroke(line[None], shade, width))
            continue
        for end in np.argsort(lines[0, index, :, 2]):
            half = np.array([[line[end], middle]])
            found.append(Stroke(half, ELEMENTS.get(ends[end], CARBON), width))
    return found


def structures(result: Any, ax: Axes | None = None, *, state: int = 1) -> Axes:
    """A state's most typical frame over its other typical ones: heavy atoms, or chains' traces.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    state : counted from 1.
    """
    why_not = "A table has no structures. Analyze trajectories to see some."
    numbers = parts.numbers_of(result, "structure_xyz", why_not)
    index = parts.counted_from_one("state", state, result.summary["n_states"])
    ax = parts.axes(ax, (3.6, 3.6))
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title=f"State {state}")
    ax.set_axis_off()
    points = 72 * min(ax.bbox.size) / ax.figure.dpi
    for lines, colour, width, opacity, round_ends in strokes(numbers, index):
        look: parts.Keywords = {"alpha": opacity, "capstyle": "round" if round_ends else "butt"}
        drawn = LineCollection(list(lines), colors=colour, linewidths=points * width, **look)
        ax.add_collection(drawn, autolim=False)
    return ax
