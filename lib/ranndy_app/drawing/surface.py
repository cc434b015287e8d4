"""A histogram's free energy as a smooth curve, or a contoured surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ranndy_app.drawing.canvas import colour_bar

_NARROWEST, _WIDEST = 0.7, 2.5  # of a kernel, in bins
_FRAMES_PER_KERNEL = 60
_MARGIN, _POINTS_PER_BIN = 7, 3
_FEWEST_FRAMES = 0.3  # per bin. Where there are fewer, nothing is drawn.
_HIGHEST = 12  # kT. A biased run reaches far higher, which would flatten the wells.


class Surface(NamedTuple):
    grids: list[np.ndarray]
    energy: np.ndarray
    """In kT above its lowest point."""
    highest: float
    """The free energy of the emptiest region that is drawn."""
    frames: np.ndarray
    """Per bin, counting at least one in each that is filled, however light it is."""


def smoothed(edges: Sequence[np.ndarray], energy: np.ndarray, frames: float | None) -> Surface:
    """Each bin becomes a Gaussian, wider where frames are sparse (Abramson 1982).

    The `edges` are evenly spaced. Without a number of `frames`, the emptiest bin holds one.
    """
    from scipy.ndimage import gaussian_filter

    density = np.nan_to_num(np.exp(-energy))
    filled, lightest = np.nonzero(density), density[density > 0].min()
    counts = density * (frames / density.sum() if frames else 1 / lightest)
    nearby = gaussian_filter(counts, 1.0, mode="constant")[filled]
    widths = (_FRAMES_PER_KERNEL / nearby) ** (1 / energy.ndim) / np.sqrt(2 * np.pi)
    widths = np.clip(widths, _NARROWEST, _WIDEST)[:, None]
    grids, kernels = [], []
    for own, bins in zip(edges, filled, strict=True):
        # A curve would only fall off beyond the data, and a surface's contours close there.
        margin = _MARGIN if energy.ndim > 1 else -0.5
        places = np.linspace(-margin, len(own) - 1 + margin, _POINTS_PER_BIN * len(own))
        grids.append(own[0] + places * (own[1] - own[0]))
        apart = (places - bins[:, None] - 0.5) / widths
        kernels.append(np.exp(-(apart**2) / 2) / (np.sqrt(2 * np.pi) * widths))

    def spread(values: np.ndarray) -> np.ndarray:
        weighted = kernels[0].T * values
        return np.maximum(weighted @ kernels[1] if kernels[1:] else weighted.sum(axis=1), 1e-300)

    smooth, support = spread(counts[filled]), spread(np.maximum(counts[filled], 1))
    highest = np.log(smooth.max() / (_FEWEST_FRAMES * min(counts[filled].min(), 1)))
    return Surface(grids, np.log(smooth.max() / smooth), np.clip(highest, 1, _HIGHEST), support)


def draw_surface(ax: Axes, surface: Surface, label: str) -> None:
    grids, energy, highest, frames = surface
    if len(grids) == 1:
        ax.plot(grids[0], np.where(energy <= highest, energy, np.nan), color="0.15")
        ax.set_ylabel(label)
        ax.margins(y=0.15)
        return
    levels = np.asarray(MaxNLocator(13, steps=[1, 2.5, 5, 10]).tick_values(0, highest))
    levels = levels[levels <= highest]
    filled = ax.contourf(*grids, energy.T, levels, cmap="YlGnBu_r")
    lines = ax.contour(*grids, energy.T, levels[1:], colors="0.15", linewidths=0.25, alpha=0.6)
    # A kernel's tail would go on to the high levels of a biased run, where no frame is.
    visited = ax.contourf(*grids, frames.T, [least := _FEWEST_FRAMES / 4, 2 * frames.max()])
    visited.remove()
    for contours in (filled, lines):
        contours.set_clip_path(visited.get_paths()[0], ax.transData)
    colour_bar(ax, filled, label, ticks=levels[::2])
    drawn = np.nonzero((energy <= levels[-1]) & (frames >= least))
    ends = np.array([grid[[own.min(), own.max()]] for grid, own in zip(grids, drawn, strict=True)])
    x, y = ends + 0.08 * np.ptp(ends, axis=1, keepdims=True) * [-1, 1]
    ax.set(xlim=x, ylim=y)
