"""What the plots of a result share: finding its numbers, their axes, and marks for states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ranndy.errors import InputError
from ranndy.plots.canvas import Numbers
from ranndy.plots.colours import state_colour
from ranndy.units import display_unit

Options = dict[str, Any]
_MOST_RUN_MARKS = 50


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
    place: Options = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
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


def state_badge(ax: Axes, state: int, place: Any, offset: tuple[float, float] = (0, 0)) -> None:
    """The state's number in a circle, `offset` points from the `place`."""
    box = {"boxstyle": "circle,pad=0.22", "fc": "white", "ec": state_colour(state), "lw": 1.2}
    centred: Options = {"ha": "center", "va": "center_baseline", "fontsize": "small", "bbox": box}
    ax.annotate(str(state + 1), place, offset, textcoords="offset points", **centred)
