from pathlib import Path

from ranndy.analysis.options import kept_lag, periods
from ranndy.io.atomic import write_text
from ranndy.io.discovery import Request
from ranndy.io.records import write_json
from ranndy.io.survey import survey
from ranndy.launch.job import Job, run
from ranndy.limits import require_disk


def main(job: Job) -> None:
    job.say("Checking the files")
    found = survey(Request(**job.params.request))
    kept_lag(found, job.params.options["lag"])
    periods(found, job.params.options["periodic"])
    folder, n_features = Path(job.output.survey).parent, len(found.labels)
    missing = [
        n_frames
        for key, n_frames in zip(job.params.order, found.n_frames, strict=True)
        if not (folder / "features" / f"{key}.npy").exists()
    ]
    require_disk(
        sum(missing) * n_features * found.bytes_per_value,
        folder,
        f"{sum(missing):,} frames of {n_features:,} features",
        "Raise --stride, or narrow --select or --columns.",
    )
    job.say(
        f"Frames: {sum(found.n_frames):,}, features: {n_features:,} ({found.features}), "
        f"files: {len(found.files):,}"
    )
    write_json(job.output.order, job.params.order)
    write_text(job.output.survey, found.to_json())


run(main)
