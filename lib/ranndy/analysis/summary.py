"""The numbers of an analysis, as summary.json holds them, and its headline."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ranndy.analysis.modelling import Kinetics
from ranndy.io.arrays import Dataset
from ranndy.io.survey import Survey
from ranndy.kinetics.lags import ImpliedTimescales
from ranndy.kinetics.network import Estimate
from ranndy.kinetics.states import States
from ranndy.units import readable_time

FORMAT_VERSION = 1
# Findings under which the true timescale is at least the measured one, or is none at all.
_LOWER_BOUND = {"not_level", "disconnected"}
_MEANINGLESS = {"drift", "periodic", "replica_exchange"}


def headline(summary: dict[str, Any]) -> str:
    codes, count = {finding["code"] for finding in summary["verdict"]}, summary["n_states"]
    if codes & _MEANINGLESS:
        return "These runs give no reliable kinetics."
    if not summary["n_slow_modes"]:
        return "No slow process."
    slowest, low, high = (
        readable_time(time, summary["time_unit"])
        for time in (summary["timescales"][0], *summary["timescale_intervals"][0])
    )
    takes = f"{slowest} (95% interval: {low} to {high})"
    if summary["timescale_is_lower_bound"]:
        takes = f"at least {low}, which is only a lower bound"
    if count == 1:
        return f"The slowest process takes {takes}, and the data stays in 1 state."
    return f"The slowest process takes {takes}, and the data falls into {count} states."


def _with_intervals(name: str, plural: str, found: Estimate, scale: float = 1) -> dict[str, Any]:
    return {plural: found.value * scale, f"{name}_intervals": found.interval * scale}


def _timescales(found: Kinetics, step: float) -> dict[str, Any]:
    """A mode that is too fast for the correction keeps its plain timescale, if it has one."""
    model, slow = found.model, found.states.relaxation
    positive = np.where(model.eigenvalues_[1:] > 0, step, np.nan)
    plain = Estimate(model.timescales_ * positive, model.timescale_intervals() * positive[:, None])
    count = len(slow.timescales)
    corrected = Estimate(
        np.r_[slow.timescales * step, plain.value[count:]],
        np.vstack([slow.intervals * step, plain.interval[count:]]),
    )
    suggested = ImpliedTimescales(*slow.plain_by_lag()).suggested_lag if count else model.lag
    return {
        "eigenvalues": model.eigenvalues_,
        "eigenvalue_intervals": model.eigenvalue_intervals(),
        **_with_intervals("timescale", "timescales", corrected),
        "timescale_is_lower_bound": any(f.code in _LOWER_BOUND for f in found.verdict),
        **_with_intervals("plain_timescale", "plain_timescales", plain),
        "n_slow_modes": count,
        "suggested_lag": suggested * step,
    }


def _route(states: States, step: float) -> dict[str, Any] | None:
    """Committors and pathways between the ends of the slowest process. States count from 1."""
    network, places = states.network, states.means @ states.chain.axes[:, 0]
    linked = np.flatnonzero(network.groups == network.groups[0])
    if len(linked) < 2:
        return None
    source, target = sorted(map(int, linked[np.argsort(places[linked])[[0, -1]]]))
    pathways = [
        {"states": [state + 1 for state in path.states]}
        | {"flux": path.flux.value / step, "flux_interval": path.flux.interval / step}
        | {"share": path.share.value, "share_interval": path.share.interval}
        for path in network.pathways(source, target)
    ]
    committors = _with_intervals("committor", "committors", network.committors(source, target))
    return {"from": source + 1, "to": target + 1, **committors, "pathways": pathways}


def _states(states: States, step: float) -> dict[str, Any]:
    network = states.network
    return {
        "n_states": states.n_states,
        **_with_intervals("population", "populations", network.populations()),
        "frame_shares": states.frame_shares,
        **_with_intervals("free_energy", "free_energies", network.free_energies()),
        **_with_intervals("lifetime", "lifetimes", network.lifetimes(), step),
        "transition_counts": states.transition_counts,
        **_with_intervals("rate", "rates", network.rates(), 1 / step),
        **_with_intervals("passage_time", "passage_times", network.passage_times(), step),
        "slowest_route": _route(states, step),
    }


def summarize(found: Kinetics, survey: Survey, dataset: Dataset) -> dict[str, Any]:
    model, step = found.model, dataset.frame_time
    summary = {
        "verdict": [asdict(finding) for finding in found.verdict],
        "warnings": list(dict.fromkeys(dataset.warnings + found.warnings)),
        **_timescales(found, step),
        "time_unit": dataset.time_unit,
        "lag": model.lag * step,
        "lag_frames": model.lag,
        "lag_was_chosen": dataset.lag is None,
        "lags_tried": [lag * step for lag in found.lags_tried],
        "stride": survey.stride,
        "n_frames": sum(dataset.lengths),
        "n_runs": len(dataset.spans),
        "n_features": dataset.n_features,
        "features": survey.features,
        "arrangement": survey.arrangement,
        "notes": survey.notes,
        **_states(found.states, step),
        "chapman_kolmogorov_passed": found.test.passed,
        "basis": getattr(model.basis_, "choice_", {"kind": "paper", "rank": model.rank_ - 1}),
    }
    return {"format_version": FORMAT_VERSION, "headline": headline(summary)} | summary
