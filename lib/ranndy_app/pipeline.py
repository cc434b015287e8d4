"""One analysis from end to end. The command, Python and the Snakemake rule all call `run`."""

from pathlib import Path

from ranndy.parallel import own_threads
from ranndy_app.kinetics.observables import driving_features
from ranndy_app.options import Options
from ranndy_app.preparation import prepare
from ranndy_app.progress import SILENT, Progress
from ranndy_app.results.contents import Contents, contents_of
from ranndy_app.results.stored import Inputs
from ranndy_app.states.finding import find_kinetics
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.provenance import package_versions
from ranndy_app.storage.records import load_arrays
from ranndy_app.storage.replacement import replacing
from ranndy_app.storage.store import Store


@own_threads()  # or BLAS would wake its threads for every small product
def analyzed(options: Options, store: Store, progress: Progress = SILENT) -> Contents:
    """Read, fit, find the states and describe them."""
    prepared = prepare(options, store, progress)
    survey, dataset, bias = prepared.survey, prepared.dataset, prepared.bias
    kinetics = find_kinetics(survey, dataset, bias, options, store, progress)
    features = [kinetics.projection.features]
    of_the_input = {
        "states_from": "number" if options.n_states else None,
        "features_tried": prepared.features_tried,
        "simulated": options.stand_in,
        "driving_features": driving_features(kinetics.model, features, survey.labels),
        "provenance": {
            "config": options.recorded(),
            "seed": kinetics.model.seed_,
            "versions": package_versions(),
            "sha256": prepared.checksums,
        },
    }
    bias_rows = [(paired.table.path, paired.rows) for paired in (bias.paired if bias else ())]
    inputs = Inputs(survey, dataset, bias_rows, prepared.atoms, prepared.feature_range)
    return contents_of(kinetics, inputs, of_the_input)


def run(
    options: Options,
    folder: Path,
    store: Store,
    progress: Progress = SILENT,
    *,
    report: bool = True,
    config: str | None = None,
) -> Contents:
    """Analyze, and replace the results in `folder`, which the caller has locked.

    `config` is the text of a workflow config that repeats the analysis.
    """
    contents = analyzed(options, store, progress)
    with replacing(folder) as new:
        contents.write(new, folder)
        if config:
            write_text(new / "config.yaml", config)
        if report:
            from ranndy_app.report.page import write_report  # loads matplotlib

            progress.say("Drawing the report")
            numbers = load_arrays(new / "figures" / "numbers.npz")  # as a loaded result has them
            write_report(contents.summary, numbers, new / "report.html")
    store.remove_unused()  # which the earlier results needed until now
    return contents
