"""Any figure of the paper, by its name."""

from paper_figures import flows, model_systems, proteins
from ranndy_app.drawing.canvas import save, style
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import load_arrays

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


def main(job: Job) -> None:
    with style():
        numbers = load_arrays(job.input[0]) | {"letters": job.params.letters}
        figure = _FIGURES[job.wildcards.kind](numbers)
        figure.suptitle(job.params.title, parse_math=False)
        save(figure, *job.output)


if __name__ == "__main__":
    run(main)
