"""The page that a person reads, and its figures."""

import io
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from ranndy.analysis.html_page import PAGES, embedded, write_page
from ranndy.analysis.methods import basis_in_words
from ranndy.errors import counted
from ranndy.parallel import thread_count
from ranndy.plots.canvas import Numbers, letter, panels, save, style
from ranndy.plots.colours import state_colour
from ranndy.plots.comparison import conditions
from ranndy.plots.parts import Drawable
from ranndy.plots.report_figures import FIGURES
from ranndy.plots.structure_lines import Stroke, strokes
from ranndy.units import ONCE, readable_time, span

_MOST_PROCESSES = 4
# Cutting a TrueType font down for each PDF would take as long as all the drawing.
_QUICK = {"figure.constrained_layout.use": False, "pdf.fonttype": 3}
_PICTURE_SIZE = 1000  # in SVG's units, which are rounded to whole ones


def _drivers(summary: dict[str, Any]) -> list[list[str]]:
    """Per mode, the features that it follows, with a torsion's cosine and sine as the torsion."""
    torsion = "" if summary["features"] == "columns" else r"^(?:cos|sin) (.+) (\S+)$"
    names = (
        [re.sub(torsion, r"\1 of \2", label) if torsion else label for label, _ in own]
        for own in summary["driving_features"]
    )
    return [list(dict.fromkeys(own))[:3] for own in names]


def _draw(result: Drawable, folder: Path, name: str) -> Path | None:
    png, pdf = (folder / f"{name}.{suffix}" for suffix in ("png", "pdf"))
    with style(_QUICK), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has every letter
        figure = FIGURES[name](result)
        if figure is None:
            return None
        if model := result.summary["simulated"]:
            label = f"{model.capitalize()} stand-in"
            figure.text(0.995, 0.005, label, ha="right", va="bottom", size=7, fontweight="bold")
        save(figure, png, pdf, crop=False)
    return png


def warm_up() -> None:
    """Load the fonts and backends once, which each process that draws would otherwise do."""
    with style(_QUICK):
        figure, (ax,) = panels(1, 1, 1, 1)
        letter([ax], [""])
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind)


def _draw_all(result: Drawable, folder: Path, fork: bool) -> dict[str, Path]:
    # Only a fork starts with matplotlib loaded, and only on Linux is one safe.
    count = min(thread_count(), _MOST_PROCESSES) if fork and sys.platform == "linux" else 1
    draw = partial(_draw, result, folder)
    if count == 1:
        drawn = list(map(draw, FIGURES))
    else:
        with ProcessPoolExecutor(count, get_context("fork")) as pool:
            drawn = list(pool.map(draw, FIGURES))
    return {name: png for name, png in zip(FIGURES, drawn, strict=True) if png}


def _path(stroke: Stroke) -> str:
    points = (_PICTURE_SIZE * stroke.lines * [1, -1]).reshape(-1, 4).round().astype(int)
    path = "".join("M{} {}L{} {}".format(*line) for line in points.tolist())
    look = f'stroke="{stroke.colour}" stroke-width="{_PICTURE_SIZE * stroke.width:.0f}"'
    look += f' opacity="{stroke.opacity}"' * (stroke.opacity < 1)
    look += ' stroke-linecap="butt"' * (not stroke.round_ends)
    return f'<path d="{path}" {look}/>'


def _pictures(numbers: Numbers, count: int) -> list[dict[str, Any]]:
    """Per state, an SVG's box and content. They hold only numbers and our own colours."""
    every = [strokes(numbers, state) for state in range(count)]
    reach = max((abs(one.lines[..., 1] - 0.5).max() for own in every for one in own), default=0)
    height = round(_PICTURE_SIZE * (2 * reach + 0.08))
    box = f"0 {-(_PICTURE_SIZE + height) // 2} {_PICTURE_SIZE} {height}"
    return [{"box": box, "paths": "".join(map(_path, own))} for own in every]


def _filters(unit: str) -> dict[str, Any]:
    def signed(text: str) -> str:
        return text.replace("-", "\N{MINUS SIGN}")

    return {
        "time": lambda value: readable_time(value, unit),
        "rate": lambda value: f"{ONCE}{readable_time(1 / value, unit)}" if value else "0",
        "percent": lambda share: f"{100 * share:{'.1f' if share >= 0.01 else '.2g'}}%",
        "points": lambda share: signed(f"{100 * share:+{'.1f' if abs(share) >= 0.01 else '.2f'}}%"),
        "decimal": lambda value: signed(f"{value:.2f}"),
        "ratio": lambda value: f"{float(f'{value:.3g}'):,g}",
        "span": span,
        "counted": counted,
    }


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
        PAGES / "comparison.html",
        summary["provenance"],
        _filters(summary["time_unit"]),
        s=summary,
        image=count > 1 and embedded(png),
        colours=[state_colour(state) for state in range(count)],
    )


def write_report(
    summary: dict[str, Any], numbers: Numbers, page: Path, *, fork: bool = True
) -> None:
    """Write the page, and each figure as PNG and PDF into figures/ beside it.

    A process that has threads of its own, as a notebook does, must not `fork`.
    """
    drawn = _draw_all(Drawable(summary, numbers), page.parent / "figures", fork)
    write_page(
        page,
        PAGES / "analysis.html",
        summary["provenance"],
        _filters(summary["time_unit"]),
        s=summary,
        numbers=numbers,
        images={name: embedded(png) for name, png in drawn.items()},
        colours=[state_colour(state) for state in range(summary["n_states"])],
        pictures=_pictures(numbers, len(summary["structures"])),
        traced="structure_elements" in numbers and not all(numbers["structure_elements"]),
        drivers=_drivers(summary),
        basis=basis_in_words(summary["basis"]),
    )
