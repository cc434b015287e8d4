"""The numbers of an analysis, as summary.json holds them, and its headline."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ranndy.intervals import Estimate
from ranndy.method.reweighting import effective_count
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.states import ReweightedStates
from ranndy_app.biased.weights import WHY_NO_RATES
from ranndy_app.biased.window_checks import window_summary
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.lags import ImpliedTimescales
from ranndy_app.kinetics.states import States
from ranndy_app.oscillations.cycles import oscillation_sentence, without_swings
from ranndy_app.states.modelling import Kinetics
from ranndy_app.units import UNBOUNDED, readable_time, span

FORMAT_VERSION = 1
_LOWER_BOUND = {"not_level", "disconnected"}  # the true timescale is at least the measured one
_UNLESS_STATES = {"drift", "periodic"}  # a mode's timescale is then none, but states may hold


def _reweighted_headline(summary: dict[str, Any]) -> str:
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
        frames += f", leaving out {left_out:,} at the start where the bias still changed,"
    worth = f"{bias['effective_frames']:,.0f} frames of equal weight"
    return f"{text} Weighted, the {frames} are as precise as {worth}. A biased run gives no rates."


def _takes(summary: dict[str, Any], process: int) -> str:
    time, low, high = (
        readable_time(time, summary["time_unit"])
        for time in (summary["timescales"][process], *summary["timescale_intervals"][process])
    )
    if (summary["timescale_is_lower_bound"] and not process) or high == UNBOUNDED:
        return f"at least {low}, and the data gives no upper bound"
    return f"{time} (95% interval: {span([low, high])})"


def headline(summary: dict[str, Any]) -> str:
    if summary.get("bias"):
        return _reweighted_headline(summary)
    if not summary.get("oscillations"):
        return _relaxation_headline(summary)
    if summary["n_states"] > 1:
        also = oscillation_sentence(summary, "The data also oscillates")
        return f"{_relaxation_headline(summary)} {also}"
    drifts = any(finding["code"] == "drift" for finding in summary["verdict"])
    text = oscillation_sentence(summary, "The data oscillates")
    if summary["n_slow_modes"] and not drifts:
        text += f" A slower motion, which crosses no barrier, takes {_takes(summary, 0)}."
    return text


def _relaxation_headline(summary: dict[str, Any]) -> str:
    codes, count = {finding["code"] for finding in summary["verdict"]}, summary["n_states"]
    unexplained = codes & _UNLESS_STATES and (count == 1 or "not_markovian" in codes)
    if unexplained or "replica_exchange" in codes:
        return "These runs give no reliable kinetics."
    if "disconnected" in codes:
        return (
            f"The runs fall into groups that never meet, with {count} states in all. Passing "
            f"between them takes {_takes(summary, 0)}."
        )
    if not summary["n_slow_modes"]:
        return "No slow process."
    if count == 1:
        return f"The slowest process takes {_takes(summary, 0)}, and the data stays in 1 state."
    first = summary["timescale_sources"].index("states")
    text = f"takes {_takes(summary, first)}, and the data falls into {count} states."
    if not first:
        return f"The slowest process {text}"
    return (
        f"The slowest process between states {text} A slower motion, which crosses no barrier, "
        f"takes {_takes(summary, 0)}."
    )


def _with_intervals(name: str, plural: str, found: Estimate, scale: float = 1) -> dict[str, Any]:
    return {plural: found.value * scale, f"{name}_intervals": found.interval * scale}


def _timescales(found: Kinetics, states: States, step: float) -> dict[str, Any]:
    """A mode that is too fast for the correction keeps its plain timescale, if it has one."""
    model, slow = found.model, states.relaxation
    positive = np.where(model.eigenvalues_[1:] > 0, step, np.nan)
    plain = Estimate(model.timescales_ * positive, model.timescale_intervals() * positive[:, None])
    count = len(slow.timescales)
    faster = np.flatnonzero(plain.value < step * slow.timescales.min(initial=np.inf))
    faster = faster[faster >= count]
    missing = max(len(plain.value) - count - len(faster), 0)
    corrected = Estimate(
        np.r_[slow.timescales * step, plain.value[faster], np.full(missing, np.nan)],
        np.vstack([slow.intervals * step, plain.interval[faster], np.full((missing, 2), np.nan)]),
    )
    sources = ["states" if own else "mode" for own in slow.of_states] + ["plain"] * len(faster)
    shown = np.abs(slow.modes[: len(plain.value)]).argmax(axis=0)
    suggested = ImpliedTimescales(*slow.plain_by_lag()).suggested_lag if count else model.lag
    return {
        "eigenvalues": model.eigenvalues_,
        "eigenvalue_intervals": model.eigenvalue_intervals(),
        **_with_intervals("timescale", "timescales", corrected),
        "timescale_sources": sources + [None] * missing,
        "timescale_modes": [*(shown + 1), *(faster + 1), *[None] * missing],
        "timescale_is_lower_bound": any(f.code in _LOWER_BOUND for f in found.verdict),
        **_with_intervals("plain_timescale", "plain_timescales", plain),
        "n_slow_modes": count,
        "suggested_lag": suggested * step,
    }


def _route(states: States, step: float) -> dict[str, Any] | None:
    """Committors and pathways between the ends of the slowest process. States count from 1."""
    network = states.network
    if not (ends := network.slowest_ends()):
        return None
    source, target = ends
    pathways = [
        {"states": [state + 1 for state in path.states]}
        | {"flux": path.flux.value / step, "flux_interval": path.flux.interval / step}
        | {"share": path.share.value, "share_interval": path.share.interval}
        for path in network.pathways(source, target)
    ]
    committors = _with_intervals("committor", "committors", network.committors(source, target))
    return {"from": source + 1, "to": target + 1, **committors, "pathways": pathways}


def _levels(states: States | ReweightedStates) -> dict[str, Any]:
    groups = [[np.add(own, 1) for own in level] for level in states.levels.values()]
    return {"state_levels": list(states.levels), "state_groups": groups}


def _states(states: States, step: float) -> dict[str, Any]:
    network = states.network
    return {
        "n_states": states.n_states,
        **_levels(states),
        **_with_intervals("population", "populations", network.populations()),
        "frame_shares": states.frame_shares,
        **_with_intervals("free_energy", "free_energies", network.free_energies()),
        **_with_intervals("lifetime", "lifetimes", network.lifetimes(), step),
        "transition_counts": states.transition_counts,
        **_with_intervals("rate", "rates", network.rates(), 1 / step),
        **_with_intervals("passage_time", "passage_times", network.passage_times(), step),
        "slowest_route": _route(states, step),
    }


def _reweighted(found: Kinetics, states: ReweightedStates) -> dict[str, Any]:
    """The same keys as for an unbiased run, empty where they are about time."""
    timescales = ("timescales", "timescale_intervals")
    kinetic = (
        *("lifetimes", "lifetime_intervals", "rates", "rate_intervals", "transition_counts"),
        *("passage_times", "passage_time_intervals", "slowest_route", "suggested_lag"),
        *("timescale_is_lower_bound", "chapman_kolmogorov_passed"),
    )
    return {
        "eigenvalues": found.model.eigenvalues_,
        "eigenvalue_intervals": found.model.eigenvalue_intervals(),
        **{prefix + key: [] for prefix in ("", "plain_") for key in timescales},
        "timescale_sources": [],
        "timescale_modes": [],
        "n_slow_modes": min(states.n_states, found.model.n_components) - 1,
        "n_states": states.n_states,
        **_levels(states),
        **_with_intervals("population", "populations", states.population_estimate),
        "frame_shares": states.frame_shares,
        **_with_intervals("free_energy", "free_energies", states.free_energies),
        **dict.fromkeys(kinetic),
    }


def bias_summary(found: Kinetics, bias: Bias) -> dict[str, Any]:
    return {
        "columns": bias.columns,
        "kT": bias.thermal_energy,
        "energy_unit": bias.energy_unit,
        "energy_unit_assumed": bias.unit_assumed,
        "windows": bias.windows and window_summary(bias, bias.windows),
        "effective_frames": effective_count(found.states.weights),
        "frames_left_out": found.frames_left_out,
        "why_no_rates": WHY_NO_RATES,
    }


def _results(found: Kinetics, dataset: Dataset) -> dict[str, Any]:
    states, step = found.states, dataset.frame_time
    if isinstance(states, ReweightedStates):
        return _reweighted(found, states)
    checked = {"chapman_kolmogorov_passed": found.test and found.test.passed}
    times = _timescales(found, states, step)
    times = without_swings(times) if found.cycles and found.cycles.found else times
    return times | _states(states, step) | checked


def summarize(
    found: Kinetics, survey: Survey, dataset: Dataset, bias: dict[str, Any] | None = None
) -> dict[str, Any]:
    model, step = found.model, dataset.frame_time
    kind = "paper" if model.basis_.network_.layers else "linear"
    summary = {
        "verdict": [asdict(finding) for finding in found.verdict],
        "warnings": list(dict.fromkeys(dataset.warnings + found.warnings)),
        **_results(found, dataset),
        "bias": bias,
        "oscillations": found.cycles.entries(survey.labels, step) if found.cycles else [],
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
        "basis": getattr(model.basis_, "choice_", {"kind": kind, "rank": model.rank_ - 1}),
    }
    return {"format_version": FORMAT_VERSION, "headline": headline(summary)} | summary
