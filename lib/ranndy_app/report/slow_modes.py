"""The slow modes along time, and the free energy over them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

from ranndy.errors import InputError
from ranndy_app.drawing import parts
from ranndy_app.drawing.surface import Surface, draw_surface, smoothed
from ranndy_app.report.answers import AS_SAMPLED

_WIDEST_BAND = 0.5  # of the mode's range. A wider one would fill the panel, and is put in words.
_CANDIDATES = 200  # frames of a state, among which its mark is placed
_PEAK_WIDTH = 0.015  # of the surface


def modes(result: Any, ax: Axes | None = None, *, mode: int = 1, legend: bool = True) -> Axes:
    """One mode along time, coloured by state, on its 95% band.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    mode : counted from 1.
    legend : whether to draw the key.
    """
    numbers = parts.numbers_of(result, "trace")
    column = parts.counted_from_one("mode", mode, numbers["trace"].shape[1] - 1) + 1
    ax, values = parts.axes(ax, (7, 2.4)), numbers["trace"][:, column]
    times, bands = parts.along_time(ax, result, values), numbers["trace_bands"][:, column]
    if (width := np.median(np.ptp(bands, axis=1))) > _WIDEST_BAND * np.ptp(values):
        note = f"95% band: typically \N{PLUS-MINUS SIGN}{width / 2:.2g}"
        ax.text(1, 1, note, transform=ax.transAxes, ha="right", va="top", size="small", c="0.35")
    else:
        bands = np.column_stack([bands, np.full(len(times), np.nan)])
        ax.plot(times.repeat(3), bands.ravel(), color="0.9", lw=0.5, zorder=-2)
    margin = 0.15 * np.ptp(values) or 1
    ax.set(ylabel=f"Mode {mode}", ylim=(values.min() - margin, values.max() + margin))
    if legend:
        parts.legend(ax, parts.state_keys(result.summary["n_states"]))
    return ax


def _peak(points: np.ndarray, own: np.ndarray, surface: Surface) -> np.ndarray:
    """A low place that the state has mostly to itself. Its median can lie between two wells."""
    tried, width = points[own][:: -(-own.sum() // _CANDIDATES)], np.ptp(surface.grids, axis=1)
    near = np.exp(-cdist(tried / width, points / width, "sqeuclidean") / (2 * _PEAK_WIDTH**2))
    cells = [np.searchsorted(g[:-1], at) for g, at in zip(surface.grids, tried.T, strict=True)]
    return tried[np.argmin(surface.energy[*cells] - 3 * np.log(near @ own / near.sum(axis=1)))]


def _mark_states(ax: Axes, numbers: dict[str, Any], surface: Surface) -> None:
    (grids, energy, highest, _), labels = surface, numbers["trace_states"]
    states, points = np.unique(labels[labels >= 0]), numbers["trace"][:, 1 : 1 + len(grids)]
    places = np.array([_peak(points, labels == state, surface) for state in states])
    if len(grids) == 1:
        places = np.column_stack([places, np.interp(places, grids[0], np.minimum(energy, highest))])
        covered = np.column_stack([grids[0], energy])[energy <= highest]
    else:
        covered = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)[energy <= highest / 2]
    parts.state_badges(ax, states, places, covered)


def free_energy(result: Any, ax: Axes | None = None) -> Axes:
    """The free energy over the slowest modes, smoothed over about a bin of its histogram.

    It also takes a `kinetics.free_energy_surface`.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    """
    if hasattr(result, "energy"):
        edges, energy, frames = result.edges, result.energy, None
    else:
        numbers, summary = parts.numbers_of(result, "free_energy"), result.summary
        edges, energy = numbers["free_energy_edges"], numbers["free_energy"]
        frames = (summary.get("bias") or {}).get("effective_frames", summary["n_frames"])
    if len(edges) > 2:
        raise InputError(f"The surface is over {len(edges)} modes. Give one over one or two.")
    ax, surface = parts.axes(ax), smoothed(edges, energy, frames)
    names = ("Mode 1", "Mode 2") if frames else ("First mode", "Second mode")
    ax.set(xlabel=names[0], ylabel=names[1])
    as_sampled = frames and summary["free_energies"][0] is None
    draw_surface(ax, surface, "\N{MINUS SIGN}ln density" if as_sampled else "Free energy (kT)")
    if as_sampled:
        ax.set_title(AS_SAMPLED, size="medium")
    if frames and result.summary["n_states"] > 1:
        _mark_states(ax, result.numbers, surface)
    return ax
