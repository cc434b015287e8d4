from ranndy.io.arrays import load_arrays
from ranndy.launch.job import Job, run
from ranndy.paper.figures import flows, model_systems, proteins
from ranndy.plots.canvas import save


def main(job: Job) -> None:
    kind = job.wildcards.kind
    module = next(module for module in (model_systems, flows, proteins) if hasattr(module, kind))
    figure = getattr(module, kind)(load_arrays(job.input[0]))
    figure.suptitle(job.params.title, parse_math=False)
    save(figure, job.output.png, job.output.pdf)


run(main)
