from pathlib import Path

from ranndy.atomic import write_text
from ranndy_app.inputs.survey import Survey
from ranndy_app.launch.job import Job, run
from ranndy_app.preparation import SURVEY_OPTIONS, FeatureStore, check_inputs
from ranndy_app.reading.discovery import Request
from ranndy_app.report.report_process import report_process
from ranndy_app.storage.kept_steps import KeptSteps
from ranndy_app.storage.records import read_json
from ranndy_app.storage.replacement import replacing

# Releases that did not list their figures in the ledger drew some of these.
_DRAWN = (
    "chapman_kolmogorov contact_maps features free_energy implied_timescales modes network "
    "ramachandran"
)
EARLIER_FIGURES = [f"figures/{name}.{kind}" for name in _DRAWN.split() for kind in ("png", "pdf")]


def main(job: Job) -> None:
    request, options, data = (
        Request(**job.params.request),
        job.params.options,
        Path(job.params.data),
    )
    kept = KeptSteps(data / "kept", (job.params.code,))

    def check() -> list:
        survey, tried = check_inputs(request, options, options["seed"], job)
        return [survey.to_json(), tried]

    folder = Path(job.output.done).parents[1]
    with (
        replacing(folder, EARLIER_FIGURES) as new,
        report_process(new / "report.html") as write_report,
    ):
        if job.input.survey:
            found, tried = (
                Path(job.input.survey[0]).read_text("utf-8"),
                read_json(job.input.survey[1]),
            )
        else:
            asked = job.params.request, job.params.files, list(map(options.get, SURVEY_OPTIONS))
            found, tried = kept.given(*asked).result("survey", check)
        store = FeatureStore(Survey.from_json(found), data / "features", job.params.reader)
        store.require_room()

        from ranndy_app.pipeline import analyze_features  # slow, so a refusal comes first

        analyze_features(store, request, options, tried, job, kept).write(new, folder)
        for config in job.params.config:
            write_text(new / "config.yaml", Path(config).read_text("utf-8"))
        job.say("Drawing the report")
        write_report()
    store.remove_outdated()  # which the earlier results needed until now
    write_text(job.output.done, "")


if __name__ == "__main__":
    run(main)
