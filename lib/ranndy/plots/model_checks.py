"""Whether the kinetics can be trusted: implied timescales, and the Chapman-Kolmogorov test."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from ranndy.errors import InputError
from ranndy.plots import parts
from ranndy.plots.canvas import Numbers
from ranndy.plots.colours import state_colour

_MOST_MODES = 6


def _implied_numbers(implied: Any) -> tuple[Numbers, int, str]:
    """As a result holds them, with the number of modes to draw and the unit of time."""
    names = ("lags", "implied", "implied_intervals")
    if hasattr(implied, "by_lag"):
        numbers = dict(zip(names, implied.by_lag(), strict=True))
        numbers |= {"implied_plain": implied.plain_by_lag()[1], "reported": implied.timescales}
        return numbers, len(implied.timescales), "frames"
    if hasattr(implied, "suggested_lag"):
        values = implied.lags, implied.timescales, implied.intervals
        return dict(zip(names, values, strict=True)), implied.timescales.shape[1], "frames"
    parts.require_kinetics(implied)
    numbers = parts.numbers_of(implied, "implied")
    if "implied_plain" in numbers:
        numbers = {**numbers, "reported": np.array(implied.summary["timescales"], float)}
    return numbers, implied.summary["n_slow_modes"], implied.summary["time_unit"]


def _log_axes(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """With plain numbers, and enough of them in a span of less than two decades."""
    ax.set(xscale="log", yscale="log")
    for axis, (low, high) in ((ax.xaxis, x), (ax.yaxis, y)):
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        ticks = np.outer(decades, [1, 2, 5] if high < 100 * low else [1]).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        axis.set_ticks(ticks, [f"{tick:,.10g}" for tick in ticks])
        axis.set_minor_locator(NullLocator())
    ax.set(xlim=x, ylim=y)


def implied_timescales(implied: Any, ax: Axes | None = None) -> Axes:
    """Timescales over the lag, with 95% intervals.

    `implied` is a result, or what `kinetics.implied_timescales` or `kinetics.relaxation` returns.
    """
    numbers, count, unit = _implied_numbers(implied)
    if not count:
        raise InputError("No slow process was found, so there are no timescales to draw.")
    ax, (size, unit) = parts.axes(ax), parts.time_unit(np.median(numbers["lags"]), unit)
    lags, times = numbers["lags"] / size, numbers["implied"] / size
    top = 5 * max(lags.max(), times[np.isfinite(times)].max(initial=0))
    bounds = np.clip(numbers["implied_intervals"] / size, lags.min() / 100, 10 * top)
    keys, corrected = list[Any](), "reported" in numbers
    for mode in range(min(count, _MOST_MODES)):
        colour = state_colour(mode)
        keys += ax.plot(
            lags, times[:, mode], "o-", ms=2.5, color=colour, label=f"Process {mode + 1}"
        )
        ax.fill_between(lags, *bounds[:, mode].T, color=colour, alpha=0.2, lw=0)
        if np.isfinite(times[:, mode]).sum() == 1:  # a band needs two lags
            ax.vlines(lags, *bounds[:, mode].T, color=colour, alpha=0.3, lw=3)
        if corrected:
            ax.axhline(numbers["reported"][mode] / size, ls="--", lw=0.7, color=colour)
            ax.plot(lags, numbers["implied_plain"][:, mode] / size, ":", lw=0.9, color=colour)
    if corrected:
        keys.append(Line2D([], [], ls="--", lw=0.7, color="k", label="Reported"))
        keys.append(Line2D([], [], ls=":", color="k", label="Uncorrected"))
    span = np.array([lags.min() / 1.2, lags.max() * 1.2])
    shade: parts.Options = {"color": "0.9", "zorder": 0, "label": "Faster than the lag"}
    keys.append(ax.fill_between(span, span[0] / 100, span, **shade))
    _log_axes(ax, span, np.array([lags.min() / 3, top]))
    ax.set(xlabel=f"Lag ({unit})", ylabel=f"Timescale ({unit})")
    parts.legend(ax, keys)
    return ax


def _test_numbers(test: Any, stays: bool) -> tuple[np.ndarray, list[np.ndarray], str]:
    """Lags, then the predicted, the observed and the half widths as (lags, states), and a unit."""
    names = ["predicted", "observed", "half_widths"]
    if stays:
        names = ["predicted_stays", "observed_stays", "stay_half_widths"]
    if hasattr(test, "predicted"):
        lags, values, unit = test.lags, [getattr(test, name) for name in names], "frames"
    else:
        parts.require_kinetics(test)
        numbers, unit = parts.numbers_of(test, names[0]), test.summary["time_unit"]
        lags = numbers["test_lags"]
        values = [numbers[name if name in numbers else f"observed_{name}"] for name in names]
    return lags, values if stays else [own.diagonal(0, 1, 2) for own in values], unit


def chapman_kolmogorov(
    test: Any, ax: Axes | None = None, *, stays: bool = False, legend: bool = True
) -> Axes:
    """The chance of being in the same state again or, with `stays`, of never having left it.

    Lines are predicted, points observed, and bands are how far the two may part by chance. `test`
    is a result, or what `kinetics.chapman_kolmogorov` returns.
    """
    lags, (predicted, observed, errors), unit = _test_numbers(test, stays)
    ax, (size, unit) = parts.axes(ax), parts.time_unit(lags, unit)
    band: parts.Options = {"alpha": min(0.15, 0.5 / predicted.shape[1]), "lw": 0}
    for state in range(predicted.shape[1]):
        colour, middle, error = state_colour(state), predicted[:, state], errors[:, state]
        ax.plot(lags / size, middle, color=colour)
        ax.fill_between(lags / size, middle - error, middle + error, color=colour, **band)
        ax.plot(lags / size, observed[:, state], "o", ms=3, color=colour)
    chance = "Chance of never having left" if stays else "Chance of the same state again"
    ax.set(xlabel=f"Time ({unit})", ylabel=chance, ylim=(-0.03, 1.03))
    if legend:
        parts.legend(ax, parts.state_keys(predicted.shape[1]))
    return ax
