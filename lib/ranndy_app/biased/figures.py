"""Free energy along the user's own quantities, and the overlap of umbrella windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from ranndy.errors import InputError
from ranndy_app.drawing import parts
from ranndy_app.drawing.canvas import colour_bar

LINE, WEAK = "#0072b2", "#d55e00"
_ENERGY = "Free energy (kT)"


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def draw_free_energy(
    ax: Axes,
    names: Sequence[str],
    edges: Sequence[np.ndarray],
    energies: np.ndarray,
    intervals: np.ndarray,
    *,
    label: str = _ENERGY,
) -> Axes:
    """A line on its band for one quantity, and contours for two."""
    ax.set(xlabel=parts.as_text(names[0]), xlim=edges[0][[0, -1]])
    if len(edges) == 1:
        ax.fill_between(_centres(edges[0]), *intervals.T, color=LINE, alpha=0.25, lw=0)
        ax.plot(_centres(edges[0]), energies, "o-", color=LINE, ms=2, lw=1.2)
        top = max(np.nanmax(energies), 0.5)
        ax.set(ylabel=label, ylim=(-0.03 * top, 1.15 * top))
        return ax
    levels = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, max(np.nanmax(energies), 0.5))
    # The outer bins reach to their edges. Nothing is smoothed, since the bins are the user's.
    grids = [np.r_[own[0], _centres(own), own[-1]] for own in edges]
    heights = np.pad(energies, 1, mode="edge").T
    filled = ax.contourf(*grids, heights, levels, cmap="YlGnBu_r")
    ax.contour(*grids, heights, levels[1:], colors="0.15", linewidths=0.25, alpha=0.6)
    colour_bar(ax, filled, label)
    ax.set(ylabel=parts.as_text(names[1]), ylim=edges[1][[0, -1]])
    return ax


def profile(result: Any, ax: Axes | None = None, *, variable: int | None = None) -> Axes:
    """The free energy of a biased run over its biased variables, or along one of them.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    variable : one of the biased variables, counted from 1.
    """
    numbers = parts.numbers_of(result, "profiles", "Only a biased run has biased variables.")
    names, edges = numbers["profile_names"], numbers["profile_edges"]
    if variable is None and len(names) == 2:
        surface = numbers["profile_surface"], numbers["profile_surface_intervals"]
        return draw_free_energy(parts.axes(ax), names, edges, *surface)
    k = parts.counted_from_one("variable", variable or 1, len(names))
    line = numbers["profiles"][k], numbers["profile_intervals"][k]
    return draw_free_energy(parts.axes(ax), [names[k]], [edges[k]], *line)


def overlap(result: Any, ax: Axes | None = None) -> Axes:
    """How much neighbouring umbrella windows share, between their centres.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    """
    windows = (result.summary.get("bias") or {}).get("windows")
    if not windows:
        raise InputError("Only umbrella windows have an overlap. Analyze them with `windows`.")
    ax, names, edges = parts.axes(ax), *map(result.numbers.get, ("profile_names", "profile_edges"))
    periods, least = np.array(windows["periods"]), windows["least_overlap"]
    whole = np.where(periods > 0, periods, 1)
    centres = np.array(windows["centres"])
    centres -= periods * np.floor((centres - edges[:, 0]) / whole)
    first, second = centres[np.array(windows["neighbours"]).T - 1]
    second = second - periods * np.rint((second - first) / whole)
    shares = np.maximum(windows["overlaps"], least / 10)
    ax.set_xlabel(parts.as_text(names[0]))
    if len(names) == 1:
        ax.set(yscale="log", ylim=(least / 15, 1.3), ylabel="Overlap", xlim=edges[0][[0, -1]])
        for turn in {-periods[0], 0, periods[0]}:
            ends = first[:, 0] + turn, second[:, 0] + turn
            ax.hlines(shares, *ends, np.where(shares < least, WEAK, LINE).tolist(), lw=2)
        ax.axhline(least, color="0.4", lw=0.7, ls="--")
        ax.plot(centres[:, 0], np.full(len(centres), least / 15), "|", color="0.2", ms=10)
        return ax
    links = LineCollection(list(np.stack([first, second], 1)), array=shares, lw=2, cmap="Blues")
    links.set_norm(LogNorm(least, 1))
    links.set_cmap(links.get_cmap().with_extremes(under=WEAK))
    ax.add_collection(links)
    ax.plot(*centres.T, "o", color="0.2", ms=2.5)
    colour_bar(ax, links, "Overlap", extend="min")
    ax.set_ylabel(parts.as_text(names[1]))
    return ax
