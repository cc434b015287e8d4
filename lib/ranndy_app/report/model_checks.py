"""Whether the kinetics can be trusted: implied timescales, and the Chapman-Kolmogorov test."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ranndy.errors import InputError
from ranndy_app.drawing import parts
from ranndy_app.drawing.canvas import Numbers
from ranndy_app.drawing.colours import state_colour

_MOST_MODES, _MOST_STATES = 4, 6  # in one panel
_HOLLOW: parts.Keywords = {"mfc": "white", "mew": 0.7, "zorder": 3}
_IMPLIED = ("lags", "implied", "implied_intervals")
_WIDEST = 20  # an interval's high end over its low one. A wider one tells nothing.


def _implied_numbers(implied: Any) -> tuple[Numbers, int, str]:
    """As a result holds them, with the number of modes to draw and the unit of time."""
    if hasattr(implied, "by_lag"):
        numbers = dict(zip(_IMPLIED, implied.by_lag(), strict=True))
        numbers |= {"implied_plain": implied.plain_by_lag()[1], "reported": implied.timescales}
        return numbers, len(implied.timescales), "frames"
    if hasattr(implied, "suggested_lag"):
        values = implied.lags, implied.timescales, implied.intervals
        return dict(zip(_IMPLIED, values, strict=True)), implied.timescales.shape[1], "frames"
    parts.require_kinetics(implied)
    numbers = parts.numbers_of(implied, "implied")
    if "implied_plain" in numbers:
        numbers = {**numbers, "reported": np.array(implied.summary["timescales"], float)}
    return numbers, implied.summary["n_slow_modes"], implied.summary["time_unit"]


def implied_timescales(implied: Any, ax: Axes | None = None) -> Axes:
    """Timescales over the lag, with 95% intervals.

    Parameters
    ----------
    implied : a result, or what `kinetics.implied_timescales` or `kinetics.relaxation` returns.
    ax : the axes to draw into. By default those of a new figure.
    """
    numbers, count, unit = _implied_numbers(implied)
    if not count:
        raise InputError("No slow process was found, so there are no timescales to draw.")
    return _over_lags(numbers, count, unit, ax, "Lag")


def _over_lags(numbers: Numbers, count: int, unit: str, ax: Axes | None, name: str) -> Axes:
    ax, (size, unit) = parts.axes(ax), parts.time_unit(np.median(numbers["lags"]), unit)
    lags, times = numbers["lags"] / size, numbers["implied"] / size
    times, bounds = times[:, : min(count, _MOST_MODES)], numbers["implied_intervals"] / size
    bounds, finite = bounds[:, : times.shape[1]], np.isfinite(times)
    vague = finite & ~(bounds[..., 1] <= _WIDEST * bounds[..., 0])
    keys, corrected = list[Any](), "reported" in numbers
    for mode, own in enumerate(times.T):
        colour, at, sure = state_colour(mode), lags * 1.03**mode, finite[:, mode] & ~vague[:, mode]
        keys += ax.plot(at, own, "o-", ms=2.5, lw=1, color=colour, label=f"Process {mode + 1}")
        parts.bars(ax, at[sure], bounds[sure, mode], colour)
        ax.plot(at[vague[:, mode]], own[vague[:, mode]], "o", ms=3.5, color=colour, **_HOLLOW)
        if corrected:
            ax.axhline(numbers["reported"][mode] / size, ls="--", lw=0.6, color=colour, zorder=1)
            plain = numbers["implied_plain"][:, mode] / size
            ax.plot(lags, np.where(plain > lags / 100, plain, np.nan), ":", lw=0.8, color=colour)
    if vague.any():
        label = f"Interval over {_WIDEST}-fold"
        keys.append(Line2D([], [], marker="o", ms=3.5, ls="", color="k", label=label, **_HOLLOW))
    if corrected:
        keys.append(Line2D([], [], ls="--", lw=0.7, color="k", label="Reported"))
        keys.append(Line2D([], [], ls=":", color="k", label="Uncorrected"))
    if "used" in numbers:
        keys.append(ax.axvline(numbers["used"] / size, ls="--", lw=0.7, color="k", label="Used"))
    span = np.array([lags.min() / 1.2, lags.max() * 1.35])
    shade: parts.Keywords = {"color": "0.94", "lw": 0, "zorder": 0, "label": "Faster than the lag"}
    keys.append(ax.fill_between(span, span[0] / 100, span, **shade))
    reported = numbers.get("reported", np.zeros(0))[: times.shape[1]] / size
    known = np.r_[times[finite & ~vague], bounds[finite & ~vague, 1], reported]
    known = known[np.isfinite(known) & (known > 0)]
    known = known if known.size else lags
    top = np.clip(times[finite].max(initial=0), known.max(), 5 * known.max())  # vague ones can soar
    parts.log_axis(ax, "x", *span)
    parts.log_axis(ax, "y", np.clip(known.min() / 10, lags[0] / 3, lags[-1]), 2 * max(top, lags[0]))
    ax.set(xlabel=f"{name} ({unit})", ylabel=f"Timescale ({unit})")
    parts.legend(ax, keys)
    return ax


def kinetic_lag(result: Any, ax: Axes | None = None) -> Axes:
    """The slowest timescales between the states, if their rates were measured at other steps.

    Parameters
    ----------
    result : an analysis of plain runs with at least two states.
    ax : the axes to draw into. By default those of a new figure.
    """
    parts.require_kinetics(result)
    numbers, used = parts.numbers_of(result, "kinetic_lags"), result.summary["kinetic_lag"]
    steps = numbers["kinetic_lags"]
    implied = numbers["timescales_by_step"], numbers["timescale_intervals_by_step"]
    unit = result.summary["time_unit"]
    known = dict(zip(_IMPLIED, (steps, *implied), strict=True))
    return _over_lags(known | {"used": used}, implied[0].shape[1], unit, ax, "Kinetic lag")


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

    Lines are predicted, points observed, and bars are how far the two may part by chance.
    predicted worst are drawn.

    Parameters
    ----------
    test : a result, or what `kinetics.chapman_kolmogorov` returns.
    ax : the axes to draw into. By default those of a new figure.
    stays : draw the chance of never having left.
    legend : whether to draw the key.
    """
    lags, (predicted, observed, errors), unit = _test_numbers(test, stays)
    misses = np.max(np.abs(predicted - observed) / (errors + 1e-12), axis=0)
    shown = np.sort(np.argsort(-misses, kind="stable")[:_MOST_STATES])
    ax, (size, unit) = parts.axes(ax), parts.time_unit(lags, unit)
    lags, logarithmic = lags / size, lags.max() > 8 * lags.min() > 0
    spacing = np.diff(np.log(lags) if logarithmic else lags).min() if len(lags) > 1 else 0
    for state, shift in zip(shown, 0.6 * spacing * parts.side_by_side(len(shown)), strict=True):
        colour, at = state_colour(state), lags * np.exp(shift) if logarithmic else lags + shift
        ax.plot(at, predicted[:, state], lw=1, color=colour)
        bounds = np.clip(observed[:, state, None] + errors[:, state, None] * [-1, 1], 0, 1)
        parts.bars(ax, at, bounds, colour, len(shown))
        ax.plot(at, observed[:, state], "o", ms=2.8, color=colour)
    if logarithmic:
        parts.log_axis(ax, "x", lags.min() / 1.4, lags.max() * 1.4)
    chance = "Chance of never having left" if stays else "Chance of the same state again"
    ax.set(xlabel=f"Time ({unit})", ylabel=chance, ylim=(-0.03, 1.03))
    if legend:
        keys = parts.state_keys(predicted.shape[1])
        parts.legend(ax, [keys[state] for state in shown])
    return ax
