"""The conditions of a comparison, side by side."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ranndy.errors import InputError
from ranndy_app.drawing import parts
from ranndy_app.drawing.canvas import panels, save, style
from ranndy_app.drawing.colours import state_colour
from ranndy_app.drawing.pages import embedded, number_filters, write_page
from ranndy_app.drawing.parts import Drawable

_COLOURS = ("#222222", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00")
_MARKERS = "osD^<>"
_MOST_RATES = 12


def _rates(summaries: list[Any]) -> list[tuple[int, int]]:
    """The transitions that are seen most often."""
    counts = np.sum([own["transition_counts"] for own in summaries], axis=0)
    busiest = np.argsort(-(counts + counts.T), axis=None, kind="stable")[:_MOST_RATES]
    return sorted(pair for pair in (divmod(int(k), len(counts)) for k in busiest) if counts[pair])


def conditions(
    comparison: Any, ax: Axes | None = None, *, quantity: str = "populations", legend: bool = True
) -> Axes:
    """The "populations" or the "rates" under each condition. An arrow marks an upper bound.

    Parameters
    ----------
    comparison : what `ranndy.compare` returned.
    ax : the axes to draw into. By default those of a new figure.
    quantity : which of the two to draw.
    legend : whether to draw the key.
    """
    summary = getattr(comparison, "summary", {})
    if "conditions" not in summary or quantity not in ("populations", "rates"):
        raise InputError('Give a result of ranndy.compare, and "populations" or "rates".')
    ax, every = parts.axes(ax), summary["conditions"]
    if quantity == "rates":
        places = _rates(list(every.values()))
        known = [own["rates"][a][b] for own in every.values() for a, b in places]
        size, unit = parts.time_unit(
            1 / np.array(list(filter(None, known)) or [1.0]), summary["time_unit"]
        )
        ticks = [f"{a + 1}\N{RIGHTWARDS ARROW}{b + 1}" for a, b in places]
        ax.set(
            xlabel="Transition",
            ylabel=f"Rate (per {unit.removesuffix('s') if len(unit) > 2 else unit})",
        )
    else:
        places, size = [(state,) for state in range(summary["n_states"])], 1.0  # type: ignore[misc]
        ticks = [str(state + 1) for state in range(len(places))]
        ax.set(xlabel="State", ylabel="Population")
    keys, index = [], tuple(np.transpose(places))
    for k, (name, own) in enumerate(every.items()):
        values = size * np.array(own[quantity], float)[index]
        bounds = size * np.array(own[f"{quantity[:-1]}_intervals"], float)[index]
        at = np.arange(len(places)) + 0.6 * ((k + 0.5) / len(every) - 0.5)
        look: parts.Keywords = {"color": _COLOURS[k % len(_COLOURS)], "ms": 4, "lw": 1}
        seen, marker = values > 0, _MARKERS[k % len(_MARKERS)]
        bars = parts.error_bars(values[seen], bounds[seen])
        keys.append(
            ax.errorbar(
                at[seen], values[seen], bars, fmt=marker, label=f" {parts.as_text(name)}", **look
            )
        )
        tops = bounds[values == 0, 1]
        ax.errorbar(at[values == 0], tops, tops / 2, uplims=True, fmt="_", **look)
    ax.set(xticks=range(len(ticks)), xticklabels=ticks, xlim=(-0.6, len(ticks) - 0.4))
    low, high = ax.dataLim.intervaly
    if high > 15 * low > 0:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    if legend:
        parts.legend(ax, keys)
    return ax


def write_comparison(summary: dict[str, Any], page: Path) -> None:
    """The page, and its figure as PNG and PDF in figures/ beside it."""
    png, count = page.parent / "figures" / "conditions.png", summary["n_states"]
    if count > 1:
        with style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure, axes = panels(1, 2, 2.6, width_ratios=[count, min(count * (count - 1), 12) + 1])
            for quantity, ax in zip(("populations", "rates"), axes, strict=True):
                conditions(Drawable(summary, {}), ax, quantity=quantity, legend=ax is axes[1])
            save(figure, png, png.with_suffix(".pdf"))
    write_page(
        page,
        Path(__file__).with_name("comparison.html"),
        summary["provenance"],
        number_filters(summary["time_unit"]),
        s=summary,
        image=count > 1 and embedded(png),
        colours=[state_colour(state) for state in range(count)],
    )
