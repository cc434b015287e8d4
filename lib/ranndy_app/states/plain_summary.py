"""The timescales and rates of plain runs as the summary holds them, and the figures' numbers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ranndy.estimators.transfer_operators import Koopman
from ranndy.intervals import Estimate
from ranndy_app.kinetics.adaptive_sampling import allocate, convergence, frames_by_run, usual_length
from ranndy_app.kinetics.chapman_kolmogorov import ChapmanKolmogorov
from ranndy_app.kinetics.kinetic_lag import timescales_by_step
from ranndy_app.kinetics.lags import ImpliedTimescales
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States
from ranndy_app.kinetics.verdict import Finding
from ranndy_app.oscillations.cycles import oscillation_sentence
from ranndy_app.states.interface import Entries, with_intervals
from ranndy_app.units import UNBOUNDED, readable_time, span

_RESTARTS = 20
_ONE_DIGIT, _TWO_DIGITS = 10, 1.3  # an interval's high end over its low one
_PASSAGES = "passage_times", "passage_time_intervals"
_TIMES = re.compile(r"(timescale|lifetime|rate|passage_time)(s|_intervals)$")
_MOST_COLUMNS = 200  # of more runs, neighbours share one
_LOWER_BOUND = {"not_level", "disconnected"}  # the true timescale is at least the measured one
_UNLESS_STATES = {"drift", "periodic"}  # a mode's timescale is then none, but states may hold


def to_known_digits(value: float | None, interval: Sequence[float | None]) -> list[float | None]:
    """The value and its bounds, with no more digits than the interval's width leaves."""
    low, high = interval
    width = high / low if low and high else np.inf
    digits = 1 if width > _ONE_DIGIT else 2 if width > _TWO_DIGITS else 3
    return [number and float(f"{number:.{digits}g}") for number in (value, low, high)]


def _stated(value: float, interval: Sequence[float], unit: str, *, is_bound: bool = False) -> str:
    time, low, high = (readable_time(time, unit) for time in to_known_digits(value, interval))
    if is_bound or high == UNBOUNDED:
        return f"at least {low}, and the data gives no upper bound"
    return f"{time} (95% interval: {span([low, high])})"


def _takes(summary: dict[str, Any], process: int) -> str:
    return _stated(
        summary["timescales"][process],
        summary["timescale_intervals"][process],
        summary["time_unit"],
        is_bound=summary["timescale_is_lower_bound"] and not process,
    )


def _time_to_leave(summary: dict[str, Any]) -> str:
    route = summary.get("slowest_route")
    if not route or not route.get("one_way"):
        return ""
    ends = route["from"] - 1, route["to"] - 1
    time, interval = (np.array(summary[key])[ends] for key in _PASSAGES)
    return (
        f" Runs get from state {route['from']} to state {route['to']} in "
        f"{_stated(time, interval, summary['time_unit'])}, and none returns."
    )


def gives_times(codes: set[str], n_states: int, *, oscillates: bool) -> bool:
    """Whether rates and timescales mean anything, given the verdict's `codes`."""
    unexplained = codes & _UNLESS_STATES and (n_states == 1 or "not_markovian" in codes)
    return "replica_exchange" not in codes and (oscillates or not unexplained)


def without_times(entries: Entries) -> Entries:
    """With every rate and time unknown, since a wrong number is worse than none."""
    unknown = {key: np.array(entries[key], float) * np.nan for key in entries if _TIMES.search(key)}
    nothing = [None] * len(entries["timescales"])
    return (
        entries
        | unknown
        | {
            "timescale_sources": nothing,
            "timescale_modes": nothing,
            "n_slow_modes": 0,
            "slowest_route": None,
            "chapman_kolmogorov_passed": None,
        }
    )


def plain_headline(summary: dict[str, Any]) -> str:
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
    if not gives_times(codes, count, oscillates=False):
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
    text += _time_to_leave(summary)
    if not first:
        return f"The slowest process {text}"
    return (
        f"The slowest process between states {text} A slower motion, which crosses no barrier, "
        f"takes {_takes(summary, 0)}."
    )


