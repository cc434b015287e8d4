from ranndy.io.arrays import save_arrays
from ranndy.launch.job import Job, run
from ranndy.systems.bickley import advect, seed_particles


def main(job: Job) -> None:
    flow = job.params.flow
    start = seed_particles(flow["particles"], job.seed(job.params.seed, "particles"))
    times = sorted({flow["lag"], *flow["snapshots"]})
    positions = advect(start, times, step=flow["step"])
    save_arrays(
        job.output[0],
        start=start,
        end=positions[times.index(flow["lag"])],
        times=flow["snapshots"],
        snapshots=positions[[times.index(time) for time in flow["snapshots"]]],
    )


run(main)
