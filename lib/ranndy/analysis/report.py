"""The page that a person reads, and its figures."""

from pathlib import Path
from typing import Any

from ranndy.analysis.html_page import PAGES, embedded, write_page
from ranndy.plots import report_figures
from ranndy.plots.canvas import Numbers, save, style
from ranndy.units import readable_time

FIGURES = ("modes", "free_energy", "implied_timescales", "chapman_kolmogorov")


def _describe_basis(choice: dict[str, Any]) -> str:
    if choice["kind"] == "paper":
        return "the paper's random network"
    layer = f"{choice['neurons']} neurons sampled from the data" if choice.get("neurons") else ""
    source = (
        f" along the slow coordinates from {_describe_basis(choice['along'])}"
        if "along" in choice
        else ""
    )
    return (layer or "a linear map of the features") + source


def _draw(name: str, summary: dict[str, Any], numbers: Numbers, folder: Path) -> Path | None:
    png, pdf = (folder / f"{name}.{suffix}" for suffix in ("png", "pdf"))
    figure = getattr(report_figures, name)(numbers, summary)
    if figure is None:  # one from an earlier run would mislead
        png.unlink(missing_ok=True)
        pdf.unlink(missing_ok=True)
        return None
    if summary["simulated"]:
        figure.supxlabel(f"{summary['simulated'].capitalize()} stand-in", fontweight="bold")
    save(figure, png, pdf)
    return png


def write_report(summary: dict[str, Any], numbers: Numbers, page: Path) -> None:
    """Write the page, and each figure as PNG and PDF into figures/ beside it."""
    with style():
        drawn = {name: _draw(name, summary, numbers, page.parent / "figures") for name in FIGURES}
    filters = {
        "time": lambda value: readable_time(value, summary["time_unit"]),
        "rate": lambda value: (
            f"1 per {readable_time(1 / value, summary['time_unit'])}" if value else "0"
        ),
        "percent": lambda share: f"{100 * share:.{1 if share >= 0.01 else 2}f}%",
        "decimal": lambda value: f"{value:.2f}",
        "counted": lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}",
    }
    write_page(
        page,
        PAGES / "analysis.html",
        summary["provenance"],
        filters,
        s=summary,
        images={name: embedded(png) for name, png in drawn.items() if png},
        basis=_describe_basis(summary["basis"]),
    )
