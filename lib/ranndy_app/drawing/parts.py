"""What the plots of a result share: finding its numbers, their axes, error bars and labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from ranndy.errors import InputError
from ranndy_app.drawing.canvas import Numbers
from ranndy_app.drawing.colours import state_colour
from ranndy_app.units import display_unit

Keywords = dict[str, Any]
_MOST_RUN_MARKS = 50
_DIRECTIONS, _RINGS = 24, (1, 1.5, 2, 2.7, 3.5, 4.5, 6)  # in which a label seeks room


class Drawable(NamedTuple):
    """All that the plots use of a result."""

    summary: Numbers
    numbers: Numbers


def numbers_of(result: Any, needed: str, why_not: str = "") -> Numbers:
    """`why_not` says why a result of this release may lack the `needed` numbers."""
    if not hasattr(result, "numbers"):
        raise InputError(
            f"A {type(result).__name__} cannot be drawn here. Give a result of ranndy.analyze or "
            "ranndy.load."
        )
    if needed in result.numbers:
        return result.numbers
    if "shown_names" in result.numbers:
        raise InputError(why_not)
    raise InputError(
        "A result of an earlier release lacks this plot's numbers. Run the analysis again."
    )


def require_kinetics(result: Any) -> None:
    if bias := getattr(result, "summary", {}).get("bias"):
        raise InputError(f"A biased run has no kinetics to draw. {bias['why_no_rates']}")


def counted_from_one(name: str, number: Any, count: int) -> int:
    """The index of a state or mode."""
    if number not in range(1, count + 1):
        raise InputError(f"{name} is {number!r}. Choose among 1 to {count}.")
    return int(number) - 1


def axes(ax: Axes | None, size: tuple[float, float] = (5.5, 3.6)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # its figures are the ones that a notebook shows

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def time_unit(times: np.ndarray, unit: str) -> tuple[float, str]:
    return display_unit(float(np.max(times)), unit)


def state_keys(count: int) -> list[Line2D]:
    return [
        Line2D([], [], color=state_colour(state), marker="o", ls="", label=f"State {state + 1}")
        for state in range(count)
    ]


def legend(ax: Axes, keys: Sequence[Any]) -> None:
    """Beside the axes, where it hides nothing."""
    place: Keywords = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    ax.legend(handles=keys, ncols=1 + len(keys) // 15, handletextpad=0.4, **place)


def along_time(ax: Axes, result: Any, values: np.ndarray) -> np.ndarray:
    """Draw a value of each frame of the trace, coloured by state, and give the frames' times."""
    numbers, count = result.numbers, result.summary["n_states"]
    size, unit = time_unit(numbers["trace_times"], result.summary["time_unit"])
    times, starts = numbers["trace_times"] / size, numbers["run_starts"][1:] / size
    dot = np.clip(90 / len(times) ** 0.5, 1.4, 3.5)
    for state in range(count):
        own = numbers["trace_states"] == state
        ax.plot(times[own], values[own], "o", ms=dot, mew=0, color=state_colour(state), zorder=-1)
    ax.set_rasterization_zorder(0)
    if 0 < len(starts) <= _MOST_RUN_MARKS:
        ax.vlines(starts, 0, 1, "0.5", ":", lw=0.5, transform=ax.get_xaxis_transform())
    ax.set_xlabel(f"Time ({unit}){', one run after another' * bool(len(starts))}")
    ax.set_xlim(0, times[-1])
    return times


def log_axis(ax: Axes, name: str, low: float, high: float) -> None:
    """The axis "x" or "y", with plain numbers, and enough of them however short the span."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = np.outer(
        decades, [1, 2, 5] if high < (600 if name == "y" else 150) * low else [1]
    ).ravel()
    if high < 8 * low:
        ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    ticks, axis = ticks[(ticks >= low) & (ticks <= high)], ax.xaxis if name == "x" else ax.yaxis
    ax.set(**{f"{name}scale": "log"})
    axis.set_ticks(ticks, [f"{tick:,.6g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())
    ax.set(**{f"{name}lim": (low, high)})


def as_text(name: Any) -> str:
    """A user's name, in which matplotlib must not see mathematics."""
    return str(name).replace("$", r"\$")


