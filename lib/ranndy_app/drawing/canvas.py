"""What all figures share: the style, the page width, panel letters and saving."""

from contextlib import AbstractContextManager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ranndy.atomic import atomic_path

Numbers = dict[str, Any]
PAGE_WIDTH = 7.0


def style(*changes: dict[str, Any]) -> AbstractContextManager[None]:
    """Our style for what is drawn and saved within, leaving matplotlib's own settings alone."""
    ours = Path(__file__).with_name("style.mplstyle")
    return matplotlib.style.context(["default", ours, *changes])


def panels(
    rows: int, columns: int, height: float, width: float = PAGE_WIDTH, **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def letter(axes: Any, titles: list[str], marks: str | None = None) -> None:
    """Panels at a space in `marks`, or past its end, get no letter."""
    marks = (marks or ascii_lowercase).ljust(len(titles))
    for ax, mark, title in zip(axes, marks, titles, strict=False):
        ax.set_title(title if mark == " " else rf"$\bf{{({mark})}}$ {title}")


def colour_bar(ax: Any, image: Any, label: str, **options: Any) -> None:
    """Beside the axes and exactly as tall, whatever their aspect."""
    width = 0.04 * min(1, 1.5 * ax.get_data_ratio()) if ax.get_aspect() == 1 else 0.04
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, width, 1]), label=label, **options)


def save(figure: Figure, *paths: str | Path, crop: bool = True) -> None:
    """To `crop` the margins, the figure is drawn twice."""
    box = "tight" if crop else None
    for path in paths:
        undated = {"CreationDate": None} if str(path).endswith(".pdf") else None
        with atomic_path(path) as temporary:
            figure.savefig(temporary, metadata=undated, bbox_inches=box, pad_inches=0.05)
