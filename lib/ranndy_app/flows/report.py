"""The page about coherent sets."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ranndy.errors import counted
from ranndy_app.drawing.canvas import save
from ranndy_app.drawing.colours import state_colour
from ranndy_app.drawing.pages import embedded, write_page


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-").replace("-", "\u2212")


def _on_earth(centre: list[float]) -> str:
    lon, lat = (centre[0] + 180) % 360 - 180, centre[1]
    return f"{abs(lon):.2f}°{'WE'[lon > 0]}, {abs(lat):.2f}°{'SN'[lat > 0]}"


def write_sets_report(summary: dict[str, Any], maps: Figure, folder: Path) -> None:
    """The page, and the maps as PNG and PDF in figures/ beside it."""
    png = folder / "figures" / "sets.png"
    save(maps, png, png.with_suffix(".pdf"))
    on_earth, source = summary["axes"][0] == "lon", summary["provenance"]["input"]
    filters = {
        "counted": counted,
        "rounded": _rounded,
        "percent": "{:.0%}".format,
        "place": _on_earth if on_earth else lambda centre: ", ".join(map(_rounded, centre)),
    }
    write_page(
        folder / "report.html",
        Path(__file__).with_name("sets.html"),
        summary["provenance"],
        filters,
        s=summary,
        source=Path(source).name if source else "Data from Python",
        image=embedded(png),
        colours=[state_colour(index) for index in range(summary["n_sets"])],
    )