def timescale_entries(
    model: Koopman, states: States, verdict: list[Finding], step: float
) -> dict[str, Any]:
    """A mode that is too fast for the correction keeps its plain timescale, if it has one."""
    slow = states.relaxation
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
        **with_intervals("timescale", "timescales", corrected),
        "timescale_sources": sources + [None] * missing,
        "timescale_modes": [*(shown + 1), *(faster + 1), *[None] * missing],
        "timescale_is_lower_bound": any(f.code in _LOWER_BOUND for f in verdict),
        **with_intervals("plain_timescale", "plain_timescales", plain),
        "n_slow_modes": count,
        "suggested_lag": suggested * step,
    }


def _route(states: States, step: float) -> dict[str, Any] | None:
    """Committors and pathways between the ends of the slowest process. States count from 1."""
    network = states.network
    if not (slowest := network.slowest_ends()):
        return None
    source, target = slowest
    pathways = [
        {"states": [state + 1 for state in path.states]}
        | {"flux": path.flux.value / step, "flux_interval": path.flux.interval / step}
        | {"share": path.share.value, "share_interval": path.share.interval}
        for path in network.pathways(source, target)
    ]
    committors = with_intervals("committor", "committors", network.committors(source, target))
    ends = {"from": source + 1, "to": target + 1, "one_way": not network.reached[target, source]}
    return ends | committors | {"pathways": pathways}


def rate_entries(states: States, step: float, *, is_driven: bool) -> dict[str, Any]:
    """The populations of a steady state that `is_driven` give no free energies."""
    network = states.network
    return {
        **with_intervals("population", "populations", network.populations()),
        **with_intervals(
            "free_energy", "free_energies", network.free_energies(), np.nan if is_driven else 1
        ),
        "kinetic_lag": network.step * step,
        **with_intervals("lifetime", "lifetimes", network.lifetimes(), step),
        "transition_counts": states.transition_counts,
        **with_intervals("rate", "rates", network.rates(), 1 / step),
        **with_intervals("passage_time", "passage_times", network.passage_times(), step),
        "slowest_route": _route(states, step),
    }


def check_numbers(states: States, test: ChapmanKolmogorov, step: float) -> Entries:
    slow = states.relaxation
    lags, timescales, intervals = slow.by_lag()
    return {
        "lags": lags * step,
        "implied": timescales * step,
        "implied_intervals": intervals * step,
        "implied_plain": slow.plain_by_lag()[1] * step,
        "measured_at": slow.lags * step,
        "test_lags": test.lags * step,
        "predicted": test.predicted,
        "observed": test.observed,
        "observed_half_widths": test.half_widths,
        "predicted_stays": test.predicted_stays,
        "observed_stays": test.observed_stays,
        "stay_half_widths": test.stay_half_widths,
    }


def step_numbers(projection: Projection, states: States, frame_time: float) -> Entries:
    """The states' timescales over the kinetic lag. A single state has none."""
    if states.n_states == 1:
        return {}
    found = timescales_by_step(projection, states)
    return {
        "kinetic_lags": found.lags * frame_time,
        "timescales_by_step": found.timescales * frame_time,
        "timescale_intervals_by_step": found.intervals * frame_time,
    }


def sampling_numbers(states: States, frame_time: float) -> Entries:
    """For the section on what to run next. A single state has none."""
    network = states.network
    if network.blocks is None or (count := len(network.dwell)) == 1:
        return {}
    growing, frames = convergence(states.labels, network), frames_by_run(states.labels, count)
    edges = np.linspace(0, len(frames), min(len(frames), _MOST_COLUMNS) + 1).round().astype(int)
    columns = np.add.reduceat(frames, edges[:-1])
    length = usual_length(list(map(len, states.labels)), _RESTARTS)
    plan = allocate(network, _RESTARTS, length)
    errors = np.array([plan.errors[0], plan.errors[-1], plan.unguided])
    return {
        "growing_times": growing.frames * frame_time,
        "growing_timescale": growing.timescale.value * frame_time,
        "growing_timescale_intervals": growing.timescale.interval * frame_time,
        "growing_populations": growing.populations.value,
        "growing_population_intervals": growing.populations.interval,
        "visit_shares": columns / np.maximum(columns.sum(axis=1, keepdims=True), 1),
        "visit_edges": edges,
        "visiting_runs": np.count_nonzero(frames, axis=0),
        "restart_counts": np.bincount(plan.states, minlength=count),
        "restart_time": length * frame_time,
        # Errors that rest on a jump which was only supposed are not for reading.
        "restart_errors": errors if network.reached.all() else errors[:0],
    }
