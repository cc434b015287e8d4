"""Any figure of the paper, by its name."""

from collections.abc import Sequence
from pathlib import Path

from ranndy.paper.figures import flows, model_systems, proteins
from ranndy.plots.canvas import Numbers, save, style

_FIGURES = {
    "potential": model_systems.potential,
    "spectrum": model_systems.spectrum,
    "clusters": model_systems.clusters,
    "ensemble": model_systems.ensemble,
    "levels": model_systems.levels,
    "folding_states": proteins.folding_states,
    "folding_trace": proteins.folding_trace,
    "folding_spread": proteins.folding_spread,
    "flow": flows.flow,
    "coherent_sets": flows.coherent_sets,
}


def draw_figure(kind: str, numbers: Numbers, title: str, paths: Sequence[str | Path]) -> None:
    with style():
        figure = _FIGURES[kind](numbers)
        figure.suptitle(title, parse_math=False)
        save(figure, *paths)
