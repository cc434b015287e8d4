"""The plots of a result's answers. States count from 1 in them, as in the report."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ranndy_app.biased.figures import LINE, draw_free_energy
from ranndy_app.drawing import parts
from ranndy_app.drawing.colours import state_colour
from ranndy_app.units import readable_time

AS_SAMPLED = "As sampled: \N{MINUS SIGN}ln density, and no free energy"
_MOST_BARS = 8
_MOST_TERMS, _FAINT_TERM = 3, 0.02  # of the largest amplitude


def average(answer: Any, ax: Axes | None = None) -> Axes:
    ax, (means, bounds), overall = parts.axes(ax, (4.2, 3)), answer.by_state, answer.equilibrium
    if np.isfinite(overall.value):
        ax.axhspan(*overall.interval, color="0.88", lw=0)
        ax.axhline(overall.value, color="0.3", lw=1, ls="--", label="Equilibrium")
        ax.legend(frameon=False)
    for state, (mean, own) in enumerate(zip(means, bounds, strict=True)):
        ax.errorbar(
            state + 1, mean, parts.error_bars(mean, own), fmt="o", c=state_colour(state), capsize=3
        )
    ax.set(xticks=range(1, len(means) + 1), xlim=(0.5, len(means) + 0.5))
    ax.set(xlabel="State", ylabel=f"Mean of {parts.as_text(answer.name)}")
    return ax


def decay(answer: Any, ax: Axes | None = None) -> Axes:
    """The curve with some error bars, and the processes that add most to it."""
    ax, order = parts.axes(ax), np.argsort(answer.lags)
    lags = answer.lags[order]
    size, unit = parts.time_unit(lags * answer.frame_time, answer.time_unit)
    times, sizes = lags * answer.frame_time / size, answer.amplitudes.value
    some = order[:: -(-len(order) // _MOST_BARS)]  # neighbouring lags err alike
    bars = parts.error_bars(answer.value[some], answer.interval[some])
    at = answer.lags[some] * answer.frame_time / size
    ax.errorbar(at, answer.value[some], bars, fmt="none", color=LINE, lw=0.7, capsize=2)
    ax.plot(times, answer.value[order], color=LINE, lw=1.5, label="Total")
    strongest = np.argsort(-np.abs(sizes))[:_MOST_TERMS]
    for term, dashes in zip(np.sort(strongest), ("--", ":", "-."), strict=False):
        time = answer.timescales.value[term]
        if abs(sizes[term]) > _FAINT_TERM * np.abs(sizes).max() and np.isfinite(time):
            name = readable_time(time * answer.frame_time, answer.time_unit)
            label = f"{name}, amplitude {sizes[term]:.3g}".replace("-", "\N{MINUS SIGN}")
            curve = answer.limit.value + sizes[term] * np.exp(-lags / time)
            ax.plot(times, curve, color="0.25", ls=dashes, lw=0.9, label=label)
    ax.axhline(answer.limit.value, color="0.7", lw=0.7, zorder=0)
    ax.set(xlabel=f"Time ({unit})", ylabel=parts.as_text(answer.name))
    ax.margins(x=0.02)
    ax.legend(frameon=False)
    return ax


def profile(answer: Any, ax: Axes | None = None) -> Axes:
    ax, numbers = parts.axes(ax), (answer.names, answer.edges, answer.value, answer.interval)
    if not answer.as_sampled:
        return draw_free_energy(ax, *numbers)
    ax.set_title(AS_SAMPLED, size="medium")
    return draw_free_energy(ax, *numbers, label="\N{MINUS SIGN}ln density")


def pathways(answer: Any, ax: Axes | None = None) -> Axes:
    """A row for each route, with its states at their committors, as thick as its share."""
    ax, chances = parts.axes(ax, (5.5, 1 + 0.45 * max(len(answer), 2))), answer.committors.value
    labels = []
    for row, route in enumerate(answer):
        share, (low, high) = route.share
        ax.plot([0, 1], [row, row], color=LINE, alpha=0.5, lw=1 + 9 * share, solid_capstyle="butt")
        for state in route.states:
            parts.state_badge(ax, state, (chances[state], row))
        labels.append(f"{share:.0%} ({100 * low:.0f} to {high:.0%})")
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlim=(-0.06, 1.06), ylim=(len(labels) - 0.4, -0.6))
    ax.set(xlabel="Chance of reaching a target before a source", ylabel="Share of the flux")
    return ax
