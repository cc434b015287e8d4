"""One cluster number per frame. The numbers are names, so their indicator functions are the basis.

Their moments are counts. Summed over many lags (IVAC; Lorpaiboon et al. 2020), those give the slow
combinations of the indicators, which are the features for all later steps.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from ranndy.data.frames import Run, read_rows
from ranndy.errors import InputError, abridged
from ranndy_app.inputs.survey import Survey

MOST_CLUSTERS = 5000
_TESTED_FRAMES, _TESTED_VALUES, _TESTED_FUNCTIONS = 200_000, 300, 3
_FEWEST_VALUES = 6
_SHUFFLED = 0.75  # of the mean step between shuffled values. Counts step less than half as far.
_BY_CHANCE = 3  # times the root of values per pair: an eigenvalue that chance stays below
_PREDICTABLE = 0.3  # the correlation across changes, beyond what chance gives


def _counts(runs: list[np.ndarray], size: int, lag: int) -> np.ndarray:
    """(size, size): the pairs either way. The place -1 is no cluster."""
    before = np.concatenate([run[:-lag] for run in runs])
    after = np.concatenate([run[lag:] for run in runs])
    pairs = (before * size + after)[(before >= 0) & (after >= 0)]
    counts = np.bincount(pairs, minlength=size**2).reshape(size, size)
    return counts + counts.T


def _slowest(counts: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvalues of a reversible Markov model, and their functions of mean zero."""
    shares, size = counts.sum(axis=1) / counts.sum() + 1e-12, len(counts)
    roots = np.sqrt(shares)
    centred = (counts / counts.sum() - 2 * np.outer(shares, shares)) / np.outer(roots, roots)
    values, vectors = eigh(centred, subset_by_index=(max(size - most, 1), size - 1))
    return values[::-1], vectors[:, ::-1] / roots[:, None]


def _places(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Of the `values` among the `numbers`, or -1."""
    order = np.argsort(numbers)
    places = order[np.searchsorted(numbers, values, sorter=order) % len(numbers)]
    return np.where(numbers[places] == values, places, -1)


def with_clusters(survey: Survey, runs: list[np.ndarray], lags: list[int], most: int) -> Survey:
    """`runs` hold the survey's one feature. Even -1 is a name, or passages would be cut out."""
    values, name = np.concatenate(runs), survey.labels[0]
    values = values[~np.isnan(values)]
    if (fractions := values[values % 1 > 0]).size:
        raise InputError(
            f"--discrete takes whole cluster numbers, and {name!r} holds {fractions[0]:g}. Leave "
            "out --discrete if it is a measured signal."
        )
    # In the order of their first frames, so that nothing depends on the numbers themselves.
    numbers = values[np.sort(np.unique(values, return_index=True)[1])]
    if not 2 <= len(numbers) <= MOST_CLUSTERS:
        raise InputError(
            f"--discrete takes 2 to {MOST_CLUSTERS:,} clusters, and {name!r} has {len(numbers):,}. "
            "Cluster the frames anew, or give their features."
        )
    places = [_places(run, numbers) for run in runs]
    counts = sum(_counts(places, len(numbers), lag) for lag in lags)
    if not np.any(counts):
        raise InputError(f"No two frames of {name!r} follow each other. Give longer runs.")
    coordinates = _slowest(np.asarray(counts), most)[1].astype(np.float32)
    clusters = {"column": name, "numbers": numbers.tolist(), "coordinates": coordinates.tolist()}
    note = (
        f"The frames fall into {len(numbers):,} clusters. The features are the slowest "
        "combinations of the clusters' indicator functions."
    )
    return replace(as_clusters(survey, clusters), notes=[*survey.notes, note])


def require_one_column(survey: Survey) -> None:
    if survey.molecular or len(survey.labels) > 1:
        held = "atoms" if survey.molecular else abridged(survey.labels)
        raise InputError(
            f"--discrete takes one cluster number per frame, and {survey.files[0]} has {held}. "
            "Give a table, and choose its column with --columns."
        )


def as_clusters(survey: Survey, clusters: dict[str, Any]) -> Survey:
    """The survey of one column, which is to be read through these `clusters`."""
    labels = [f"slow coordinate {place + 1}" for place in range(len(clusters["coordinates"][0]))]
    clusters = clusters | {"column": survey.labels[0]}
    return replace(survey, features="clusters", labels=labels, periods={}, clusters=clusters)


def coordinates_of(values: np.ndarray, clusters: dict[str, Any]) -> np.ndarray:
    """(frames, coordinates), which are missing for a cluster that is not known."""
    known = np.array(clusters["coordinates"], np.float32)
    table = np.vstack([known, np.full_like(known[0], np.nan)])
    return table[_places(values, np.array(clusters["numbers"]))]


def _has_no_order(runs: list[np.ndarray]) -> bool:
    """Whether steps are as long as between shuffled values, or what predicts them is ragged.

    In a measured signal, neighbouring values lead on to much the same ones.
    """
    numbers, sizes = np.unique(np.concatenate(runs), return_counts=True)
    numbers = np.sort(numbers[np.argsort(-sizes, kind="stable")[:_TESTED_VALUES]])
    pairs = _counts([_places(run, numbers) for run in runs], len(numbers), 1)
    changes = pairs - np.diag(pairs.diagonal())
    size, shares = len(numbers), changes.sum(axis=1) / max(changes.sum(), 1)
    if size < _FEWEST_VALUES or changes.sum() < 4 * size:
        return False
    if _slowest(pairs, 1)[0][0] < _BY_CHANCE * np.sqrt(size / pairs.sum()):
        return False  # noise has no order either, and no slow process however it is read
    ranks = np.arange(size)
    if np.average(np.abs(ranks[:, None] - ranks), weights=changes) > _SHUFFLED * (size + 1) / 3:
        return len(sizes) == size  # the commonest of more values are about equally likely
    values, functions = _slowest(changes, _TESTED_FUNCTIONS)
    weights = np.minimum(shares[1:], shares[:-1])
    lower, upper = functions[:-1], functions[1:]
    alike = 2 * weights @ (lower * upper) / (weights @ (lower**2 + upper**2))
    predicts = values > _PREDICTABLE + _BY_CHANCE * np.sqrt(size / changes.sum())
    return bool(np.any(predicts & (alike < values / 2)))


def require_order(survey: Survey, runs: list[Run], periods: dict[int, float]) -> None:
    """Names that are read as a coordinate would give wrong states. Counts have an order."""
    if survey.columns and len(survey.labels) > 1:
        return
    first = read_rows(runs[0], slice(0, min(len(runs[0]), _TESTED_VALUES)))
    whole = np.flatnonzero((first % 1 == 0).all(axis=0))
    columns = np.setdiff1d(whole, list(periods))[:_TESTED_VALUES].astype(int)
    length = max(_TESTED_FRAMES // len(runs) // max(len(columns), 1), _TESTED_VALUES)
    starts = [read_rows(run, slice(0, min(len(run), length))) for run in runs if len(columns)]
    for column in columns:
        values = [start[:, column] for start in starts]
        if not any((own % 1).any() for own in values) and _has_no_order(values):
            name = survey.labels[column]
            raise InputError(
                f"The column {name!r} holds whole numbers whose steps show no order among the "
                "values, as those of cluster numbers do. If they are, give --discrete"
                + (
                    f" --columns '{name}'. If not, choose the features with --columns."
                    if len(survey.labels) > 1
                    else ". If they are measured, add 0.5 to them."
                )
            )
