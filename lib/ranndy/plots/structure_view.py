"""A state's superposed structures."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ranndy.plots import parts
from ranndy.plots.structure_lines import strokes


def structures(result: Any, ax: Axes | None = None, *, state: int = 1) -> Axes:
    """A state's most typical frame over its other typical ones: heavy atoms, or chains' traces."""
    why_not = "A table has no structures. Analyze trajectories to see some."
    numbers = parts.numbers_of(result, "structure_xyz", why_not)
    index = parts.counted_from_one("state", state, result.summary["n_states"])
    ax = parts.axes(ax, (3.6, 3.6))
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title=f"State {state}")
    ax.set_axis_off()
    points = 72 * min(ax.bbox.size) / ax.figure.dpi
    for lines, colour, width, opacity, round_ends in strokes(numbers, index):
        look: parts.Options = {"alpha": opacity, "capstyle": "round" if round_ends else "butt"}
        drawn = LineCollection(list(lines), colors=colour, linewidths=points * width, **look)
        ax.add_collection(drawn, autolim=False)
    return ax
