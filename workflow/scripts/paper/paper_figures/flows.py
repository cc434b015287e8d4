"""Figures of the Bickley jet."""

import numpy as np
from matplotlib.figure import Figure

from paper_figures.planes import function_in_plane, points_in_plane
from ranndy_app.drawing.canvas import Numbers, letter, panels

_FRAME = {"xlim": (0, 20), "ylim": (-3.6, 3.6), "xticks": range(0, 21, 5), "yticks": (-3, 0, 3)}
_DISCS = (("Starts in a vortex", "#F2C500"), ("Starts between two", "#B2182B"))


def flow(numbers: Numbers) -> Figure:
    times = numbers["times"]
    reach = 1.02 * np.abs(numbers["positions"][..., 1]).max()
    figure, axes = panels(len(times), 1, 2 * len(times) + 0.25, width=4.8, sharex=True)
    for snapshot, ax in enumerate(axes):
        shading = {"cmap": "Blues", "vmin": -8, "vmax": 30}
        points_in_plane(ax, numbers["positions"][snapshot], numbers["start"][:, 0], **shading)
        for disc, (label, colour) in zip(numbers["discs"], _DISCS, strict=True):
            ax.scatter(*disc[snapshot].T, s=2.5, c=colour, linewidths=0, label=label)
        ax.set(**_FRAME | {"ylim": (-reach, reach)})
        ax.label_outer()
    keys = axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2, markerscale=4)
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
    kept = f"{numbers['kept'].min():.0%} to {numbers['kept'].max():.0%}"
    letter(axes, [*titles, f"{len(values)} sets, which keep {kept} of their particles"])
    return figure
