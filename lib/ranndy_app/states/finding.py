"""From runs of features to their states, by the finder that suits them."""

from dataclasses import replace

from ranndy_app.biased.bias import Bias
from ranndy_app.biased.variables import biased_variables, profile_numbers
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.options import Options
from ranndy_app.progress import Progress
from ranndy_app.states.biased import find_biased
from ranndy_app.states.interface import Kinetics
from ranndy_app.states.plain import find_plain
from ranndy_app.states.slow_models import SlowModels, runs_of
from ranndy_app.storage.store import Store


def find_kinetics(
    survey: Survey,
    dataset: Dataset,
    bias: Bias | None,
    options: Options,
    store: Store,
    progress: Progress,
) -> Kinetics:
    """Whatever the `options` leave open is chosen from the data."""
    frames = [dataset.files, dataset.spans, sorted(dataset.periods.items())]
    depends_on = [frames, options.seed, options.basis, options.network]
    models = SlowModels(runs_of(dataset), dataset.periods, options, store, depends_on)
    if bias:
        progress.say("Reweighting, and finding modes and states")
        found = find_biased(models, dataset.lag, bias)
        variables = biased_variables(
            bias, survey, dataset.periods, models.runs, found.states.weights
        )
        return replace(found, profiles=profile_numbers(variables, found.states.equilibrium))
    # A molecule's features, or those of clusters, have no gain or offset.
    unequal = survey.features == "columns"
    return find_plain(
        models, dataset.lag, progress, unequal_runs=unequal, kinetic_lag=dataset.kinetic_lag
    )
