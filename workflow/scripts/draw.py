from job import Job, run
from plots import flows, folding, model_systems
from plots.canvas import save
from ranndy.io.arrays import load_arrays


def main(job: Job) -> None:
    kind = job.wildcards.kind
    module = next(module for module in (model_systems, flows, folding) if hasattr(module, kind))
    figure = getattr(module, kind)(load_arrays(job.input[0]))
    figure.suptitle(job.params.title, parse_math=False)
    save(figure, job.output.png, job.output.pdf)


run(main)
