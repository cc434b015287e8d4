"""The page about coherent sets, and its maps."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ranndy_app.drawing.canvas import PAGE_WIDTH, letter, panels, save
from ranndy_app.drawing.colours import paler, state_colour
from ranndy_app.drawing.pages import embedded, write_page
from ranndy_app.drawing.parts import as_text
from ranndy_app.flows.neighbours import seen
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.space import Space
from ranndy_app.units import counted

_MOST_DRAWN = 30_000
_BACKGROUND = "#C9CED3"
_STRAYS = 0.002  # of the particles may lie beyond each side of a map
_WIDE = 0.4  # maps with a smaller height over width go below one another
_HALO = [withStroke(linewidth=2, foreground="white")]


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-").replace("-", "\u2212")


def _on_earth(centre: list[float]) -> str:
    lon, lat = (centre[0] + 180) % 360 - 180, centre[1]
    return f"{abs(lon):.2f}°{'WE'[lon > 0]}, {abs(lat):.2f}°{'SN'[lat > 0]}"


def write_sets_report(summary: dict[str, Any], maps: Figure, folder: Path) -> None:
    """The page, and the maps as PNG and PDF in figures/ beside it."""
    png = folder / "figures" / "sets.png"
    save(maps, png, png.with_suffix(".pdf"))
    on_earth, source = summary["axes"][0] == "lon", summary["provenance"]["input"]
    filters = {
        "counted": counted,
        "rounded": _rounded,
        "percent": "{:.0%}".format,
        "place": _on_earth if on_earth else lambda centre: ", ".join(map(_rounded, centre)),
    }
    write_page(
        folder / "report.html",
        Path(__file__).with_name("sets.html"),
        summary["provenance"],
        filters,
        s=summary,
        source=Path(source).name if source else "Data from Python",
        image=embedded(png),
        colours=[state_colour(index) for index in range(summary["n_sets"])],
    )


def _degrees(value: float, sides: str) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°{sides[int(value > 0)] if value % 180 else ''}"


def _unbroken(space: Space, positions: np.ndarray) -> np.ndarray:
    """A middle for the map, so that its seam lies where the fewest particles are."""
    points = positions[seen(positions)]
    middle = (points.min(axis=0) + points.max(axis=0)).astype(float) / 2
    for axis, period in enumerate(space.periods):
        if period:
            values = np.sort(points[:, axis] % period)
            gaps = np.diff(values, append=values[0] + period)
            if gaps.max() > period / 20:
                middle[axis] = values[gaps.argmax()] + (gaps.max() + period) / 2
            elif np.ptp(points[:, axis]) > period:
                middle[axis] = period / 2
    return middle


def _limits(positions: np.ndarray, in_sets: np.ndarray) -> np.ndarray:
    """(2, axes). With sets, the background is followed only a little beyond where it starts."""

    def box(points: np.ndarray, margin: float) -> np.ndarray:
        ends = np.nanquantile(points.reshape(-1, 2), [_STRAYS, 1 - _STRAYS], axis=0)
        return ends + margin * np.outer([-1, 1], np.ptp(ends, axis=0))

    every = box(positions, 0.02)
    if not in_sets.any():
        return every
    near = box(np.vstack([positions[:, 0], *positions[in_sets]]), 0.12)
    return near.clip(*every)


def _frame(ax: Any, space: Space, limits: np.ndarray, aspect: float) -> None:
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1], aspect=aspect)
    ax.spines[:].set_visible(True)
    for axis, name, sides in zip((ax.xaxis, ax.yaxis), space.names, ("WE", "SN"), strict=False):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10] if space.sphere else None))
        if space.sphere:
            axis.set_major_formatter(lambda value, _, sides=sides: _degrees(value, sides))
        else:
            unit = f" ({space.unit})" if space.unit else ""
            axis.set_label_text(f"{name}{unit}", parse_math=False)
    ax.label_outer()


def _draw_path(ax: Any, space: Space, path: np.ndarray, colour: str) -> None:
    """Cut where it crosses a seam."""
    halves = [period / 2 if period else np.inf for period in space.periods]
    cuts = 1 + np.flatnonzero((np.abs(np.diff(path, axis=0)) > halves).any(axis=1))
    ax.plot(*np.insert(path, cuts, np.nan, axis=0).T[:2], color=colour, linewidth=0.9)
    ax.plot(*path[0, :2], "o", color=colour, markerfacecolor="white", markersize=3)


def set_maps(tracks: Tracks, labels: np.ndarray, paths: np.ndarray, times: np.ndarray) -> Figure:
    """The particles at three `times`, given by number, and the `paths` of the sets' centres.

    A volume is seen along its third axis.
    """
    space, drawn = tracks.space, np.arange(len(labels))
    if len(drawn) > _MOST_DRAWN:
        drawn = np.random.default_rng(0).choice(drawn, _MOST_DRAWN, replace=False)
    drawn = drawn[np.argsort(labels[drawn] > 0, kind="stable")]
    positions = tracks.positions[np.ix_(drawn, times)]
    middle = _unbroken(space, positions)
    positions, paths = space.wrap(positions, middle), space.wrap(paths, middle)
    limits = _limits(positions[..., :2], labels[drawn] > 0)
    aspect = 1 / np.cos(np.radians(limits[:, 1].mean())) if space.sphere else 1.0
    width, height = np.ptp(limits, axis=0)
    shape = float(np.clip(aspect * height / width, 0.15, 1.5))
    count = len(times) + bool(len(paths))
    columns = 2 if count == 4 and shape < 1.1 else count
    columns = 1 if shape < _WIDE and count < 4 else columns
    rows, page = -(-count // columns), PAGE_WIDTH if columns > 1 else 0.7 * PAGE_WIDTH
    panel = (page - 0.5) / columns - 0.1
    figure, axes = panels(
        rows, columns, rows * (shape * panel + 0.3) + 0.35, page, sharex=True, sharey=True
    )
    colours = np.array([_BACKGROUND, *map(state_colour, range(len(paths)))])
    size = float(np.clip(1600 * shape * panel**2 / len(drawn), 0.5, 8))
    for ax, points in zip(axes, positions.swapaxes(0, 1), strict=False):
        ax.scatter(*points.T[:2], c=colours[labels[drawn]], s=size, linewidths=0, rasterized=True)
    if len(paths):
        pale = np.array(["#EEF0F2", *(paler(colour, 0.7) for colour in colours[1:])])
        start = positions[:, 0].T[:2]
        axes[-1].scatter(*start, c=pale[labels[drawn]], s=size, linewidths=0, rasterized=True)
    look = {"ha": "center", "va": "center", "size": 7, "weight": "bold", "path_effects": _HALO}
    for number, path in enumerate(paths, start=1):
        _draw_path(axes[-1], space, path[times[0] : times[-1] + 1], colours[number])
        for ax, centre in zip(axes, path[[*times, times[-1]]], strict=True):
            if np.isfinite(centre).all():
                ax.text(*centre[:2], str(number), clip_on=True, **look)
    for ax in axes:
        _frame(ax, space, limits, shape * width / height)
    named = "{}" if tracks.clock.unit else "Time {}"
    titles = [named.format(tracks.clock.text(tracks.times[time])) for time in times]
    letter(axes, [as_text(title) for title in (*titles, "Paths of the centres")])
    return figure
