from ranndy.io.arrays import load_arrays
from ranndy.launch.job import Job, run
from ranndy.paper.figures.drawing import draw_figure


def main(job: Job) -> None:
    draw_figure(job.wildcards.kind, load_arrays(job.input[0]), job.params.title, job.output)


run(main)
