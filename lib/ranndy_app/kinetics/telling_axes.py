"""Directions in the inputs that may matter under a bias, found with no memory between frames."""

import warnings

import numpy as np
from sklearn.decomposition import PCA

from ranndy.data.encoder import Encoder
from ranndy.data.frames import Run, spread_rows
from ranndy.data.statistics import measure
from ranndy.errors import DataWarning

_MOST_PRINCIPAL, _FEW_INPUTS = 64, 12
_SLICES, _MOST_BIASED, _MOST_WIDE = 6, 4, 6
_BACKGROUND = 0.3  # the length of an axis that has shown no tie to the bias


def rough_encoder(runs: list[Run], periods: dict[int, float]) -> Encoder:
    """From a few frames, before there is a model. The model's fit warns of constant features."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return Encoder.fit(measure([spread_rows(runs, 2000)]), periods)


def principal_axes(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widest directions, scaled to unit variance, and their spreads."""
    count = min(int(np.clip(len(inputs) // 20, 2, _MOST_PRINCIPAL)), *inputs.shape)
    pca = PCA(count, iterated_power=1, n_oversamples=count, random_state=0)
    with np.errstate(
        invalid="ignore", divide="ignore"
    ):  # constant inputs have no variance to share
        pca.fit(inputs.astype(float))
    spreads = pca.singular_values_ / np.sqrt(len(inputs))
    kept = spreads > 1e-3 * spreads[0]
    return pca.components_[kept].T / spreads[kept], spreads[kept]


def _tied_to(white: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Axes along which frames of low and of high energy differ in mean or in spread.

    This is sliced average variance estimation (Cook and Weisberg 1991), summed over the columns of
    `energies`. The axes are as long as the tie is strong.
    """
    size = white.shape[1]
    total = np.zeros((size, size))
    for column in energies.T[np.ptp(energies, axis=0) > 0]:
        ties = np.zeros_like(total)
        for rows in np.array_split(np.argsort(column, kind="stable"), _SLICES):
            in_slice = white[rows]
            excess, mean = (
                in_slice.T @ in_slice / len(in_slice) - np.eye(size),
                in_slice.mean(axis=0),
            )
            ties += excess @ excess + 2 * np.outer(mean, mean)
        total += ties @ ties  # so that one true tie stands above many chance ones
    strengths, axes = np.linalg.eigh(total)
    lengths = (np.abs(strengths) / (strengths[-1] + 1e-300)) ** 0.25
    return (axes * lengths)[:, lengths > 0][:, ::-1][:, :_MOST_BIASED]


def telling_axes(inputs: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """(inputs, axes): those tied to the `energies`, then the inputs themselves or their widest."""
    whitening, spreads = principal_axes(inputs)
    tied = whitening @ _tied_to((inputs - inputs.mean(axis=0)) @ whitening, energies)
    if inputs.shape[1] <= _FEW_INPUTS:
        rest = np.eye(inputs.shape[1])
    else:
        rest = (whitening * spreads / spreads[:1])[:, :_MOST_WIDE]
    return np.hstack([tied, _BACKGROUND * rest])
