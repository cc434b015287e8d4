"""Figures of folding proteins."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ranndy_app.drawing.canvas import Numbers, colour_bar, letter, panels


def mark_runs(ax: Any, starts: np.ndarray) -> None:
    for start in starts[1:] if len(starts) <= 50 else ():
        ax.axvline(start, color="0.5", linewidth=0.5, linestyle=":")


def _backbones(ax: Any, chains: np.ndarray, reach: float) -> None:
    """Smooth traces in the plane of their longest axes, with nearer segments on top."""
    chains = chains - chains.mean(axis=(0, 1))
    chains = chains @ np.linalg.svd(chains.reshape(-1, 3), full_matrices=False)[2].T
    count = chains.shape[1]
    curves = CubicSpline(np.arange(count), chains, axis=1)(np.linspace(0, count - 1, 10 * count))
    segments = np.stack([curves[:, :-1], curves[:, 1:]], axis=2).reshape(-1, 2, 3)
    along = np.tile(np.linspace(0.05, 0.95, 10 * count - 1), len(chains))
    order = np.argsort(segments[:, 0, 2])
    colours = matplotlib.colormaps["turbo"](along[order])
    ax.add_collection(
        LineCollection(list(segments[order, :, :2]), colors=colours, lw=0.9, capstyle="round")
    )
    ax.plot([-reach, 1 - reach], [-0.72 * reach] * 2, "k")
    ax.text(0.5 - reach, -0.7 * reach, "1 nm", ha="center", va="bottom")
    ax.set(xlim=(-reach, reach), ylim=(-0.75 * reach, 0.75 * reach))
    ax.set_aspect("equal", adjustable="datalim")
    ax.axis("off")


def folding_states(numbers: Numbers) -> Figure:
    figure, axes = panels(2, 2, 5.4, width=6.4, height_ratios=(0.9, 1))
    count = len(numbers["residues"])
    shades = matplotlib.colormaps["Blues"].with_extremes(bad="0.88")
    for k, name in enumerate(("folded", "unfolded")):
        _backbones(axes[k], numbers[name], 1.05 * np.linalg.norm(numbers[name], axis=2).max())
        extent = (0.5, count + 0.5) * 2
        image = axes[2 + k].imshow(
            numbers["maps"][k], shades, vmin=0, vmax=1, origin="lower", extent=extent
        )
        axes[2 + k].set(xlabel="Residue", ylabel="Residue")
    colour_bar(axes[3], image, f"Share of frames within {numbers['cutoff']:g} nm")
    letter(axes, ["Folded", "Unfolded", "Contacts when folded", "Contacts when unfolded"])
    return figure


def _time_axis(axes: Any, numbers: Numbers) -> np.ndarray:
    times = numbers["times"]
    for ax in axes:
        mark_runs(ax, times[numbers["run_starts"]])
    axes[-1].set_xlabel(str(numbers["time_label"]))
    axes[-1].set_xlim(0, times[-1])
    return times


def _by_state(ax: Any, times: np.ndarray, values: np.ndarray, folded: np.ndarray) -> None:
    for name, inside in (("Folded", folded), ("Unfolded", ~folded)):
        ax.plot(times[inside], values[inside], ".", ms=1.2, mew=0, rasterized=True, label=name)


def _state_legend(figure: Figure, ax: Any) -> None:
    keys = ax.get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2, markerscale=6)


def folding_trace(numbers: Numbers) -> Figure:
    known = "native_fraction" in numbers
    figure, axes = panels(2 + known, 1, 1.3 * (2 + known) + 0.6, sharex=True)
    times = _time_axis(axes, numbers)
    for ax, method in zip(axes, (0, 2), strict=False):
        _by_state(ax, times, numbers["functions"][method], numbers["folded"][method])
        ax.set_ylabel(r"$\varphi_2$")
    if known:
        _by_state(axes[2], times, numbers["native_fraction"], numbers["folded"][0])
        axes[2].set_ylabel("$Q$")
    _state_legend(figure, axes[0])
    letter(
        axes,
        ["RaNNDy", "VAMPnet", "Native contacts, coloured by RaNNDy's state"],
        numbers["letters"],
    )
    return figure


def folding_spread(numbers: Numbers) -> Figure:
    figure, axes = panels(2, 1, 3.2, sharex=True)
    times = _time_axis(axes, numbers)
    for ax, name, label in zip(axes, ("mean", "spread"), (r"$\varphi_2$", "S.d."), strict=True):
        _by_state(ax, times, numbers[name], numbers["folded"])
        ax.set_ylabel(label)
    axes[1].set_ylim(bottom=0)
    _state_legend(figure, axes[0])
    letter(axes, ["Mean of the ensemble", "Spread over its random networks"], numbers["letters"])
    return figure
