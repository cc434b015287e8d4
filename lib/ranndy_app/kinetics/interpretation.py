"""What the slow modes mean: their free-energy surface, and the inputs behind them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ranndy.data.frames import as_runs, read_chunks, spread_rows
from ranndy.errors import InputError
from ranndy.estimators.koopman import Koopman
from ranndy_app.kinetics.projection import Projection, slow_coordinates


@dataclass(frozen=True)
class FreeEnergy:
    edges: list[np.ndarray]
    energy: np.ndarray
    """In kT above the lowest bin, and NaN in empty bins."""


def free_energy_surface(
    projection: Projection,
    modes: Sequence[int] = (1, 2),
    *,
    bins: int = 60,
    weights: np.ndarray | None = None,
) -> FreeEnergy:
    """Minus the logarithm of the histogram over some modes.

    Parameters
    ----------
    projection : What `project` returned.
    modes : Columns of the model's `transform`, in which 1 is the slowest.
    bins : Their number along each mode.
    weights : One per frame of all runs. `States.weights` gives the surface of equilibrium, even if
        the runs started elsewhere.

    Returns
    -------
    FreeEnergy : The bins' `edges`, and their `energy` in kT above the lowest. NaN if empty.
    """
    available = projection.coordinates.shape[1]
    if not len(modes) or not all(1 <= mode <= available for mode in modes):
        raise InputError(f"modes is {modes!r}. Choose among 1 to {available}.")
    columns = np.array(modes) - 1
    ends = [(c.min(axis=0), c.max(axis=0)) for _, c in read_chunks(projection.coordinates)]
    edges = [np.histogram_bin_edges(np.array(ends, float)[..., column], bins) for column in columns]
    counts = np.zeros([bins] * len(modes))
    for start, chunk in read_chunks(projection.coordinates):
        in_chunk = None if weights is None else weights[start : start + len(chunk)]
        counts += np.histogramdd(chunk[:, columns].astype(float), edges, weights=in_chunk)[0]
    return FreeEnergy(list(edges), np.log(counts.max() / np.where(counts > 0, counts, np.nan)))


def driving_features(
    model: Koopman, runs: Any, labels: Sequence[str] | None = None, *, count: int = 5
) -> list[list[tuple[str, float]]]:
    """The features that follow each slow mode most closely.

    Parameters
    ----------
    model : A fitted, reversible `Koopman`.
    runs : One (frames, features) array, or a list of them.
    labels : One name per feature. By default the model's columns, or else numbers.
    count : How many features to give for each mode.

    Returns
    -------
    list : Per mode after the constant, a list of (label, correlation). A periodic feature is taken
        at its best phase, so its correlation has no sign.
    """
    runs = as_runs(runs, columns=model.columns_)
    labels = model.columns_ if labels is None else labels
    n_features = runs[0].shape[1]
    labels = [f"feature {index}" for index in range(n_features)] if labels is None else labels
    if len(labels) != n_features:
        raise InputError(f"There are {len(labels)} labels. Give one per feature, {n_features}.")
    frames = spread_rows(runs, min(100_000, 2**22 // n_features))
    modes = slow_coordinates(model, frames)[:, : model.n_components - 1]
    modes = (modes - modes.mean(axis=0)) / np.maximum(modes.std(axis=0), 1e-30)
    encoder = model.basis_.network_.encoder
    inputs = encoder(frames)
    inputs -= inputs.mean(axis=0)
    covariances = inputs.T @ modes / len(frames)
    correlations = covariances / np.maximum(inputs.std(axis=0), 1e-30)[:, None]
    for sine, cosine in enumerate(encoder.periodic, start=n_features):
        both = [cosine, sine]
        fit = np.linalg.pinv(np.cov(inputs[:, both].T)) @ covariances[both]
        correlations[cosine] = np.sqrt(np.abs(np.sum(fit * covariances[both], axis=0)))
    return [
        [(labels[i], float(column[i])) for i in np.argsort(-np.abs(column), kind="stable")[:count]]
        for column in correlations[:n_features].T
    ]
