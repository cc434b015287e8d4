from pathlib import Path

from ranndy.io.arrays import save_array
from ranndy.launch.job import Job, run
from ranndy.systems.folding import native_fraction, simulate_folding
from ranndy.systems.stand_in_files import write_desres


def main(job: Job) -> None:
    model, number, settings = job.wildcards.model, int(job.wildcards.run), job.params.simulation
    job.say(f"Simulating run {number} of the {model} stand-in")
    trajectory = simulate_folding(
        model,
        n_frames=settings["frames"],
        steps_per_frame=settings["steps_per_frame"],
        temperature=settings["temperature"],
        seed=job.seed(settings["seed"], "folding"),
    )
    parent, name = Path(job.output.folder).parent, f"{model}_stand_in"
    write_desres(
        parent, name, number, trajectory, settings["frames_per_piece"], settings["spacing_ps"]
    )
    save_array(job.output.native_fraction, native_fraction(model, trajectory.xyz))


run(main)
