"""The page that a person reads, and its figures."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ranndy_app.drawing.canvas import Numbers, save, style
from ranndy_app.drawing.colours import state_colour
from ranndy_app.drawing.pages import embedded, number_filters, write_page
from ranndy_app.drawing.parts import Drawable
from ranndy_app.report.figures import FIGURES
from ranndy_app.report.methods import basis_in_words
from ranndy_app.report.structures import Stroke, strokes
from ranndy_app.states.plain_summary import to_known_digits
from ranndy_app.units import display_unit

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


def _rate_filters(unit: str) -> dict[str, Any]:
    def rate(value: float) -> str:
        if not value:
            return "0"
        size, name = display_unit(100 / value, unit)
        name = name.removesuffix("s") if len(name) > 2 else name
        return (
            f"{np.format_float_positional(value * size, 3, fractional=False, trim='-')} per {name}"
        )

    return {"rate": rate, "to_known_digits": to_known_digits}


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


def write_report(summary: dict[str, Any], numbers: Numbers, page: Path) -> list[Path]:
    """Write the page, and each figure as PNG and PDF into figures/ beside it. Gives the files."""
    result = Drawable(summary, numbers)
    drawn = {name: png for name in FIGURES if (png := _draw(result, page.parent / "figures", name))}
    write_page(
        page,
        Path(__file__).with_name("pages") / "analysis.html",
        summary["provenance"],
        number_filters(summary["time_unit"]) | _rate_filters(summary["time_unit"]),
        s=summary,
        numbers=numbers,
        images={name: embedded(png) for name, png in drawn.items()},
        colours=[state_colour(state) for state in range(summary["n_states"])],
        pictures=_pictures(numbers, len(summary["structures"])),
        traced="structure_elements" in numbers and not all(numbers["structure_elements"]),
        drivers=_drivers(summary),
        basis=basis_in_words(summary["basis"]),
    )
    return [page, *drawn.values(), *(png.with_suffix(".pdf") for png in drawn.values())]
