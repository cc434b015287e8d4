"""Whether there is enough data: the answers as it grows, and which runs visit which states."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from ranndy.checks import one_of
from ranndy.errors import InputError
from ranndy_app.drawing import parts
from ranndy_app.drawing.canvas import Numbers
from ranndy_app.drawing.colours import state_colour

_PALEST = 0.2  # of a state's colour, so that a single frame shows
_REACH = 4  # how far beyond the values an axis follows their intervals


def _numbers(result: Any, needed: str) -> Numbers:
    parts.require_kinetics(result)
    if getattr(result, "summary", {}).get("n_states") == 1:
        raise InputError("The data stays in 1 state, so there are no transitions to draw.")
    why_not = "A result of an earlier release lacks this plot's numbers. Run the analysis again."
    return parts.numbers_of(result, needed, why_not)


def _log_range(ax: Axes, values: np.ndarray, intervals: np.ndarray, most: float) -> None:
    values, ends = (own[np.isfinite(own) & (own > 0)] for own in (values, intervals))
    if ends.size:
        values = values if values.size else ends
        low, high = max(ends.min(), values.min() / _REACH), min(ends.max(), values.max() * _REACH)
        parts.log_axis(ax, "y", low / 1.15, min(high * 1.15, most))


def _with_bars(
    ax: Axes, x: np.ndarray, y: np.ndarray, intervals: np.ndarray, colour: str, among: int = 1
) -> None:
    ax.plot(x, y, "o-", ms=2.5, lw=1, color=colour)
    parts.bars(ax, x[np.isfinite(y)], intervals[np.isfinite(y)], colour, among)


def convergence(
    result: Any, ax: Axes | None = None, *, quantity: str = "timescale", legend: bool = True
) -> Axes:
    """The slowest "timescale" between states, or the "populations", from the data's first parts.

    Bars are 95% intervals. A triangle is a lower bound, from runs that had not yet met.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    quantity : which of the two to draw.
    legend : whether to draw the key.
    """
    one_of("quantity", quantity, ("timescale", "populations"))
    numbers, unit = _numbers(result, "growing_times"), result.summary["time_unit"]
    ax, (size, name) = parts.axes(ax), parts.time_unit(numbers["growing_times"], unit)
    amounts = numbers["growing_times"] / size
    ax.set(xlabel=f"Data used ({name})", xlim=(0, 1.06 * amounts[-1]))
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    if quantity == "timescale":
        times, intervals = numbers["growing_timescale"], numbers["growing_timescale_intervals"]
        bounded = np.isinf(times)
        size, name = parts.time_unit(intervals[-1, 0] if bounded[-1] else times[-1], unit)
        times, intervals = np.where(bounded, np.nan, times) / size, intervals / size
        _log_range(ax, np.where(bounded, intervals[:, 0], times), intervals, np.inf)
        ax.axhline(times[-1], ls="--", lw=0.6, color="0.5")
        _with_bars(ax, amounts, times, intervals, "0.15")
        ax.plot(amounts[bounded], intervals[bounded, 0], "^", ms=4, mfc="white", color="0.15")
        ax.set_ylabel(f"Slowest timescale ({name})")
        return ax
    shares, intervals = (100 * numbers[f"growing_population{s}"] for s in ("s", "_intervals"))
    ax.set_ylabel("Population (%)")
    if not np.isfinite(shares).any():
        note = "Unknown, since the runs\nnever lead back to a state"
        ax.text(0.5, 0.5, note, transform=ax.transAxes, ha="center", va="center", color="0.35")
        ax.set_yticks([])
        return ax
    _log_range(ax, shares, intervals, 110)
    for state, shift in enumerate(parts.side_by_side(shares.shape[1])):
        at = amounts + 0.08 * amounts[-1] * shift
        _with_bars(
            ax, at, shares[:, state], intervals[:, state], state_colour(state), len(shares.T)
        )
    if legend:
        parts.legend(ax, parts.state_keys(shares.shape[1]))
    return ax


def visits(result: Any, ax: Axes | None = None) -> Axes:
    """Which runs visit which states. A cell darkens with the run's share in it; white is never.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    """
    numbers = _numbers(result, "visit_shares")
    shares, edges, runs = (
        numbers["visit_shares"].T,
        numbers["visit_edges"],
        numbers["visiting_runs"],
    )
    ax, states = parts.axes(ax, (7, 0.9 + 0.22 * len(shares))), np.arange(len(shares))
    colours = np.array([to_rgb(state_colour(state)) for state in range(len(states))])
    depths = np.where(shares > 0, _PALEST + (1 - _PALEST) * np.sqrt(shares), 0)
    cells = 1 - depths[..., None] * (1 - colours[:, None])
    gaps: parts.Keywords = {"edgecolors": "white", "linewidth": min(40 / len(edges), 1.5)}
    ax.pcolormesh(edges + 0.5, np.arange(len(states) + 1) - 0.5, cells, **gaps)
    ax.set(xlabel="Run", ylabel="State", ylim=(len(states) - 0.5, -0.5))
    ax.set_yticks(states, [str(state + 1) for state in states])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    beside: parts.Keywords = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    for state, count in enumerate(runs):
        text = f"{count:,} of {edges[-1]:,}"
        ax.annotate(text, (1, state), (4, 0), va="center", size="small", **beside)
    return ax
