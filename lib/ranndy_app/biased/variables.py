"""The user's own biased variables, and the free energy along them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ranndy.data.frames import JoinedRun, Run, read_chunks, take_rows
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.columns import rows_of, variables_in
from ranndy_app.inputs.quantities import measure, quantities_of
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.observables import Equilibrium, free_energy
from ranndy_app.kinetics.sample import thinned
from ranndy_app.reading.tables.table import read_columns
from ranndy_app.storage.records import write_csv

_BINS = 36  # of 10 degrees around a circle
_MOST_FRAMES, _MOST_FEATURES = 4000, 200
_LEVELS = (20, 10)  # of each variable, on which the bias is fitted: alone, and in a pair
_NEEDED = 0.6  # a second variable counts if it leaves no more than this of what the first does
_OWN_FIRST = 1.25  # a feature must fit so much better than a column beside the bias


class Variable(NamedTuple):
    name: str
    values: np.ndarray
    """Per frame of all runs, and NaN where it is not known."""
    period: float = 0


def _left_by(ranks: np.ndarray, energies: np.ndarray) -> float:
    """The variance about a plane in each cell of a grid over one or two ranked variables."""
    levels = _LEVELS[ranks.shape[1] - 1]
    cells = (ranks * levels).astype(int) @ levels ** np.arange(ranks.shape[1])
    design = np.column_stack([np.ones(len(ranks)), ranks * levels % 1 - 0.5])
    size, count = design.shape[1], levels ** ranks.shape[1]
    grams, moments = np.zeros((count, size, size)), np.zeros((count, size, 1))
    np.add.at(grams, cells, design[:, :, None] * design[:, None])
    np.add.at(moments, cells, (design * energies[:, None])[..., None])
    fit = np.linalg.solve(grams + 1e-3 * np.eye(size), moments)[cells, :, 0]
    spare = max(len(ranks) - size * len(np.unique(cells)), 1)
    return float(np.sum((energies - np.sum(design * fit, axis=1)) ** 2) / spare)


def _best_predictors(candidates: np.ndarray, handicaps: np.ndarray, bias: np.ndarray) -> list[int]:
    ranks = np.argsort(np.argsort(candidates, axis=0, kind="stable"), axis=0) / len(candidates)
    bias = bias - bias.mean()

    def best(beside: list[int]) -> tuple[float, int]:
        others = (own for own in range(ranks.shape[1]) if own not in beside)
        scores = ((handicaps[k] * _left_by(ranks[:, [*beside, k]], bias), k) for k in others)
        return min(scores, default=(np.inf, 0))

    alone, first = best([])
    together, second = best([first])
    if together >= _NEEDED * alone or alone < 0.02 * bias.var():
        return [first]
    return sorted([best([second])[1], second])


def biased_variables(
    bias: Bias, survey: Survey, periods: dict[int, float], runs: list[Run], weights: np.ndarray
) -> list[Variable]:
    """Those that the windows restrain, or else the one or two that predict the bias best."""
    table = bias.paired[0].table
    if windows := bias.windows:
        own = zip(bias.columns, windows.positions.T, windows.restraints.periods, strict=True)
        return [Variable(*variable) for variable in own]
    starts = np.cumsum([0, *(len(own.rows) for own in bias.paired)])
    place = int(np.argmax([np.count_nonzero(own) for own in np.split(weights, starts[1:-1])]))
    paired, first = bias.paired[place], starts[place]
    frames = thinned(np.flatnonzero(weights[first : starts[place + 1]]), _MOST_FRAMES)
    shared = set.intersection(*(set(own.table.names) for own in bias.paired))
    names = [name for name in variables_in(table, bias.columns) if name in shared]
    features = take_rows(runs, first + frames)
    quantities = [q for q in quantities_of(survey, periods, features) if q.name not in names]
    quantities = quantities[:_MOST_FEATURES]
    columns = rows_of(paired.table, names, paired.rows[frames]) if names else features[:, :0]
    candidates = np.hstack([columns, measure(quantities, features)])
    handicaps = np.r_[np.ones(len(names)), np.full(len(quantities), _OWN_FIRST)]
    handicaps[~(np.ptp(candidates, axis=0) > 0)] = 1e30
    declared = {survey.labels[column]: period for column, period in periods.items()} | table.periods

    def variable(place: int) -> Variable:
        if place < len(names):
            parts = (own.at_frames(read_columns(own.table, [names[place]])) for own in bias.paired)
            return Variable(
                names[place], np.vstack(list(parts))[:, 0], declared.get(names[place], 0)
            )
        own = quantities[place - len(names)]
        values = [measure([own], chunk)[:, 0] for _, chunk in read_chunks(JoinedRun(runs))]
        name = f"{own.name} ({own.unit})" if own.unit else own.name
        return Variable(name, np.concatenate(values), own.period)

    return list(
        map(variable, _best_predictors(candidates, handicaps, bias.energies[first + frames]))
    )


def within_turn(values: np.ndarray, period: float, start: float) -> np.ndarray:
    return (values - start) % period + start if period else values


def profile_numbers(variables: list[Variable], equilibrium: Equilibrium) -> dict[str, Any]:
    """The free energy along each variable and, if there are two, over both."""
    edges, values = [], []
    for _, own, period in variables:
        low, high = np.nanquantile(thinned(own[equilibrium.weights > 0], 10**5), [0.001, 0.999])
        if period:
            low = 0 if low > -period / 4 and high > 0.6 * period else -period / 2
        edges.append(np.linspace(low, low + (period or high - low or 1), _BINS + 1))
        values.append(within_turn(own, period, low))
    found = [free_energy(equilibrium, [v], [e]) for v, e in zip(values, edges, strict=True)]
    numbers = {
        "profile_names": np.array([own.name for own in variables]),
        "profile_edges": np.array(edges),
        "profiles": np.array([own.value for own in found]),
        "profile_intervals": np.array([own.interval for own in found]),
    }
    if len(variables) == 2:
        surface = free_energy(equilibrium, values, edges)
        numbers |= {"profile_surface": surface.value, "profile_surface_intervals": surface.interval}
    return numbers


def write_profiles(folder: Path, numbers: dict[str, Any]) -> None:
    """A row for each bin that holds frames."""
    names, edges = numbers["profile_names"].tolist(), numbers["profile_edges"]
    centres, header = (edges[:, 1:] + edges[:, :-1]) / 2, ["free energy (kT)", "low", "high"]

    def cells(*values: float) -> list[str]:
        return [f"{value + 0:.6g}" for value in values]

    energies, bounds = numbers["profiles"], numbers["profile_intervals"]
    rows = [
        [names[k], *cells(centres[k, at], *edges[k, at : at + 2], energies[k, at], *bounds[k, at])]
        for k, at in np.argwhere(~np.isnan(energies))
    ]
    write_csv(folder / "free_energy.csv", ["variable", "centre", "from", "to", *header], rows)
    if "profile_surface" in numbers:
        energies, bounds = numbers["profile_surface"], numbers["profile_surface_intervals"]
        rows = [
            cells(centres[0, i], centres[1, j], energies[i, j], *bounds[i, j])
            for i, j in np.argwhere(~np.isnan(energies))
        ]
        write_csv(folder / "free_energy_surface.csv", [*names, *header], rows)
