"""A kernel estimate of the density of frames, in up to three dimensions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from ranndy.data.frames import Run, read_chunks
from ranndy.data.statistics import measure
from ranndy.errors import InputError

_BINS = {1: 1024, 2: 256, 3: 96}  # per axis, by dimension: at most a million cells
_MARGIN = 0.15  # of the range, on either side, for the kernels' tails


def sampled_density(
    runs: Sequence[Run], periods: Mapping[int, float]
) -> Callable[[np.ndarray], np.ndarray]:
    """A smoothed histogram. The smoothing is that with which each half best predicts the other."""
    statistics, dimension = measure(runs), runs[0].shape[1]
    if dimension not in _BINS or not statistics.deviation.all():
        raise InputError(
            f"A density needs 1 to 3 features that all vary, and the data has {dimension}. "
            "Use density_ratios, which works in any dimension."
        )
    bins, extent = _BINS[dimension], statistics.high - statistics.low
    low, length = statistics.low - _MARGIN * extent, (1 + 2 * _MARGIN) * extent
    wrapped = sorted(periods)
    length[wrapped] = [periods[column] for column in wrapped]
    modes: list[Any] = ["wrap" if axis in periods else "constant" for axis in range(dimension)]

    def position(x: np.ndarray) -> np.ndarray:
        in_bins = (x - low) / length * bins
        in_bins[:, wrapped] %= bins
        return in_bins

    halves, seen = np.zeros((2, *[bins] * dimension)), 0
    for run in runs:
        for _, chunk in read_chunks(run):
            half = (seen + np.arange(len(chunk))) * 2 // sum(map(len, runs))
            np.add.at(halves, (half, *(position(chunk).astype(int) % bins).T), 1)
            seen += len(chunk)

    def squared_error(width: float) -> float:
        first, second = (gaussian_filter(half, width, mode=modes) for half in halves)
        return float(np.sum((first**2 + second**2) / 2 - 2 * first * halves[1]))

    width = min(np.geomspace(0.5, bins / 12, 14), key=squared_error)
    width *= 0.5 ** (1 / (dimension + 4))  # for twice the frames
    smooth = gaussian_filter(halves.sum(axis=0), width, mode=modes)
    smooth /= smooth.sum() * np.prod(length / bins)
    for axis, mode in enumerate(modes):
        padding = [(1, 1) if other == axis else (0, 0) for other in range(dimension)]
        smooth = np.pad(smooth, padding, mode)
    return lambda x: map_coordinates(smooth, position(x).T + 0.5, order=1)
