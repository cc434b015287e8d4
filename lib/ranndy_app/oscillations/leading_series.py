"""The few series in which oscillations are sought."""

from collections.abc import Mapping, Sequence

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ranndy.data.frames import Run, read_chunks, spread_rows
from ranndy.data.statistics import Encoder, measure
from ranndy.estimators.reversibility import MOST_FEATURES, SAMPLE_FRAMES, Series
from ranndy_app.reading.run_parts import RunPart

_MOST_NUMBERS = 2**25


def _first_frames(runs: Sequence[Run], most: int) -> list[RunPart]:
    most, parts = min(most, _MOST_NUMBERS // runs[0].shape[1]), []
    for run in runs:
        if most > 0 and len(run):
            parts.append(RunPart(run, min(len(run), most)))
            most -= len(run)
    return parts


def leading_series(runs: Sequence[Run], periodic: Mapping[int, float] | None, most: int) -> Series:
    """The first `most` frames. Many features give their leading principal components."""
    parts = _first_frames(runs, most)
    sample = spread_rows(parts, SAMPLE_FRAMES)
    encoder = Encoder.fit(measure([sample]), periodic)
    if sample.shape[1] <= MOST_FEATURES:
        return Series.of([part.rows(0, len(part)) for part in parts], encoder)
    sample = encoder(sample)
    sample -= sample.mean(axis=0)
    axes = randomized_svd(sample, MOST_FEATURES, n_iter=3, random_state=0)[2].T
    chunks = [encoder(chunk) @ axes for part in parts for _, chunk in read_chunks(part)]
    values = np.vstack(chunks, dtype=float)
    values -= values.mean(axis=0)
    values /= np.linalg.norm(values) / values.size**0.5 + 1e-30  # std would make a copy
    coverage = np.sum((sample @ axes) ** 2) / (np.sum(sample**2) + 1e-30)
    return Series(values, np.array([len(part) for part in parts]), float(coverage))
