"""The slow modes along time, and the free energy over them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ranndy.errors import InputError
from ranndy.plots import parts
from ranndy.plots.canvas import colour_bar

_BADGE_POINTS = 13  # from a state's centre, which the badge must not hide

_HIGHEST_FREE_ENERGY = 15  # kT. A biased run reaches far higher, which would flatten the wells.


def modes(result: Any, ax: Axes | None = None, *, mode: int = 1, legend: bool = True) -> Axes:
    """One mode along time, coloured by state, on its 95% band."""
    numbers = parts.numbers_of(result, "trace")
    column = parts.counted_from_one("mode", mode, numbers["trace"].shape[1] - 1) + 1
    ax, values = parts.axes(ax, (7, 2.4)), numbers["trace"][:, column]
    times = parts.along_time(ax, result, values)
    bands = np.column_stack([numbers["trace_bands"][:, column], np.full(len(times), np.nan)])
    ax.plot(times.repeat(3), bands.ravel(), color="0.87", lw=0.5, zorder=-2)
    margin = 0.15 * np.ptp(values) or 1
    ax.set(ylabel=f"Mode {mode}", ylim=(values.min() - margin, values.max() + margin))
    if legend:
        parts.legend(ax, parts.state_keys(result.summary["n_states"]))
    return ax


def _mark_states(ax: Axes, result: Any, edges: np.ndarray, energy: np.ndarray) -> None:
    labels, count = result.numbers["trace_states"], result.summary["n_states"]
    for state in np.unique(labels) if count > 1 else ():
        centre = np.median(result.numbers["trace"][labels == state, 1 : 1 + len(edges)], axis=0)
        if len(edges) == 1:
            seen = np.isfinite(energy)
            height = np.interp(centre[0], ((edges[0][1:] + edges[0][:-1]) / 2)[seen], energy[seen])
            parts.state_badge(ax, state, (centre[0], height), (0, -_BADGE_POINTS))
            continue
        outward = (centre - edges.mean(axis=1)) / np.ptp(edges, axis=1) + [0, 1e-9]
        ax.plot(*centre, "o", ms=3, mfc="white", mec="black", mew=0.5)
        parts.state_badge(ax, state, centre, _BADGE_POINTS * outward / np.hypot(*outward))


def free_energy(result: Any, ax: Axes | None = None) -> Axes:
    """The free energy over the slowest modes. It also takes a `kinetics.free_energy_surface`."""
    if hasattr(result, "energy"):
        edges, energy = np.array(result.edges), result.energy
    else:
        numbers = parts.numbers_of(result, "free_energy")
        edges, energy = numbers["free_energy_edges"], numbers["free_energy"]
    if len(edges) > 2:
        raise InputError(f"The surface is over {len(edges)} modes. Give one over one or two.")
    ax, marked = parts.axes(ax), hasattr(result, "numbers")
    names = ("Mode 1", "Mode 2") if marked else ("First mode", "Second mode")
    if len(edges) == 1:
        ax.plot((edges[0][1:] + edges[0][:-1]) / 2, energy, ".-", color="0.2")
        ax.set(xlabel=names[0], ylabel="Free energy (kT)")
        ax.margins(y=0.15)
    else:
        extent = (*edges[0][[0, -1]], *edges[1][[0, -1]])
        look: parts.Options = {
            "origin": "lower",
            "aspect": "auto",
            "interpolation": "none",
            "cmap": "viridis",
            "vmax": min(np.nanmax(energy), _HIGHEST_FREE_ENERGY),
        }
        colour_bar(ax, ax.imshow(energy.T, extent=extent, **look), "Free energy (kT)")
        x, y = edges[:, [0, -1]] + 0.12 * np.ptp(edges, axis=1, keepdims=True) * [-1, 1]
        ax.set(xlabel=names[0], ylabel=names[1], xlim=x, ylim=y)
    if marked:
        _mark_states(ax, result, edges, energy)
    return ax
