"""A comparison's numbers: each condition's summary in the shared states, and the differences."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import permutations
from typing import Any

import numpy as np

from ranndy.intervals import estimate
from ranndy_app.comparison.differences import beyond_chance, difference
from ranndy_app.comparison.shared_states import Condition, Shared
from ranndy_app.kinetics.verdict import Finding, state_count
from ranndy_app.results.stored import Stored
from ranndy_app.states.interface import FORMAT_VERSION
from ranndy_app.units import counted

_LEVEL = 0.95
_BY_STATE = {"population": "populations", "free_energy": "free_energies", "lifetime": "lifetimes"}
_BY_PAIR = {"rate": "rates", "passage_time": "passage_times"}
_NAMED_STATES = re.compile(r"(?<=state )\d+|(?<=states )\d+(?:, \d+)*")


def _spread(values: Any, visited: np.ndarray, count: int, axes: int, empty: Any = np.nan) -> Any:
    """From the visited states to all, along the first one or two axes."""
    values = np.asarray(values)
    every = np.full((count,) * axes + values.shape[axes:], empty, np.result_type(values, empty))
    every[np.ix_(*[visited] * axes)] = values
    return every


def _in_shared_states(summary: dict[str, Any], visited: np.ndarray, count: int) -> dict[str, Any]:
    def shared(state: Any) -> int:
        return int(visited[int(state) - 1]) + 1

    def renamed(text: str) -> str:
        return _NAMED_STATES.sub(lambda m: ", ".join(str(shared(s)) for s in m[0].split(",")), text)

    summary = summary | {"n_states": count, "state_levels": [count]}
    summary["state_groups"] = [[[state + 1] for state in range(count)]]
    for axes, keys in enumerate((_BY_STATE, _BY_PAIR), start=1):
        for key in (*keys.values(), *(f"{name}_intervals" for name in keys)):
            summary[key] = _spread(summary[key], visited, count, axes)
    summary["frame_shares"] = _spread(summary["frame_shares"], visited, count, 1, 0.0)
    summary["transition_counts"] = _spread(summary["transition_counts"], visited, count, 2, 0)
    summary["verdict"] = [own | {"message": renamed(own["message"])} for own in summary["verdict"]]
    if route := summary["slowest_route"]:
        route |= {end: shared(route[end]) for end in ("from", "to")}
        for key in ("committors", "committor_intervals"):
            route[key] = _spread(route[key], visited, count, 1)
        for path in route["pathways"]:
            path["states"] = list(map(shared, path["states"]))
    return summary


def _with_bounds(summary: dict[str, Any], others: list[dict[str, Any]]) -> None:
    """With no entry seen, fewer than three were expected. Each would last as it does elsewhere."""
    time = summary["n_frames"] * summary["lag"] / summary["lag_frames"]
    summary["never_visited"] = np.flatnonzero(summary["frame_shares"] == 0) + 1
    for state in summary["never_visited"] - 1:
        visitors = [own for own in others if own["frame_shares"][state]]
        longest = [own["lifetime_intervals"][state, 1] for own in visitors]
        lifetime = np.nan_to_num(np.max(longest), nan=np.inf, posinf=np.inf)
        bound = 1 / (1 + time / (-np.log(1 - _LEVEL) * lifetime))
        summary["populations"][state], summary["population_intervals"][state] = 0, (0, bound)
        dwell = time * np.where(summary["frame_shares"] > 0, summary["frame_shares"], np.nan)
        summary["rates"][:, state] = summary["rate_intervals"][:, state, 0] = 0 * dwell
        summary["rate_intervals"][:, state, 1] = -np.log(1 - _LEVEL) / dwell
        if summary["populations"][0] > 0 and bound < 1:
            lowest = np.log(summary["populations"][0] * (1 - bound) / bound)
            summary["free_energy_intervals"][state, 0] = lowest


def _replicates(own: Condition, step: float) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each number that can be compared, on a scale on which a difference means something."""
    network, visited = own.states.network, (own.visited + 1).tolist()
    shares, rates = network.stationary, network.generators / step
    for place, state in enumerate(visited):
        yield ("population", state), shares[:, place]
        if place and visited[0] == 1:
            yield ("free_energy", state), np.log(shares[:, 0] / shares[:, place])
    for (a, start), (b, end) in permutations(enumerate(visited), 2):
        if rates[0, a, b] > 0:
            yield ("rate", start, end), np.log(np.maximum(rates[:, a, b], 1e-300))
    if len(visited) > 1 and np.isfinite(network.timescales().value[0]):
        yield ("timescale",), -np.log(np.sort(np.abs(np.linalg.eigvals(rates).real))[:, 1])


