"""Figures of a user's analysis, from its numbers and its summary."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ranndy.plots.canvas import Numbers, colour_bar, letter, mark_runs, panels
from ranndy.units import display_unit


def _unit(times: np.ndarray, summary: Numbers) -> tuple[float, str]:
    return display_unit(float(np.max(times)), summary["time_unit"])


def _shown_modes(summary: Numbers, most: int) -> range:
    return range(min(max(summary["n_slow_modes"] or 0, 1), most))


def modes(numbers: Numbers, summary: Numbers) -> Figure:
    shown = _shown_modes(summary, 4)
    figure, axes = panels(len(shown), 1, 1.3 * len(shown) + 0.8, sharex=True)
    size, unit = _unit(numbers["trace_times"], summary)
    times = numbers["trace_times"] / size
    for mode, ax in enumerate(axes, start=1):
        values, (low, high) = numbers["trace"][:, mode], numbers["trace_bands"][:, mode].T
        ax.vlines(times, low, high, color="0.87", lw=0.5, rasterized=True, label="95% band")
        for state in range(summary["n_states"]):
            own, style = numbers["trace_states"] == state, {"ms": 2, "mew": 0, "rasterized": True}
            ax.plot(times[own], values[own], ".", label=f"State {state + 1}", **style)
        mark_runs(ax, numbers["run_starts"] / size)
        margin = 0.2 * np.ptp(values)
        ax.set(ylabel=f"Mode {mode}", ylim=(values.min() - margin, values.max() + margin))
    axes[-1].set(xlabel=f"Time ({unit}), one run after another", xlim=(0, times[-1]))
    keys = axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside upper center", ncols=7, markerscale=4)
    return figure


def free_energy(numbers: Numbers, summary: Numbers) -> Figure:
    figure, (ax,) = panels(1, 1, 3.0, width=4.4)
    edges, energy = numbers["free_energy_edges"], numbers["free_energy"]
    ax.set_xlabel("Mode 1")
    if len(edges) == 1:
        ax.plot((edges[0][1:] + edges[0][:-1]) / 2, energy, ".-")
        ax.set_ylabel("Free energy ($kT$)")
        return figure
    colour_bar(ax, ax.pcolormesh(*edges, energy.T, rasterized=True), "Free energy ($kT$)")
    ax.set_ylabel("Mode 2")
    box = {"boxstyle": "circle", "facecolor": "white", "linewidth": 0.5}
    for state in np.unique(numbers["trace_states"]) if summary["n_states"] > 1 else ():
        centre = np.median(numbers["trace"][numbers["trace_states"] == state, 1:3], axis=0)
        ax.annotate(
            str(state + 1),
            centre,
            (0, 22),
            textcoords="offset points",
            ha="center",
            bbox=box,
            arrowprops={"arrowstyle": "-", "linewidth": 0.6},
        )
    return figure


def implied_timescales(numbers: Numbers, summary: Numbers) -> Figure | None:
    if summary.get("bias") or not summary["n_slow_modes"]:
        return None
    figure, (ax,) = panels(1, 1, 3.0, width=5.4)
    size, unit = _unit(numbers["lags"], summary)
    lags, times = numbers["lags"] / size, numbers["implied"] / size
    top = 10 * max(lags.max(), times[np.isfinite(times)].max(initial=0))
    bounds = np.clip(numbers["implied_intervals"] / size, lags.min() / 100, 10 * top)
    for mode in _shown_modes(summary, 6):
        colour, used = f"C{mode}", lags == numbers["measured_at"][mode] / size
        ax.plot(lags, times[:, mode], "o-", ms=2.5, color=colour, label=f"Mode {mode + 1}")
        ax.plot(lags[used], times[used, mode], "o", ms=7, mfc="none", color=colour)
        ax.plot(lags, numbers["implied_plain"][:, mode] / size, ":", lw=0.9, color=colour)
        ax.fill_between(lags, *bounds[:, mode].T, color=colour, alpha=0.2, lw=0)
    span = np.array([lags.min() / 1.2, lags.max() * 1.2])
    ax.plot([], [], "o", ms=7, mfc="none", color="k", label="Reported")
    ax.plot([], [], ":", color="k", label="Uncorrected")
    ax.fill_between(span, span[0] / 100, span, color="0.9", zorder=0, label="Faster than the lag")
    ax.set(xscale="log", yscale="log", xlim=span, ylim=(lags.min() / 3, top))
    ax.set(xlabel=f"Lag ({unit})", ylabel=f"Timescale ({unit})")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.10g}")
        axis.set_minor_locator(NullLocator())
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def chapman_kolmogorov(numbers: Numbers, summary: Numbers) -> Figure | None:
    if summary.get("bias") or summary["n_states"] == 1:
        return None
    figure, axes = panels(1, 2, 2.7, sharey=True)
    size, unit = _unit(numbers["test_lags"], summary)
    lags = numbers["test_lags"] / size
    being = [
        numbers[k].diagonal(0, 1, 2) for k in ("predicted", "observed", "observed_half_widths")
    ]
    staying = [numbers[k] for k in ("predicted_stays", "observed_stays", "stay_half_widths")]
    for ax, (predicted, observed, errors) in zip(axes, (being, staying), strict=True):
        for state in range(summary["n_states"]):
            colour, low, high = f"C{state}", *(predicted + errors * [[[-1]], [[1]]])[..., state]
            ax.plot(lags, predicted[:, state], color=colour, label=f"State {state + 1}")
            ax.fill_between(lags, low, high, color=colour, alpha=0.15, lw=0)
            ax.plot(lags, observed[:, state], "o", ms=3, color=colour)
        ax.set(xlabel=f"Time ({unit})", ylim=(-0.03, 1.03))
    axes[0].set_ylabel("Probability")
    letter(axes, ["In the same state again", "Never left it"])
    keys, columns = axes[0].get_legend_handles_labels(), 1 + summary["n_states"] // 13
    figure.legend(*keys, loc="outside right center", ncols=columns)
    return figure
