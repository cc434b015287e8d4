"""Figures of the Bickley jet."""

import numpy as np
from matplotlib.figure import Figure

from ranndy.plots.canvas import Numbers, function_in_plane, letter, panels, points_in_plane

_FRAME = {"xlim": (0, 20), "ylim": (-3.6, 3.6), "xticks": range(0, 21, 5), "yticks": (-3, 0, 3)}


def flow(numbers: Numbers) -> Figure:
    times, marked = numbers["times"], numbers["marked"]
    figure, axes = panels(len(times), 1, 1.75 * len(times), width=4.8, sharex=True)
    order = np.argsort(marked, kind="stable")
    shades = np.where(marked, np.nan, numbers["start"][:, 0])[order]
    for ax, positions in zip(axes, numbers["positions"], strict=True):
        dots = points_in_plane(ax, positions[order], shades, vmin=-8, vmax=20, plotnonfinite=True)
        dots.set_cmap("Blues")
        dots.set_cmap(dots.get_cmap().with_extremes(bad="#F2C500"))
        ax.set(**_FRAME)
        ax.label_outer()
    letter(axes, [f"$t = {time:g}$" for time in times])
    return figure


def coherent_sets(numbers: Numbers) -> Figure:
    figure, axes = panels(3, 1, 5.25, width=5.3, sharex=True)
    points, values = numbers["points"], numbers["singular_values"]
    for mode in (1, 2):
        function_in_plane(
            axes[mode - 1], points, numbers["functions"][:, mode], rf"$\eta_{mode + 1}$"
        )
    # The largest sets take the last, quiet colours, so that the small ones stand out.
    rank = np.argsort(np.argsort(np.bincount(numbers["labels"])))
    points_in_plane(axes[2], points, [f"C{colour}" for colour in rank[numbers["labels"]]])
    for ax in axes:
        ax.set(**_FRAME)
        ax.label_outer()
    titles = [rf"Singular function, $\sigma_{mode + 1} = {values[mode]:.3f}$" for mode in (1, 2)]
    letter(axes, [*titles, f"{len(values)} coherent sets"])
    return figure
