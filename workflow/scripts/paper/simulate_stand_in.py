"""The simulated data that stands in for a protein."""

from pathlib import Path

from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import save_array
from stand_ins.desres_files import write_desres
from stand_ins.folding import native_fraction, simulate_folding


def main(job: Job) -> None:
    """One run as a DESRES folder, and each frame's fraction of native contacts."""
    model, number, settings = job.wildcards.model, int(job.wildcards.run), job.params.simulation
    job.say(f"Simulating run {number} of the {model} stand-in")
    trajectory = simulate_folding(
        model,
        n_frames=settings["frames"],
        steps_per_frame=settings["steps_per_frame"],
        temperature=settings["temperature"],
        seed=job.seed(settings["seed"], "folding"),
    )
    pieces = settings["frames_per_piece"], settings["spacing_ps"]
    write_desres(Path(job.output.folder).parent, f"{model}_stand_in", number, trajectory, *pieces)
    save_array(job.output.native_fraction, native_fraction(model, trajectory.xyz))


if __name__ == "__main__":
    run(main)
