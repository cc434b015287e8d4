"""Points and functions in a plane."""

from typing import Any

import numpy as np

from ranndy_app.drawing.canvas import colour_bar


def points_in_plane(ax: Any, points: np.ndarray, colours: Any, **options: Any) -> Any:
    size = float(np.clip(30_000 / len(points), 1, 12))
    ax.set(xlabel="$x$", ylabel="$y$", aspect="equal")
    return ax.scatter(*points.T, c=colours, s=size, linewidths=0, rasterized=True, **options)


def function_in_plane(ax: Any, points: np.ndarray, values: np.ndarray, label: str) -> None:
    limit = np.quantile(np.abs(values), 0.995)
    dots = points_in_plane(ax, points, values, cmap="coolwarm", vmin=-limit, vmax=limit)
    colour_bar(ax, dots, label)
