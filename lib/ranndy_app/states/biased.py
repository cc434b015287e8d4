"""The states of biased runs: the basins of the reweighted density."""

from dataclasses import dataclass, field, replace
from typing import Any, Self
from zlib import crc32

import numpy as np

from ranndy.data.reweighting import effective_count
from ranndy.errors import InputError
from ranndy.parallel import own_threads
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.borders import borders_at, borders_of
from ranndy_app.biased.linear_modes import linear_model
from ranndy_app.biased.states import (
    ReweightedStates,
    most_populated_first,
    reweighted_hierarchy,
    reweighted_states,
    reweighted_verdict,
    weights_of,
)
from ranndy_app.biased.weights import (
    WHY_NO_RATES,
    FrameWeights,
    for_fitting,
    frame_weights,
    pooled_unless_all_roam,
)
from ranndy_app.biased.window_checks import require_agreement, weak_links, window_summary
from ranndy_app.inputs.row_matching import spacing_of
from ranndy_app.kinetics.clusters import renumbered
from ranndy_app.kinetics.hierarchy import Hierarchy
from ranndy_app.kinetics.sample import sample_of
from ranndy_app.states.interface import Entries, Kinetics, Wanted, with_intervals
from ranndy_app.states.slow_models import SlowModels, unfitted, with_doubts

_OF_THE_WEIGHTS = {"runs_differ", "poor_overlap"}
"""The findings that hold whatever the states are."""
_WITHOUT_RATES = (
    *("lifetimes", "lifetime_intervals", "rates", "rate_intervals", "transition_counts"),
    *("passage_times", "passage_time_intervals", "slowest_route", "suggested_lag"),
    *("timescale_is_lower_bound", "chapman_kolmogorov_passed"),
)
_WITHOUT_TIMESCALES = (
    *("timescales", "timescale_intervals", "plain_timescales", "plain_timescale_intervals"),
    *("timescale_sources", "timescale_modes", "oscillations"),
)


@dataclass(frozen=True, kw_only=True)
class BiasedKinetics(Kinetics):
    states: ReweightedStates
    weighting: Entries
    """The summary's `bias`."""
    profiles: Entries = field(default_factory=dict)
    """The free energy along the biased variables."""

    def in_states(self, wanted: Wanted) -> Self:
        weights, levels = self.states.weights, self._levels_in_final_modes()
        if (labels := wanted.labels) is None:
            borders = borders_at(levels, wanted.n_states)
            borders, labels = most_populated_first(
                borders, borders.labels(self.projection), weights
            )
            assigner: Any = borders
            merged = np.arange(labels.max() + 1)
        elif wanted.merged is not None:
            assigner, merged = self.assigner, wanted.merged[self.merged]
        else:
            seen = labels[levels.sample.frames]
            assigner, merged = borders_of(levels.sample, renumbered(seen)), np.unique(seen)
        windows = self.states.equilibrium if self.weighting["windows"] else None
        states = reweighted_states(self.projection, levels, labels, weights, windows)
        states = replace(states, unsteady=False)
        verdict = [finding for finding in self.verdict if finding.code in _OF_THE_WEIGHTS]
        verdict += reweighted_verdict(states, windows=bool(windows))
        return replace(self, states=states, assigner=assigner, merged=merged, verdict=verdict)

    def _levels_in_final_modes(self) -> Hierarchy:
        """The modes may have been fitted anew, after the states were sought."""
        weights = self.states.weights
        fitting = for_fitting(np.log(np.where(weights > 0, weights, np.nan)))
        sample = sample_of(self.projection, fitting, spacing_of(np.flatnonzero(fitting)))
        return self.levels._replace(sample=sample)

    def entries(self, labels: list[str], frame_time: float) -> Entries:
        """The same keys as for plain runs, empty where they are about time."""
        return {
            "n_slow_modes": min(self.states.n_states, self.model.n_components) - 1,
            **with_intervals("population", "populations", self.states.population_estimate),
            **with_intervals("free_energy", "free_energies", self.states.free_energies),
            **{key: [] for key in _WITHOUT_TIMESCALES},
            **dict.fromkeys(_WITHOUT_RATES),
            "bias": self.weighting,
        }

    def headline(self, summary: Entries) -> str:
        bias, count = summary["bias"], summary["n_states"]
        text = "Without the bias, the data stays in 1 state."
        if count > 1:
            scale, unit = (bias["kT"], bias["energy_unit"]) if bias["energy_unit"] else (1, "kT")
            energy = scale * summary["free_energies"][1]
            low, high = scale * np.asarray(summary["free_energy_intervals"][1])
            text = (
                f"Without the bias, the data falls into {count} states. State 2 lies {energy:.3g} "
                f"{unit} above state 1 (95% interval: {low:.3g} to {high:.3g})."
            )
        frames = f"{summary['n_frames']:,} frames"
        if left_out := bias["frames_left_out"]:
            why = "windows still relaxed" if bias["windows"] else "the bias still changed"
            frames += f", leaving out {left_out:,} at the start where {why},"
        worth = f"{bias['effective_frames']:,.0f} frames of equal weight"
        return (
            f"{text} Weighted, the {frames} are as precise as {worth}. A biased run gives no rates."
        )

    def figure_numbers(self, frame_time: float) -> Entries:
        return self.profiles