def error_bars(value: np.ndarray, interval: np.ndarray) -> np.ndarray:
    return np.abs(np.reshape(interval, (-1, 2)).T - value)


def side_by_side(count: int) -> np.ndarray:
    """Shifts within -1/2 to 1/2, so that the bars of several series do not hide each other."""
    return (np.arange(count) - (count - 1) / 2) / max(count, 6)


def bars(ax: Axes, x: np.ndarray, intervals: np.ndarray, colour: str, among: int = 1) -> None:
    """Bars rather than bands, since a single wide interval would colour the whole panel.

    They pale as they stand `among` more series.
    """
    ax.vlines(
        x, *np.clip(intervals, -1e30, 1e30).T, color=colour, lw=0.7, alpha=min(0.65, 3 / among)
    )


def in_points(ax: Axes, places: np.ndarray) -> np.ndarray:
    """From the lower left corner of axes whose limits are set."""
    ax.apply_aspect()
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    return (places - limits[:, 0]) / np.diff(limits)[:, 0] * ax.bbox.size * 72 / ax.figure.dpi


def label_offsets(
    ax: Axes, places: np.ndarray, clear: np.ndarray, half: np.ndarray, covered: np.ndarray
) -> np.ndarray:
    """For each place, where its label hides no other label or place, and few `covered` points.

    A label reaches `half` its width and height from its middle, and keeps `clear` of each place.
    These and the offsets are in points.
    """
    places, covered = in_points(ax, places), in_points(ax, covered[:: 1 + len(covered) // 1000])
    angles = 2 * np.pi * (np.arange(_DIRECTIONS) / _DIRECTIONS + 1 / 4)
    ways, taken = np.column_stack([np.cos(angles), np.sin(angles)]), np.empty((0, 2))
    panel = np.multiply(ax.bbox.size, 72 / ax.figure.dpi)
    for place, own in zip(places, clear, strict=True):
        tried = place + np.concatenate([ring * ways * (own + 1.2 * half) for ring in _RINGS])
        gaps = np.linalg.norm(np.maximum(np.abs(tried[:, None] - places) - half, 0), axis=2)
        clashes = (np.abs(tried[:, None] - taken) < 2.1 * half).all(axis=2).sum(axis=1)
        clashes += (gaps < 0.9 * clear).sum(axis=1)
        clashes += ((tried < half) | (tried > panel - half)).any(axis=1)
        hidden = (np.abs(tried[:, None] - covered) < 1.2 * half).all(axis=2).sum(axis=1)
        costs = 10 * clashes + np.repeat(_RINGS, _DIRECTIONS) + 2 * hidden / max(hidden.max(), 1)
        outward = (tried - place) @ ((place - places.mean(axis=0)) / panel**2)
        taken = np.vstack([taken, tried[np.argmin(costs - 0.1 * outward)]])
    return taken - places


def state_badge(ax: Axes, state: int, place: Any, offset: tuple[float, float] = (0, 0)) -> None:
    """The state's number in a circle, `offset` points from the `place`."""
    box = {"boxstyle": "circle,pad=0.22", "fc": "white", "ec": state_colour(state), "lw": 1.2}
    centred: Keywords = {"ha": "center", "va": "center_baseline", "fontsize": "small", "bbox": box}
    ax.annotate(str(state + 1), place, offset, textcoords="offset points", zorder=5, **centred)


def state_badges(ax: Axes, states: np.ndarray, places: np.ndarray, covered: np.ndarray) -> None:
    """A dot at each state's place, tied to its number in a circle nearby."""
    size = FontProperties(size="small").get_size_in_points()
    half = np.full(2, size * (0.95 if states.max() >= 9 else 0.8))
    offsets = label_offsets(ax, places, np.full(len(places), 5), half, covered)
    line = {"arrowstyle": "-", "lw": 0.5, "color": "0.1", "shrinkA": 0, "shrinkB": 1.5}
    for state, place, offset in zip(states, places, offsets, strict=True):
        ax.annotate("", place, offset, textcoords="offset points", arrowprops=line, zorder=3)
        state_badge(ax, state, place, offset)
    ax.plot(*places.T, "o", ms=3, mfc="white", mec="black", mew=0.5, zorder=4)