def _bounded(name: str, first: str, summaries: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The populations and rates that just one of two conditions shows, from the other's bound."""
    ours, theirs, both = summaries[name], summaries[first], {"condition": name, "against": first}
    for state in np.setxor1d(ours["never_visited"], theirs["never_visited"]).astype(int) - 1:
        value = ours["populations"][state] - theirs["populations"][state]
        interval = ours["population_intervals"][state] - theirs["population_intervals"][state, ::-1]
        entry = both | {"quantity": "population", "states": [state + 1], "value": value}
        yield entry | {"interval": interval, "differs": np.prod(interval) > 0}
    in_one_only = (ours["rates"] * theirs["rates"] == 0) & (ours["rates"] != theirs["rates"])
    for pair in np.argwhere(in_one_only):
        with np.errstate(divide="ignore", invalid="ignore"):
            value = ours["rates"][*pair] / theirs["rates"][*pair]
            interval = ours["rate_intervals"][*pair] / theirs["rate_intervals"][*pair, ::-1]
        entry = both | {"quantity": "rate", "states": (pair + 1).tolist(), "value": value}
        yield entry | {"interval": interval, "differs": interval[0] > 1 or interval[1] < 1}


def _differences(
    shared: Shared, steps: Mapping[str, float], summaries: Any
) -> list[dict[str, Any]]:
    """Against the first condition. Rates and timescales are compared as ratios."""
    (first, reference), *others = (
        (name, dict(_replicates(own, steps[name]))) for name, own in shared.conditions.items()
    )
    found = {
        (name, *key): difference(ours[key], reference[key], sample)
        for sample, (name, ours) in enumerate(others, start=1)
        for key in ours
        if key in reference and np.isfinite(ours[key] + reference[key]).all()
    }
    differ = beyond_chance(np.column_stack(list(found.values())), _LEVEL) if found else np.zeros(0)
    entries = []
    for ((name, quantity, *states), own), differs in zip(found.items(), differ, strict=True):
        is_ratio = quantity in ("rate", "timescale")
        value, interval = estimate(np.exp(own) if is_ratio else own, _LEVEL)
        entry = {"condition": name, "against": first, "quantity": quantity, "states": states}
        entries.append(entry | {"value": value, "interval": interval, "differs": differs})
    return entries + [own for name, _ in others for own in _bounded(name, first, summaries)]


def _headline(names: list[str], count: int, differences: list[dict[str, Any]]) -> str:
    start = f"The {len(names)} conditions have {counted(count, 'state')} in all."
    if not (real := [own for own in differences if own["differs"]]):
        return f"{start} No difference between them exceeds its error."
    words = {"population": "populations", "free_energy": "populations", "rate": "rates"}
    kinds = " and ".join(dict.fromkeys(words.get(own["quantity"], "rates") for own in real))
    who = list(dict.fromkeys(own["condition"] for own in real))
    return f"{start} Between {names[0]} and {' or '.join(who)}, {kinds} differ beyond their errors."


def _doubts(shared: Shared) -> list[Finding]:
    states = shared.pooled.states
    findings = list(state_count(states.n_states, states.levels, unsteady=states.unsteady))
    if not set.intersection(*(set(own.visited) for own in shared.conditions.values())):
        findings.append(
            Finding(
                "no_shared_state",
                "No state is visited under every condition. If a feature differs only because the "
                "systems do, as at a mutated residue, analyze them without it and compare again.",
            )
        )
    return findings


def comparison_summary(shared: Shared, results: Mapping[str, Stored]) -> dict[str, Any]:
    count, summaries = len(shared.order), {}
    for name, own in shared.conditions.items():
        summary = own.found.summary(results[name].survey, results[name].dataset)
        summary |= {"n_features": len(shared.survey.labels), "lag_was_chosen": True}
        summaries[name] = _in_shared_states(summary, own.visited, count)
    for summary in summaries.values():
        _with_bounds(summary, list(summaries.values()))
    steps = {name: own.dataset.frame_time for name, own in results.items()}
    differences = _differences(shared, steps, summaries)
    return {
        "format_version": FORMAT_VERSION,
        "headline": _headline(list(results), count, differences),
        "verdict": list(map(asdict, _doubts(shared))),
        "warnings": shared.pooled.warnings,
        "n_states": count,
        "n_features": len(shared.survey.labels),
        "time_unit": next(iter(summaries.values()))["time_unit"],
        "differences": differences,
        "conditions": summaries,
    }