def _weighting(bias: Bias, weights: np.ndarray, found: FrameWeights) -> Entries:
    return {
        "columns": bias.columns,
        "kT": bias.thermal_energy,
        "energy_unit": bias.energy_unit,
        "energy_unit_assumed": False,
        "windows": found.windows and window_summary(bias, found.windows),
        "effective_frames": effective_count(weights),
        "frames_left_out": found.left_out,
        "why_no_rates": WHY_NO_RATES,
    }


@own_threads()  # its many small products only wait for BLAS's threads
def find_biased(models: SlowModels, lag: int | None, bias: Bias) -> BiasedKinetics:
    """At the shortest lag, over which the bias bends the paths least."""
    if (lag := lag or bias.spacing) % bias.spacing:
        raise InputError(
            f"The bias is known for one kept frame in {bias.spacing}, and the lag is no multiple "
            "of that. Change --lag, or leave it out."
        )
    runs, found = models.runs, frame_weights(bias, models.runs, models.periodic)
    fitting = for_fitting(found.logs)
    models = replace(models, weights=fitting, depends_on=[models.depends_on, crc32(fitting.data)])
    model, doubts, _ = next(models.growing(lag))
    projection = models.projected(model)
    levels = reweighted_hierarchy(sample_of(projection, fitting, bias.spacing))
    count = models.options.n_states or levels.chosen
    borders = borders_at(levels, count)
    labels = borders.labels(projection)
    found = pooled_unless_all_roam(found, labels, projection, bias.starts, models.periodic, runs)
    weights = weights_of(found.logs)
    borders, labels = most_populated_first(borders, labels, weights)
    states = reweighted_states(projection, levels, labels, weights, found.resampling)
    verdict = [*found.findings]
    if found.windows:
        require_agreement(bias, found.windows, levels.sample)
        verdict += weak_links(bias, found.windows)
    verdict += reweighted_verdict(states, windows=bool(bias.windows))
    if count > 1 and not borders.on_modes.size:
        wanted = models.options.n_components or max(model.n_components, count)
        plain = unfitted(lag, wanted, models.periodic, models.options)
        if linear := with_doubts(lambda: linear_model(plain, runs, fitting, labels))[0]:
            projection = models.projected(linear)
    return BiasedKinetics(
        projection=projection,
        states=states,
        levels=levels,
        assigner=borders,
        merged=np.arange(states.n_states),
        verdict=verdict,
        lags_tried=[lag],
        warnings=doubts,
        weighting=_weighting(bias, states.weights, found),
    )
